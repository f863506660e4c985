"""Making a matrix for elimination on the GPU, with no sort. `Elimination` defines the operations.

The rounds themselves are in ``_eigen/preconditioner/rounds``.
"""

from __future__ import annotations

from gpuedge._backends.cuda.launcher import Launching
from gpuedge._backends.generic.elimination import Elimination
from gpuedge._backends.structures import Array, Csr, DiagonallyDominant, Incidence

SLOTS_PER_TRIPLET = 2
"""The hash table that finds repeats stays half empty, so that searches are short."""


class CudaElimination(Launching, Elimination):
    """Columns come out in no particular order, which can differ between runs."""

    dense_rows = 512
    """The rounds from there down to a CPU's number would each cost launches in every solve."""

    def absolute_sums(self, A: Csr) -> Array:
        sums = self.xp.zeros(A.n_rows)
        self._launch("absolute_sums", A.nnz, A.nnz, A.n_rows, A.indptr, A.data, sums)
        return sums

    def vertex_matrix(self, edges: Incidence, values: Array) -> DiagonallyDominant:
        both = self.xp.concatenate
        triplets = (both(edges.ends), both(edges.ends[::-1]), both([values, values]))
        return self._merged(*triplets, edges.n_vertices)

    def _merged(self, rows: Array, columns: Array, values: Array, n: int) -> DiagonallyDominant:
        """Do what `coalesce` does, but in any order, and without the zeros."""
        xp = self.xp
        m = len(rows)
        excess = xp.zeros(n)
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
