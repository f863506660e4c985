"""Dense blocks on the GPU. `Blocks` defines the operations, and leaves the products to cuBLAS."""

from __future__ import annotations

import math

from gpuedge._backends.cuda.launcher import LANES, SMALL_BLOCK, Launching, c_type
from gpuedge._backends.generic.blocks import Blocks
from gpuedge._backends.structures import Array, BlockMap

PIVOTS = 8
"""As in ``blocks.cu``."""


class CudaBlocks(Launching, Blocks):
    """CuPy would sum down the columns with one thread block, and along each row with one more."""

    def _fill_randomly(self, block: Array, column_keys: Array) -> None:
        self._launch("fill_randomly", block.size, *block.shape, column_keys, block)

    def inverse_cholesky(self, A: Array) -> Array:
        from cupyx.scipy.linalg import solve_triangular  # `inv` would factorise G again

        return solve_triangular(self.xp.linalg.cholesky(A), self.xp.eye(len(A)), lower=True)

    def dense_solver(self, A: Array) -> BlockMap:
        """Invert by two kernels of ours, so that a run need not load cuSOLVER."""
        n = len(A)
        n_padded = PIVOTS * math.ceil(n / PIVOTS)
        inverse = self.xp.eye(n_padded)
        inverse[:n, :n] = A
        panel = self.xp.empty((2 * PIVOTS, n_padded))
        for first in range(0, n_padded, PIVOTS):
            arguments = (n_padded, first, inverse, panel)
            self._launch("pivot_panel", n_padded, *arguments, block=SMALL_BLOCK)
            self._launch("pivot_update", inverse.size, *arguments, block=SMALL_BLOCK)
        return inverse[:n, :n].copy().dot

    def add_columns(self, X: Array, factors: Array, Y: Array, out: Array) -> Array:
        given = map(self.backend.asarray, (X, factors, Y))
        self._launch("add_columns", out.size, *out.shape, *given, out)
        return out

    def column_dots(self, X: Array, Y: Array) -> Array:
        n, width = X.shape
        n_lanes = min(n, math.ceil(LANES / max(width, 1)))
        sums = self.xp.zeros(width)
        given = map(self.backend.asarray, (X, Y))
        self._launch("column_dots", n_lanes * width, n, width, n_lanes, *given, sums)
        return sums

    def row_dots(self, X: Array, Y: Array) -> Array:
        sums = self.xp.empty(len(X))
        self._launch("row_dots", len(X), *X.shape, *map(self.backend.asarray, (X, Y)), sums)
        return sums

    def scale_rows(self, X: Array, scale: Array, out: Array) -> None:
        given = map(self.backend.asarray, (scale, X))
        self._launch(f"scale_rows<{c_type(out)}>", out.size, *out.shape, *given, out)
