"""Searching a level with several copies at once, which are then recombined.

Each copy is contracted in its own way, and annealed on the way back: that is a *V-cycle*. A copy of
a later generation contracts only what two parents agree on, so it can take over the good cuts of
both. This is the combine operator of Sanders and Schulz (2012).
"""

from __future__ import annotations

import numpy as np

from gpuedge._backends.hashing import random_keys
from gpuedge._backends.structures import Array
from gpuedge._partition.multilevel.annealing import Annealer, Clusters, Schedule
from gpuedge._partition.multilevel.coarsening import Coarsener, Hierarchy
from gpuedge._partition.multilevel.effort import CHILD_NODES, FIRST_NODES, LEAST_COPIES, Effort
from gpuedge._partition.multilevel.kernels.structures import Level
from gpuedge._progress import announce_step

COPIED_PLACES = 1_500_000
"""A level is contracted until its links fit into so many places, and then copied. The earlier that
is, the better, as a cheap cut that is lost before then is lost to all the copies."""
BREEDING_NODES = 200
"""For each cluster, on the level that later generations start from."""


class Evolution:
    """Searches the levels of one task."""

    def __init__(self, coarsener: Coarsener, annealer: Annealer, effort: Effort) -> None:
        self._task = coarsener.task
        self._backend = self._task.L.backend
        self._k = self._task.balance.k
        self._coarsener = coarsener
        self._annealer = annealer
        self._effort = effort

    def search(self, level: Level, start: Array | None) -> Clusters:
        """Cluster a level's nodes, from nothing or from the labels `start`, (level.n,)."""
        block = self._coarsener.blocks_of(level, start)
        k = self._k
        hierarchy = self._coarsener.coarsen(level, block, FIRST_NODES * k, COPIED_PLACES, fewest=k)
        level = hierarchy.coarsest
        n_copies, _ = self._effort.population(level)
        if start is None:
            pool = self._from_nothing(self._coarsener.replicate(level, n_copies))
        else:
            only = self._annealer.unmeasured(hierarchy.restrict(start)[None])
            copies = self._coarsener.replicate(level, n_copies)
            pool = self._children(level, copies, only, np.zeros((n_copies, 1), int))
        return self._annealer.uncoarsen(hierarchy, self._breed(level, pool), self._effort.fine)

    def _breed(self, level: Level, pool: Clusters) -> Clusters:
        """Return the best clusters that come of a first generation, which has a row for each."""
        xp = self._backend.xp
        coarsener = self._coarsener
        scores = self._annealer.scores(pool)
        # A smaller level will do, if it still has every cut that any copy has found.
        block = coarsener.blocks(level, pool.labels, np.arange(len(scores))[None])
        hierarchy = coarsener.coarsen(level, block, BREEDING_NODES * self._k)
        level = hierarchy.coarsest
        pool = pool._replace(labels=hierarchy.restrict(pool.labels))

        n_copies, n_generations = self._effort.population(level)
        copies = coarsener.replicate(level, n_copies)
        for generation in range(1, n_generations):
            announce_step(f"generation {generation}, of {n_copies} copies of {level.n:,} nodes")
            parents = self._choose_parents(scores, n_copies)
            children = self._children(level, copies, pool, parents)
            pool = Clusters(*map(xp.concatenate, zip(pool, children, strict=True)))
            scores = np.append(scores, self._annealer.scores(children))

        best = int(scores.argmin())
        fittest = Clusters(pool.labels[best], pool.sums[best, None], pool.price[best, None])
        return self._annealer.uncoarsen(hierarchy, fittest, self._effort.fine)

    def _choose_parents(self, scores: np.ndarray, n_copies: int) -> np.ndarray:
        """Return (n_copies, 2): one of the very best, and another of twice as many."""
        fittest = np.argsort(scores, kind="stable")[: max(n_copies // 2, LEAST_COPIES)]
        first = np.arange(n_copies) % min(n_copies // LEAST_COPIES, len(fittest))
        draws = random_keys(np, n_copies, self._task.seed + len(scores))
        second = (first + 1 + draws % (len(fittest) - 1)) % len(fittest)
        return fittest[np.c_[first, second]]

    def _from_nothing(self, copies: Level) -> Clusters:
        """Run a V-cycle whose first clusters come of merging nodes."""
        k = self._k
        block = self._coarsener.blocks_of(copies, None)
        hierarchy = self._coarsener.coarsen(copies, block, FIRST_NODES * k, fewest=k)
        labels = self._coarsener.merge_to_k(hierarchy.coarsest)
        start = self._annealer.unmeasured(labels, copies.n_copies)
        return self._anneal(hierarchy, start, self._effort.first)

    def _children(
        self, level: Level, copies: Level, pool: Clusters, parents: np.ndarray
    ) -> Clusters:
        """Run a V-cycle in which each copy starts from the first of its `parents`."""
        block = self._coarsener.blocks(level, pool.labels, parents)
        hierarchy = self._coarsener.coarsen(copies, block, CHILD_NODES * self._k)
        first = self._backend.asarray(parents[:, 0])
        labels = hierarchy.restrict(pool.labels.take(first, axis=0).ravel())
        price = pool.price.take(first, axis=0)
        if self._task.connected:  # the price of a cluster that is shut in would rise without end
            price.fill(0)
        start = Clusters(labels, None, price)
        return self._anneal(hierarchy, start, self._effort.child)

    def _anneal(self, hierarchy: Hierarchy, start: Clusters, schedule: Schedule) -> Clusters:
        """Anneal all the levels. The result has a row of labels for each copy."""
        clusters = self._annealer.run(hierarchy.coarsest, start, schedule)
        clusters = self._annealer.uncoarsen(hierarchy, clusters, self._effort.coarse)
        return clusters._replace(labels=clusters.labels.reshape(len(clusters.price), -1))
