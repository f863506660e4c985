"""The check can fail: faults that NumPy forgives are put into a copy of the package."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import gpuedge
from gpuedge.datasets import road_network
from tests.cuda.harness.ledger import HarnessError

ROOT = Path(__file__).parents[2]

# A line of ours, the fault put in its place, and what the check then says.
FAULTS = {
    "a negative step in an unsigned range": (
        "self._reduced = A",
        'self._reduced = A; backend.xp.arange(A.n_rows, 0, -1, dtype="uint32")',
        "OverflowError",
    ),
    "a scatter on narrow integers": (
        "self._reduced = A",
        'self._reduced = A; xp = backend.xp; xp.add.at(xp.zeros(9, "i2"), xp.arange(9), 1)',
        "add.at only supports",
    ),
    "a host array as an operand": (
        "vectors.values = [backend.asarray(part) for part in np.split(shifted, panel_ends)]",
        "vectors.values = np.split(shifted, panel_ends)",
        "TypeError",
    ),
    "a sort that CuPy lacks": (
        'self.xp.argsort(keys, kind="stable")',
        'self.xp.argsort(keys, kind="mergesort")',
        "kind can only be",
    ),
    "an operation that nobody has compared": (
        "self.xp.cumsum(counts)",
        "self.xp.nancumsum(counts)",
        "nancumsum is not in differences.COMPARED",
    ),
    "a block in column order": (
        "return self.xp.empty((n, width), dtype)",
        'return self.xp.empty((n, width), dtype, order="F")',
        "not C-ordered",
    ),
}


def run_copy(folder, *arguments, module="tests.cuda.count"):
    """Run a command on the copy of the package in `folder`."""
    unmeasured = {name: value for name, value in os.environ.items() if "COVERAGE" not in name}
    command = [sys.executable, "-P", "-m", module, *arguments, "edges.npy", "-k", "4"]
    environment = unmeasured | {"PYTHONPATH": os.pathsep.join([str(folder), str(ROOT)])}
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


@pytest.fixture
def copy(tmp_path):
    shutil.copytree(Path(gpuedge.__file__).parent, tmp_path / "gpuedge")
    graph = road_network(12_000)
    np.save(tmp_path / "edges.npy", np.c_[graph.source, graph.target, graph.weight])
    return tmp_path


@pytest.mark.any_cupy
def test_the_counts_of_an_unchanged_copy(ledger, copy):
    done = run_copy(copy)
    assert done.returncode == 0, done.stderr
    counts = json.loads(done.stdout)
    wanted = gpuedge.cluster_edges(copy / "edges.npy", 4, device="cpu")
    assert counts.pop("eigenvalues") == pytest.approx(wanted.eigenvalues, abs=1e-9)
    assert counts.pop("ncost") == pytest.approx(wanted.ncost, rel=0.05)
    assert counts.pop("compile_seconds") >= 0
    assert counts.pop("starved") == []
    assert (counts.pop("library_rows"), counts.pop("library_products")) == (0, 0)
    assert set(counts) == {
        "launches",
        "synchronisations",
        "downloaded_bytes",
        "host_seconds",
        "predicted_seconds",
        "kernels",
        "peak_bytes",
        "estimated_bytes",
    }
    assert min(counts.values()) > 0


@pytest.mark.any_cupy
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_that_numpy_forgives_is_caught(ledger, copy, fault):
    right, wrong, message = FAULTS[fault]
    [file] = [file for file in (copy / "gpuedge").rglob("*.py") if right in file.read_text()]
    file.write_text(file.read_text().replace(right, wrong))
    assert run_copy(copy, "cluster", "--device", "cpu", module="gpuedge").returncode == 0
    done = run_copy(copy)
    assert done.returncode != 0
    assert message in done.stderr


def test_a_difference_from_numpy_is_a_fault(ledger):
    from tests.cuda.harness.shadow import shadowed

    cupy = sys.modules["cupy"]
    x = cupy.ones(3)
    with pytest.raises(HarnessError, match="gives float64, but float32"):
        shadowed("copy", cupy.copy, np.float32)(x)
    with pytest.raises(HarnessError, match="has shape"):
        shadowed("copy", cupy.copy, np.sum)(x)
    with pytest.raises(IndexError):  # a GPU would wrap around
        x[cupy.asarray([3])]
    assert len(ledger.faults) == 2
    ledger.faults.clear()
    cupy.ElementwiseKernel("T x", "T y", "y = x", "unknown")(x)
    assert "has no NumPy twin" in ledger.faults.pop()


def test_the_harness_differs_from_numpy_where_cupy_does(ledger):
    cupy = sys.modules["cupy"]
    keys = cupy.asarray([0, 1])
    highest = cupy.zeros(2)
    cupy.maximum.at(highest, keys, cupy.asarray([0.1, 1e-60]))
    assert highest.tolist() == [0.10000000149011612, 0]  # as measured on an H100
    lowest = cupy.ones(2)
    cupy.minimum.at(lowest, keys, cupy.asarray([0.1, 1e-60]))
    assert lowest.tolist() == highest.tolist()
    assert (cupy.ones(1) // 0.1).tolist() == [10]
    assert cupy.asarray([1e-40]).astype("float32").tolist() == [0]


def test_an_assignment_whose_result_is_undefined_is_a_fault(ledger):
    cupy = sys.modules["cupy"]
    x = cupy.arange(4)
    twice = cupy.asarray([1, 1])
    x[twice] = cupy.asarray([7, 7])
    x[1:] += 1
    with pytest.raises(HarnessError, match="two values"):
        x[twice] = cupy.asarray([7, 8])
    with pytest.raises(HarnessError, match="reads memory that it also writes"):
        x[1:] = x[:-1]
    ledger.faults.clear()


def test_work_is_counted(ledger):
    cupy = sys.modules["cupy"]
    x = cupy.asarray(np.arange(100_000.0))
    ledger.reset()
    y = x + 1
    assert (ledger.launches, ledger.synchronisations) == (1, 0)
    assert ledger.peak_bytes >= x.nbytes + y.nbytes
    assert float(y.sum()) == 100_000 * 100_001 / 2
    assert (ledger.launches, ledger.synchronisations) == (3, 1)
    assert len(x[x < 5]) == 5
    assert ledger.synchronisations == 2
    ledger.reset()
    cupy.sort(x)
    assert ledger.launches > 8  # a radix sort makes a pass for each byte
