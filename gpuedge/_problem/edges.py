"""The input's edges, as one process holds them on its device."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from gpuedge._backends.backend import Backend
from gpuedge._backends.placement import device_of, namespace, to_numpy
from gpuedge._backends.structures import Array
from gpuedge._backends.team import ALONE, Team
from gpuedge._errors import InputError, RowError
from gpuedge._graph.graph import Graph, check_weights, numbered_ends
from gpuedge._graph.ids import library
from gpuedge._problem.options import Options


class Edges(NamedTuple):
    """One process's input records, self-loops and all. Its vertices are numbered from 0."""

    backend: Backend
    team: Team
    source: Array
    target: Array
    weight: Array | None
    n_vertices: int
    directed: bool
    importance: Array | None
    """The user's ν for each vertex, if it was given."""
    returning: Array | None = None
    """The records whose second arcs follow the input's own, in order: see ``two_way.py``."""
    skipped: Array | None = None
    """The records that are no edges, and stand here as self-loops."""
    two_way: Array | None = None
    """For drivable districts: the edges that may be travelled back, if only some may."""

    @property
    def n_records(self) -> int:
        """The input's own edges."""
        return len(self.source) - (0 if self.returning is None else len(self.returning))


def upload(backend: Backend, graph: Graph, options: Options) -> Edges:
    """Put a whole graph on a back end."""
    source, target = numbered_ends(graph, backend)
    importance = options.vertex_importance
    if importance is not None:
        importance = check_importance(importance, graph.n_vertices, lambda: graph.vertices)
    edges = Edges(
        backend=backend,
        team=ALONE,
        source=source,
        target=target,
        weight=None if graph._weight is None else backend.asarray(graph._weight),
        n_vertices=graph.n_vertices,
        directed=graph.directed,
        importance=None if importance is None else backend.asarray(importance),
    )
    if graph._skipped is not None:
        edges = edges._replace(skipped=backend.indexing.where(backend.asarray(graph._skipped)))
    if graph._two_way is None:
        return edges
    if options.pair_weights is not None:
        raise InputError("pair_weights need an edge for each direction of a two-way street")
    if options.method.regional:
        two_way = graph._two_way if options.connected == "strong" else None
        return edges._replace(directed=False, two_way=two_way)
    returning = backend.indexing.where(backend.asarray(graph._two_way))
    return with_return_arcs(edges, returning)


def with_return_arcs(edges: Edges, returning: Array) -> Edges:
    """Add, after all the others, an arc that runs back along each of some edges."""
    concatenate = edges.backend.xp.concatenate
    weight = edges.weight
    return edges._replace(
        source=concatenate([edges.source, edges.target[returning]]),
        target=concatenate([edges.target, edges.source[returning]]),
        weight=None if weight is None else concatenate([weight, weight[returning]]),
        directed=True,
        returning=returning,
    )


def per_arc(returning: Array | None, per_edge: Array) -> Array:
    """Repeat the values of the input edges that are `returning`, for their second arcs."""
    if returning is None:
        return per_edge
    return namespace(per_edge).concatenate([per_edge, per_edge[returning]])


def is_by_id(importance: Any) -> bool:
    """Tell whether `vertex_importance` is keyed by the vertices' ids, and not by their order."""
    is_series = library(importance) == "pandas" and hasattr(importance, "items")
    return is_series or isinstance(importance, Mapping)


def check_importance(importance: Any, n: int, get_ids: Callable[[], Array]) -> Array:
    """Return ν for n vertices. Their ids are slow to list, so they are asked for only if needed."""
    if is_by_id(importance):
        by_id = dict(importance.items())
        try:
            importance = [by_id[vertex] for vertex in to_numpy(get_ids()).tolist()]
        except KeyError as error:
            raise InputError(f"vertex_importance has no value for vertex {error}") from None
    if not hasattr(importance, "__len__") or getattr(importance, "ndim", 1) != 1:
        raise TypeError("vertex_importance must be a mapping, or have one number for each vertex")
    if len(importance) != n:
        raise InputError(f"vertex_importance has {len(importance):,} entries for {n:,} vertices")
    try:
        nu = check_weights(importance, n, "vertex_importance")
        with device_of(nu):
            if n and float(nu.min()) <= 0:
                raise RowError("the vertex_importance must be positive", int(nu.argmin()))
    except RowError as error:
        ids = to_numpy(get_ids()).tolist()
        where = repr(ids[error.row]) if ids else f"{error.row} (counting from 0)"
        raise InputError(f"vertex {where}: {error.fault}") from None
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
