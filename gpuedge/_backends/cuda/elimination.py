"""Elimination on the GPU, with no sort. `Elimination` defines the operations."""

from __future__ import annotations

from gpuedge._backends.cuda.launcher import Launching
from gpuedge._backends.generic.elimination import SELECTION_PASSES, Elimination
from gpuedge._backends.structures import Array, Csr, DiagonallyDominant, Incidence

SLOTS_PER_TRIPLET = 2
"""The hash table that finds repeats stays half empty, so that searches are short."""


class CudaElimination(Launching, Elimination):
    """Columns come out in no particular order, which can differ between runs."""

    dense_rows = 1024
    """The rounds from there down to a CPU's number would each cost launches in every solve."""

    def absolute_sums(self, A: Csr) -> Array:
        sums = self.xp.zeros(A.n_rows)
        self._launch("absolute_sums", A.nnz, A.nnz, A.n_rows, A.indptr, A.data, sums)
        return sums

    def vertex_matrix(self, edges: Incidence, values: Array) -> DiagonallyDominant:
        both = self.xp.concatenate
        triplets = (both(edges.ends), both(edges.ends[::-1]), both([values, values]))
        return self._merged(*triplets, self.xp.zeros(edges.n_vertices))

    def independent_set(self, A: Csr, allowed: Array, seed: int) -> Array:
        n = A.n_rows
        pattern = (n, A.indptr, A.indices)
        chosen = self.xp.zeros(n, "bool")
        self._launch("choose_rows", n, *pattern, seed, allowed, chosen)
        is_candidate = self.xp.empty(n, "bool")
        for _ in range(SELECTION_PASSES - 1):
            self._launch("find_candidates", n, *pattern, allowed, chosen, is_candidate)
            self._launch("choose_rows", n, *pattern, seed, is_candidate, chosen)
        return chosen

    def multipliers(
        self, A: DiagonallyDominant, rows: Array, new_column: Array
    ) -> tuple[Csr, Array]:
        xp = self.xp
        n = len(rows)
        pivots = xp.empty(n)
        indptr = xp.zeros(n + 1, "int64")
        given = (n, *A.off, A.excess, rows, new_column, pivots)
        self._launch("multipliers<false>", n, *given, indptr, rows, pivots)
        nnz = self._accumulate(indptr)
        factor = Csr(indptr, xp.empty(nnz, "int32"), xp.empty(nnz))
        self._launch("multipliers<true>", n, *given, *factor)
        return factor, pivots

    def schur(
        self, A: DiagonallyDominant, chosen: Array, density: float, seed: int
    ) -> DiagonallyDominant:
        xp = self.xp
        nnz = A.off.nnz
        n_chosen = chosen.astype("int32")
        excess = xp.zeros(A.n_rows - self._accumulate(n_chosen))
        starts = xp.zeros(nnz + 1, "int64")
        given = (nnz, A.n_rows, *A.off, A.excess, chosen, n_chosen, float(density), seed)
        self._launch("list_schur<false>", nnz, *given, starts, n_chosen, n_chosen, excess, excess)
        m = self._accumulate(starts)
        triplets = (xp.empty(m, "int32"), xp.empty(m, "int32"), xp.empty(m))
        self._launch("list_schur<true>", max(nnz, A.n_rows), *given, starts, *triplets, excess)
        del starts
        return self._merged(*triplets, excess)

    def _merged(
        self, rows: Array, columns: Array, values: Array, excess: Array
    ) -> DiagonallyDominant:
        """Do what `coalesce` does, but in any order, without the zeros, and onto an `excess`."""
        xp = self.xp
        m = len(rows)
        n = len(excess)
        table = xp.zeros(SLOTS_PER_TRIPLET * m, "int32")
        sums = xp.zeros((m, 2))
        indptr = xp.zeros(n + 1, "int64")
        self._launch("merge_triplets", m, m, len(table), rows, columns, values, table, sums, indptr)
        del table
        nnz = self._accumulate(indptr)
        off = Csr(indptr, xp.empty(nnz, "int32"), xp.empty(nnz))
        n_placed = xp.zeros(n, "int32")
        self._launch("place_triplets", m, m, rows, columns, sums, n_placed, *off, excess)
        return DiagonallyDominant(off, excess)
