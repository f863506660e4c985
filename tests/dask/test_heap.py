"""A worker reuses freed memory during our tasks, and is left as Dask or the user set it up."""

import json
import os
import platform
import subprocess
import sys

import pytest

from tests.helpers.clusters import dask

pytestmark = pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="this is about glibc")
VARIABLE = "MALLOC_TRIM_THRESHOLD_"
PROGRAM = """
import resource
from gpuedge.dask._worker.heap import reusing_freed_memory

def reuses():
    size = 2**20
    faults = []
    for _ in range(20):
        before = resource.getrusage(resource.RUSAGE_THREAD).ru_minflt
        b"x" * size
        faults.append(resource.getrusage(resource.RUSAGE_THREAD).ru_minflt - before)
    return int(min(faults) < size // resource.getpagesize() // 2)

found = [reuses()]
with reusing_freed_memory():
    with reusing_freed_memory():
        found.append(reuses())
    found.append(reuses())
print([*found, reuses()])
"""
DASKS_VALUE = str(dask.config.get(f"distributed.nanny.pre-spawn-environ.{VARIABLE}"))


@pytest.mark.parametrize(
    ("value", "expected"),
    [(DASKS_VALUE, [0, 1, 1, 0]), ("4096", [0, 0, 0, 0]), (None, [1, 1, 1, 1])],
    ids=["Dask's threshold", "the user's", "none"],
)
def test_memory_is_reused_before_during_and_after(value, expected):
    environment = {name: each for name, each in os.environ.items() if name != VARIABLE}
    if value:
        environment[VARIABLE] = value
    printed = subprocess.check_output([sys.executable, "-c", PROGRAM], env=environment)
    assert json.loads(printed) == expected
