"""Elimination row by row, with no sort. `Elimination` defines the operations."""

from __future__ import annotations

import numpy as np

from gpuedge._backends.cpu.by_rows import build_by_rows
from gpuedge._backends.cpu.tasks import Threaded
from gpuedge._backends.generic.elimination import SELECTION_PASSES, Elimination
from gpuedge._backends.kernels import elimination as kernels
from gpuedge._backends.kernels.indexing import transpose
from gpuedge._backends.structures import Array, Csr, DiagonallyDominant, Incidence

ROWS_PER_ENTRY = 4
"""Ranking this many rows is about as much work as reading one sparse entry."""


class CpuElimination(Threaded, Elimination):
    """Columns come out in no particular order, but in the same one on any number of threads."""

    def absolute_sums(self, A: Csr) -> Array:
        sums = np.empty(A.n_rows)
        work = A.nnz // ROWS_PER_ENTRY
        self.threads.launch(kernels.absolute_sums, range(A.n_rows), work, A.indptr, A.data, sums)
        return sums

    def vertex_matrix(self, edges: Incidence, values: Array) -> DiagonallyDominant:
        n = edges.n_vertices
        excess = np.empty(n)
        arguments = (*edges.ends, *edges.leaving, *edges.entering, values, excess)
        work = 2 * len(values)
        kernel = kernels.vertex_rows
        off = build_by_rows(self.threads, kernel, arguments, edges.count_ends, (n, n), work)
        return DiagonallyDominant(off, excess)

    def transpose(self, A: Csr, new_column: Array, new_row: Array) -> Csr:
        indptr = np.zeros(len(new_row) + 2, np.int64)  # the kernel needs one more than it returns
        indices = np.empty_like(A.indices)
        data = np.empty_like(A.data)
        transpose(*A, new_column, new_row, indptr, indices, data)
        return Csr(indptr[:-1], indices, data)

    def independent_set(self, A: Csr, allowed: Array, seed: int) -> Array:
        rows = range(A.n_rows)
        priority = np.empty(A.n_rows, np.int64)
        updated = np.empty(A.n_rows, np.int64)
        work = A.n_rows // ROWS_PER_ENTRY
        self.threads.launch(kernels.prioritize, rows, work, A.indptr, allowed, seed, priority)
        # Between two passes that choose, one rules out the neighbours of what was chosen.
        for step in range(2 * SELECTION_PASSES - 1):
            choosing = step % 2 == 0
            arguments = (A.indptr, A.indices, choosing, priority, updated)
            self.threads.launch(kernels.compare_with_neighbours, rows, A.nnz // 2, *arguments)
            priority, updated = updated, priority
        return priority == kernels.CHOSEN

    def multipliers(
        self, A: DiagonallyDominant, rows: Array, new_column: Array
    ) -> tuple[Csr, Array]:
        indptr = self.backend.indexing.offsets(A.off.lengths[rows])
        factor = Csr(indptr, np.empty(indptr[-1], np.int32), np.empty(indptr[-1]))
        pivots = np.empty(len(rows))
        arguments = (*A.off, A.excess, rows, new_column, *factor, pivots)
        self.threads.launch(kernels.multipliers, range(len(rows)), factor.nnz, *arguments)
        return factor, pivots

    def schur(
        self, A: DiagonallyDominant, chosen: Array, density: float, seed: int
    ) -> DiagonallyDominant:
        remaining = self.backend.indexing.where(~chosen)
        new_index = self.backend.indexing.renumber(~chosen)

        def most_entries(rows: slice) -> int:
            pattern = (A.off.indptr, A.off.indices)
            return kernels.count_schur_entries(rows.start, rows.stop, *pattern, chosen, remaining)

        n = len(remaining)
        excess = np.empty(n)
        arguments = (*A.off, A.excess, chosen, remaining, new_index, density, seed, excess)
        kernel = kernels.schur_rows
        off = build_by_rows(self.threads, kernel, arguments, most_entries, (n, n), A.off.nnz)
        return DiagonallyDominant(off, excess)
