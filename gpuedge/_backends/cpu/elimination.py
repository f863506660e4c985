"""Elimination row by row, with no sort. `Elimination` defines the operations."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from gpuedge._backends.cpu.indexing import select
from gpuedge._backends.cpu.tasks import Threaded
from gpuedge._backends.generic.elimination import SELECTION_PASSES, Elimination
from gpuedge._backends.kernels import elimination as kernels
from gpuedge._backends.kernels.indexing import transpose
from gpuedge._backends.structures import Array, Csr, Dominant, Incidence

SHORT_ROW = 64
"""The hash table that merges a row is sized for at least this many entries."""
SLOTS_PER_ENTRY = 4
"""That table stays mostly empty, so that collisions are rare."""
ROWS_PER_ENTRY = 4
"""Ranking this many rows is about as much work as reading one sparse entry."""


class CpuElimination(Threaded, Elimination):
    """Columns come out in no particular order, but in the same one on any number of threads."""

    def absolute_sums(self, A: Csr) -> Array:
        sums = np.empty(A.n_rows)
        self.threads.launch(kernels.absolute_sums, range(A.n_rows), A.nnz, A.indptr, A.data, sums)
        return sums

    def vertex_matrix(self, edges: Incidence, values: Array) -> Dominant:
        def most_entries(rows: slice) -> int:
            return sum(side.indptr[rows.stop] - side.indptr[rows.start] for side in edges.sides)

        arguments = (*edges.ends, *edges.leaving, *edges.entering, values)
        work = 2 * len(values)
        return self._build(kernels.vertex_rows, arguments, most_entries, edges.n_vertices, work)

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

    def multipliers(self, A: Dominant, rows: Array, new_column: Array) -> tuple[Csr, Array]:
        indptr = self.backend.indexing.offsets(A.off.lengths[rows])
        factor = Csr(indptr, np.empty(indptr[-1], np.int32), np.empty(indptr[-1]))
        pivots = np.empty(len(rows))
        arguments = (*A.off, A.excess, rows, new_column, *factor, pivots)
        self.threads.launch(kernels.multipliers, range(len(rows)), factor.nnz, *arguments)
        return factor, pivots

    def schur(self, A: Dominant, chosen: Array, density: float, seed: int) -> Dominant:
        new_index = np.empty(len(chosen), np.int32)
        remaining = select(~chosen, new_index)

        def most_entries(rows: slice) -> int:
            pattern = (A.off.indptr, A.off.indices)
            return kernels.count_schur_entries(rows.start, rows.stop, *pattern, chosen, remaining)

        arguments = (*A.off, A.excess, chosen, remaining, new_index, density, seed)
        return self._build(kernels.schur_rows, arguments, most_entries, len(remaining), A.off.nnz)

    def _build(
        self,
        kernel: Any,
        arguments: tuple[Any, ...],
        most_entries: Callable[[slice], int],
        n: int,
        work: int,
    ) -> Dominant:
        """Make a matrix of n rows whose lengths are not known beforehand.

        For each part of the rows, `kernel` lists at most `most_entries`, with repeated columns.
        Those are merged in place, and then the parts are copied together.
        """
        indptr = np.zeros(n + 1, np.int64)
        row_ends = indptr[1:]  # at first, each counts from the start of its part
        excess = np.empty(n)
        parts = self.threads.split(0, n, work)

        def list_entries(rows: slice) -> tuple[Array, Array]:
            indices = np.empty(most_entries(rows) + 1, np.int32)  # kernels need a spare slot
            data = np.empty(len(indices))
            kernel(rows.start, rows.stop, *arguments, row_ends, excess, indices, data)
            longest = int(np.diff(row_ends[rows], prepend=0).max(initial=SHORT_ROW))
            table = np.full(SLOTS_PER_ENTRY * 2 ** longest.bit_length(), -1, np.int64)
            nnz = kernels.merge_repeats(row_ends[rows], indices, data, excess[rows], table)
            return indices[:nnz], data[:nnz]

        listed = dict(enumerate(self.threads.map(list_entries, parts)))
        starts = np.cumsum([0, *(len(indices) for indices, _ in listed.values())])
        off = Csr(indptr, np.empty(starts[-1], np.int32), np.empty(starts[-1]))

        def copy_into_place(i: int) -> None:
            indices, data = listed.pop(i)  # which frees them afterwards
            off.indices[starts[i] : starts[i + 1]] = indices
            off.data[starts[i] : starts[i + 1]] = data
            row_ends[parts[i]] += starts[i]

        self.threads.map(copy_into_place, range(len(parts)))
        return Dominant(off, excess)
