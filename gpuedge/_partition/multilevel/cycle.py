"""From edges to labelled stars and back: from nothing, or from labels that are to be improved."""

from __future__ import annotations

import math

from gpuedge._backends.structures import Array
from gpuedge._operators.cost import volumes_and_ratios
from gpuedge._partition import effort
from gpuedge._partition.multilevel import boundary, hypergraph
from gpuedge._partition.multilevel.coarsening import Limits, coarsen, restrict
from gpuedge._partition.multilevel.hypergraph import Hypergraph
from gpuedge._partition.multilevel.pieces import join_pieces
from gpuedge._partition.multilevel.stars import find_stars, permitted, stars_of, units_of
from gpuedge._partition.multilevel.task import Partition, Task
from gpuedge._partition.multilevel.v_cycle import HOST_LEVEL, solve_coarsest, v_cycles
from gpuedge._partition.multilevel.wishes import Wishes
from gpuedge._partition.repair import force_into
from gpuedge._partition.roles.local_search import local_search
from gpuedge._partition.roles.units import grouped_edges

COARSEST_NODES = 25
"""For each cluster. With more, the annealing is slower to reshape a cluster."""
FEWEST_NODES = 3
"""For each cluster. With fewer, there would be little to choose from."""
HEAVIEST_NODE = 1 / 6
"""In even shares of the load. Heavier nodes would be hard to fit into the band."""
MERGED_STARS = 4
"""A road network starts from merged stars if it has this many times the coarse levels' nodes."""
MERGED_DEGREE = 8
"""And if its mean degree is at most this. A larger star is loosely tied to any one neighbour."""


def minimize(task: Task, start: Array | None = None) -> Array:
    """Return a label for each edge, (L.size,), within the band if that can be.

    A task with wishes needs labels to `start` from, whose numbers it keeps.
    """
    L = task.L
    if task.connected:
        return _minimize_connected(task, start)
    found = _cycle(task, start, has_slack=L.network.is_mostly_low_degree)
    if not task.could_fit_better(found):
        return found.labels
    # Annealing moves load only between clusters that touch, which may not be enough.
    star, n_stars = find_stars(L, task.balance.size, _limits(task).size, None)
    star_by_star = L.backend.indexing.group(star, n_stars).members
    forced = force_into(L, task.balance, found.labels.copy(), task.balance.size, star_by_star)
    return task.best([found, _cycle(task, forced)]).labels


def _minimize_connected(task: Task, start: Array | None) -> Array:
    """Start from clusters that may be in pieces. Few are, and that search has no barred moves."""
    in_pieces = task._replace(connected=False)
    found = _cycle(task, connect(task, minimize(in_pieces) if start is None else start))
    if task.could_fit_better(found):  # joining many pieces can leave the loads far from even
        afresh = None if start is None else connect(task, minimize(in_pieces, found.labels))
        found = task.best([found, _cycle(task, afresh)])
    return found.labels


def sketch(task: Task) -> Array:
    """Return labels, (L.size,), from the coarsest level alone, for another search to refine."""
    L = task.L
    limits = _limits(task)
    graph, star = _on_stars(task, None, limits)
    no_labels = L.backend.xp.zeros(graph.n_nodes, "int32")
    levels, graph, _ = coarsen(L.backend, L.team, graph, no_labels, limits, task.seed)
    hasty = task._replace(most_first_tries=effort.LEAST_TRIES)
    further_levels, partition = solve_coarsest(hasty, graph, None, limits)
    for level in reversed(levels + further_levels):
        partition = partition.at(level.coarse_node)
    return partition.at(star).labels


def improve(task: Task, labels: Array) -> Array:
    """Return labels, (L.size,), that are nearer the band; or as near, and of no more NCost."""
    if task.balance.k == 1:
        return labels
    # The costs that were carried along have gathered rounding errors, so they are not trusted.
    return min(labels, _cycle(task, labels).labels, key=task.judge)


def connect(task: Task, labels: Array) -> Array:
    """Return labels, (L.size,), in which each cluster is one piece."""
    if task.wishes is not None:  # the bonuses have no say here, and are slow to add up
        task = task._replace(wishes=Wishes.fixing(task.wishes.fixed, task.balance.k))
    labels = permitted(task, labels)
    star, n_stars = stars_of(task, math.inf, labels)
    graph = task.on_nodes(star, n_stars)
    return join_pieces(task, graph, restrict(task.L.backend, labels, star, n_stars)).at(star).labels


def improve_units(task: Task, labels: Array, unit: Array) -> Array:
    """Improve the labels, (n_units,), of sets of edges that move as wholes, given each edge's."""
    return v_cycles(task, task.on_nodes(unit, len(labels)), labels, _limits(task)).labels


def _limits(task: Task) -> Limits:
    k = task.balance.k
    even_share = task.L.team.sum(float(task.balance.size.sum())) / k
    return Limits(COARSEST_NODES * k, FEWEST_NODES * k, HEAVIEST_NODE * even_share, task.connected)


def _on_stars(task: Task, start: Array | None, limits: Limits) -> tuple[Hypergraph, Array]:
    """Return the finest level, and each edge's node in it."""
    L = task.L
    n_vertices = L.network.total_vertices
    is_sparse = L.network.is_mostly_low_degree and L.total <= MERGED_DEGREE / 2 * n_vertices
    is_large = n_vertices > MERGED_STARS * max(HOST_LEVEL, limits.goal)
    may_merge = is_large and is_sparse and not task.connected
    star, n_stars = stars_of(task, limits.size, start, task.seed if may_merge else None)
    if L.team.sum(n_stars) < limits.fewest:
        star, n_stars = units_of(task)
    return task.on_nodes(star, n_stars), star


def _cycle(task: Task, start: Array | None, has_slack: bool = False) -> Partition:
    """Go from edges to stars, solve there, and come back.

    With slack, the stars may miss the band by less than one of them, which single edges can mend.
    """
    L = task.L
    backend = L.backend
    limits = _limits(task)
    if start is not None:
        start = permitted(task, start)
    graph, star = _on_stars(task, start, limits)
    n_stars = graph.n_nodes
    labels = None if start is None else restrict(backend, start, star, n_stars)
    slack = L.team.sum(float(graph.size.sum())) / L.team.sum(n_stars) if has_slack else 0.0
    partition = v_cycles(task._replace(slack=slack), graph, labels, limits)

    is_boundary = hypergraph.on_boundary(backend, graph, partition.labels).astype("int32")
    movable = backend.indexing.lookup(is_boundary, star) > 0
    partition = partition._replace(labels=backend.indexing.lookup(partition.labels, star))
    refined = boundary.refine_edges(task, partition, movable)
    # Moving many stars at once counts edges, so it cannot serve a walk.
    if refined is not None or task.is_on_host or task.connected or L.ties is not None:
        return refined or partition
    return _refine_in_place(task, partition, star, n_stars)


def _refine_in_place(task: Task, partition: Partition, star: Array, n_stars: int) -> Partition:
    """Move many stars at once, where they are. Among hubs nearly all are on a boundary."""
    L = task.L
    labels = restrict(L.backend, partition.labels, star, n_stars)
    units = grouped_edges(L, task.balance.size, star, n_stars)
    labels = local_search(L, units, labels, task.balance, effort.LEAST_SWEEPS, task.seed, star)
    labels = labels[star]
    volume, ratio = volumes_and_ratios(L, labels, task.balance.k)
    return Partition.unpriced(labels, volume, task.balance.loads(L, labels), ratio * volume)
