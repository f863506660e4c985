"""A graph's heaviest paths, as labels of its edges."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass

import numpy as np

from gpuedge._backends.backend import Backend
from gpuedge._backends.structures import Array
from gpuedge._errors import InputError
from gpuedge._graph.graph import Graph, beside_graph, flows_of, on_host
from gpuedge._paths.heavy_paths import heaviest_paths, without_parallels
from gpuedge._paths.pairing import Flows


@dataclass(eq=False, kw_only=True)
class Traced:
    """Corridors, the heaviest first; and the graph and its labels, where the user has them."""

    given: Graph
    placed: Array
    sizes: np.ndarray
    notices: list[str]
    paths: list[np.ndarray]
    """Each one's input edges, in order. One of any parallel edges stands for them all."""
    flows: list[np.ndarray]
    """Their weights, with those of parallel edges summed."""


def trace_corridors(backend: Backend, given: Graph, n_corridors: int, min_ratio: float) -> Traced:
    """Find up to `n_corridors`, on a back end of the host. The notices are not yet given."""
    if not given.directed:
        raise InputError(
            "corridors need directions, and this graph is undirected: read it as directed "
            "(--directed, directed=True) if its edges do have them"
        )
    graph = on_host(given)
    weight = flows_of(graph)
    usable = np.flatnonzero((graph._source != graph._target) & (weight > 0))
    if not len(usable):
        raise InputError("the graph has no usable edges: all are self-loops or have zero weight")
    edge = usable
    source = graph._source[usable]
    target = graph._target[usable]
    two_way = graph._two_way
    if two_way is not None:
        returning = usable[two_way[usable]]
        edge = np.r_[usable, returning]
        source = np.r_[source, graph._target[returning]]
        target = np.r_[target, graph._source[returning]]
    rank = _rank_by_id(graph)
    flows, merged = without_parallels(backend, Flows(rank[source], rank[target], weight[edge]))
    _, arc_of_pair, pair_of_arc = merged
    xy = None if graph.coordinates is None else graph.coordinates[np.argsort(rank)]
    if two_way is None:
        paths = heaviest_paths(backend, flows, n_corridors, min_ratio, xy)
    else:  # most corridors are then found again, running back
        paths = heaviest_paths(backend, flows, 2 * n_corridors, min_ratio, xy)
        paths = _without_returns(flows, paths)[:n_corridors]

    corridor = np.full(len(flows.weight), -1, "int32")
    for number, path in enumerate(paths):
        corridor[path] = number
    arcs = np.flatnonzero(corridor[pair_of_arc] >= 0)
    labels = np.full(graph.n_edges, -1, "int32")
    labels[edge[arcs]] = corridor[pair_of_arc[arcs]]
    if two_way is not None:  # a street points the way that its corridor takes it
        given = copy(graph)
        given._source = graph._source.copy()
        given._target = graph._target.copy()
        given._source[edge[arcs]] = source[arcs]
        given._target[edge[arcs]] = target[arcs]
    return Traced(
        given=given,
        placed=beside_graph(given, labels),
        sizes=np.bincount(labels + 1)[1:],
        notices=_notices(graph, flows.weight, paths, n_corridors),
        paths=[edge[arc_of_pair[path]] for path in paths],
        flows=[flows.weight[path] for path in paths],
    )


def _without_returns(flows: Flows, paths: list[np.ndarray]) -> list[np.ndarray]:
    """Drop each path that runs back along any part of a heavier one."""
    taken: set[tuple[int, int]] = set()
    kept = []
    for path in paths:
        steps = list(zip(flows.source[path].tolist(), flows.target[path].tolist(), strict=True))
        if taken.isdisjoint((t, s) for s, t in steps):
            taken.update(steps)
            kept.append(path)
    return kept


def _rank_by_id(graph: Graph) -> np.ndarray:
    """Number the vertices in the order of their ids. Text ids came in the order of the rows."""
    ids = graph.vertices
    if ids.dtype != object:
        return np.arange(len(ids), dtype="int32")
    order = np.argsort(np.array([repr(name) for name in ids], np.dtypes.StringDType()))
    return np.argsort(order).astype("int32")


def _notices(graph: Graph, flow: np.ndarray, paths: list[np.ndarray], n_wanted: int) -> list[str]:
    notices = []
    if graph._weight is not None and (n_negative := np.count_nonzero(graph._weight < 0)):
        notices.append(f"{n_negative:,} negative weights were taken by their absolute value")
    if len(paths) < n_wanted:
        notices.append(
            f"the graph has only {len(paths):,} corridors, of the {n_wanted:,} asked for"
        )
    if not np.ptp(flow) and sum(map(len, paths)) < len(flow):
        notices.append(
            "all edges carry the same flow, so it says nothing about a corridor's turns; name a "
            "column of flows with weight= (--weight)"
        )
    elif len(flow) > 1 and max(map(len, paths)) == 1:
        notices.append("each corridor is a single edge: none goes on with a similar flow")
    return notices
