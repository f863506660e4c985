"""The steps of a local search: what attracts a unit at each vertex, and its best move.

See "The change in cost of a move" in ``docs/derivations.md``.
"""

from __future__ import annotations

from typing import ClassVar, NamedTuple

import numpy as np

from gpuedge._backends.generic import Operations
from gpuedge._backends.structures import LEAST_REMAINDER, Array, Groups, Incidence


class Units(NamedTuple):
    """Sets of edges that change cluster together; with no `groups`, single edges.

    For a unit with indicator x, `cost` is ``xᵀ L x``. `self_attraction` is what `Moves.tally`
    counts of the unit's attraction to its own edges, which it takes along when it moves.
    """

    groups: Groups | None
    volume: Array
    size: Array
    cost: Array
    self_attraction: Array


class ClusterState(NamedTuple):
    """For each cluster: its volume, its cost per volume, and the price of adding size."""

    volume: Array
    ratio: Array
    price: Array


class BestMoves(NamedTuple):
    """For some units: the best other cluster, and the change in cost of going there."""

    destination: Array
    change: Array


class Moves(Operations):
    """There are k clusters."""

    variants: ClassVar = {"numba": "cpu:CpuMoves", "cuda": "cuda:CudaMoves"}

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
    ) -> BestMoves:
        """Find each active unit's best other cluster, supposing that no other unit moves.

        Take a unit of volume f and cost c, which cluster j attracts by g_j. With V_j and r_j that
        cluster's volume and cost per volume, NCost changes by

            (c - 2 g_j - f r_j) / (V_j + f)                        if the unit joins j,
            (2 (g_j - self_attraction) - c + f r_j) / (V_j - f)    if it leaves j.

        The unit also pays its size times the price of the cluster that it joins, less that of its
        own.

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
        size = units.size[active]
        cost = units.cost[active]
        own = labels[active]
        each = xp.arange(len(active))
        joining = cost[:, None] - 2 * attraction - f[:, None] * clusters.ratio
        joining = joining / (clusters.volume + f[:, None]) + size[:, None] * clusters.price
        joining[each, own] = np.inf
        leaving = 2 * (attraction[each, own] - units.self_attraction[active]) - cost
        leaving = leaving + f * clusters.ratio[own]
        remainder = xp.maximum(clusters.volume[own] - f, LEAST_REMAINDER * f)
        leaving = leaving / remainder - size * clusters.price[own]
        best = joining.argmin(axis=1)
        return BestMoves(best.astype("int32"), joining[each, best] + leaving)
