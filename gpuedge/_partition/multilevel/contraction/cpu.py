"""Contraction row by row, with no sort. `Contraction` defines the operations."""

from __future__ import annotations

import numpy as np

from gpuedge._backends.cpu.by_rows import build_by_rows
from gpuedge._backends.cpu.tasks import NO_INDICES, NO_VALUES, Threaded
from gpuedge._backends.hashing import random_keys
from gpuedge._backends.structures import Array, Csr, Groups, Incidence
from gpuedge._partition.multilevel.contraction import Contraction, Partners
from gpuedge._partition.multilevel.kernels import contraction as kernels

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
        arguments = (*edges.leaving, *edges.entering, node_of_edge, float(entering))
        shape = (edges.n_vertices, n)
        work = len(node_of_edge)
        return build_by_rows(
            self.threads, kernels.count_pins, arguments, edges.count_ends, shape, work
        )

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
        self, A: Csr, volume: Array, size: Array, cap: float, labels: Array, seed: int
    ) -> Partners:
        n = len(volume)
        found = Partners(np.empty(n, np.int32), np.empty(n))
        arguments = (*A, volume, size, float(cap), labels, random_keys(np, n, seed), *found)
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
        return build_by_rows(
            self.threads, kernels.combine_rows, arguments, most_entries, shape, work
        )
