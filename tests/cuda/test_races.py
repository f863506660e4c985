"""The detector of races finds them, and raises no false alarm.

It watches the kernels throughout these tests. `test_doctor_takes_every_path` shows that it has
seen each one.
"""

import sys

import pytest

from gpuedge import DeviceError, cluster_edges
from gpuedge._backends.cuda import launcher
from gpuedge.datasets import road_network
from tests.cuda.harness import races
from tests.cuda.harness.ledger import HarnessError

pytestmark = pytest.mark.any_cupy

RACY = {
    "two_writes": "y[i / 2] = 1;",
    "a_read_before_a_write": "y[i] = y[(i + 1) % n];",
    "a_sum_without_atomics": "y[0] += x[i];",
    "a_read_of_an_atomic_sum": "atomicAdd(y, 1); x[i] = y[0];",
    "a_write_over_an_atomic_sum": "if (i) atomicAdd(y, 1); else y[0] = 0;",
    "one_pair_in_different_blocks": "if (i == 0 || i == n - 1) y[0] = i;",
    "volatile_but_not_listed": "((volatile int*)y)[0] = i;",
}
CLEAN = {
    "own_elements": "y[i] += x[i];",
    "shared_reads": "y[i] = x[0];",
    "atomics": "atomicAdd(y, x[i]); atomicCAS(y + 1, 0, i);",
    "neighbouring_bytes": "((char*)y)[4 * i] = 1;",
    "shifted": "y[i] = x[(i + 1) % n];",
}
N = 512


def launch(name, in_place=False):
    cupy = sys.modules["cupy"]
    kernels = RACY | CLEAN
    code = "".join(
        f"__global__ void {each}(long long n, int* x, int* y) {{\n"
        f"    const int i = blockIdx.x * blockDim.x + threadIdx.x;\n    {body}\n}}\n"
        for each, body in kernels.items()
    )
    kernel = cupy.RawModule(code=code, name_expressions=list(kernels)).get_function(name)
    x = cupy.ones(N, "int32")
    kernel((2,), (N // 2,), (N, x, x if in_place else cupy.zeros(N, "int32")))


@pytest.mark.parametrize("name", RACY)
def test_each_kind_of_race_is_found(ledger, name):
    with pytest.raises(HarnessError, match=rf"a race in {name}, on \d+ elements of y"):
        launch(name)
    ledger.faults.clear()


@pytest.mark.parametrize("name", CLEAN)
def test_no_false_alarm(ledger, name):
    launch(name)
    assert ledger.watched_kernels == {name}


def test_a_race_through_two_names_for_one_array(ledger):
    launch("own_elements", in_place=True)
    with pytest.raises(HarnessError, match=f"on {N} elements of x and y"):
        launch("shifted", in_place=True)
    ledger.faults.clear()


def test_a_listed_conflict_must_be_volatile(ledger, monkeypatch):
    monkeypatch.setitem(races.INTENDED, ("volatile_but_not_listed", "y"), "a test")
    monkeypatch.setitem(races.INTENDED, ("two_writes", "y"), "a test")
    launch("volatile_but_not_listed")
    assert ledger.intended_conflicts == {("volatile_but_not_listed", "y")}
    with pytest.raises(HarnessError, match="a race in two_writes"):
        launch("two_writes")
    ledger.faults.clear()


def test_a_race_planted_in_our_kernels_is_caught(ledger, monkeypatch):
    """Run in turn, these threads would still give the right sums."""
    atomic = "atomicAdd(&out[r * width + c], total);"
    racy = launcher.kernel_source().replace(atomic, "out[r * width + c] += total;")
    assert racy != launcher.kernel_source()
    monkeypatch.setattr(launcher, "kernel_source", lambda: racy)
    with pytest.raises(DeviceError, match="a race in add_product"):
        cluster_edges(road_network(900), 3, device="cuda")
    ledger.faults.clear()
