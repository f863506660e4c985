"""Tables about clusters and their vertices, as plain columns."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from gpuedge._explain.record import LabelledEdges, Record
from gpuedge._graph.graph import flows_of, ids_of
from gpuedge._labels.trails import successors
from gpuedge._operators.network import Network
from gpuedge._pipeline.devices import cpu_backend

if TYPE_CHECKING:
    import pandas as pd

Columns: TypeAlias = dict[str, Any]


def frame(columns: Columns) -> pd.DataFrame:
    """Make a data frame, importing pandas only now."""
    import pandas as pd

    return pd.DataFrame(columns)


def rows_of(columns: Columns) -> list[dict[str, Any]]:
    """Return a table's rows, of plain Python values."""
    lists = [each.tolist() if isinstance(each, np.ndarray) else each for each in columns.values()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True)]


class Tables:
    """Everything here rests on memberships: the pairs of a vertex and a cluster that occur."""

    def __init__(self, record: LabelledEdges) -> None:
        self.labelled = record
        self.graph = record.graph
        graph = record.graph
        self.backend = backend = cpu_backend(graph.n_edges, record.n_jobs)
        self.edges = backend.indexing.where(record.labels >= 0)
        labels = record.labels[self.edges]
        m = len(self.edges)
        vertex = np.concatenate([graph._source[self.edges], graph._target[self.edges]])
        cluster = np.concatenate([labels, labels])
        order = backend.indexing.group(cluster, record.k).members
        order = order[backend.indexing.group(vertex[order], graph.n_vertices).members]
        vertex = vertex[order]
        cluster = cluster[order]
        first = np.ones(2 * m, bool)
        first[1:] = (vertex[1:] != vertex[:-1]) | (cluster[1:] != cluster[:-1])
        membership = np.empty(2 * m, "int32")
        membership[order] = backend.indexing.renumber(first)
        self.vertex = vertex[first]
        self.cluster = cluster[first]
        self.tail = membership[:m]
        self.head = membership[m:]
        self.weight = flows_of(graph)[self.edges]
        self.out, self.into = self._sums_at_ends(self.weight)
        if graph._origin.two_way is not None:  # half of such a street's flow runs back
            leaving, entering = self._sums_at_ends(self.weight * graph._origin.two_way[self.edges])
            self.out += (entering - leaving) / 2
            self.into += (leaving - entering) / 2

    def _sums_at_ends(self, weight: np.ndarray) -> list[np.ndarray]:
        sum_by = self.backend.indexing.sum_by
        return [sum_by(end, weight, len(self.vertex)) for end in (self.tail, self.head)]

    def _names(self, codes: np.ndarray) -> Columns:
        """Return a column of some vertices' names, if the graph has any."""
        names = self.graph._origin.vertex_names
        return {} if names is None else {"name": names.take(codes).to_pylist()}

    def count_vertices(self) -> np.ndarray:
        """Return the number in each cluster."""
        return np.bincount(self.cluster, minlength=self.labelled.k)

    def count_pieces(self) -> np.ndarray:
        """Return the number of weak components of each cluster."""
        n = len(self.vertex)
        roots = self.backend.indexing.components(self.tail, self.head, n) == np.arange(n)
        return np.bincount(self.cluster[roots], minlength=self.labelled.k)

    def flow_share(self) -> np.ndarray:
        """Return each cluster's share of the weight of all the graph's edges."""
        return np.bincount(self.cluster, self.out, self.labelled.k) / flows_of(self.graph).sum()

    def share(self) -> np.ndarray:
        """Return each membership's share of its vertex's weight."""
        weight = self.out + self.into
        whole = np.bincount(self.vertex, weight)[self.vertex]
        return weight / np.where(whole > 0, whole, np.inf)

    def leaders(self, sign: int, top: int) -> Columns:
        """Each cluster's vertices of greatest net outflow (`sign` 1) or inflow (-1)."""
        net = self.out - self.into
        # What rounding leaves of a balanced flow makes no producer.
        chosen = np.flatnonzero((sign * net > 1e-12 * (self.out + self.into)) & self.graph.directed)
        chosen = chosen[self.best_per_cluster(self.cluster[chosen], sign * net[chosen], top)]
        return {
            "cluster": self.cluster[chosen],
            "vertex": ids_of(self.graph, self.vertex[chosen]),
            "outflow": self.out[chosen],
            "inflow": self.into[chosen],
            "net_flow": net[chosen],
            **self._names(self.vertex[chosen]),
        }

    def best_per_cluster(self, cluster: np.ndarray, score: np.ndarray, top: int) -> np.ndarray:
        """Return the places of each cluster's `top` highest scores, cluster after cluster."""
        ptr, members = self.backend.indexing.group(cluster, self.labelled.k)
        best = []
        for group in np.split(members, ptr[1:-1]):
            if len(group) > top > 0:
                group = group[score[group] >= np.partition(score[group], -top)[-top]]
            best.append(group[np.argsort(-score[group], kind="stable")[:top]])
        return np.concatenate(best)

    def memberships(self) -> Columns:
        """One row per membership, with its share of the vertex's weight."""
        n = len(self.vertex)
        edges = np.bincount(self.tail, minlength=n) + np.bincount(
            self.head[self.head != self.tail], minlength=n
        )
        return {
            "vertex": self.graph.vertices[self.vertex],
            "cluster": self.cluster,
            "edges": edges,
            "share": self.share(),
            **self._names(self.vertex),
        }

    def coupling_codes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return vertices of several clusters, most first, with their counts and weights."""
        count = np.bincount(self.vertex)
        weight = np.bincount(self.vertex, self.out + self.into)
        codes = np.flatnonzero(count > 1)
        codes = codes[np.lexsort((-weight[codes], -count[codes]))]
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

    def paths(self, top: int) -> Columns:
        """Each cluster's longest directed paths, among those that follow the strongest flows."""
        real = (self.tail != self.head) & (self.weight > 0) & self.graph.directed
        tail = self.tail[real]
        head = self.head[real]
        found = []
        if len(tail):
            network = Network.build(
                self.backend, tail, head, self.weight[real], len(self.vertex), directed=True
            )
            found = _simple_paths(successors(network).merged.tolist(), tail.tolist(), head.tolist())
        cluster = self.cluster[[path[0] for path in found]]
        lengths = np.array([len(path) - 1 for path in found], int)
        best = self.best_per_cluster(cluster, lengths, top)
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
        "pieces": tables.count_pieces(),
        "flow_share": tables.flow_share(),
    }


def continuation(record: Record) -> float:
    """Return the share of edges that go on in their own cluster, of those that can go on."""
    graph = record.graph
    k = record.k
    real = (graph._source != graph._target) & (record.labels >= 0)
    s = graph._source[real].astype("int64")
    t = graph._target[real].astype("int64")
    n = graph.n_vertices

    def matches(keys: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        _, slot = np.unique(np.concatenate([keys, wanted]), return_inverse=True)
        return np.bincount(slot[: len(keys)], minlength=len(slot))[slot[len(keys) :]]

    _, pair = np.unique(np.concatenate([s * n + t, t * n + s]), return_inverse=True)

    def going_on(labels: np.ndarray | int) -> int:
        u_turns = matches(pair[: len(s)] * k + labels, pair[len(s) :] * k + labels)
        return int((matches(s * k + labels, t * k + labels) > u_turns).sum())

    possible = going_on(0)
    return going_on(record.labels[real]) / possible if possible else float("nan")
