"""Portable kernels: launched through CuPy, checked against their PTX, and run as the CPU's code.

A GPU runs items in any order, so here they are shuffled. Its own machine code does not run.
"""

import re
from functools import cache
from pathlib import Path

import cupy

from gpuedge._backends.portable import cpu, ptx
from gpuedge._backends.portable.language import KERNELS, has_rounds
from tests.cuda.harness import kernels, runtime
from tests.cuda.harness.ledger import ledger
from tests.cuda.harness.shadow import shadow_of
from tests.helpers.lanes import run_shuffled

FEW_LANES = 3
"""Stand for a team's many, which would take minutes. ``test_portable.py`` runs the full number."""


@cache
def _parameters(kernel, capability):
    """List the entry's parameters, as "f" for a double and "i" for an integer or a pointer."""
    head = ptx.to_ptx(kernel, capability).partition(".entry ")[2].partition(")")[0]
    kinds = re.findall(r"\.param \.(\w+)", head)
    assert set(kinds) <= {"u64", "f64"}, kinds
    return ["f" if kind == "f64" else "i" for kind in kinds]


def _kind(value):
    if not isinstance(value, cupy.ndarray):
        return {int: "i", float: "f"}.get(type(value), type(value).__name__)
    return "i" if not value.size or value.device.id == runtime.thread.device else "elsewhere"


class RawModule:
    def __init__(self, path):
        assert Path(path).read_bytes().startswith(b"\x7fELF")
        self._real = kernels._RealModule(path=path)
        self._capability = int(re.search(r"sm_(\d+)", Path(path).name)[1])

    @runtime.mocking()
    def get_function(self, name):
        real = self._real.get_function(name)
        kernel = KERNELS[name]

        @runtime.mocking()
        def launch(grid, block, arguments):
            with runtime.dry_run():
                real(grid, block, arguments)
            given = [_kind(value) for value in arguments]
            if given != _parameters(kernel, self._capability) or block[0] > ptx.MOST_LANES:
                ledger.fail(f"{name} was launched with {given}, in blocks of {block}")
            ledger.portable_kernels.add(name)
            _run(kernel, grid[0] * block[0], block[0], shadow_of(arguments))

        return launch


def _run(kernel, n_threads, block_size, values):
    if not has_rounds(kernel):
        n, *flat = values
        if n > n_threads:
            ledger.fail(f"{kernel.__name__} has {n} items for {n_threads} threads")
        run_shuffled(kernel, cpu.packed(flat), n)
        return
    n_lanes, begin, end, *flat = values
    if n_threads % n_lanes or (end - begin > 1 and n_lanes != block_size):
        ledger.fail(f"the lanes of a team of {kernel.__name__} cannot wait for each other")
    n_items = n_threads // n_lanes * FEW_LANES
    run_shuffled(kernel, cpu.packed(flat), n_items, FEW_LANES, range(begin, end))
