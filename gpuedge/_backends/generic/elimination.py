"""One round of Gaussian elimination on a diagonally dominant matrix, in parallel steps.

The formulas are derived under "Elimination" in ``docs/derivations.md``.
"""

from __future__ import annotations

import math

from gpuedge._backends.generic import Operations
from gpuedge._backends.hashing import HASH_RANGE, random_keys, scramble
from gpuedge._backends.structures import TINY, Array, Csr, DiagonallyDominant, Incidence

SELECTION_PASSES = 2
"""Passes of the independent-set search. What they miss is left for the next round."""
PAIRS_PER_ENTRY = 2
LEAST_BATCH = 2**18
"""Fill is worked out for twice as many pairs at once as the matrix has entries, or this many."""


class Elimination(Operations):
    """Matrices are symmetric, and store both triangles."""

    dense_rows = 300
    """A matrix of up to this many rows is better inverted densely than eliminated further."""

    def absolute_sums(self, A: Csr) -> Array:
        """Return ``|A| 1``: the sum of the magnitudes in each row."""
        indexing = self.backend.indexing
        return indexing.sum_by(indexing.entry_rows(A.indptr), abs(A.data), A.n_rows)

    def coalesce(self, rows: Array, columns: Array, values: Array, n: int) -> DiagonallyDominant:
        """Make an (n, n) matrix from triplets, adding up those at one place.

        Each triplet puts its magnitude on the diagonal. So where signs differ, what cancels off
        the diagonal becomes excess.
        """
        xp = self.xp
        indexing = self.backend.indexing
        places, slot = xp.unique(rows.astype("int64") * n + columns, return_inverse=True)
        positive = indexing.sum_by(slot, xp.maximum(values, 0.0), len(places))
        negative = indexing.sum_by(slot, xp.maximum(-values, 0.0), len(places))
        rows = places // n
        indptr = indexing.offsets(indexing.count_by(rows, n))
        off = Csr(indptr, (places % n).astype("int32"), positive - negative)
        return DiagonallyDominant(off, indexing.sum_by(rows, 2 * xp.minimum(positive, negative), n))

    def with_diagonal(self, off: Csr, diagonal: Array) -> Csr:
        """Return ``off + diag(diagonal)``, with sorted columns."""
        xp = self.xp
        each = xp.arange(off.n_rows, dtype="int32")
        return self.coalesce(
            xp.concatenate([self.backend.indexing.entry_rows(off.indptr), each]),
            xp.concatenate([off.indices, each]),
            xp.concatenate([off.data, diagonal]),
            off.n_rows,
        ).off

    def vertex_matrix(self, edges: Incidence, values: Array) -> DiagonallyDominant:
        """Put each edge's value, if not zero, at (source, target) and at (target, source)."""
        nonzero = self.backend.indexing.where(values != 0)
        source = edges.source[nonzero]
        target = edges.target[nonzero]
        values = values[nonzero]
        return self.coalesce(
            self.xp.concatenate([source, target]),
            self.xp.concatenate([target, source]),
            self.xp.concatenate([values, values]),
            edges.n_vertices,
        )

    def transpose(self, A: Csr, new_column: Array, new_row: Array) -> Csr:
        """Move each entry (i, j) of a rectangular matrix to ``(new_row[j], new_column[i])``."""
        indexing = self.backend.indexing
        indptr, order = indexing.group(new_row[A.indices], len(new_row))
        return Csr(indptr, new_column[indexing.entry_rows(A.indptr)[order]], A.data[order])

    def independent_set(self, A: Csr, allowed: Array, seed: int) -> Array:
        """Choose rows of which no two are adjacent, by Luby's method (1986).

        A row is chosen if it comes before all its neighbours that are still candidates. Short rows
        come first, as they cause least fill, and ties are broken at random.

        Parameters
        ----------
        A : Csr of shape (n, n)
        allowed : bool array of shape (n,)
        seed : int

        Returns
        -------
        bool array of shape (n,)
        """
        indexing = self.backend.indexing
        n = A.n_rows
        priority = A.lengths * HASH_RANGE + random_keys(self.xp, n, seed).astype("int64")
        rows = indexing.entry_rows(A.indptr)
        neighbour_comes_first = priority[A.indices] < priority[rows]

        def has_none(entries: Array) -> Array:
            return indexing.count_by(rows[entries], n) == 0

        chosen = self.xp.zeros(n, "bool")
        for _ in range(SELECTION_PASSES):
            candidate = allowed & ~chosen & has_none(chosen[A.indices])
            chosen |= candidate & has_none(candidate[A.indices] & neighbour_comes_first)
        return chosen

    def multipliers(
        self, A: DiagonallyDominant, rows: Array, new_column: Array
    ) -> tuple[Csr, Array]:
        """Return ``-A.off[rows] / pivots``, with column j at ``new_column[j]``; and the pivots."""
        indexing = self.backend.indexing
        row, position = indexing.entries_of(A.off.indptr, rows)
        values = A.off.data[position]
        pivots = A.excess[rows] + indexing.sum_by(row, abs(values), len(rows))
        indptr = indexing.offsets(A.off.lengths[rows])
        return Csr(indptr, new_column[A.off.indices[position]], -values / pivots[row]), pivots

    def schur(
        self, A: DiagonallyDominant, chosen: Array, density: float, seed: int
    ) -> DiagonallyDominant:
        """Eliminate an independent set of rows, and return the Schur complement on the others.

        Eliminating v adds the *fill* ``-a_vi a_vj / a_vv`` between each pair i, j of its
        neighbours, and ``|a_vi| excess_v / a_vv`` to the excess of each.

        Parameters
        ----------
        A : DiagonallyDominant
        chosen : bool array of shape (A.n_rows,)
        density : float
            Infinity keeps all fill. Otherwise an entry is kept with probability
            ``density * (|a_vi| + |a_vj|) / a_vv``, and scaled up so as to stay unbiased. Pairs
            with v's strongest neighbour are always kept, so that nothing comes apart.
        seed : int
        """
        xp = self.xp
        indexing = self.backend.indexing
        n = A.n_rows
        indptr, columns, values = A.off
        rows = indexing.entry_rows(indptr)
        pivot = A.excess + indexing.sum_by(rows, abs(values), n)

        eliminated = indexing.where(chosen[rows])
        v = rows[eliminated]
        passed_on = abs(values[eliminated]) * A.excess[v] / pivot[v]
        excess = A.excess + indexing.sum_by(columns[eliminated], passed_on, n)

        # A row of d entries makes d² pairs, of which few are kept. Taking the entries in batches
        # keeps the memory in proportion to the matrix, even among hubs.
        n_batches = 1
        if density < math.inf:
            strongest = indexing.max_by(rows, abs(values), n)
            key = random_keys(xp, n, seed)
            n_pairs = int(A.off.lengths[v].sum())
            n_batches = n_pairs // max(PAIRS_PER_ENTRY * A.off.nnz, LEAST_BATCH) + 1

        def fill_from(entries: Array) -> tuple[Array, Array, Array]:
            """Pair each of these entries (v, i) with each entry (v, j), and return the fill."""
            first, second = indexing.entries_of(indptr, rows[entries])
            first = entries[first]
            v = rows[first]
            i = columns[first]
            j = columns[second]
            a_vi = values[first]
            a_vj = values[second]
            fill = -(a_vi * a_vj) / pivot[v]
            keep = i != j
            if density < math.inf:
                chance = xp.minimum(density * (abs(a_vi) + abs(a_vj)) / pivot[v], 1.0)
                chance = xp.where(xp.maximum(abs(a_vi), abs(a_vj)) == strongest[v], 1.0, chance)
                # The draw is symmetric in i and j, so that the matrix stays so.
                keep &= scramble((key[i] + key[j]) ^ key[v]) < chance * float(HASH_RANGE)
                fill = fill / xp.maximum(chance, TINY)
            kept = indexing.where(keep)
            return i[kept], j[kept], fill[kept]

        batches = [fill_from(entries) for entries in xp.array_split(eliminated, n_batches)]
        fill_rows, fill_columns, fill = zip(*batches, strict=True)
        untouched = indexing.where(~chosen[rows] & ~chosen[columns])
        remaining = indexing.where(~chosen)
        new_index = indexing.renumber(~chosen)
        off, cancelled = self.coalesce(
            new_index[xp.concatenate([rows[untouched], *fill_rows])],
            new_index[xp.concatenate([columns[untouched], *fill_columns])],
            xp.concatenate([values[untouched], *fill]),
            len(remaining),
        )
        return DiagonallyDominant(off, excess[remaining] + cancelled)
