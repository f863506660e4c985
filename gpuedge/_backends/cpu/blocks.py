"""Dense blocks on the CPU. `Blocks` defines the operations, and leaves the products to BLAS."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from gpuedge._backends.cpu.tasks import NO_VALUES, Threaded
from gpuedge._backends.generic.blocks import Blocks
from gpuedge._backends.kernels import blocks as kernels
from gpuedge._backends.structures import Array
from gpuedge._backends.threads import run_all

LINE_BYTES = 64
"""Of a cache line."""
PANEL = 16
"""Values that a kernel's vectorised loop takes in one step. Half as many take no less time."""
SMALL_SYSTEM = 2**16
"""Rows up to which a triangular solve has too many short levels to be shared out by rows."""


class CpuBlocks(Threaded, Blocks):
    """Blocks that start a cache line, and one-pass kernels in place of NumPy's temporaries."""

    def empty(self, n: int, width: int, dtype: Any = "float64") -> Array:
        memory = np.empty(n * width + LINE_BYTES, dtype)
        to_next_line = -memory.ctypes.data % LINE_BYTES // memory.itemsize
        return memory[to_next_line:][: n * width].reshape(n, width)

    def copy_columns(self, X: Array, first: int, count: int, out: Array, first_out: int) -> None:
        kernels.copy_columns(np.ascontiguousarray(X), first, count, NO_VALUES, out, first_out)

    def scale_rows(self, X: Array, scale: Array, out: Array) -> None:
        kernels.copy_columns(X, 0, X.shape[1], scale, out, 0)

    def add_columns(self, X: Array, factors: Array, Y: Array, out: Array) -> Array:
        if X.shape[1] == 1:  # NumPy takes one column in one loop
            return super().add_columns(X, factors, Y, out)
        kernels.add_columns(X, factors, Y, out)
        return out

    def column_dots(self, X: Array, Y: Array) -> Array:
        if X.shape[1] == 1:
            return self.inner(X, Y).ravel()
        sums = np.zeros(X.shape[1])
        kernels.column_dots(np.ascontiguousarray(X), np.ascontiguousarray(Y), sums)
        return sums

    def map_columns(self, work: Callable[[Array], object], X: Array, scale: Array | None) -> None:
        """Work on compact copies of a few columns, which fit the cache, and need no waiting."""
        n, width = X.shape
        if width <= PANEL and scale is None:
            work(X)
            return
        factors = NO_VALUES if scale is None else scale

        def work_on_panel(first: int) -> None:
            count = min(PANEL, width - first)
            panel = self.empty(n, count)
            kernels.copy_columns(X, first, count, factors, panel, 0)
            work(panel)
            kernels.copy_columns(panel, 0, count, factors, X, first)

        firsts = range(0, width, PANEL)
        # With threads to spare and a large system, `work` does better to share out its rows.
        by_rows = n > SMALL_SYSTEM and len(firsts) < self.threads.n_threads
        run_all(work_on_panel, firsts, 1 if by_rows else self.threads.n_threads)
