"""Down the levels and up again: from nothing, or from labels that are to be improved."""

from __future__ import annotations

import math

from gpuedge._backends.hashing import GOLDEN_STEP, SEED_RANGE
from gpuedge._backends.structures import Array, Hypergraph
from gpuedge._labels import direct
from gpuedge._labels.band import Quality, force_into
from gpuedge._labels.local_search import local_search
from gpuedge._labels.multilevel import boundary, coarsest, hypergraph
from gpuedge._labels.multilevel.coarsening import Limits, coarsen, restrict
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
ROAD_CYCLES = 2
"""On roads a second cycle saves 3 to 6% of NCost. Among hubs it saves little, and is slow."""
CONNECTED_CYCLES = 6
"""Many a move is barred there, until a cycle happens to contract the node with what hangs on it."""
MERGED_STARS = 4
"""A road network starts from merged stars if it has this many times the coarse levels' nodes."""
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


def improve_units(task: Task, labels: Array, unit: Array, n_units: int) -> Array:
    """Improve the labels, (n_units,), of sets of edges that move as wholes, given each edge's."""
    graph = hypergraph.from_edges(task.L, unit, n_units)
    return _solve(task, graph, labels, _limits(task)).labels


def _limits(task: Task) -> Limits:
    k = task.band.k
    even_share = task.L.team.sum(float(task.L.mass.sum())) / k
    return Limits(COARSEST_NODES * k, FEWEST_NODES * k, HEAVIEST_NODE * even_share, task.connected)


def _cycle(task: Task, start: Array | None) -> Partition:
    """Go from edges to stars, solve there, and come back."""
    L = task.L
    backend = L.backend
    limits = _limits(task)
    n_vertices = L.team.sum(L.network.edges.n_vertices)
    is_large = n_vertices > MERGED_STARS * max(HOST_LEVEL, limits.goal)
    may_merge = is_large and L.network.road_like and not task.connected
    star, n_stars = find_stars(L, limits.volume, start, task.seed if may_merge else None)
    if L.team.sum(n_stars) < limits.fewest:
        star = backend.xp.arange(L.size, dtype="int32")
        n_stars = L.size
    graph = hypergraph.from_edges(L, star, n_stars)
    labels = None if start is None else restrict(backend, start, star, n_stars)
    partition = _solve(task, graph, labels, limits)

    is_boundary = hypergraph.on_boundary(backend, graph, partition.labels).astype("int32")
    movable = backend.indexing.lookup(is_boundary, star) > 0
    partition = partition._replace(labels=backend.indexing.lookup(partition.labels, star))
    refined = boundary.refine_edges(task, partition, movable)
    if refined is not None or task.is_on_host or task.connected:
        return refined or partition
    return _refine_in_place(task, partition, star, n_stars)


def _solve(task: Task, graph: Hypergraph, start: Array | None, limits: Limits) -> Partition:
    """Label the stars, by V-cycles. Each after the first contracts within the clusters so far.

    So its coarse levels hold the boundaries that were found, and can move whole pieces across them.
    """
    partition = _v_cycle(task, graph, start, limits)
    n_cycles = ROAD_CYCLES if task.L.network.road_like else 1
    for cycle in range(1, CONNECTED_CYCLES if task.connected else n_cycles):
        partition = _v_cycle(_reseeded(task, cycle), graph, partition.labels, limits)
    return _into_band(task, graph, partition, limits)


def _into_band(task: Task, graph: Hypergraph, partition: Partition, limits: Limits) -> Partition:
    """Run more cycles, while some cluster is outside the band and they bring it nearer."""
    best = partition
    patience = CONNECTED_CYCLES if task.connected else 1
    n_failures = 0
    n_cycles = 0
    while best.quality(task.band).violation and n_failures < patience and n_cycles < MOST_CYCLES:
        violation = best.quality(task.band).violation
        task = _reseeded(task, CONNECTED_CYCLES + n_cycles)
        n_cycles += 1
        if task.connected:  # the way is barred by a node that holds its cluster together
            loosened = boundary.restore_band(task, graph, partition.copy())
            partition = join_pieces(task, graph, loosened.labels)
        partition = _v_cycle(task, graph, partition.labels, limits)
        n_failures = 0 if partition.quality(task.band).violation < violation else n_failures + 1
        best = min(best, partition, key=lambda each: each.quality(task.band))
    return best


def _reseeded(task: Task, cycle: int) -> Task:
    return task._replace(seed=(task.seed + cycle * GOLDEN_STEP) % SEED_RANGE)


def _v_cycle(task: Task, graph: Hypergraph, start: Array | None, limits: Limits) -> Partition:
    """Contract, within the clusters of `start` if there is one; solve; and refine each level."""
    backend = task.L.backend
    team = task.L.team
    labels = backend.xp.zeros(graph.n_nodes, "int32") if start is None else start
    large_levels = limits._replace(goal=max(HOST_LEVEL, limits.goal))
    levels, graph, labels = coarsen(backend, team, graph, labels, large_levels, task.seed)

    whole = hypergraph.gather(backend, team, graph, task.host)
    labels = backend.to_host(team.concatenate(labels))
    found = None
    if team.rank == 0 and start is None:
        found = coarsest.search(task, whole, limits)
    elif team.rank == 0:
        found = coarsest.improve(task, whole, labels, limits)
    partition = boundary.own_part(task, found, graph.n_nodes)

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
