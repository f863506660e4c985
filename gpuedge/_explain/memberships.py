"""Memberships: the pairs of a vertex and a cluster that occur, and the tables made of them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gpuedge._backends.backend import Backend
from gpuedge._graph.graph import Graph, ids_of

Columns: TypeAlias = dict[str, Any]

ROUNDING = 1e-12
"""Of a vertex's flow. What rounding leaves of a balanced flow makes no producer."""
NOISY_BITS = 24
"""Of a double's 52, which leaves over eight digits to rank by."""


class Pairs(NamedTuple):
    """Distinct pairs, sorted by vertex and then by cluster."""

    vertex: np.ndarray
    cluster: np.ndarray
    place: np.ndarray
    """Where each of the pairs that were given is among these."""


def distinct_pairs(
    backend: Backend, vertex: np.ndarray, cluster: np.ndarray, n: int, k: int
) -> Pairs:
    """Sort pairs of one of n vertices and one of k clusters, and drop the repeats."""
    order = backend.indexing.group(cluster, k).members
    order = order[backend.indexing.group(vertex[order], n).members]
    vertex = vertex[order]
    cluster = cluster[order]
    first = np.ones(len(order), bool)
    first[1:] = (vertex[1:] != vertex[:-1]) | (cluster[1:] != cluster[:-1])
    place = np.empty(len(order), "int32")
    place[order] = backend.indexing.renumber(first)
    return Pairs(vertex[first], cluster[first], place)


def _ranks(values: np.ndarray) -> np.ndarray:
    """Return integers in the order of some sums, none negative, that ignore their rounding.

    Otherwise equal flows would be ranked by the order of the rows, or by the shards.
    """
    bits = np.ascontiguousarray(values, float).view("int64")  # ordered as the floats are
    return (bits + 2 ** (NOISY_BITS - 1)) >> NOISY_BITS


def best_per_cluster(cluster: np.ndarray, score: np.ndarray, top: int) -> np.ndarray:
    """Return the places of each cluster's `top` highest scores, cluster after cluster.

    Ties go to the earlier place. So the best of several parts' best, in order, are the best of all.
    """
    # NumPy sorts keys of 16 bits by counting, which is many times quicker.
    keys = cluster.astype(np.min_scalar_type(cluster.max(initial=0)))
    members = np.argsort(keys, kind="stable")
    score = _ranks(score)
    best = []
    for group in np.split(members, np.cumsum(np.bincount(cluster))[:-1]):
        if len(group) > top > 0:
            group = group[score[group] >= np.partition(score[group], -top)[-top]]
        best.append(group[np.argsort(-score[group], kind="stable")[:top]])
    return np.concatenate(best)


def coupling_order(n_clusters: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Sort vertices by their numbers of clusters and then by weight, the most first, stably."""
    return np.lexsort((-_ranks(weight), -n_clusters))


@dataclass
class Memberships:
    """All those of some vertices, in the order of `Pairs`. The arrays have one shape."""

    graph: Graph
    """It names the vertices. Its edges are not looked at."""
    vertex: np.ndarray
    cluster: np.ndarray
    out: np.ndarray
    into: np.ndarray
    """The weight of the cluster's edges that leave the vertex, and of those that enter it."""
    n_edges: np.ndarray

    def _names(self, codes: np.ndarray) -> Columns:
        """Return a column of some vertices' names, if the graph has any."""
        names = self.graph._naming.vertex_names
        return {} if names is None else {"name": names.take(codes).to_pylist()}

    def share(self) -> np.ndarray:
        """Return each membership's share of its vertex's weight."""
        weight = self.out + self.into
        whole = np.bincount(self.vertex, weight)[self.vertex]
        return weight / np.where(whole > 0, whole, np.inf)

    def table(self) -> Columns:
        """One row per membership, with its share of the vertex's weight."""
        return {
            "vertex": self.graph.vertices[self.vertex],
            "cluster": self.cluster,
            "edges": self.n_edges,
            "share": self.share(),
            **self._names(self.vertex),
        }

    def main_clusters(self, depots: np.ndarray | None) -> Columns:
        """One row per vertex of the graph. Cluster i comes first at the vertex ``depots[i]``."""
        is_depot = np.zeros(len(self.vertex), bool)
        if depots is not None:
            is_depot = depots[self.cluster] == self.vertex
        # The best comes last. Ties go to the lower cluster.
        weight = _ranks(self.out + self.into)
        order = np.lexsort((-self.cluster, self.n_edges, weight, is_depot, self.vertex))
        n_clusters = np.bincount(self.vertex, minlength=self.graph.n_vertices)
        cluster = np.full(self.graph.n_vertices, -1, "int32")
        cluster[n_clusters > 0] = self.cluster[order[np.cumsum(n_clusters)[n_clusters > 0] - 1]]
        return {
            "vertex": self.graph.vertices,
            "cluster": cluster,
            "boundary": n_clusters > 1,
            **self._names(np.arange(self.graph.n_vertices)),
        }

    def leaders(self, sign: int, top: int) -> Columns:
        """Each cluster's vertices of greatest net outflow (`sign` 1) or inflow (-1)."""
        net = self.out - self.into
        is_unbalanced = sign * net > ROUNDING * (self.out + self.into)
        chosen = np.flatnonzero(is_unbalanced & self.graph.directed)
        chosen = chosen[best_per_cluster(self.cluster[chosen], sign * net[chosen], top)]
        return {
            "cluster": self.cluster[chosen],
            "vertex": ids_of(self.graph, self.vertex[chosen]),
            "outflow": self.out[chosen],
            "inflow": self.into[chosen],
            "net_flow": net[chosen],
            **self._names(self.vertex[chosen]),
        }

    def coupling_codes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return vertices of several clusters, most first, with their counts and weights."""
        count = np.bincount(self.vertex)
        weight = np.bincount(self.vertex, self.out + self.into)
        codes = np.flatnonzero(count > 1)
        codes = codes[coupling_order(count[codes], weight[codes])]
        return codes, count[codes], weight[codes]

    def coupling(self, top: int | None = None) -> Columns:
        """One row per vertex that clusters share."""
        codes, count, weight = (column[:top] for column in self.coupling_codes())
        starts = np.searchsorted(self.vertex, codes).tolist()
        shared = [
            tuple(self.cluster[lo : lo + n].tolist())
            for lo, n in zip(starts, count.tolist(), strict=True)
        ]
        return {
            "vertex": ids_of(self.graph, codes),
            "n_clusters": count,
            "clusters": shared,
            "weight": weight,
            **self._names(codes),
        }
