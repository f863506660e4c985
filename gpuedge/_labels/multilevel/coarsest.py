"""The small levels, on the host. They decide where the clusters lie, so many tries are made."""

from __future__ import annotations

import math

import numpy as np

from gpuedge._backends.hashing import SEED_RANGE
from gpuedge._backends.structures import Array, Csr, Hypergraph
from gpuedge._backends.team import ALONE
from gpuedge._labels.multilevel.annealing import Annealer, Schedule
from gpuedge._labels.multilevel.coarsening import Hierarchy, Limits, attractions, coarsen
from gpuedge._labels.multilevel.task import Partition, Task
from gpuedge._labels.packing import even_groups

# These were chosen on four road networks, with 16 to 256 clusters.
COARSEST = Schedule(temperature=1.7, most_sweeps=300, work=4_000_000)
"""Hot enough to reshape every cluster."""
REHEATED = COARSEST._replace(temperature=5.0)
"""For good labels. They cut little, so the unit of temperature is small."""
BLOCK_NODES = 10
"""The coarsest nodes for each cluster, when given cuts are kept. Large pieces can then move."""
FINER = Schedule(temperature=0.6, most_sweeps=40, work=1_000_000)
"""Cool enough to keep what the level below has found."""
LIGHT_SHARE = 0.8
"""Annealing can fill up a first cluster that has this share of the least volume."""
TRIES_PER_HIERARCHY = 2
"""Tries on one hierarchy are cheaper, but all miss whatever cut it has contracted."""

# The tries take a fixed share of the time: more as the graph grows, and fewer as k does.
EDGES_PER_TRY_AND_CLUSTER = 10_000
FEWEST_EDGES = 500_000
"""A smaller graph gets as many tries as one of this size, since they take milliseconds."""
FEWEST_TRIES = 2
MOST_FIRST_TRIES = 8
"""More would find the same clusters. What limits them is the cuts that larger levels have lost."""
MOST_TRIES = 32


def search(task: Task, graph: Hypergraph, limits: Limits) -> Partition:
    """Return the best of several tries at a hypergraph that holds every edge."""

    def on_one_hierarchy(seeds: list[int]) -> Partition:
        no_labels = np.zeros(graph.n_nodes, "int32")
        hierarchy = coarsen(task.host, ALONE, graph, no_labels, limits, seeds[0])
        annealer = Annealer(task, hierarchy.coarsest)
        A = attractions(task.host, hierarchy.coarsest, math.inf)
        starts = [merge_down(task, A, hierarchy.coarsest.volume, seed) for seed in seeds]
        tries = [
            annealer.run(annealer.measure(labels), COARSEST._replace(is_first=True), seed)
            for labels, seed in zip(starts, seeds, strict=True)
        ]
        return _refined(task, hierarchy, _best(task, tries))

    all_seeds = _seeds_by_hierarchy(task, MOST_FIRST_TRIES)
    return _best(task, task.host.tasks.map(on_one_hierarchy, all_seeds))


def improve(task: Task, graph: Hypergraph, blocks: Array, limits: Limits) -> Partition:
    """Contract within some blocks, start block b in cluster b mod k, and anneal every level."""
    fewer_nodes = limits._replace(goal=BLOCK_NODES * task.band.k)

    def on_one_hierarchy(seeds: list[int]) -> Partition:
        hierarchy = coarsen(task.host, ALONE, graph, blocks, fewer_nodes, seeds[0])
        annealer = Annealer(task, hierarchy.coarsest)
        start = annealer.measure(hierarchy.labels % task.band.k)
        tries = [annealer.run(start, REHEATED, seed) for seed in seeds]
        return _refined(task, hierarchy, _best(task, tries))

    all_seeds = _seeds_by_hierarchy(task, MOST_TRIES)
    return _best(task, task.host.tasks.map(on_one_hierarchy, all_seeds))


def _seeds_by_hierarchy(task: Task, most_tries: int) -> list[list[int]]:
    """Return a seed for each try that can be afforded, in one list for each hierarchy."""
    affordable = max(task.L.total, FEWEST_EDGES) // (EDGES_PER_TRY_AND_CLUSTER * task.band.k)
    n_tries = min(max(affordable, FEWEST_TRIES), most_tries)
    n_hierarchies = 2 * math.ceil(n_tries / (2 * TRIES_PER_HIERARCHY))  # even, for two threads
    shape = (n_hierarchies, n_tries // n_hierarchies)
    return np.random.default_rng(task.seed).integers(SEED_RANGE, size=shape).tolist()


def _best(task: Task, partitions: list[Partition]) -> Partition:
    return min(partitions, key=lambda partition: partition.quality(task.band))


def _refined(task: Task, hierarchy: Hierarchy, partition: Partition) -> Partition:
    for level in reversed(hierarchy.levels):
        start = partition.at(level.coarse_node)
        partition = Annealer(task, level.graph).run(start, FINER, task.seed)
    return partition


def merge_down(task: Task, A: Csr, volume: Array, seed: int) -> Array:
    """Merge n nodes into k clusters, given their (n, n) attractions. Return each node's cluster."""
    from gpuedge._backends.kernels import agglomeration  # Numba is slow to import

    indexing = task.host.indexing
    band = task.band
    n = len(volume)
    rows = indexing.entry_rows(A.indptr)
    attracts = (rows != A.indices) & (A.data > 0)
    cut = indexing.sum_by(rows[attracts], A.data[attracts], n)

    # A component that is too light to be a cluster stays a group of its own, and is packed later.
    n_groups = band.k
    if not task.connected:
        component = indexing.components(rows[attracts], A.indices[attracts], n)
        sizes = indexing.sum_by(component, volume, n)
        light = sizes[(sizes > 0) & (sizes < band.low.min())]
        n_groups = max(band.k, len(light) + round(band.k * (1 - light.sum() / volume.sum())))

    each = np.arange(n, dtype="int32")
    groups = agglomeration.Merging(each.copy(), each.copy(), volume.copy(), cut)
    queue = agglomeration.Tournament(np.full(n, agglomeration.FINISHED), np.zeros(2 * n, "int32"))
    bounds = (LIGHT_SHARE * float(band.low.min()), float(band.high.max()))
    scratch = (np.zeros(n), np.empty(n, "int32"))
    agglomeration.agglomerate(A, n_groups, *bounds, seed, groups, queue, *scratch)
    is_left = groups.group == each
    group = indexing.renumber(is_left)[groups.group]
    if np.count_nonzero(is_left) == band.k:
        return group
    return even_groups(groups.volume[is_left], band.k)[group]
