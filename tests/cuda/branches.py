"""Which branches of the device code ran under real CuPy.

``python -m tests.cuda.branches`` reads the data that ``ci/cuda-check`` gathered, prints the
report, and fails unless ``unreached.toml`` lists every branch that did not run.

The tests also run the CPU for comparison, through the same code. That must not count, so coverage
is recorded under a context of its own while a CUDA back end is active. Tests of the public data
do not count either, so that the report holds without it.
"""

import json
import re
import sys
import tempfile
import tomllib
from contextlib import contextmanager
from pathlib import Path

CONTEXT = "cuda"
NOT_COUNTED = "not counted"
ROOT = Path(__file__).parents[2]
PACKAGE = ROOT / "gpuedge"
SHARED_CODE = [
    "_backends/*",
    "_operators/*",
    "_eigen/*",
    "_problem/*",
    "_kmeans/*",
    "_paths/*",
    "_partition/*",
    "_pipeline/*",
    "dask/_worker/team.py",
]
"""Every function here counts, and only while a CUDA back end is active."""
HOST_CODE = [
    "_backends/cpu/*",
    "_backends/portable/language.py",
    "_backends/portable/ptx.py",
    "*/kernels*",
    "*/cpu.py",
    "_paths/corridors.py",
    "_paths/heavy_paths.py",
    "_eigen/preconditioner/exact/*",
    "_eigen/preconditioner/rounds/csr.py",
    "_backends/threads.py",
    "_backends/memory.py",
    "_partition/multilevel/wishes.py",
    "_partition/districts/compactness.py",
    "_partition/districts/drivable.py",
    "_partition/districts/roads.py",
    "_pipeline/planning.py",
    "_pipeline/districting.py",
    "_pipeline/fixing.py",
    "_pipeline/choosing_k_for_walks.py",
    "_problem/plan.py",
    "_operators/method.py",
    "_pipeline/findings.py",
    "_problem/options.py",
]
HOST_FUNCTIONS = ["lopsided", "_cure_for_cost", "_cure_for_lopsided", "gaps", "suggest_k"]
"""These never see a device array."""
ENTRY_CODE = [
    "_backends/placement.py",
    "_backends/cuda/*",
    "*/cuda.py",
    "_pipeline/devices.py",
    "_pipeline/runs.py",
]
"""These count at any time. So does any other function that names a device or its libraries."""
ENTRY_FUNCTIONS = [
    "Backend.__init__",
    "Operations.__init__",
    "on_all_edges",
    "check_method",
    "to_build",
    "eigenvectors_of.build",
    "linear_operator.product",
    "SparseLibrary.symmetric_operator.matvec",
]
"""So do these, which are called before the back end is active."""
DEVICE_WORDS = re.compile(r"\b(xp|cudf|cupy|on_gpu|device_of|namespace|cuda_backend)\b")


_contexts = [""]


@contextmanager
def recorded_as(context):
    """Record coverage under another context for a while. Inside `NOT_COUNTED`, nothing changes."""
    coverage = sys.modules.get("coverage")  # a GPU node need not have it
    measuring = coverage and coverage.Coverage.current()
    if measuring is None or NOT_COUNTED in _contexts:
        yield
        return
    _contexts.append(context)
    measuring.switch_context(context)
    try:
        yield
    finally:
        _contexts.pop()
        measuring.switch_context(_contexts[-1])


def record_backends():
    """Make each back end switch the context while it is active."""
    from gpuedge._backends.backend import Backend
    from gpuedge._backends.cuda.backend import CudaBackend

    def recording(activate, context):
        @contextmanager
        def active(self):
            with recorded_as(context), activate(self):
                yield

        return active

    CudaBackend.active = recording(CudaBackend.active, CONTEXT)
    Backend.active = recording(Backend.active, NOT_COUNTED)


def _functions(data, contexts):
    """Return coverage's figures for each function, by file and name."""
    with tempfile.NamedTemporaryFile("r") as report:
        data.json_report(outfile=report.name, contexts=contexts)
        files = json.load(report)["files"]
    return {
        (Path(file).resolve().relative_to(PACKAGE).as_posix(), name): figures
        for file, found in files.items()
        for name, figures in found["functions"].items()
        if name
    }


def _in(file, patterns):
    return any(re.fullmatch(pattern.replace("*", ".*"), file) for pattern in patterns)


def _device_functions(data):
    during_cuda_runs = _functions(data, [f"^{CONTEXT}$"])
    for (file, name), figures in _functions(data, ["^$", f"^{CONTEXT}$"]).items():
        source = ["", *(PACKAGE / file).read_text().splitlines()]
        body = [source[line] for line in figures["executed_lines"] + figures["missing_lines"]]
        if _in(file, HOST_CODE) or name in HOST_FUNCTIONS:
            continue
        is_entry = _in(file, ENTRY_CODE) or name in ENTRY_FUNCTIONS
        if _in(file, SHARED_CODE) and not is_entry:
            yield file, name, source, during_cuda_runs[file, name]
        elif is_entry or DEVICE_WORDS.search("\n".join(body)):
            yield file, name, source, figures


def _unreached(source, figures):
    """Name what did not run by the text of its line, which outlasts edits elsewhere."""
    missing = figures["missing_lines"]
    if missing and not figures["executed_lines"]:
        return [""]
    branches = [(start, end) for start, end in figures["missing_branches"] if start not in missing]
    entered = {end for _, end in branches}
    lines = [start for start, _ in branches]
    ordered = sorted(figures["executed_lines"] + missing)
    for previous, line in zip([None, *ordered], ordered, strict=False):
        if line in missing and previous not in missing and line not in entered:
            lines.append(line)  # a handler, which coverage does not count as a branch
    return [f": {source[line].strip()}" for line in lines]


def main():
    import coverage

    data = coverage.Coverage(config_file=ROOT / "tests/cuda/coverage.ini")
    data.combine(keep=True)
    n_branches = n_taken = 0
    unreached = set()
    for file, name, source, figures in _device_functions(data):
        n_branches += figures["summary"]["num_branches"]
        n_taken += figures["summary"]["covered_branches"]
        unreached |= {f"{file}: {name}{place}" for place in _unreached(source, figures)}

    print(f"{n_taken} of {n_branches} branches in device code ran under real CuPy. Not run:")
    listed = set()
    for group in tomllib.loads(Path(__file__).with_name("unreached.toml").read_text())["unreached"]:
        print(f"\n{group['reason']}", *group["places"], sep="\n    ")
        listed |= set(group["places"])
    unlisted = unreached - listed
    for heading, places in (
        ("Listed, but run or gone", listed - unreached),
        ("ERROR. Neither run nor listed", unlisted),
    ):
        if places:
            print(f"\n{heading}:", *sorted(places), sep="\n    ")
    sys.exit(1 if unlisted else 0)


if __name__ == "__main__":
    main()
