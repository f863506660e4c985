"""Adding and slicing matrices in compressed rows, on any back end."""

from __future__ import annotations

from gpuedge._backends.backend import Backend
from gpuedge._backends.structures import Array, Csr, Groups
from gpuedge._partition.multilevel.contraction import Contraction


def add(backend: Backend, A: Csr, B: Csr) -> Csr:
    """Return the sum of two matrices that have no more columns than rows."""
    if not A.nnz:
        return B
    return add_and_merge(backend, A, B, backend.xp.arange(A.n_rows, dtype="int32"), A.n_rows)


def add_and_merge(backend: Backend, A: Csr, B: Csr, new_column: Array, n: int) -> Csr:
    """Return the sum of two matrices, with column j moved to ``new_column[j]``, of n."""
    xp = backend.xp
    each = xp.arange(A.n_rows, dtype="int32")
    pairs = Groups(2 * xp.arange(A.n_rows + 1), xp.stack([each, each + A.n_rows], 1).ravel())
    return Contraction.on(backend).merge(backend.indexing.stack([A, B]), pairs, new_column, n)


def take_rows(backend: Backend, A: Csr, rows: Array) -> Csr:
    """Return some rows of a matrix."""
    position = backend.indexing.entries_of(A.indptr, rows).position
    indptr = backend.indexing.offsets(A.indptr[rows + 1] - A.indptr[rows])
    return Csr(indptr, A.indices[position], A.data[position])


def each_row(backend: Backend, A: Csr) -> Groups:
    """Return groups of one row each, for a `merge` of columns alone."""
    return Groups(backend.xp.arange(A.n_rows + 1), backend.xp.arange(A.n_rows, dtype="int32"))
