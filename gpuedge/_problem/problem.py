"""Which of the input's edges take part in the eigenproblem, and the operator on them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpuedge._backends.backend import Backend
from gpuedge._backends.generic.indexing import Ordering
from gpuedge._backends.structures import Array
from gpuedge._errors import InputError
from gpuedge._graph.parallel import merge_parallel
from gpuedge._operators.flow import FlowOperator
from gpuedge._operators.network import Network
from gpuedge._operators.pairs import Operator, PairOperator, check_pair_weights, principal_submatrix
from gpuedge._operators.walk import WalkOperator
from gpuedge._problem.components import choose_components, find_components
from gpuedge._problem.edges import Edges, per_arc
from gpuedge._problem.options import Options


@dataclass
class Problem:
    """The operator on the edges that take part."""

    L: Operator
    row_of_edge: Array | None
    """Each input edge's row in L, or -1. None if the rows are the input's edges."""
    component: Array | None
    """The number of each row's component, if there are several."""
    n_components: int
    set_aside: dict[str, int]
    """The numbers of "self_loops", "zero_weights", edges in "islands", and any rows "skipped"."""
    notices: list[str]
    """What the user should hear about this run. Later steps add to it."""
    returning: Array | None = None
    """As in `Edges`."""
    size: Array | None = None
    """What the band counts on each row, if not its volume."""
    two_way: Array | None = None
    """As in `Edges`, but for each row."""

    @property
    def record_rows(self) -> Array | None:
        """`row_of_edge` without any second arcs, which are not the user's."""
        if self.returning is None:
            return self.row_of_edge
        rows = (
            self.L.backend.xp.arange(self.L.size) if self.row_of_edge is None else self.row_of_edge
        )
        return rows[: -len(self.returning)]

    def per_row(self, per_edge: Array) -> Array:
        """Return a value for each row of L, given one for each of the user's edges.

        The row of some merged edges gets the value of any one of them.
        """
        values = per_arc(self.returning, per_edge)
        if self.row_of_edge is None:
            return values
        has_row = self.L.backend.indexing.where(self.row_of_edge >= 0)
        per_row = self.L.backend.xp.empty(self.L.size, values.dtype)
        per_row[self.row_of_edge[has_row]] = values[has_row]
        return per_row

    def summed_per_row(self, per_edge: Array) -> Array:
        """Do the same for amounts: merged edges add theirs, and a street's two arcs share its."""
        if self.returning is not None:
            per_edge = per_edge.copy()
            per_edge[self.returning] /= 2
        values = per_arc(self.returning, per_edge)
        if self.row_of_edge is None:
            return values
        return self.L.backend.indexing.sum_by(self.row_of_edge + 1, values, self.L.size + 1)[1:]

    def check_count(self, k: int, name: str) -> None:
        """Refuse more clusters or eigenvectors than there are edges. `name` is the argument's."""
        if k > self.L.total:
            raise InputError(
                f"{name} is {k:,}, but the graph has only {self.L.total:,} usable edges"
            )


def prepare(
    given: Edges, options: Options, is_wanted: Array | None = None, for_speed: bool = False
) -> Problem:
    """Set aside self-loops, zero weights and islands, and build the operator on the rest.

    A self-loop would add a false zero eigenvalue, and a zero weight a division by zero. A split
    must keep the islands of the run before it, so it marks the input edges that are wanted.
    The rows keep the input's order, unless they may be put in another `for_speed`.
    """
    backend = given.backend
    xp = backend.xp
    notices: list[str] = []
    edges = _with_absolute_weights(given, notices)

    # `kept` lists the input's edges that are still there, and is None while all are.
    kept, set_aside = _usable_edges(edges)
    if kept is not None:
        edges = _take(edges, kept)
    if for_speed and (order := _local_order(edges, options)):
        edges = _reordered(edges, order)
        kept = order.edges if kept is None else kept[order.edges]

    component, sizes = find_components(edges)
    if is_wanted is None or component is None:
        is_chosen = choose_components(sizes, options.components, options.most_clusters)
    else:
        wanted = component[is_wanted if kept is None else is_wanted[kept]]
        is_chosen = backend.to_host(backend.indexing.count_by(wanted, len(sizes))) > 0
    n_components = np.count_nonzero(is_chosen)
    set_aside["islands"] = int(sizes[~is_chosen].sum())
    if component is not None and set_aside["islands"]:
        notices.append(
            f"{set_aside['islands']:,} edges in {len(sizes) - n_components:,} small components "
            "were set aside with label -1; components='all' keeps them"
        )
        inside = backend.indexing.where(backend.asarray(is_chosen)[component])
        edges = _take(edges, inside)
        kept = inside if kept is None else kept[inside]
        component = backend.asarray(np.cumsum(is_chosen) - 1, "int32")[component[inside]]

    row_of_edge = None
    if kept is not None:
        row_of_edge = xp.full(len(given.source), -1, "int32")
        row_of_edge[kept] = xp.arange(len(kept), dtype="int32")
    if options.merge_parallel:
        weight = xp.ones(len(edges.source)) if edges.weight is None else edges.weight
        weight, first, merged_row = merge_parallel(
            backend, edges.source, edges.target, weight, edges.directed
        )
        edges = _take(edges, first)._replace(weight=weight)
        component = None if component is None else component[first]
        row_of_edge = per_input_edge(backend, row_of_edge, merged_row)

    if component is not None:  # so some vertices may be left without edges
        edges = _without_bare_vertices(edges)
    L = _operator(given, kept, _network(edges), options)
    component = component if n_components > 1 else None
    problem = Problem(
        L, row_of_edge, component, int(n_components), set_aside, notices, given.returning
    )
    if given.two_way is not None:
        problem.two_way = problem.summed_per_row(given.two_way.astype(float)) > 0
    return problem


def per_input_edge(backend: Backend, row_of_edge: Array | None, per_row: Array) -> Array:
    """Return ``per_row[row_of_edge]``, with -1 for an edge that has no row."""
    if row_of_edge is None:
        return per_row
    # Row -1 is the last, so that is where the filler goes.
    return backend.xp.concatenate([per_row, backend.xp.full(1, -1, per_row.dtype)])[row_of_edge]


def _with_absolute_weights(edges: Edges, notices: list[str]) -> Edges:
    if edges.weight is None:
        return edges
    n_negative = edges.team.sum(edges.backend.indexing.count(edges.weight < 0))
    if not n_negative:
        return edges
    notices.append(f"{n_negative:,} negative weights were taken by their absolute value")
    return edges._replace(weight=abs(edges.weight))


def _usable_edges(edges: Edges) -> tuple[Array | None, dict[str, int]]:
    """List the edges that are neither loops nor weightless (None for all); and count the rest."""
    team = edges.team
    n_edges = team.sum(len(edges.source))
    if not n_edges:
        raise InputError("the graph has no edges")
    usable = edges.source != edges.target
    n_not_loops = team.sum(edges.backend.indexing.count(usable))
    n_usable = n_not_loops
    if edges.weight is not None:
        usable &= edges.weight != 0
        n_usable = team.sum(edges.backend.indexing.count(usable))
    if not n_usable:
        raise InputError("the graph has no usable edges: all are self-loops or have zero weight")
    set_aside = {"self_loops": n_edges - n_not_loops, "zero_weights": n_not_loops - n_usable}
    if edges.skipped is not None:
        set_aside["self_loops"] -= len(edges.skipped)
        set_aside["skipped"] = len(edges.skipped)
    return (edges.backend.indexing.where(usable) if n_usable < n_edges else None), set_aside


def _take(edges: Edges, chosen: Array) -> Edges:
    weight = None if edges.weight is None else edges.weight[chosen]
    return edges._replace(source=edges.source[chosen], target=edges.target[chosen], weight=weight)


def _local_order(edges: Edges, options: Options) -> Ordering | None:
    """Return a better order for RGE's eigensolver, whose many passes repay finding one."""
    solves_rge = options.method.regional and options.algorithm != "direct"
    if not solves_rge or options.pair_weights is not None or edges.team.size > 1:
        return None
    return edges.backend.indexing.local_order(edges.source, edges.target, edges.n_vertices)


def _reordered(edges: Edges, order: Ordering) -> Edges:
    backend = edges.backend
    lookup = backend.indexing.lookup
    source, target = backend.tasks.map(
        lambda end: lookup(order.new_vertex, lookup(end, order.edges)), (edges.source, edges.target)
    )
    weight = None if edges.weight is None else edges.weight.take(order.edges)
    importance = edges.importance
    if importance is not None:
        importance = backend.xp.empty_like(importance)
        importance[order.new_vertex] = edges.importance
    return edges._replace(source=source, target=target, weight=weight, importance=importance)


def _without_bare_vertices(edges: Edges) -> Edges:
    """Keep only the vertices that still have edges, on this process or another."""
    backend = edges.backend
    team = edges.team
    marks = backend.xp.zeros(edges.n_vertices, "int8")
    marks[edges.source] = 1
    marks[edges.target] = 1
    if team.size > 1:
        marks = team.sum_shared(marks.astype("float32"))
    has_edges = marks > 0
    vertices = backend.indexing.where(has_edges)
    if len(vertices) < edges.n_vertices or team.size > 1:
        new_number = backend.indexing.renumber(has_edges)
        edges = edges._replace(
            team=team.restricted_to(vertices),
            source=new_number[edges.source],
            target=new_number[edges.target],
            n_vertices=len(vertices),
            importance=None if edges.importance is None else edges.importance[vertices],
        )
    return edges


def _network(edges: Edges) -> Network:
    return Network.build(
        edges.backend,
        edges.source,
        edges.target,
        edges.weight,
        edges.n_vertices,
        directed=edges.directed,
        importance=edges.importance,
        team=edges.team,
    )


def _operator(given: Edges, kept: Array | None, network: Network, options: Options) -> Operator:
    if options.affinity == "walk":
        return WalkOperator.build(network, options.method)
    if options.pair_weights is None:
        return FlowOperator(network, options.method, options.normalized)
    # The user's matrix has a row for every input edge.
    Phi = check_pair_weights(given.backend, options.pair_weights, given.source, given.target)
    if kept is not None:
        Phi = principal_submatrix(given.backend, Phi, kept)
    return PairOperator.build(network, options.method, Phi, options.normalized)
