"""Contraction row by row, with no sort. `Contraction` defines the operations."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from gpuedge._backends.cpu.tasks import NO_INDICES, NO_VALUES, Threaded
from gpuedge._backends.generic.contraction import Contraction
from gpuedge._backends.hashing import random_keys
from gpuedge._backends.kernels import contraction as kernels
from gpuedge._backends.structures import Array, Csr, Groups, Incidence, Partners

ENTRIES_PER_PIN = 3
"""About the length of the rows that `gram` reads, which serves only to share out the work."""
COMPARISONS_PER_ENTRY = 4
"""This many are about as much work as summing one sparse entry."""


class CpuContraction(Threaded, Contraction):
    """Columns come out in no particular order, but in the same one on any number of threads."""

    def heavier_ends(self, edges: Incidence, weight: Array) -> Array:
        ends = np.empty_like(edges.source)
        m = len(ends)
        work = m // COMPARISONS_PER_ENTRY
        self.threads.launch(kernels.heavier_ends, range(m), work, *edges.ends, weight, ends)
        return ends

    def closest_vertices(self, edges: Incidence, a: Array, seed: int) -> Array:
        partner = np.empty(len(a), np.int32)
        keys = random_keys(np, len(a), seed)
        arguments = (*edges.ends, *edges.leaving, *edges.entering, a, keys, partner)
        self.threads.launch(kernels.closest_vertices, range(len(a)), len(edges.source), *arguments)
        return partner

    def count_pins(self, edges: Incidence, node_of_edge: Array, n: int, entering: float) -> Csr:
        def most_entries(rows: slice) -> int:
            return sum(side.indptr[rows.stop] - side.indptr[rows.start] for side in edges.sides)

        arguments = (*edges.leaving, *edges.entering, node_of_edge, float(entering))
        shape = (edges.n_vertices, n)
        return self._build(kernels.count_pins, arguments, most_entries, shape, len(node_of_edge))

    def merge(self, A: Csr, rows: Groups, new_column: Array, n: int) -> Csr:
        work = A.nnz * len(rows.members) // max(A.n_rows, 1)
        return self._combine(rows, NO_VALUES, A, new_column, n, work)

    def gram(self, C: Csr, weight: Array, n: int) -> Csr:
        indptr = np.zeros(n + 2, np.int64)  # the kernel needs one more than it returns
        rows = np.empty_like(C.indices)
        factor = np.empty_like(C.data)
        kernels.weighted_transpose(*C, weight, indptr, rows, factor)
        work = ENTRIES_PER_PIN * int(indptr[-1])
        return self._combine(Groups(indptr[:-1], rows), factor, C, NO_INDICES, n, work)

    def best_partners(
        self, A: Csr, volume: Array, cap: float, labels: Array, seed: int
    ) -> Partners:
        n = len(volume)
        found = Partners(np.empty(n, np.int32), np.empty(n))
        arguments = (*A, volume, float(cap), labels, random_keys(np, n, seed), *found)
        self.threads.launch(kernels.best_partners, range(n), A.nnz, *arguments)
        return found

    def mixed_rows(self, A: Csr, labels: Array) -> Array:
        is_mixed = np.empty(A.n_rows, bool)
        arguments = (A.indptr, A.indices, labels, is_mixed)
        work = A.nnz // COMPARISONS_PER_ENTRY
        self.threads.launch(kernels.mixed_rows, range(A.n_rows), work, *arguments)
        return is_mixed

    def _combine(
        self, groups: Groups, factor: Array, A: Csr, new_column: Array, n: int, work: int
    ) -> Csr:
        def most_entries(rows: slice) -> int:
            members = groups.members[groups.indptr[rows.start] : groups.indptr[rows.stop]]
            return min(kernels.count_entries(A.indptr, members), (rows.stop - rows.start) * n)

        arguments = (*groups, factor, *A, new_column)
        shape = (len(groups.indptr) - 1, n)
        return self._build(kernels.combine_rows, arguments, most_entries, shape, work)

    def _build(
        self,
        kernel: Any,
        arguments: tuple[Any, ...],
        most_entries: Callable[[slice], int],
        shape: tuple[int, int],
        work: int,
    ) -> Csr:
        """Make a matrix whose rows' lengths are not known beforehand, in parts.

        Each part needs scratch for every column, so there is only one for each thread. Room that a
        part does not fill is never touched, and so takes no memory.
        """
        n_rows, n_columns = shape
        n_parts = self.threads.n_threads if self.threads.worth_sharing(work) else 1
        bounds = [n_rows * i // n_parts for i in range(n_parts + 1)]
        parts = [slice(start, stop) for start, stop in pairwise(bounds)]
        room = np.cumsum([0, *(most_entries(rows) + 1 for rows in parts)])  # with a spare slot
        indptr = np.zeros(n_rows + 1, np.int64)
        row_ends = indptr[1:]  # at first, each counts from the start of its part
        indices = np.empty(room[-1], np.int32)
        data = np.empty(room[-1])

        def fill(i: int) -> int:
            slot = np.full(n_columns, -1, np.int64)
            outputs = (slot, row_ends, indices[room[i] :], data[room[i] :])
            return kernel(parts[i].start, parts[i].stop, *arguments, *outputs)

        nnz = 0
        for i, count in enumerate(self.threads.map(fill, range(n_parts))):
            for array in (indices, data):  # close the gap before this part
                array[nnz : nnz + count] = array[room[i] : room[i] + count]
            row_ends[parts[i]] += nnz
            nnz += count
        indices.resize(nnz, refcheck=False)
        data.resize(nnz, refcheck=False)
        return Csr(indptr, indices, data)
