"""The cost of a labelling, and the change in cost of a move.

They are derived under "The cost of labels" and "The change in cost of a move" in
``docs/derivations.md``.
"""

from __future__ import annotations

import numpy as np

from gpuedge._backends.generic import Operations
from gpuedge._backends.structures import (
    LEAST_REMAINDER,
    Array,
    ClusterState,
    Incidence,
    Moves,
    Units,
)


class Labels(Operations):
    """There are k clusters."""

    def pair_sums(self, edges: Incidence, labels: Array, k: int, nu: Array, sigma: Array) -> Array:
        """Return each cluster's Cut, Links⁺ and Links⁻, as (3, k): `pair_terms`, summed.

        `labels` has one entry for each edge, where -1 is in no cluster. `nu` and `sigma` hold each
        vertex's importance and its number of edges.
        """
        xp = self.xp
        indexing = self.backend.indexing
        labelled = indexing.where(labels >= 0)
        # Only the pairs of a vertex and a cluster that occur get a slot.
        keys = [end[labelled].astype("int64") * k + labels[labelled] for end in edges.ends]
        keys, slot = xp.unique(xp.concatenate(keys), return_inverse=True)
        n_out = indexing.count_by(slot[: len(labelled)], len(keys))
        n_in = indexing.count_by(slot[len(labelled) :], len(keys))
        terms = pair_terms(n_out, n_in, nu[keys // k], sigma[keys // k])
        return xp.stack([indexing.sum_by(keys % k, term, k) for term in terms])

    def tally(self, edges: Incidence, labels: Array, k: int, alike: float, through: float) -> Array:
        """Return how strongly each cluster attracts an edge at each vertex, before ν.

        Two edges attract by `alike` if both enter or both leave the vertex, and by `through` if
        they form a path.

        Returns
        -------
        float32 array of shape (N, 2k)
            The first k columns are for an edge that leaves the vertex, the rest for one that
            enters it.
        """
        n = edges.n_vertices

        def count(end: Array) -> Array:
            counts = self.backend.indexing.count_by(end.astype("int64") * k + labels, n * k)
            return counts.reshape(n, k).astype("float32")

        n_out = count(edges.source)
        n_in = count(edges.target)
        halves = [alike * n_out + through * n_in, alike * n_in + through * n_out]
        return self.xp.concatenate(halves, axis=1)

    def best_moves(
        self,
        edges: Incidence,
        nu: Array,
        tally: Array,
        units: Units,
        active: Array,
        labels: Array,
        clusters: ClusterState,
    ) -> Moves:
        """Find each active unit's best other cluster, supposing that no other unit moves.

        Take a unit of volume f and cost c, which cluster j attracts by g_j. With V_j and r_j that
        cluster's volume and cost per volume, NCost changes by

            (c - 2 g_j - f r_j) / (V_j + f)                        if the unit joins j,
            (2 (g_j - self_attraction) - c + f r_j) / (V_j - f)    if it leaves j.

        The unit also pays f times the price of the cluster that it joins, less that of its own.

        Parameters
        ----------
        edges : Incidence
        nu : array of shape (N,)
        tally : array of shape (N, 2k)
        units : Units
        active : array of shape (n_active,)
            The units to try.
        labels : array of shape (n_units,)
        clusters : ClusterState
        """
        xp = self.xp
        indexing = self.backend.indexing
        k = len(clusters.volume)

        def attraction_of(members: Array) -> Array:
            s = edges.source[members]
            t = edges.target[members]
            return nu[s][:, None] * tally[s][:, :k] + nu[t][:, None] * tally[t][:, k:]

        if units.groups is None:
            attraction = attraction_of(active)
        else:
            unit, position = indexing.entries_of(units.groups.indptr, active)
            per_edge = attraction_of(units.groups.members[position])
            columns = [indexing.sum_by(unit, per_edge[:, j], len(active)) for j in range(k)]
            attraction = xp.stack(columns, axis=1)

        f = units.volume[active]
        cost = units.cost[active]
        own = labels[active]
        each = xp.arange(len(active))
        joining = cost[:, None] - 2 * attraction - f[:, None] * clusters.ratio
        joining = joining / (clusters.volume + f[:, None]) + f[:, None] * clusters.price
        joining[each, own] = np.inf
        leaving = 2 * (attraction[each, own] - units.self_attraction[active]) - cost
        leaving = leaving + f * clusters.ratio[own]
        remainder = xp.maximum(clusters.volume[own] - f, LEAST_REMAINDER * f)
        leaving = leaving / remainder - f * clusters.price[own]
        best = joining.argmin(axis=1)
        return Moves(best.astype("int32"), joining[each, best] + leaving)


def pair_terms(n_out: Array, n_in: Array, nu: Array, sigma: Array) -> tuple[Array, Array, Array]:
    """Return a vertex's part in one cluster's Cut, Links⁺ and Links⁻.

    Of the vertex's `sigma` edges, `n_out` leave it and `n_in` enter it within the cluster. Each
    ordered pair of different edges there weighs `nu`.
    """
    inside = n_out + n_in
    cut = nu * inside * (sigma - inside)
    alike = nu * (n_out * n_out + n_in * n_in - inside)
    through = 2 * nu * n_out * n_in
    return cut, alike, through
