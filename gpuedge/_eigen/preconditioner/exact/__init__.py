"""The exact inverse of a shifted Laplacian, by a sparse factorisation on the host.

Each step depends on the last, so a GPU has no part in it. The kernels are our own because SuperLU
takes three times as long on a road network's core, and cannot say beforehand that a factor would be
too large.
"""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np

from gpuedge._backends.backend import Backend
from gpuedge._backends.structures import Array, Csr, DiagonallyDominant

MOST_ENTRIES = 100
MOST_WORK = 12_000
"""For each row: the factor's entries, and the sum of its columns' squared lengths. Beyond these,
an iteration with a rough inverse is the quicker."""
PATCH_SHARE = 1 / 32
"""Of the rows. Ordering a patch of that size foretells the work of the whole."""
PLANAR_GROWTH = 1.5
"""On a plane, the work grows with this power of the rows (George, 1973), and in space faster."""
FEW_ROWS = 20_000
"""For those limits, a smaller matrix counts as this large."""
DIAGONAL_BOOST = 1e-12
"""Added to a diagonal, relatively, so that rounding cannot make the matrix indefinite."""


class Inverse(Protocol):
    """Solves with a matrix A of n rows, exactly or roughly."""

    def solve(self, B: Array, scale: Array | None = None) -> Array:
        """Overwrite B, (n, b), with ``S A⁻¹ S B``, where S is ``diag(scale)`` or I."""


def exact_inverse(host: Backend, A: DiagonallyDominant) -> Inverse | None:
    """Factorise a host matrix with no positive entry off its diagonal, unless it fills in badly."""
    if host.kind == "numpy":  # which serves only small graphs
        return SuperLu(host, A)
    n_counted = max(A.n_rows, FEW_ROWS)
    most_work = MOST_WORK * n_counted
    most_entries = MOST_ENTRIES * n_counted
    patch_work = int(most_work * PATCH_SHARE**PLANAR_GROWTH)
    if _order_by_minimum_degree(_patch(A.off), patch_work, most_entries) is None:
        return None
    pattern = _order_by_minimum_degree(A.off, most_work, most_entries)
    return None if pattern is None else _Cholesky(host, A, *pattern)


def _patch(off: Csr) -> Csr:
    """Return the pattern of entries among the `PATCH_SHARE` of the rows nearest the middle one."""
    from gpuedge._eigen.preconditioner.exact import kernels  # Numba is slow to import

    rows = np.empty(math.ceil(PATCH_SHARE * off.n_rows), np.int32)
    number = np.full(off.n_rows, kernels.NONE, np.int32)
    indptr = np.zeros(len(rows) + 1, np.int64)
    indices = np.empty_like(off.indices)
    n = kernels.grow_patch(off, off.n_rows // 2, rows, number, indptr, indices)
    return Csr(indptr[: n + 1], indices[: indptr[n]], None)


def _order_by_minimum_degree(
    off: Csr, most_work: int, most_entries: int
) -> tuple[Array, Csr] | None:
    """Return the order of elimination, and for each step the rows that its column has."""
    from gpuedge._eigen.preconditioner.exact import kernels

    n = off.n_rows
    order = np.empty(n, np.int32)
    indptr = np.zeros(n + 1, np.int64)
    indices = np.empty(most_entries + n, np.int32)  # pages cost only once touched
    graph = kernels.QuotientGraph(
        start=off.indptr,
        stop=off.indptr[1:].copy(),
        neighbours=off.indices.copy(),
        step=np.full(n, kernels.NONE, np.int32),
        reach=np.ones(n, np.int32),
    )
    queue = kernels.Queue(*np.full((4, n + 1), kernels.NONE, np.int32))
    if not kernels.minimum_degree(graph, queue, most_work, order, indptr, indices):
        return None
    indices.resize(indptr[-1], refcheck=False)
    return order, Csr(indptr, indices, np.empty(len(indices)))


class _Cholesky:
    """``A = L D Lᵀ``. The factor is stored both ways, so that each sweep only gathers."""

    def __init__(self, host: Backend, A: DiagonallyDominant, order: Array, pattern: Csr) -> None:
        from gpuedge._eigen.preconditioner.exact import kernels

        self._host = host
        n = A.n_rows
        each = np.arange(n, dtype=np.int32)
        step = np.empty_like(order)
        step[order] = each
        # Transposing twice sorts each column by step. Between them lie the factor's rows.
        by_rows = host.elimination.transpose(pattern, each, step)
        by_columns = host.elimination.transpose(by_rows, each, each)
        pivots = np.empty(n)
        scratch = (np.zeros(n), by_columns.indptr[:-1].copy())
        given = (A.off, A.excess[order], order, step)
        kernels.factorize(*given, by_rows, by_columns, pivots, *scratch)
        self._factor = (by_rows, by_columns, pivots, step)

    def solve(self, B: Array, scale: Array | None = None) -> Array:
        from gpuedge._eigen.preconditioner.exact import kernels

        n, width = B.shape
        factors = np.ones(n) if scale is None else scale

        def solve_panel(first: int) -> Array:
            scratch, out = np.empty((2, n, kernels.PANEL))
            kernels.solve(*self._factor, factors, first, B, scratch, out)
            return out

        # Threads that wrote to B themselves would fight over its cache lines.
        firsts = range(0, width, kernels.PANEL)
        for first, panel in zip(firsts, self._host.tasks.map(solve_panel, firsts), strict=True):
            self._host.blocks.copy_columns(panel, 0, min(kernels.PANEL, width - first), B, first)
        return B


class SuperLu:
    """SciPy's factorisation of any small matrix on the host. It compiles nothing."""

    def __init__(self, backend: Backend, A: DiagonallyDominant) -> None:
        self._rescale = backend.blocks.rescale
        diagonal = (A.excess + backend.elimination.absolute_sums(A.off)) * (1 + DIAGONAL_BOOST)
        whole = backend.elimination.with_diagonal(A.off, diagonal)
        # A is symmetric and dominant, so it needs no pivoting, and minimum degree suits it.
        self._factor = backend.library.linalg.splu(
            backend.library.csr_array(whole, A.n_rows).tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )

    def solve(self, B: Array, scale: Array | None = None) -> Array:
        """See `Inverse`."""
        B[:] = self._factor.solve(self._rescale(B, scale))
        return self._rescale(B, scale)
