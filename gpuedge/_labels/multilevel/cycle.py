"""From edges to labelled stars and back: from nothing, or from labels that are to be improved."""

from __future__ import annotations

import math

from gpuedge._backends.structures import Array
from gpuedge._labels import direct
from gpuedge._labels.band import force_into
from gpuedge._labels.local_search import local_search
from gpuedge._labels.multilevel import boundary, hypergraph
from gpuedge._labels.multilevel.coarsening import Limits, restrict
from gpuedge._labels.multilevel.pieces import join_pieces
from gpuedge._labels.multilevel.stars import find_stars
from gpuedge._labels.multilevel.task import Partition, Task
from gpuedge._labels.multilevel.v_cycle import HOST_LEVEL, v_cycles
from gpuedge._labels.units import grouped_edges
from gpuedge._operators.cost import volumes_and_ratios
from gpuedge._operators.method import Method

COARSEST_NODES = 25
"""For each cluster. With more, the annealing is slower to reshape a cluster."""
FEWEST_NODES = 3
"""For each cluster. With fewer, there would be little to choose from."""
HEAVIEST_NODE = 1 / 6
"""In even shares of the volume. Heavier nodes would be hard to fit into the band."""
MERGED_STARS = 4
"""A road network starts from merged stars if it has this many times the coarse levels' nodes."""
MERGED_DEGREE = 8
"""And if its mean degree is at most this. A larger star is loosely tied to any one neighbour."""


def suits(method: Method) -> bool:
    """Tell whether no two edges repel, so that the best clusters are regions."""
    return method.alike >= 0 and method.through >= 0 and method.rge > 0


def minimize(task: Task) -> Array:
    """Return a label for each edge, (L.size,), with volumes in the band if they can be."""
    L = task.L
    if task.band.k == 1:
        return L.backend.xp.zeros(L.size, "int32")
    if task.connected:
        return _minimize_connected(task)
    found = _cycle(task, None)
    if not task.could_fit_better(found):
        return found.labels
    # Annealing moves volume only between clusters that touch, which may not be enough.
    star, n_stars = find_stars(L, _limits(task).volume, None)
    star_by_star = L.backend.indexing.group(star, n_stars).members
    forced = force_into(L, task.band, found.labels.copy(), L.mass, star_by_star)
    return min(found, _cycle(task, forced), key=lambda each: each.quality(task.band)).labels


def _minimize_connected(task: Task) -> Array:
    """Start from clusters that may be in pieces. Few are, and that search has no barred moves."""
    unconstrained = minimize(task._replace(connected=False))
    found = _cycle(task, connect(task, unconstrained))
    if task.could_fit_better(found):  # joining many pieces can leave the volumes far from even
        found = min(found, _cycle(task, None), key=lambda each: each.quality(task.band))
    return found.labels


def improve(task: Task, labels: Array) -> Array:
    """Return labels, (L.size,), that are nearer the band; or as near, and of no more NCost."""
    if task.band.k == 1:
        return labels
    # The costs that were carried along have gathered rounding errors, so they are not trusted.
    return min(labels, _cycle(task, labels).labels, key=lambda each: task.band.judge(task.L, each))


def connect(task: Task, labels: Array) -> Array:
    """Return labels, (L.size,), in which each cluster is one piece."""
    star, n_stars = find_stars(task.L, math.inf, labels)
    graph = hypergraph.from_edges(task.L, star, n_stars)
    return join_pieces(task, graph, restrict(task.L.backend, labels, star, n_stars)).at(star).labels


def improve_units(task: Task, labels: Array, unit: Array, n_units: int) -> Array:
    """Improve the labels, (n_units,), of sets of edges that move as wholes, given each edge's."""
    graph = hypergraph.from_edges(task.L, unit, n_units)
    return v_cycles(task, graph, labels, _limits(task)).labels


def _limits(task: Task) -> Limits:
    k = task.band.k
    even_share = task.L.team.sum(float(task.L.mass.sum())) / k
    return Limits(COARSEST_NODES * k, FEWEST_NODES * k, HEAVIEST_NODE * even_share, task.connected)


def _cycle(task: Task, start: Array | None) -> Partition:
    """Go from edges to stars, solve there, and come back."""
    L = task.L
    backend = L.backend
    limits = _limits(task)
    n_vertices = L.network.total_vertices
    is_large = n_vertices > MERGED_STARS * max(HOST_LEVEL, limits.goal)
    is_sparse = L.network.road_like and L.total <= MERGED_DEGREE / 2 * n_vertices
    may_merge = is_large and is_sparse and not task.connected
    star, n_stars = find_stars(L, limits.volume, start, task.seed if may_merge else None)
    if L.team.sum(n_stars) < limits.fewest:
        star = backend.xp.arange(L.size, dtype="int32")
        n_stars = L.size
    graph = hypergraph.from_edges(L, star, n_stars)
    labels = None if start is None else restrict(backend, start, star, n_stars)
    partition = v_cycles(task, graph, labels, limits)

    is_boundary = hypergraph.on_boundary(backend, graph, partition.labels).astype("int32")
    movable = backend.indexing.lookup(is_boundary, star) > 0
    partition = partition._replace(labels=backend.indexing.lookup(partition.labels, star))
    refined = boundary.refine_edges(task, partition, movable)
    if refined is not None or task.is_on_host or task.connected:
        return refined or partition
    return _refine_in_place(task, partition, star, n_stars)


def _refine_in_place(task: Task, partition: Partition, star: Array, n_stars: int) -> Partition:
    """Move many stars at once, where they are. Among hubs nearly all are on a boundary."""
    L = task.L
    labels = restrict(L.backend, partition.labels, star, n_stars)
    units = grouped_edges(L, star, n_stars)
    labels = local_search(L, units, labels, task.band, direct.LEAST_SWEEPS, task.seed, star)[star]
    volume, ratio = volumes_and_ratios(L, labels, task.band.k)
    return Partition(labels, volume, ratio * volume)
