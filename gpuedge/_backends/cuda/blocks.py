"""Dense blocks on the GPU. `Blocks` defines the operations, and leaves the products to cuBLAS."""

from __future__ import annotations

import math

from gpuedge._backends.cuda.launcher import LANES, Launching, c_type
from gpuedge._backends.generic.blocks import Blocks
from gpuedge._backends.structures import Array


class CudaBlocks(Launching, Blocks):
    """CuPy would sum down the columns with one thread block, and along each row with one more."""

    def _fill_randomly(self, block: Array, column_keys: Array) -> None:
        self._launch("fill_randomly", block.size, *block.shape, column_keys, block)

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
        unread = self.xp.empty(1, "int32")
        given = map(self.backend.asarray, (scale, X))
        self._launch(f"scale_rows<false, {c_type(out)}>", out.size, *out.shape, unread, *given, out)
