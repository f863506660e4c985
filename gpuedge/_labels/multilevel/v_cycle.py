"""V-cycles on a hypergraph: down its levels, a search on the host, and up again."""

from __future__ import annotations

from gpuedge._backends.hashing import GOLDEN_STEP, SEED_RANGE
from gpuedge._backends.structures import Array, Hypergraph
from gpuedge._labels.multilevel import boundary, coarsest, hypergraph
from gpuedge._labels.multilevel.coarsening import Limits, coarsen
from gpuedge._labels.multilevel.pieces import join_pieces
from gpuedge._labels.multilevel.task import Partition, Task
from gpuedge._progress import announce_step

HOST_LEVEL = 2**12
"""A level of up to this many nodes goes to the host whole."""
MOST_ROAD_CYCLES = 7
NODES_PER_CYCLE = 50_000
"""On roads a second cycle saves 2 to 6% of NCost, for a quarter more time. A large graph has more
levels at which a good cut can be lost, and gets more. Among hubs they save little, and are slow."""
HUGE_NODES = 2**20
MOST_HUGE_CYCLES = 4
"""Beyond that many nodes a cycle takes seconds, and the last three save only about 2%."""
FEW_NODES = 2**15
"""Up to here a second cycle takes only milliseconds, and is always run."""
CONNECTED_CYCLES = 4
"""Many a move is barred there, until a cycle happens to contract the node with what hangs on it."""
HASH_FACTOR = 5
HASH_VALUES = 64
"""A node's labels in all the tries are hashed to one of this many values, so that the numbers of
the blocks stay small. Neighbours that some try has parted all but always get different ones."""
CONNECTED_PATIENCE = 6
MOST_CYCLES = 24
"""Further cycles for clusters that are not yet in the band: how many may fail in a row if they are
to be connected, and how many there may be in all."""


def v_cycles(task: Task, graph: Hypergraph, start: Array | None, limits: Limits) -> Partition:
    """Label a hypergraph's nodes, from nothing or from the labels `start`, (n_nodes,).

    A cycle from given labels contracts within their clusters. So its coarse levels hold the
    boundaries that were found, and can move whole pieces across them.
    """
    first, *later = (_reseeded(task, cycle) for cycle in range(_count_cycles(task, graph)))
    if start is None and later and not task.connected:
        partition = _combine_tries([first, *later], graph, limits)
    else:
        partition = _v_cycle(first, graph, start, limits)
        for reseeded in later:
            partition = _v_cycle(reseeded, graph, partition.labels, limits)
    return _into_band(task, graph, partition, limits)


def _combine_tries(tasks: list[Task], graph: Hypergraph, limits: Limits) -> Partition:
    """Run a cycle from nothing for all tasks but the last, which goes on from the best of them.

    That one contracts no boundary of any try, so it can take over the good cuts of them all. It is
    the combine operator of Sanders and Schulz (2012).
    """
    *tries, last = tasks
    best = _v_cycle(tries[0], graph, None, limits)
    label_hash = best.labels % HASH_VALUES
    for task in tries[1:]:
        partition = _v_cycle(task, graph, None, limits)
        label_hash = (HASH_FACTOR * label_hash + partition.labels) % HASH_VALUES
        best = min(best, partition, key=lambda each: each.quality(last.band))
    blocks = best.labels + last.band.k * label_hash
    return _v_cycle(last, graph, blocks, limits)


def _count_cycles(task: Task, graph: Hypergraph) -> int:
    if task.connected:
        return CONNECTED_CYCLES
    if not task.L.network.road_like:
        return 1
    n_nodes = int(task.L.team.sum(graph.n_nodes))
    if n_nodes > HUGE_NODES:
        return MOST_HUGE_CYCLES
    return 2 if n_nodes <= FEW_NODES else min(1 + n_nodes // NODES_PER_CYCLE, MOST_ROAD_CYCLES)


def _into_band(task: Task, graph: Hypergraph, partition: Partition, limits: Limits) -> Partition:
    """Run more cycles, while some cluster is outside the band and they bring it nearer."""
    best = partition
    patience = CONNECTED_PATIENCE if task.connected else 1
    n_failures = 0
    n_cycles = 0
    while task.could_fit_better(best) and n_failures < patience and n_cycles < MOST_CYCLES:
        violation = best.quality(task.band).violation
        task = _reseeded(task, MOST_ROAD_CYCLES + n_cycles)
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
    """Contract, solve, and refine each level.

    A `start` puts each node in a block, and only nodes of one block merge. Block b begins in
    cluster b mod k, so plain labels will do.
    """
    backend = task.L.backend
    team = task.L.team
    announce_step(f"V-cycle on {graph.n_nodes:,} nodes")
    blocks = backend.xp.zeros(graph.n_nodes, "int32") if start is None else start
    large_levels = limits._replace(goal=max(HOST_LEVEL, limits.goal))
    levels, graph, blocks = coarsen(backend, team, graph, blocks, large_levels, task.seed)

    whole = hypergraph.gather(backend, team, graph, task.host)
    found = None
    if start is not None:
        blocks = backend.to_host(team.concatenate(blocks))
    if team.rank == 0 and start is None:
        found = coarsest.search(task, whole, limits)
    elif team.rank == 0:
        found = coarsest.improve(task, whole, blocks, limits)
    partition = boundary.own_part(task, found, graph.n_nodes)

    for graph, coarse_node in reversed(levels):
        partition = boundary.refine_nodes(task, graph, partition.at(coarse_node))
    return partition
