"""Refining a large level. On roads few nodes lie near a boundary, and only those go to the host."""

from __future__ import annotations

import math

import numpy as np

from gpuedge._backends.structures import Array, Groups
from gpuedge._partition.multilevel import hypergraph
from gpuedge._partition.multilevel.annealing import REFINING, Annealer
from gpuedge._partition.multilevel.coarsening import restrict
from gpuedge._partition.multilevel.hypergraph import Hypergraph
from gpuedge._partition.multilevel.stars import stars_of, units_of
from gpuedge._partition.multilevel.task import Partition, Task

HOST_NODES = 2**14
HOST_NODES_PER_CLUSTER = 100
"""A boundary and its surroundings are narrow if they have no more nodes than one of these."""
SMALL_LEVEL = 2**16
"""On the host, copying a boundary out saves nothing up to so many nodes; nor ever among hubs."""
LARGE_CLUSTER = 10_000
"""In clusters of so many edges, moving single ones after their stars saves under 0.01%."""


def refine_nodes(task: Task, graph: Hypergraph, partition: Partition) -> Partition:
    """Anneal the nodes on the boundary, and their neighbours.

    If they are too many to be brought to the host, they are left as they are.
    """
    is_worth_copying = graph.n_nodes > SMALL_LEVEL and task.L.network.is_mostly_low_degree
    if task.is_on_host and not is_worth_copying:
        return Annealer(task, graph).run(partition, REFINING, task.seed)
    boundary = hypergraph.on_boundary(task.L.backend, graph, partition.labels)
    return _refine_around(task, graph, partition, boundary)


def restore_band(task: Task, graph: Hypergraph, partition: Partition) -> Partition:
    """Anneal around the clusters that are outside the band, even if that cuts some in two."""
    backend = task.L.backend
    is_outside = backend.asarray(task.balance.violation(partition.load) != 0)
    boundary = hypergraph.on_boundary(backend, graph, partition.labels)
    boundary &= is_outside.take(partition.labels)
    return _refine_around(task._replace(connected=False), graph, partition, boundary)


def _refine_around(task: Task, graph: Hypergraph, partition: Partition, marked: Array) -> Partition:
    backend = task.L.backend
    movable = hypergraph.with_neighbours(backend, graph, marked)
    # A net's counts are complete only if every process brings its pins.
    movable |= hypergraph.on_shared_nets(backend, graph)
    nodes = backend.indexing.where(hypergraph.with_neighbours(backend, graph, movable))
    if not task.is_on_host and not _is_narrow(task, nodes):
        return partition
    team = task.L.team
    part = hypergraph.gather(backend, team, hypergraph.subgraph(backend, graph, nodes), task.host)
    start = partition._replace(labels=backend.to_host(team.concatenate(partition.labels[nodes])))
    movable = backend.to_host(team.concatenate(movable[nodes]))
    found = Annealer(task, part).run(start, REFINING, task.seed, movable)
    return _write_back(task, partition, nodes, found)


def refine_edges(task: Task, partition: Partition, movable: Array) -> Partition | None:
    """Anneal the `movable` edges, as stars and then singly.

    Returns None if they are too many for the host. Among hubs that is the rule, and loses little:
    an edge is tied far more to its busier end, so its star holds it anyway.
    """
    L = task.L
    backend = L.backend
    indexing = backend.indexing
    edges = L.network.edges
    rows = indexing.where(movable)
    if not _is_narrow(task, rows):
        return None
    # A move's cost depends on all the edges at its two ends, which other processes may hold.
    marks = backend.xp.zeros(edges.n_vertices, "float32")
    for end in edges.ends:
        marks[end[rows]] = 1
    vertices = indexing.where(L.team.sum_shared(marks) > 0)
    is_needed = backend.xp.zeros(L.size, "bool")
    for side in edges.sides:
        is_needed[side.members[indexing.entries_of(side.indptr, vertices).position]] = True
    rows = indexing.where(is_needed)
    if not _is_narrow(task, rows):
        return None

    part = L.on(L.network.subset(rows).moved_to(task.host))
    labels = backend.to_host(L.team.concatenate(partition.labels[rows]))
    movable = backend.to_host(L.team.concatenate(movable[rows]))
    size = backend.to_host(L.team.concatenate(task.balance.size[rows]))
    on_part = task._replace(L=part, balance=task.balance._replace(size=size))
    if task.unit is not None:
        distinct, unit = backend.xp.unique(task.unit[rows], return_inverse=True)
        unit = L.team.concatenate(unit.astype("int32") + L.team.offset(len(distinct)))
        on_part = on_part._replace(unit=backend.to_host(unit))
    if task.wishes is not None:
        each_alone = Groups(np.arange(len(rows) + 1), rows)
        on_part = on_part._replace(wishes=task.wishes.merged(backend, each_alone))
    are_large = L.total > LARGE_CLUSTER * task.balance.k
    found = _anneal_edges(on_part, partition._replace(labels=labels), movable, are_large)
    return _write_back(task, partition, rows, found)


def _anneal_edges(task: Task, start: Partition, movable: Array, are_large: bool) -> Partition:
    def anneal(partition: Partition, node: Array, n: int) -> Partition:
        labels = restrict(task.host, partition.labels, node, n)
        may_move = restrict(task.host, movable, node, n)
        annealer = Annealer(task, task.on_nodes(node, n))
        found = annealer.run(partition._replace(labels=labels), REFINING, task.seed, may_move)
        return found.at(node)

    # An edge that has to stay is kept out of the stars that may move.
    kinds = np.where(movable, start.labels, start.labels + task.balance.k)
    found = anneal(start, *stars_of(task, math.inf, kinds))
    if are_large and not found.quality(task.balance).violation:
        return found
    return anneal(found, *units_of(task))


def _is_narrow(task: Task, nodes: Array) -> bool:
    if task.is_on_host and task.L.network.is_mostly_low_degree:
        return True
    return task.L.team.sum(len(nodes)) <= max(HOST_NODES, HOST_NODES_PER_CLUSTER * task.balance.k)


def _write_back(task: Task, partition: Partition, nodes: Array, found: Partition) -> Partition:
    """Put what the host `found` for every process's `nodes` into this one's partition."""
    own = own_part(task, found, len(nodes))
    partition.labels[nodes] = own.labels
    return own._replace(labels=partition.labels)


def own_part(task: Task, found: Partition | None, n_own: int) -> Partition:
    """Take this process's labels, on its device, from what rank 0 found for the team's nodes."""
    team = task.L.team
    whole = team.broadcast(found)
    first = team.offset(n_own)
    return whole._replace(labels=task.L.backend.asarray(whole.labels[first : first + n_own]))
