"""Merging the nodes of a graph or hypergraph, and choosing which to merge."""

from __future__ import annotations

from typing import ClassVar, NamedTuple

from gpuedge._backends.generic import Operations
from gpuedge._backends.hashing import HASH_RANGE, random_keys, scramble
from gpuedge._backends.structures import Array, Csr, Groups, Incidence

RATING_NOISE = 0.25
"""Ratings are raised by up to this share at random. That breaks ties, and long chains of rising
ratings, which would merge all at once."""


class Partners(NamedTuple):
    """For each node: the neighbour to merge with and its rating; or the node itself, and 0."""

    partner: Array
    rating: Array


class Contraction(Operations):
    """Results have no repeated column in a row."""

    variants: ClassVar = {"numba": "cpu:CpuContraction"}

    def heavier_ends(self, edges: Incidence, weight: Array) -> Array:
        """Return each edge's end of larger vertex weight, and of equal ones the lower."""
        s, t = edges.ends
        prefers_source = (weight[s] > weight[t]) | ((weight[s] == weight[t]) & (s < t))
        return self.xp.where(prefers_source, s, t)

    def closest_vertices(self, edges: Incidence, a: Array, seed: int) -> Array:
        """Return each vertex's neighbour of highest rating, or the vertex itself if it has none.

        An edge is rated by ``min(a_s, a_t)``, which is about what it joins the stars of its ends
        by. Stars are too small for their volumes to matter.
        """
        s, t = edges.ends
        rating = self.xp.minimum(a[s], a[t])
        both = self.xp.concatenate
        found = self._highest(both([s, t]), both([t, s]), both([rating, rating]), len(a), seed)
        return found.partner

    def count_pins(self, edges: Incidence, node_of_edge: Array, n: int, entering: float) -> Csr:
        """Return the (N, n) matrix of how many edges each of n nodes has at each vertex.

        An edge counts 1 at its source, and `entering` at its target.
        """
        xp = self.xp
        ones = xp.ones(len(node_of_edge))
        return self._summed(
            xp.concatenate(edges.ends),
            xp.concatenate([node_of_edge, node_of_edge]),
            xp.concatenate([ones, entering * ones]),
            (edges.n_vertices, n),
        )

    def merge(self, A: Csr, rows: Groups, new_column: Array, n: int) -> Csr:
        """Add up each group of A's rows, and move column j to ``new_column[j]``, of n.

        An entry whose new column is -1 is dropped.
        """
        indexing = self.backend.indexing
        member, position = indexing.entries_of(A.indptr, rows.members)
        columns = new_column[A.indices[position]]
        kept = indexing.where(columns >= 0)
        new_rows = indexing.entry_rows(rows.indptr)[member[kept]]
        shape = (len(rows.indptr) - 1, n)
        return self._summed(new_rows, columns[kept], A.data[position[kept]], shape)

    def gram(self, C: Csr, weight: Array, n: int) -> Csr:
        """Return ``Cᵀ diag(weight) C``, for C of n columns. Rows of weight 0 leave no entries."""
        indexing = self.backend.indexing
        entry_rows = indexing.entry_rows(C.indptr)
        used = indexing.where(weight[entry_rows] != 0)
        first, second = indexing.entries_of(C.indptr, entry_rows[used])
        first = used[first]
        values = weight[entry_rows[first]] * C.data[first] * C.data[second]
        return self._summed(C.indices[first], C.indices[second], values, (n, n))

    def best_partners(
        self, A: Csr, volume: Array, size: Array, cap: float, labels: Array, seed: int
    ) -> Partners:
        """Find each node's neighbour of highest rating, ``A[u, v]² / √(volume[u] volume[v])``.

        Giving volume more say would even out the nodes, but contract more of the cheap cuts: with
        no root, NCost on roads ends about 3% higher. Only neighbours count that attract, have the
        same label, and leave the pair's size within `cap`.
        """
        indexing = self.backend.indexing
        u = indexing.entry_rows(A.indptr)
        v = A.indices
        allowed = (u != v) & (A.data > 0) & (labels[u] == labels[v])
        allowed = indexing.where(allowed & (size[u] + size[v] <= cap))
        u = u[allowed]
        v = v[allowed]
        attraction = A.data[allowed]
        rating = attraction * self.xp.sqrt(attraction / volume[u] * (attraction / volume[v]))
        return self._highest(u, v, rating, len(volume), seed)

    def _highest(self, u: Array, v: Array, rating: Array, n: int, seed: int) -> Partners:
        """Choose, for each of n nodes u, its pair (u, v) of highest rating after the noise."""
        xp = self.xp
        indexing = self.backend.indexing
        key = random_keys(xp, n, seed)
        rating = rating * (1 + RATING_NOISE / HASH_RANGE * scramble(key[u] + key[v]))
        best = indexing.max_by(u, rating, n)
        winners = indexing.where(rating == best[u])
        partner = indexing.min_by(u[winners], v[winners], n, initial=n - 1)
        return Partners(xp.where(best > 0, partner, xp.arange(n, dtype="int32")), best)

    def mixed_rows(self, A: Csr, labels: Array) -> Array:
        """Mark the rows of A whose columns do not all have one label."""
        indexing = self.backend.indexing
        rows = indexing.entry_rows(A.indptr)
        differs = labels[A.indices] != labels[A.indices[A.indptr[rows]]]
        return indexing.count_by(rows[differs], A.n_rows) > 0

    def _summed(self, rows: Array, columns: Array, values: Array, shape: tuple[int, int]) -> Csr:
        indexing = self.backend.indexing
        n_rows, n_columns = shape
        stride = max(n_columns, 1)
        places, slot = self.xp.unique(rows.astype("int64") * stride + columns, return_inverse=True)
        indptr = indexing.offsets(indexing.count_by(places // stride, n_rows))
        indices = (places % stride).astype("int32")
        return Csr(indptr, indices, indexing.sum_by(slot, values, len(places)))
