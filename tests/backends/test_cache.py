"""The cache of Numba's kernels is never a reason to fail."""

import os
import subprocess
import sys

import pytest

from gpuedge._backends.kernels import jit

PROGRAM = """
import resource, sys
import numpy as np
from gpuedge._backends.cpu import CpuBackend
from gpuedge._backends.kernels.indexing import group
resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[1]), -1))
print(*CpuBackend(1).indexing.group(np.array([1, 0]), 2).members, len(group.stats.cache_hits))
"""
pytest.importorskip("resource")


def is_loaded_from(cache, most_bytes=-1):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    command = [sys.executable, "-c", PROGRAM, str(most_bytes)]
    *members, n_hits = subprocess.check_output(command, env=environment, text=True).split()
    assert members == ["1", "0"]
    return n_hits == "1"


def test_a_full_disk_and_damaged_files_cost_only_a_compilation(tmp_path):
    assert not is_loaded_from(tmp_path, most_bytes=100)
    assert not is_loaded_from(tmp_path)
    for pattern, size in (("*.nbi", 0), ("*.nbi", 40), ("*.nbc", 500)):
        [file] = tmp_path.rglob(pattern)
        os.truncate(file, size)
        assert not is_loaded_from(tmp_path)
    assert is_loaded_from(tmp_path)


def test_a_users_own_function_compiles_even_if_it_has_no_module():
    def increment(x):
        return x + 1

    increment.__module__ = None  # as after exec()
    assert jit.numba.njit(increment)(1) == 2
