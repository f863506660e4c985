"""Where CuPy needs other array code than NumPy does."""

from __future__ import annotations

import importlib
from contextlib import AbstractContextManager
from typing import Any

from gpuedge._backends.generic.blocks import Blocks
from gpuedge._backends.generic.indexing import Indexing
from gpuedge._backends.generic.library import SparseLibrary
from gpuedge._backends.generic.tasks import Tasks
from gpuedge._backends.structures import Array


class CudaTasks(Tasks):
    """Large pieces, as each costs launches. They serve only to bound temporaries."""

    piece_values = 2**24
    least_piece_rows = 1


class CudaIndexing(Indexing):
    """Scatters in place of `bincount`.

    CuPy's waits for the device twice. It also gives every resident thread block its own copy of
    the counts, which can take more memory than all the rest of a run.
    """

    def count_by(self, keys: Array, n: int) -> Array:
        counts = self.xp.zeros(n, "int64")
        self.xp.add.at(counts, keys, 1)
        return counts

    def sum_by(self, keys: Array, values: Array, n: int) -> Array:
        sums = self.xp.zeros(n)
        self.xp.add.at(sums, keys, values)
        return sums


class CudaBlocks(Blocks):
    """Plain sums in place of `einsum`, which CuPy would turn into batched matrix products."""

    def column_dots(self, X: Array, Y: Array) -> Array:
        return (X * Y).sum(axis=0)

    def squared_lengths(self, X: Array) -> Array:
        return (X * X).sum(axis=1)


class Cupyx(SparseLibrary):
    """cupyx in place of SciPy."""

    package = "cupyx.scipy.sparse"

    def raising_on_failure(self) -> AbstractContextManager[Any]:
        return importlib.import_module("cupyx").errstate(linalg="raise")

    def eigsh_max_iter(self, restarts: int, n_basis: int) -> int:
        return restarts * n_basis  # cupyx counts products, where SciPy counts restarts
