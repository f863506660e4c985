"""``ci/gpu-report``: check and time a GPU, and write the findings as Markdown and as JSON.

Every step runs in a process of its own, so that one that crashes or hangs cannot end the report.
"""

from __future__ import annotations

import json
import os
import shlex
import signal
import statistics
import subprocess
import sys
import tempfile
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import date
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import click

from benchmarks import cells, gpu_jobs
from benchmarks.gpu_jobs import GROUPS
from benchmarks.runner import ROOT
from gpuedge._backends import memory
from gpuedge._backends.cuda.installation import driver_has_a_gpu
from gpuedge._backends.threads import default_threads

SIZES = (10**6, 10**7, 10**8)
"""Edges of the generated graphs. The first is timed however long it takes."""
LEAST_EDGES = 2_000
USABLE_SHARE = 0.8
"""Of free memory. The rest is for the libraries' own use."""
DEFAULT_MINUTES = 10.0
QUICK_MINUTES = 4.0
TESTS_SHARE = 0.25
"""The tests are stopped after this share of the time, but no sooner than in a quick report."""
TEST_TOOLS = ("pytest", "hypothesis")
MOST_TEST_PROCESSES = 8
HUNG_SECONDS = 900
"""What must run whatever the time, such as `doctor`, is stopped only after this long."""
GRACE_SECONDS = 20
"""For a process that is interrupted, to say how far it got."""
LONGEST_OUTPUT = 20_000
"""Characters. The end of any output is kept, as a traceback is there."""
METHOD = (
    "Generated road networks; for the walk and among hubs, planted groups with uneven degrees. A "
    "warm call goes from arrays on the host to labels there, after a smaller run in the same "
    "process. Its time is the median over the seeds, and NCost is the mean. The whole command "
    "starts a new process, imports, reads Parquet and writes the labels, with its kernels compiled "
    f"already. A mean NCost above {gpu_jobs.COST_LIMIT} times the CPU's is a failure, and so is a "
    "broken band. A size that is missing did not fit in the time or the memory."
)


@dataclass
class Report:
    """Both files, which are written anew after each step, as the job may be cut short."""

    path: Path
    sections: dict[str, str] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    machine: dict[str, Any] = field(default_factory=dict)
    jobs: list[dict[str, Any]] = field(default_factory=list)
    is_finished: bool = False

    def add(self, title: str, text: str) -> None:
        """Add a section, or replace it."""
        self.sections[title] = text
        self.write()

    def fail(self, step: str, evidence: str) -> None:
        """Record a failure, with its output or traceback."""
        click.echo(f"FAILED: {step}", err=True)
        self.failures[step] = _shortened(evidence)
        self.write()

    @contextmanager
    def step(self, name: str) -> Iterator[None]:
        """Go on past any error in here."""
        click.echo(f"{name}...", err=True)
        try:
            yield
        except Exception:
            self.fail(name, traceback.format_exc())

    def write(self) -> None:
        """Write what is known so far."""
        verdict = f"Failed: {'; '.join(self.failures)}." if self.failures else "Nothing failed."
        if not self.is_finished:
            verdict += " The report is not finished."
        parts = [f"# gpuedge GPU report, {date.today()}", verdict]
        parts += [f"## {title}\n\n{text}" for title, text in self.sections.items()]
        parts += [f"## Failure: {step}\n\n{_quoted(text)}" for step, text in self.failures.items()]
        self.path.write_text("\n\n".join(parts) + "\n", "utf-8")
        facts = {
            "date": str(date.today()),
            "is_finished": self.is_finished,
            "failures": self.failures,
            "machine": self.machine,
            "jobs": self.jobs,
        }
        self.path.with_suffix(".json").write_text(json.dumps(facts, indent=1) + "\n", "utf-8")


def _shortened(output: str) -> str:
    """Keep the end of some output, without the folders that can name the user."""
    output = output.replace(str(ROOT), ".").replace(f"{Path.home()}{os.sep}", "~/")
    return output[-LONGEST_OUTPUT:].strip()


def _quoted(output: str) -> str:
    """Fence some output. `doctor` has fences too."""
    return f"````text\n{_shortened(output)}\n````"


class Ended(NamedTuple):
    """A process's output, and its exit status; which is None if it was stopped for time."""

    output: str
    status: int | None


def _python(*arguments: str, seconds: float, **variables: str) -> Ended:
    """Run this interpreter in the checkout. After so many `seconds`, interrupt it."""
    command = [sys.executable, "-X", "faulthandler", *arguments]
    with tempfile.TemporaryFile("w+", errors="replace") as output:
        process = subprocess.Popen(
            command,
            cwd=ROOT,
            env=os.environ | variables,
            stdout=output,
            stderr=output,
            # A job in the background ignores SIGINT, and so would its children.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        try:
            status = process.wait(seconds)
        except subprocess.TimeoutExpired:
            status = None
            process.send_signal(signal.SIGINT)
            with suppress(subprocess.TimeoutExpired):
                process.wait(GRACE_SECONDS)
            process.kill()
            process.wait()
        output.seek(0)
        return Ended(output.read(), status)


def _describe_machine(report: Report) -> int | None:
    """Add the hardware and versions. Return the GPU's free bytes, or None if none is usable."""
    for device in ("cuda", "cpu"):
        ended = _python("-m", "benchmarks.machine", device, seconds=HUNG_SECONDS)
        if ended.status == 0:
            break
        if device == "cuda" and not driver_has_a_gpu():
            report.add("No GPU", "No GPU was found, so only the CPU is timed.")
        else:
            report.fail(f"finding the {device} device", ended.output)
    [line] = [line for line in ended.output.splitlines() if line.startswith("{")]
    report.machine = json.loads(line)
    machine = report.machine.copy()
    versions = machine.pop("versions")
    rows = [
        {"part": name, "is": memory.pretty(value) if "memory" in name else value}
        for name, value in (machine | dict(sorted(versions.items()))).items()
    ]
    report.add("Hardware and versions", cells.markdown(rows))
    return machine.get("gpu_free_memory")


def _doctor(report: Report, has_gpu: bool) -> None:
    device = "cuda" if has_gpu else "auto"
    ended = _python("-m", "gpuedge", "doctor", "--device", device, seconds=HUNG_SECONDS)
    if ended.status == 0:
        report.add("Doctor", _quoted(ended.output))
    else:
        report.fail("doctor", ended.output)


def _tests(report: Report, arguments: list[str], seconds: float) -> None:
    if missing := [name for name in TEST_TOOLS if not find_spec(name)]:
        report.add("GPU tests", f"Not run, for lack of {' and '.join(missing)}.")
        return
    pytest = ["-m", "pytest", "-q", "-m", "gpu", "--tb=short", "--disable-warnings", "-rfEs"]
    n_processes = min(default_threads() // 2, MOST_TEST_PROCESSES)
    if n_processes > 1 and find_spec("xdist"):
        pytest += ["-n", str(n_processes), "--dist", "loadgroup"]
    ended = _python(*pytest, *arguments, seconds=seconds, GPUEDGE_REQUIRE_CUDA="real")
    has_failures = any(line.startswith(("FAILED", "ERROR")) for line in ended.output.splitlines())
    if ended.status or has_failures:
        report.fail("GPU tests", ended.output)
    elif ended.status is None:
        note = f"Stopped after {seconds:.0f} s, before the end. `ci/gpu-test` runs them all."
        report.add("GPU tests", f"{note}\n\n{_quoted(ended.output)}")
    else:
        report.add("GPU tests", _quoted(ended.output))


def _time_group(report: Report, name: str, n_edges: int, devices: list[str]) -> bool:
    """Run a group of jobs in a process of its own. Tell whether all was well."""
    command = ("-m", "benchmarks.gpu_jobs", name, str(n_edges), *devices)
    ended = _python(*command, seconds=HUNG_SECONDS)
    jobs = [json.loads(line) for line in ended.output.splitlines() if line.startswith('{"job"')]
    report.jobs += jobs
    report.add("Times", f"{METHOD}\n\n{cells.markdown(list(map(_row, report.jobs)))}")
    failed = [job for job in jobs if job["faults"]]
    for job in failed:
        report.fail(f"{job['job']}, {n_edges:,} edges", "\n".join(job["faults"]))
    if ended.status != 0:
        report.fail(f"the group {name}, {n_edges:,} edges", ended.output)
    return ended.status == 0 and not failed


def _row(job: dict[str, Any]) -> dict[str, Any]:
    runs = job["runs"]
    row = {"job": job["job"], "edges": f"{job['edges']:,}", "K": job["k"]}
    row["seeds"] = len(runs["cpu"]["seconds"])
    seconds = {device: statistics.median(own["seconds"]) for device, own in runs.items()}
    for device, own in runs.items():
        command = own["command_seconds"]
        row[f"{device}: warm call"] = f"{seconds[device]:.3f} s"
        row[f"{device}: whole command"] = f"{command:.2f} s" if command else ""
        row[f"{device}: NCost"] = f"{statistics.mean(own['ncosts']):.4g}"
    if "cuda" in runs:
        row["GPU's lead"] = f"{seconds['cpu'] / seconds['cuda']:.1f}×"
    return row


def _timings(report: Report, gpu_bytes: int | None, scale: float, deadline: float) -> None:
    """Time every group at the first size, and at each larger one that it has time and room for."""
    devices = ["cpu"] if gpu_bytes is None else ["cuda", "cpu"]
    host_bytes = memory.available()
    usable_bytes = USABLE_SHARE * min(host_bytes, gpu_bytes or host_bytes)
    last: dict[str, tuple[int, float]] = {}  # the edges and the seconds of a group that went well
    for size in SIZES:
        for name, group in GROUPS.items():
            n_edges = max(int(size * scale * group.share_of_edges), LEAST_EDGES)
            start = time.monotonic()
            if size != SIZES[0]:
                if name not in last:
                    continue
                last_edges, last_seconds = last.pop(name)
                has_time = start + last_seconds * n_edges / last_edges <= deadline
                has_room = group.bytes_per_edge * n_edges <= usable_bytes
                if not (has_time and has_room):
                    continue
            with report.step(f"timing {name}, {n_edges:,} edges"):
                if _time_group(report, name, n_edges, devices):
                    last[name] = (n_edges, time.monotonic() - start)


@click.command(context_settings={"show_default": True})
@click.option("-o", "--out", type=click.Path(path_type=Path), default="gpu-report.md")
@click.option(
    "--minutes", default=DEFAULT_MINUTES, help="The time to aim at. More allows larger graphs."
)
@click.option("--quick", is_flag=True, help=f"Aim at {QUICK_MINUTES:g} minutes at most.")
@click.option("--scale", default=1.0, help="Shrink the graphs by this factor.")
@click.option("--tests", default="", help="Further arguments for pytest, such as '-k matrices'.")
@click.option(
    "--failed-install",
    type=click.Path(exists=True, path_type=Path),
    help="The log of an installation that failed, to be included.",
)
def main(
    out: Path, minutes: float, quick: bool, scale: float, tests: str, failed_install: Path | None
) -> None:
    """Run doctor and the GPU tests, time each route beside the CPU, and write a report.

    Its JSON goes beside it, under the same name.
    """
    if out.suffix == ".json":
        raise click.BadParameter("name the Markdown file, and not the JSON", param_hint="--out")
    if quick:
        minutes = min(minutes, QUICK_MINUTES)
    deadline = time.monotonic() + 60 * minutes
    report = Report(out)
    report.write()
    if failed_install:
        report.fail("installing for the GPU", failed_install.read_text(errors="replace"))
    gpu_bytes = None
    with report.step("describing the machine"):
        gpu_bytes = _describe_machine(report)
    with report.step("doctor"):
        _doctor(report, has_gpu=gpu_bytes is not None)
    if gpu_bytes is not None:
        with report.step("GPU tests"):
            _tests(report, shlex.split(tests), TESTS_SHARE * 60 * max(minutes, QUICK_MINUTES))
    with report.step("timing"):
        _timings(report, gpu_bytes, scale, deadline)
    report.is_finished = True
    report.write()
    click.echo(f"Wrote {out} and {out.with_suffix('.json')}")
    sys.exit(1 if report.failures else 0)


if __name__ == "__main__":
    main()
