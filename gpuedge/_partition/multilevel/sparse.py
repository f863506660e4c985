"""Adding and slicing matrices in compressed rows, on any back end."""

from __future__ import annotations

from gpuedge._backends.backend import Backend
from gpuedge._backends.structures import Array, Csr, Groups
from gpuedge._partition.multilevel.contraction import Contraction


def add(backend: Backend, A: Csr, B: Csr) -> Csr:
    """Return the sum of two square matrices."""
    if not A.nnz:
        return B
    n = A.n_rows
    each = backend.xp.arange(n, dtype="int32")
    pairs = Groups(2 * backend.xp.arange(n + 1), backend.xp.stack([each, each + n], 1).ravel())
    return Contraction.on(backend).merge(backend.indexing.stack([A, B]), pairs, each, n)


def take_rows(backend: Backend, A: Csr, rows: Array) -> Csr:
    """Return some rows of a matrix."""
    position = backend.indexing.entries_of(A.indptr, rows).position
    indptr = backend.indexing.offsets(A.indptr[rows + 1] - A.indptr[rows])
    return Csr(indptr, A.indices[position], A.data[position])


def each_row(backend: Backend, A: Csr) -> Groups:
    """Return groups of one row each, for a `merge` of columns alone."""
    return Groups(backend.xp.arange(A.n_rows + 1), backend.xp.arange(A.n_rows, dtype="int32"))
