"""Dense blocks on the CPU."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from gpuedge._backends.cpu.tasks import NO_VALUES, Threaded
from gpuedge._backends.generic.blocks import Blocks
from gpuedge._backends.kernels import dense
from gpuedge._backends.kernels.lanes import LANES, LINE
from gpuedge._backends.structures import Array
from gpuedge._backends.threads import run_all

SMALL_SYSTEM = 2**16
"""Rows up to which a sweep has too many short levels to be shared out by rows."""
THIN = 3 * LANES
"""The widest block that is multiplied by our own kernel. Beyond it, BLAS is faster."""


class CpuBlocks(Threaded, Blocks):
    """Blocks that start a cache line, and one-pass kernels for the thin ones."""

    def empty(self, n: int, width: int) -> Array:
        room = np.empty(n * width + LINE)  # so that the first row can start a cache line
        return room[-(room.ctypes.data // 8) % LINE :][: n * width].reshape(n, width)

    def inner(self, X: Array, Y: Array) -> Array:
        if not _thin(X, Y):
            return super().inner(X, Y)
        out = np.zeros((X.shape[1], Y.shape[1]))
        dense.product(X.ravel(), 1, X.shape[1], Y, out, True)
        return out

    def combine(self, blocks: Sequence[Array], C: Array, out: Sequence[Array]) -> None:
        if not _thin(*blocks, *out):
            return super().combine(blocks, C, out)
        done, first = [np.empty_like(Y) for Y in out], 0
        for Y in done:
            part, row = C[:, first : first + Y.shape[1]].copy(), 0
            for X in blocks:
                dense.product(X.ravel(), X.shape[1], 1, part[row : row + X.shape[1]], Y, row > 0)
                row += X.shape[1]
            first += Y.shape[1]
        for Y, new in zip(out, done, strict=True):
            Y[...] = new

    def scale_rows(self, X: Array, scale: Array, out: Array) -> None:
        dense.copy_columns(X, 0, X.shape[1], scale, out, 0)

    def add_columns(self, X: Array, factors: Array, Y: Array, out: Array) -> Array:
        dense.add_columns(X, factors[None], Y, out)
        return out

    def column_dots(self, X: Array, Y: Array) -> Array:
        out = np.empty((1, X.shape[1]))
        dense.column_dots(np.ascontiguousarray(X), np.ascontiguousarray(Y), out)
        return out[0]

    def map_columns(self, work: Callable[[Array], object], X: Array, scale: Array | None) -> None:
        n, width = X.shape
        step = -(-width // max(2, -(-width // LANES))) if width > LINE else LINE
        factors = NO_VALUES if scale is None else scale
        if width <= LINE and scale is None:
            work(X)
            return

        def panel(first: int) -> None:
            count = min(step, width - first)
            part = self.empty(n, count)
            dense.copy_columns(X, first, count, factors, part, 0)
            work(part)
            dense.copy_columns(part, 0, count, factors, X, first)

        firsts = range(0, width, step)
        by_rows = n > SMALL_SYSTEM and len(firsts) < self.threads.n_threads
        run_all(panel, firsts, 1 if by_rows else self.threads.n_threads)


def _thin(*blocks: Array) -> bool:
    return all(0 < X.shape[1] <= THIN and X.flags.c_contiguous for X in blocks)
