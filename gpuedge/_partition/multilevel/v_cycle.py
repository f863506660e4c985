"""V-cycles on a hypergraph: down its levels, a search on the host, and up again."""

from __future__ import annotations

from gpuedge._backends.hashing import seed_of_try
from gpuedge._backends.structures import Array
from gpuedge._partition import effort
from gpuedge._partition.multilevel import boundary, coarsest, hypergraph
from gpuedge._partition.multilevel.coarsening import Level, Limits, coarsen
from gpuedge._partition.multilevel.hypergraph import Hypergraph
from gpuedge._partition.multilevel.pieces import join_pieces
from gpuedge._partition.multilevel.task import Partition, Task
from gpuedge._progress import announce_step

HOST_LEVEL = 2**12
"""A level of up to this many nodes goes to the host whole."""
HASH_FACTOR = 5
HASH_VALUES = 64
"""A node's labels in all the tries are hashed to one of this many values, so that the numbers of
the blocks stay small. Neighbours that some try has parted all but always get different ones."""
MOST_REPAIRS = 24
"""Further cycles for clusters that are not yet in the band."""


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
            partition = task.best([partition, _v_cycle(reseeded, graph, partition.labels, limits)])
    partition = _into_band(task, graph, partition, limits)
    if start is not None and task.could_fit_better(partition):  # it may have fitted better before
        partition = task.best([partition, _v_cycle(task, graph, start, limits, is_repair=True)])
    return partition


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
        best = task.best([best, partition])
    blocks = best.labels + last.balance.k * label_hash
    return last.best([best, _v_cycle(last, graph, blocks, limits)])


def _count_cycles(task: Task, graph: Hypergraph) -> int:
    if task.wishes is not None:  # where the clusters lie is settled, by the start
        return effort.cycles_from_a_start(graph.n_nodes)
    if task.connected:  # a move is barred until a cycle contracts the node with what hangs on it
        return effort.FULL_CYCLES
    if not task.L.network.is_mostly_low_degree:  # among hubs they save little, and are slow
        return 1
    team = task.L.team
    even_share = team.sum(float(graph.size.sum())) / task.balance.k
    return effort.cycles(int(team.sum(graph.n_nodes)), task.balance.room(even_share))


def _into_band(task: Task, graph: Hypergraph, partition: Partition, limits: Limits) -> Partition:
    """Run more cycles, while some cluster is outside the band and they bring it nearer.

    A cycle has failed if, at its pace, all of them together would not get there.
    """
    best = partition
    patience = 1
    if task.connected:
        n_nodes = int(task.L.team.sum(graph.n_nodes))  # the team's, so that all stop together
        patience = effort.failed_repairs(n_nodes)
    n_failures = 0
    n_cycles = 0
    while task.could_fit_better(best) and n_failures < patience and n_cycles < MOST_REPAIRS:
        task = _reseeded(task, effort.MOST_CYCLES + n_cycles)
        n_cycles += 1
        partition = _repair(task, graph, partition, limits, has_failed=n_failures > 0)
        before = best.quality(task.balance).violation
        gain = before - partition.quality(task.balance).violation
        n_failures = 0 if gain * MOST_REPAIRS >= before else n_failures + 1
        best = task.best([best, partition])
    return best


def _repair(
    task: Task, graph: Hypergraph, partition: Partition, limits: Limits, has_failed: bool
) -> Partition:
    """Run one cycle towards the band. Connected clusters are cut apart only as a last resort."""
    if not task.connected:
        return _v_cycle(task, graph, partition.labels, limits, is_repair=True)
    if not has_failed:  # prices pass load through many clusters, where a strict band stops it
        return _v_cycle(task, graph, partition.labels, limits)
    # The way is barred by a node that holds its cluster together.
    loosened = boundary.restore_band(task, graph, partition.copy())
    joined = join_pieces(task, graph, loosened.labels)
    return _v_cycle(task, graph, joined.labels, limits, is_repair=True)


def _reseeded(task: Task, cycle: int) -> Task:
    return task._replace(seed=seed_of_try(task.seed, cycle))


def _v_cycle(
    task: Task, graph: Hypergraph, start: Array | None, limits: Limits, is_repair: bool = False
) -> Partition:
    """Leave the band to the finest level, whose nodes fit best, unless that has failed before."""
    # Among hubs, a fine level's boundary is too wide to count on.
    is_lenient = task.L.network.is_mostly_low_degree and not is_repair
    on_the_way = task._replace(is_lenient=is_lenient)
    levels, partition = solve_coarsest(on_the_way, graph, start, limits)
    for level in reversed(levels):
        partition = boundary.refine_nodes(on_the_way, level.graph, partition.at(level.coarse_node))
    if is_lenient and partition.quality(task.balance).violation:
        partition = boundary.refine_nodes(task, graph, partition)
    return partition


def solve_coarsest(
    task: Task, graph: Hypergraph, start: Array | None, limits: Limits
) -> tuple[list[Level], Partition]:
    """Contract a hypergraph until the host can search it. Return the levels, and what it found.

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
    return levels, boundary.own_part(task, found, graph.n_nodes)
