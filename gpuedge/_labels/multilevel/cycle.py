"""Down the levels and up again: from nothing, or from labels that are to be improved."""

from __future__ import annotations

import math

from gpuedge._backends.hashing import GOLDEN_STEP, SEED_RANGE
from gpuedge._backends.structures import Array, Hypergraph
from gpuedge._labels import direct
from gpuedge._labels.band import Quality, force_into
from gpuedge._labels.local_search import local_search
from gpuedge._labels.multilevel import boundary, coarsest, hypergraph
from gpuedge._labels.multilevel.coarsening import Hierarchy, Level, Limits, coarsen, restrict
from gpuedge._labels.multilevel.pieces import join_pieces
from gpuedge._labels.multilevel.stars import find_stars
from gpuedge._labels.multilevel.task import Partition, Task
from gpuedge._labels.units import grouped_edges
from gpuedge._operators.cost import volumes_and_ratios
from gpuedge._operators.method import Method

COARSEST_NODES = 25
"""For each cluster. With more, the annealing is slower to reshape a cluster."""
FEWEST_NODES = 3
"""For each cluster. With fewer, there would be little to choose from."""
HEAVIEST_NODE = 1 / 6
"""In even shares of the volume. Heavier nodes would be hard to fit into the band."""
HOST_LEVEL = 2**12
"""A level of up to this many nodes goes to the host whole."""
CONNECTED_CYCLES = 6
"""Further cycles for connected clusters. Many a move is barred there, until a cycle happens to
contract the node with what hangs on it."""
MOST_CYCLES = 24
"""Further cycles for clusters that are not yet in the band."""


def suits(method: Method) -> bool:
    """Tell whether no two edges repel, so that the best clusters are regions."""
    return method.alike >= 0 and method.through >= 0 and method.rge > 0


def minimize(task: Task) -> Array:
    """Return a label for each edge, (L.size,), with volumes in the band if they can be."""
    L = task.L
    if task.band.k == 1:
        return L.backend.xp.zeros(L.size, "int32")
    found = _cycle(task, None)
    if task.connected or not found.quality(task.band).violation:
        return found.labels
    # Annealing moves volume only between clusters that touch, which may not be enough.
    star, n_stars = find_stars(L, _limits(task).volume, None)
    star_by_star = L.backend.indexing.group(star, n_stars).members
    forced = force_into(L, task.band, found.labels.copy(), L.mass, star_by_star)
    return min(found, _cycle(task, forced), key=lambda each: each.quality(task.band)).labels


def improve(task: Task, labels: Array) -> Array:
    """Return labels, (L.size,), that are nearer the band; or as near, and of no more NCost."""
    if task.band.k == 1:
        return labels

    def quality(labels: Array) -> Quality:
        return task.band.quality(*volumes_and_ratios(task.L, labels, task.band.k))

    # The costs that were carried along have gathered rounding errors, so they are not trusted.
    return min(labels, _cycle(task, labels).labels, key=quality)


def connect(task: Task, labels: Array) -> Array:
    """Return labels, (L.size,), in which each cluster is one piece."""
    star, n_stars = find_stars(task.L, math.inf, labels)
    graph = hypergraph.from_edges(task.L, star, n_stars)
    return join_pieces(task, graph, restrict(task.L.backend, labels, star, n_stars)).at(star).labels


def _limits(task: Task) -> Limits:
    k = task.band.k
    even_share = task.L.team.sum(float(task.L.mass.sum())) / k
    return Limits(COARSEST_NODES * k, FEWEST_NODES * k, HEAVIEST_NODE * even_share, task.connected)


def _cycle(task: Task, start: Array | None) -> Partition:
    """Go from edges to stars, solve there, and come back."""
    L = task.L
    backend = L.backend
    limits = _limits(task)
    star, n_stars = find_stars(L, limits.volume, start)
    if L.team.sum(n_stars) < limits.fewest:
        star = backend.xp.arange(L.size, dtype="int32")
        n_stars = L.size
    graph = hypergraph.from_edges(L, star, n_stars)
    labels = None if start is None else restrict(backend, start, star, n_stars)
    partition = _solve(task, graph, labels, limits)

    movable = hypergraph.on_boundary(backend, graph, partition.labels).take(star)
    partition = partition.at(star)
    refined = boundary.refine_edges(task, partition, movable)
    if refined is not None or task.is_on_host or task.connected:
        return refined or partition
    return _refine_in_place(task, partition, star, n_stars)


def _solve(task: Task, graph: Hypergraph, start: Array | None, limits: Limits) -> Partition:
    """Label the stars, by V-cycles. Each after the first contracts within the clusters so far.

    So its coarse levels hold the boundaries that were found, and can move whole pieces across them.
    """
    # The second cycle gains nearly as much if it leaves out the finest level, at a third the price.
    one_level = limits._replace(goal=max(HOST_LEVEL, limits.goal, _count(task, graph) - 1))
    hierarchy = _coarsen(task, graph, start, one_level)
    partition = _v_cycle(
        task, hierarchy.coarsest, None if start is None else hierarchy.labels, limits
    )
    partition = _v_cycle(_reseeded(task, 1), hierarchy.coarsest, partition.labels, limits)
    partition = _uncoarsen(task, hierarchy.levels, partition)

    for cycle in range(CONNECTED_CYCLES if task.connected else 0):
        partition = _v_cycle(_reseeded(task, 2 + cycle), graph, partition.labels, limits)
    return _into_band(task, graph, partition, limits)


def _into_band(task: Task, graph: Hypergraph, partition: Partition, limits: Limits) -> Partition:
    """Run more cycles, while some cluster is outside the band and they bring it nearer."""
    best = partition
    n_failures = 0
    for cycle in range(MOST_CYCLES):
        violation = best.quality(task.band).violation
        if not violation or n_failures == (CONNECTED_CYCLES if task.connected else 1):
            break
        task = _reseeded(task, 2 + CONNECTED_CYCLES + cycle)
        if task.connected:  # the way is barred by a node that holds its cluster together
            loosened = boundary.restore_band(task, graph, partition.copy())
            partition = join_pieces(task, graph, loosened.labels)
        partition = _v_cycle(task, graph, partition.labels, limits)
        n_failures = 0 if partition.quality(task.band).violation < violation else n_failures + 1
        best = min(best, partition, key=lambda each: each.quality(task.band))
    return best


def _count(task: Task, graph: Hypergraph) -> int:
    return int(task.L.team.sum(graph.n_nodes))


def _reseeded(task: Task, cycle: int) -> Task:
    return task._replace(seed=(task.seed + cycle * GOLDEN_STEP) % SEED_RANGE)


def _v_cycle(task: Task, graph: Hypergraph, start: Array | None, limits: Limits) -> Partition:
    """Contract, within the clusters of `start` if there is one; solve; and refine each level."""
    backend = task.L.backend
    team = task.L.team
    large_levels = limits._replace(goal=max(HOST_LEVEL, limits.goal))
    levels, graph, labels = _coarsen(task, graph, start, large_levels)
    whole = hypergraph.gather(backend, team, graph, task.host)
    if start is None:
        found = coarsest.search(task, whole, limits)
    else:
        found = coarsest.improve(task, whole, backend.to_host(team.concatenate(labels)), limits)
    return _uncoarsen(task, levels, boundary.own_part(task, found, graph.n_nodes))


def _coarsen(task: Task, graph: Hypergraph, labels: Array | None, limits: Limits) -> Hierarchy:
    backend = task.L.backend
    if labels is None:
        labels = backend.xp.zeros(graph.n_nodes, "int32")
    return coarsen(backend, task.L.team, graph, labels, limits, task.seed)


def _uncoarsen(task: Task, levels: list[Level], partition: Partition) -> Partition:
    for graph, coarse_node in reversed(levels):
        partition = boundary.refine_nodes(task, graph, partition.at(coarse_node))
    return partition


def _refine_in_place(task: Task, partition: Partition, star: Array, n_stars: int) -> Partition:
    """Move many stars at once, where they are. Among hubs nearly all are on a boundary."""
    L = task.L
    labels = restrict(L.backend, partition.labels, star, n_stars)
    units = grouped_edges(L, star, n_stars)
    labels = local_search(L, units, labels, task.band, direct.LEAST_SWEEPS, task.seed, star)[star]
    volume, ratio = volumes_and_ratios(L, labels, task.band.k)
    return Partition(labels, volume, ratio * volume)
