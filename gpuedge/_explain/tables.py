"""Tables about clusters, as plain columns: of a whole graph, or of a team's shards."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from gpuedge._backends.host import cpu_backend
from gpuedge._backends.team import ALONE, Team
from gpuedge._caching import cached_property
from gpuedge._explain.memberships import Columns, Memberships, best_per_cluster, distinct_pairs
from gpuedge._explain.record import LabelledEdges, Record
from gpuedge._graph.graph import flows_of, ids_of
from gpuedge._paths.pairing import Flows
from gpuedge._paths.trails import find_trails
from gpuedge._problem.components import join_shared_pieces

if TYPE_CHECKING:
    import pandas as pd


def frame(columns: Columns) -> pd.DataFrame:
    """Make a data frame, importing pandas only now."""
    import pandas as pd

    return pd.DataFrame(columns)


def rows_of(columns: Columns) -> list[dict[str, Any]]:
    """Return a table's rows, of plain Python values."""
    lists = [each.tolist() if isinstance(each, np.ndarray) else each for each in columns.values()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True)]


class Tables:
    """One process's labelled edges, as a graph whose nodes are their memberships.

    `tail` and `head` are each edge's ends in that graph. Counts and shares are over the `team`.
    """

    def __init__(self, record: LabelledEdges, team: Team = ALONE) -> None:
        self.labelled = record
        self.team = team
        self.graph = graph = record.graph
        self.backend = backend = cpu_backend(graph.n_edges, record.n_jobs)
        self.edges = backend.indexing.where(record.labels >= 0)
        self.vertex, self.cluster, membership = distinct_pairs(
            backend,
            np.concatenate([graph._source[self.edges], graph._target[self.edges]]),
            np.tile(record.labels[self.edges], 2),
            graph.n_vertices,
            record.k,
        )
        self.tail, self.head = np.split(membership, 2)
        self.weight = flows_of(graph)[self.edges]
        self.out, self.into = self._sums_at_ends(self.weight)
        if graph._two_way is not None:  # half of such a street's flow runs back
            leaving, entering = self._sums_at_ends(self.weight * graph._two_way[self.edges])
            self.out += (entering - leaving) / 2
            self.into += (leaving - entering) / 2

    def _sums_at_ends(self, weight: np.ndarray) -> list[np.ndarray]:
        sum_by = self.backend.indexing.sum_by
        return [sum_by(end, weight, len(self.vertex)) for end in (self.tail, self.head)]

    @cached_property
    def memberships(self) -> Memberships:
        """Those that this process answers for."""
        n = len(self.vertex)
        n_edges = np.bincount(self.tail, minlength=n)
        n_edges += np.bincount(self.head[self.head != self.tail], minlength=n)
        own = Memberships(self.graph, self.vertex, self.cluster, self.out, self.into, n_edges)
        return self._completed(own)

    def _completed(self, own: Memberships) -> Memberships:
        """Return all the memberships of some vertices, given those of this process's edges.

        In a team, each vertex must go to one process, and the lower ones to the lower ranks.
        """
        return own

    def per_cluster(self, cluster: np.ndarray, values: np.ndarray | None = None) -> np.ndarray:
        """Count, or sum some values, for each cluster and over the team."""
        return self.team.sum(np.bincount(cluster, values, self.labelled.k))

    def count_vertices(self) -> np.ndarray:
        """Return the number in each cluster."""
        return self.per_cluster(self.memberships.cluster)

    @cached_property
    def n_pieces(self) -> np.ndarray:
        """The number of weak components of each cluster."""
        n = len(self.vertex)
        root = self.backend.indexing.components(self.tail, self.head, n)
        n_pieces = self.per_cluster(self.cluster[root == np.arange(n)])
        return n_pieces if self.team.size == 1 else n_pieces - self._count_joins(root)

    def _count_joins(self, root: np.ndarray) -> np.ndarray:
        """Return by how many each cluster's pieces fall, once those of all processes are joined."""
        team = self.team
        k = self.labelled.k
        rows = np.flatnonzero(np.isin(self.vertex, team.shared_vertices()))
        membership = team.global_ids(self.vertex[rows]).astype("int64") * k + self.cluster[rows]
        roots, piece = np.unique(root[rows], return_inverse=True)
        piece = (piece + team.offset(len(roots))).astype("int32")
        cluster = team.concatenate(self.cluster[roots])
        joined_to = join_shared_pieces(self.backend, team, piece, membership, len(cluster))
        return np.bincount(cluster[joined_to != np.arange(len(cluster))], minlength=k)

    def flow_share(self) -> np.ndarray:
        """Return each cluster's share of the weight of all the graph's edges."""
        return self.per_cluster(self.cluster, self.out) / self.team.sum(flows_of(self.graph).sum())

    def paths(self, top: int) -> Columns:
        """Each cluster's longest directed paths, among those that follow the strongest flows."""
        real = (self.tail != self.head) & (self.weight > 0) & self.graph.directed
        tail = self.tail[real]
        head = self.head[real]
        found = []
        if len(tail):
            degree = np.bincount(np.r_[tail, head])
            trails = find_trails(self.backend, Flows(tail, head, self.weight[real]), degree)
            found = _simple_paths(trails.merged.tolist(), tail.tolist(), head.tolist())
        cluster = self.cluster[[path[0] for path in found]]
        lengths = np.array([len(path) - 1 for path in found], int)
        best = best_per_cluster(cluster, lengths, top)
        vertices = [ids_of(self.graph, self.vertex[found[i]]) for i in best.tolist()]
        return {"cluster": cluster[best], "length": lengths[best], "vertices": vertices}


def _simple_paths(following: list[int], tail: list[int], head: list[int]) -> list[list[int]]:
    """Walk each trail once, from its start, and keep its longest stretch that repeats no vertex."""
    followers = {q for p, q in enumerate(following) if q != p}
    starts = [p for p in range(len(tail)) if p not in followers]
    walked = [False] * len(tail)
    paths = []
    for p in (*starts, *range(len(tail))):  # what the starts do not reach lies on cycles
        if walked[p]:
            continue
        walk = [tail[p]]
        last = {tail[p]: 0}
        start = 0
        best = (0, 1)
        while not walked[p]:
            walked[p] = True
            start = max(start, last.get(head[p], -1) + 1)
            last[head[p]] = len(walk)
            walk.append(head[p])
            best = (start, len(walk)) if len(walk) - start > best[1] - best[0] else best
            p = following[p]
        paths.append(walk[best[0] : best[1]])
    return paths


def cluster_table(record: Record, tables: Tables) -> Columns:
    """Return one row per cluster."""
    return {
        "cluster": np.arange(record.k),
        "edges": record.sizes,
        "vertices": tables.count_vertices(),
        **record.costs._asdict(),
        "ncost": record.costs.ratios(record.method),
        "pieces": tables.n_pieces,
        "flow_share": tables.flow_share(),
    }


def continuation(record: Record, team: Team = ALONE) -> float:
    """Return the share of edges that go on in their own cluster, of those that can go on.

    In a team, edges between the same two vertices must be on one process.
    """
    graph = record.graph
    k = record.k
    real = (graph._source != graph._target) & (record.labels >= 0)
    s = graph._source[real].astype("int64")
    t = graph._target[real].astype("int64")
    n = graph.n_vertices
    shared = team.shared_vertices()
    leaves_shared = np.flatnonzero(np.isin(s, shared))
    enters_shared = np.flatnonzero(np.isin(t, shared))

    def matches(keys: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        _, slot = np.unique(np.concatenate([keys, wanted]), return_inverse=True)
        return np.bincount(slot[: len(keys)], minlength=len(slot))[slot[len(keys) :]]

    def count_following(labels: np.ndarray) -> np.ndarray:
        count = matches(s * k + labels, t * k + labels)
        leaving = np.zeros((len(shared), k), "int32")
        np.add.at(leaving, (shared.searchsorted(s[leaves_shared]), labels[leaves_shared]), 1)
        team.restricted_to(shared).sum_shared(leaving)
        count[enters_shared] = leaving[shared.searchsorted(t[enters_shared]), labels[enters_shared]]
        return count

    _, pair = np.unique(np.concatenate([s * n + t, t * n + s]), return_inverse=True)

    def going_on(labels: np.ndarray) -> int:
        u_turns = matches(pair[: len(s)] * k + labels, pair[len(s) :] * k + labels)
        return team.sum(int((count_following(labels) > u_turns).sum()))

    possible = going_on(np.zeros(len(s), "int32"))
    return going_on(record.labels[real]) / possible if possible else float("nan")
