"""The small levels, on the host. They decide where the clusters lie, so many tries are made."""

from __future__ import annotations

import math

import numpy as np

from gpuedge._backends.hashing import SEED_RANGE
from gpuedge._backends.structures import Array, Csr
from gpuedge._backends.team import ALONE
from gpuedge._partition import effort
from gpuedge._partition.multilevel.annealing import REFINING, Annealer, Schedule
from gpuedge._partition.multilevel.coarsening import Hierarchy, Limits, attractions, coarsen
from gpuedge._partition.multilevel.hypergraph import Hypergraph
from gpuedge._partition.multilevel.task import Partition, Task
from gpuedge._partition.multilevel.wishes import FREE
from gpuedge._problem.components import even_groups

COARSEST = Schedule(temperature=1.7, most_sweeps=300, work=2 * effort.BUDGET)
"""Hot enough to reshape every cluster. It was chosen on four road networks, at K = 16 to 256."""
REHEATED = COARSEST._replace(temperature=2.5, stretches=False)
"""For good labels. They cut little, so the unit of temperature is small."""
BLOCK_NODES = 10
"""The coarsest nodes for each cluster, when given cuts are kept. Large pieces can then move."""
LIGHT_SHARE = 0.8
"""Annealing can fill up a first cluster that has this share of the least load."""


def search(task: Task, graph: Hypergraph, limits: Limits) -> Partition:
    """Return the best of several tries at a hypergraph that holds every edge."""

    def on_one_hierarchy(seeds: list[int]) -> Partition:
        no_labels = np.zeros(graph.n_nodes, "int32")
        hierarchy = coarsen(task.host, ALONE, graph, no_labels, limits, seeds[0])
        annealer = Annealer(task, hierarchy.coarsest)
        A = attractions(task.host, hierarchy.coarsest, math.inf)
        starts = [merge_down(task, hierarchy.coarsest, A, seed) for seed in seeds]
        tries = [
            annealer.run(annealer.measure(labels), COARSEST, seed)
            for labels, seed in zip(starts, seeds, strict=True)
        ]
        return _refined(task, hierarchy, task.best(tries))

    all_seeds = _seeds_by_hierarchy(task, task.most_first_tries)
    return task.best(task.host.tasks.map(on_one_hierarchy, all_seeds))


def improve(task: Task, graph: Hypergraph, blocks: Array, limits: Limits) -> Partition:
    """Contract within some blocks, start block b in cluster b mod k, and anneal every level."""
    fewer_nodes = limits._replace(goal=BLOCK_NODES * task.balance.k)

    def on_one_hierarchy(seeds: list[int]) -> Partition:
        hierarchy = coarsen(task.host, ALONE, graph, blocks, fewer_nodes, seeds[0])
        annealer = Annealer(task, hierarchy.coarsest)
        start = annealer.measure(hierarchy.labels % task.balance.k)
        tries = [annealer.run(start, REHEATED, seed) for seed in seeds]
        return _refined(task, hierarchy, task.best(tries))

    all_seeds = _seeds_by_hierarchy(task, effort.MOST_TRIES)
    return task.best(task.host.tasks.map(on_one_hierarchy, all_seeds))


def _seeds_by_hierarchy(task: Task, most_tries: int) -> list[list[int]]:
    """Return a seed for each try that can be afforded, in one list for each hierarchy."""
    n_tries = effort.tries(task.L.total, task.balance.k, most_tries)
    # Two tries on one hierarchy are cheaper, but both miss whatever cut it has contracted.
    n_hierarchies = 2 * math.ceil(n_tries / 4)  # even, for two threads
    shape = (n_hierarchies, n_tries // n_hierarchies)
    return np.random.default_rng(task.seed).integers(SEED_RANGE, size=shape).tolist()


def _refined(task: Task, hierarchy: Hierarchy, partition: Partition) -> Partition:
    for level in reversed(hierarchy.levels):
        start = partition.at(level.coarse_node)
        partition = Annealer(task, level.graph).run(start, REFINING, task.seed)
    return partition


def merge_down(task: Task, graph: Hypergraph, A: Csr, seed: int) -> Array:
    """Merge n nodes into k clusters, given their (n, n) attractions. Return each node's cluster."""
    group, load = merge_neighbours(task, graph, A, seed)
    return group if len(load) == task.balance.k else even_groups(load, task.balance.k)[group]


def merge_neighbours(task: Task, graph: Hypergraph, A: Csr, seed: int) -> tuple[Array, Array]:
    """Do the same, but stop short of k if no more attract. Also return each group's load."""
    from gpuedge._partition.multilevel.kernels import agglomeration  # Numba is slow to import

    indexing = task.host.indexing
    balance = task.balance
    n = graph.n_nodes
    each = np.arange(n, dtype="int32")
    rows = indexing.entry_rows(A.indptr)
    attracts = (rows != A.indices) & (A.data > 0)
    cut = indexing.sum_by(rows[attracts], A.data[attracts], n)

    # A component that is too light to be a cluster stays a group of its own, and is packed later.
    n_groups = balance.k
    if not task.connected:
        component = indexing.components(rows[attracts], A.indices[attracts], n)
        loads = indexing.sum_by(component, graph.size, n)[component == each]
        light = loads[loads < balance.low.min()]
        n_groups = max(balance.k, len(light) + round(balance.k * (1 - light.sum() / loads.sum())))

    is_fixed = np.zeros(n, bool) if graph.wishes is None else graph.wishes.fixed != FREE
    groups = agglomeration.Merging(
        each.copy(), each.copy(), graph.volume.copy(), graph.size.copy(), cut, is_fixed
    )
    queue = agglomeration.Tournament(np.full(n, agglomeration.FINISHED), np.zeros(2 * n, "int32"))
    bounds = (LIGHT_SHARE * float(balance.low.min()), float(balance.high.max()))
    scratch = (np.zeros(n), np.empty(n, "int32"))
    agglomeration.agglomerate(A, n_groups, *bounds, seed, groups, queue, *scratch)
    is_left = groups.group == each
    return indexing.renumber(is_left)[groups.group], groups.load[is_left]
