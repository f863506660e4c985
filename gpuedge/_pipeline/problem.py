"""Which edges take part in the eigenproblem, and the operator on them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gpuedge._backends.base import Backend
from gpuedge._backends.placement import device_of, to_numpy
from gpuedge._backends.structures import Array
from gpuedge._backends.team import ALONE, Team
from gpuedge._errors import InputError, RowError
from gpuedge._graph.graph import Graph, check_weights
from gpuedge._graph.ids import library
from gpuedge._operators.flow import FlowOperator
from gpuedge._operators.network import Network
from gpuedge._operators.pairs import Operator, PairOperator, check_pair_weights, principal
from gpuedge._pipeline.options import Options


class Edges(NamedTuple):
    """One process's input records, on its back end."""

    backend: Backend
    team: Team
    source: Array
    target: Array
    weight: Array | None
    n_vertices: int
    directed: bool
    importance: Array | None


@dataclass
class Problem:
    """The operator on the edges that take part.

    `index` gives each input edge's row in it, or -1; it is None if the rows are the input.
    `component` numbers each row's component, if there are several.
    """

    L: Operator
    index: Array | None
    component: Array | None
    n_components: int
    set_aside: dict[str, int]
    notices: list[str] = field(default_factory=list)


def upload(backend: Backend, graph: Graph, options: Options) -> Edges:
    """Put a graph on a back end."""
    importance = options.vertex_importance
    if importance is not None:
        importance = backend.asarray(
            check_importance(importance, graph.n_vertices, lambda: graph.vertices)
        )
    weight = None if graph._weight is None else backend.asarray(graph._weight)
    ends = backend.asarray(graph._source), backend.asarray(graph._target)
    return Edges(backend, ALONE, *ends, weight, graph.n_vertices, graph.directed, importance)


def check_importance(importance: Any, n: int, vertices: Any) -> Array:
    """Return ν from an array in the order of `vertices()`, or from a mapping by id."""
    if isinstance(importance, Mapping) or (
        library(importance) == "pandas" and hasattr(importance, "items")
    ):
        by_id = dict(importance.items())
        try:
            importance = [by_id[vertex] for vertex in to_numpy(vertices()).tolist()]
        except KeyError as error:
            raise InputError(f"vertex_importance has no value for vertex {error}") from None
    nu = check_weights(importance, n, "vertex_importance")
    with device_of(nu):
        if n and float(nu.min()) <= 0:
            raise RowError("the vertex_importance must be positive", int(nu.argmin()))
    return nu


def check_method(options: Options, directed: bool) -> None:
    """Refuse what needs directions on a graph that has none."""
    if not directed and not options.method.regional:
        raise InputError(
            "PRE and DPE need directions, and this graph is undirected: use method 'rge', or read "
            "it as directed (--directed, directed=True) if its edges do have them"
        )
    if not directed and options.pair_weights is not None:
        raise InputError("pair_weights need a directed graph: list both directions of each edge")


def prepare(edges: Edges, options: Options) -> Problem:
    """Set aside loops, zero weights and islands, and build the operator on the rest."""
    check_method(options, edges.directed)
    backend, team, xp, notices = edges.backend, edges.team, edges.backend.xp, []
    source, target, weight = edges.source, edges.target, edges.weight
    if not team.sum(len(source)):
        raise InputError("the graph has no edges")
    if weight is not None and (negative := team.sum(int((weight < 0).sum()))):
        notices.append(f"{negative:,} negative weights were taken by their absolute value")
        weight = abs(weight)
    usable = source != target
    set_aside = {"self_loops": team.sum(len(source) - int(usable.sum())), "zero_weights": 0}
    if weight is not None:
        set_aside["zero_weights"] = team.sum(int((usable & (weight == 0)).sum()))
        usable &= weight != 0
    if not team.sum(int(usable.sum())):
        raise InputError("the graph has no usable edges: all are self-loops or have zero weight")

    kept = backend.where(usable) if any(set_aside.values()) else None
    if kept is not None:
        source, target = source[kept], target[kept]
    component, sizes = _components(edges, source, target)
    wanted = _wanted_components(sizes, options)
    set_aside["islands"] = int(sizes[~wanted].sum())
    if component is not None and set_aside["islands"]:
        notices.append(
            f"{set_aside['islands']:,} edges in {int((~wanted).sum()):,} small components were set "
            "aside with label -1; components='all' keeps them"
        )
        inside = backend.where(backend.asarray(wanted)[component])
        kept, source, target = (
            inside if kept is None else kept[inside],
            source[inside],
            target[inside],
        )
        component = backend.asarray(np.cumsum(wanted) - 1, "int32")[component[inside]]

    index = None
    if kept is not None:
        weight = None if weight is None else weight[kept]
        index = xp.full(len(edges.source), -1, "int32")
        index[kept] = xp.arange(len(kept), dtype="int32")
    if options.merge_parallel:
        first, row = _parallel_classes(edges, source, target)
        weight = backend.sum_by(row, xp.ones(len(row)) if weight is None else weight, len(first))
        source, target = source[first], target[first]
        component = None if component is None else component[first]
        index = row if index is None else through(backend, index, row)

    network = _network(edges, source, target, weight)
    L: Operator = FlowOperator(network, options.method, options.normalized)
    if options.pair_weights is not None:
        Phi = check_pair_weights(backend, options.pair_weights, edges.source, edges.target)
        Phi = Phi if kept is None else principal(backend, Phi, kept)
        L = PairOperator.build(network, options.method, Phi, options.normalized)
    count = int(wanted.sum())
    return Problem(L, index, component if count > 1 else None, count, set_aside, notices)


def through(backend: Backend, index: Array | None, labels: Array) -> Array:
    """Return ``labels[index]``, with -1 where `index` is -1."""
    if index is None:
        return labels
    return backend.xp.concatenate([labels, backend.xp.full(1, -1, labels.dtype)])[index]


def _components(edges: Edges, source: Array, target: Array) -> tuple[Array | None, np.ndarray]:
    """Return each edge's weak component (None if there is one), and their sizes on the host."""
    backend, team, xp, n = edges.backend, edges.team, edges.backend.xp, edges.n_vertices
    root = backend.components(source, target, n)
    if team.size == 1 and not bool(root.any()):
        return None, np.array([len(source)])
    is_root = root == xp.arange(n, dtype="int32")
    count = int(is_root.sum())
    piece = backend.renumber(is_root)[root] + team.before(count)
    count = team.sum(count)
    whole = xp.arange(count, dtype="int32")
    if team.size > 1:  # pieces on different processes are one if they hold the same vertex
        shared = backend.asarray(team.shared())
        names, slot = xp.unique(team.join(team.names(shared)), return_inverse=True)
        ends = team.join(piece[shared]), (slot + count).astype("int32")
        whole = backend.components(*ends, count + len(names))[:count]
    component = whole[piece][source]
    sizes = backend.count_by(component, count)
    if team.size > 1:
        sizes = backend.asarray(team.sum(backend.to_host(sizes)))
    return backend.renumber(sizes > 0)[component], backend.to_host(sizes[sizes > 0])


def _wanted_components(sizes: np.ndarray, options: Options) -> np.ndarray:
    if options.components == "largest":
        return np.arange(len(sizes)) == sizes.argmax()
    large = sizes >= sizes.sum() / (10 * options.most_clusters)
    if options.components == "all" or sizes[~large].sum() > sizes.sum() / 2:
        return np.ones(len(sizes), bool)
    return large


def _parallel_classes(edges: Edges, source: Array, target: Array) -> tuple[Array, Array]:
    """Return one edge of each class of parallel edges, and each edge's class."""
    xp = edges.backend.xp
    if not edges.directed:
        source, target = xp.minimum(source, target), xp.maximum(source, target)
    keys = source.astype("int64") * edges.n_vertices + target
    _, first, row = xp.unique(keys, return_index=True, return_inverse=True)
    return first, row.astype("int32")


def _network(edges: Edges, source: Array, target: Array, weight: Array | None) -> Network:
    """Build the network on the vertices that still have edges."""
    backend, team, n, importance = edges.backend, edges.team, edges.n_vertices, edges.importance
    used = backend.xp.zeros(n, "int8")
    used[source] = used[target] = 1
    if team.size > 1:
        used = team.share(used.astype("float32"))
    if len(vertices := backend.where(used > 0)) < n or team.size > 1:
        place, n, team = backend.renumber(used > 0), len(vertices), team.among(vertices)
        source, target = place[source], place[target]
        importance = None if importance is None else importance[vertices]
    return Network.build(
        backend,
        source,
        target,
        weight,
        n,
        directed=edges.directed,
        importance=importance,
        team=team,
    )
