"""One search: from edges to stars, through the levels, and back to the edges."""

from __future__ import annotations

import math
from itertools import count

from gpuedge._backends.hashing import seed_of_try
from gpuedge._backends.structures import Array
from gpuedge._partition.multilevel.annealing import Annealer, Clusters, Schedule
from gpuedge._partition.multilevel.boundary import refine_boundary
from gpuedge._partition.multilevel.coarsening import Coarsener
from gpuedge._partition.multilevel.effort import FIRST_NODES, Effort
from gpuedge._partition.multilevel.evolution import Evolution
from gpuedge._partition.multilevel.gathering import on_first_process
from gpuedge._partition.multilevel.kernels.annealing import COUNTS_PER_LINK
from gpuedge._partition.multilevel.kernels.structures import Level
from gpuedge._partition.multilevel.levels import Levels
from gpuedge._partition.multilevel.pieces import join_pieces
from gpuedge._partition.multilevel.stars import find_stars, highest_by, permitted, units_of
from gpuedge._partition.multilevel.task import Task
from gpuedge._partition.roles.local_search import LEAST_SWEEPS, local_search
from gpuedge._partition.roles.units import grouped_edges

LOOSENING = Schedule(temperature=0, most_steps=4, work=math.inf, may_cut=True)
"""Just long enough to get past a node. More would cut neighbours off from their own depots."""
LOOSENING_FORCE = 16
"""So that a cluster that is only a little too light still pays for the cut."""
SETTLING = Schedule(temperature=0, most_steps=30, work=1e7)
HEAVIEST_STAR = 1 / 6
"""In even shares. A heavier one is cut into parts, so that they can fit the band."""
FEWEST_STARS = 3
"""For each cluster. With fewer, there would be little to choose from."""
LARGE_CLUSTER = 10_000
"""In clusters of so many edges, moving single ones after their stars saves under 0.01%."""
GATHERED_LEVEL = 2**14
"""A team contracts its nodes to this many before it gathers them."""


class Search:
    """The steps of one task, which share its scales and its stream of seeds."""

    def __init__(self, task: Task, is_hasty: bool = False) -> None:
        self.task = task
        self.seeds = (seed_of_try(task.seed, number) for number in count(1))
        self._levels = Levels(task)
        even_share = self._levels.even_share / self._levels.load_scale
        self.heaviest_star = HEAVIEST_STAR * even_share
        self._effort = Effort.for_task(task, even_share, is_hasty)
        self._coarsener = Coarsener(self._levels, self.seeds)
        self._annealer = Annealer(self._levels, self.seeds)
        self._evolution = Evolution(self._coarsener, self._annealer, self._effort)

    def run(self, start: Array | None) -> Array:
        """Return each edge's label, from nothing or from the labels `start`, (L.size,)."""
        task = self.task
        if start is not None:
            start = permitted(task, start)
        merged = task.starts_from_merged_stars
        star, n_stars = self.first_nodes(start, merged)
        clusters = self.on_nodes(star, n_stars, start)
        if merged:
            star, n_stars = find_stars(task, self.heaviest_star, clusters.labels)
            clusters = self._refine(clusters, star, n_stars, self._effort.fine) or clusters

        refined: Clusters | None = clusters
        if self._single_edges_matter(clusters):
            refined = self._refine(clusters, *units_of(task), self._effort.edges, must_fit=True)
        if refined is None and not task.connected:
            return self._refine_in_place(clusters.labels, star, n_stars)
        return self._kept_connected((refined or clusters).labels)

    def loosen(self, labels: Array) -> Array:
        """Let a light cluster take a node that holds its neighbour together, and join the pieces.

        Nothing is heated, so the other clusters stay as they are. The whole graph must be on this
        process.
        """
        backend = self.task.L.backend

        def anneal_stars(labels: Array, schedule: Schedule, force: float) -> tuple[Clusters, Array]:
            star, n_stars = self.first_nodes(labels)
            start = self._annealer.unmeasured(highest_by(backend, star, labels, n_stars))
            level = self._levels.of_nodes(star, n_stars)
            return self._annealer.run(level, start, schedule, force), star

        found, star = anneal_stars(labels, LOOSENING, LOOSENING_FORCE)
        found, star = anneal_stars(self.join_pieces(found.at(star).labels), SETTLING, 1)
        refined = self._refine(found.at(star), *units_of(self.task), SETTLING, must_fit=True)
        assert refined is not None
        return self._kept_connected(refined.labels)

    def _kept_connected(self, labels: Array) -> Array:
        """A hub's links are a sample, so a move may have parted a cluster there unnoticed."""
        L = self.task.L
        if self.task.connected and L.team.max(L.network.sigma) > self._levels.most_pins:
            return self.join_pieces(labels)
        return labels

    def join_pieces(self, labels: Array) -> Array:
        """Make each cluster one piece."""
        return join_pieces(self._levels, self._coarsener, labels)

    def first_nodes(self, start: Array | None, merged: bool = False) -> tuple[Array, int]:
        """Return each edge's node on the finest level of the search, and their number."""
        task = self.task
        star, n_stars = find_stars(task, self.heaviest_star, start, merged)
        if task.L.team.sum(n_stars) < FEWEST_STARS * task.balance.k:
            return units_of(task)
        return star, n_stars

    def on_nodes(self, node: Array, n: int, start: Array | None) -> Clusters:
        """Search the level of n nodes, given each edge's. The result has each edge's label."""
        L = self.task.L
        if start is not None:
            start = highest_by(L.backend, node, start, n)
        if L.team.size > 1:
            return self._as_a_team(node, n, start)
        level = self._levels.of_nodes(node, n)
        found = self._evolution.search(level, start)
        if not L.network.is_mostly_low_degree:
            if L.ties is not None and not self.task.connected and self._can_afford_tallies():
                # A walk's weights make its sampled links a poorer estimate.
                level = self._levels.of_nodes(node, n, exact=True)
                found = self._annealer.run(level, found._replace(sums=None), self._effort.exact)
            # Among hubs, single edges are slow to mend the band.
            found = self._annealer.into_band(level, found, self._effort.fine.work)
        return found._replace(labels=L.backend.indexing.lookup(found.labels, node))

    def _as_a_team(self, node: Array, n: int, start: Array | None) -> Clusters:
        """Contract each process's own nodes, and gather only a small level and the boundaries."""
        task = self.task
        team = task.L.team
        k = task.balance.k
        level = self._levels.of_nodes(node, n)
        own_share = math.ceil(max(GATHERED_LEVEL, FIRST_NODES * k) * n / team.sum(n))
        block = self._coarsener.blocks_of(level, start)
        hierarchy = self._coarsener.coarsen(level, block, own_share, fewest=min(n, k))
        groupings = []
        for step in hierarchy.contractions:
            groupings.append((node, n))
            node = step.coarse_node.take(node)
            n = len(step.root)
        if start is not None:
            start = team.concatenate(hierarchy.restrict(start))
        whole = self._levels.gathered(hierarchy.coarsest, node)
        del level, hierarchy

        clusters = on_first_process(task, n, lambda: self._evolution.search(whole, start)).at(node)
        # A process that has fewer levels than another repeats its coarsest.
        groupings += [(node, n)] * (max(team.all_gather(len(groupings))) - len(groupings))
        for grouping in reversed(groupings):
            clusters = self._refine(clusters, *grouping, self._effort.fine) or clusters
        return clusters

    def _single_edges_matter(self, clusters: Clusters) -> bool:
        L = self.task.L
        k = self.task.balance.k
        if L.team.size > 1:  # which may not have been able to refine its stars
            return True
        if L.total > LARGE_CLUSTER * k and not self._annealer.quality(clusters).violation:
            return False
        return self._can_afford_tallies()

    def _can_afford_tallies(self) -> bool:
        """Tell whether two steps of annealing at the hubs' nets fit into a schedule's work."""
        L = self.task.L
        sigma = L.network.sigma
        n_pins = float(L.backend.xp.where(sigma > self._levels.most_pins, sigma, 0.0).sum())
        return 2 * n_pins * self.task.balance.k / COUNTS_PER_LINK <= self._effort.exact.work

    def _refine(
        self, clusters: Clusters, node: Array, n: int, schedule: Schedule, must_fit: bool = False
    ) -> Clusters | None:
        def anneal(level: Level, start: Clusters) -> Clusters:
            found = self._annealer.run(level, start, schedule)
            if not must_fit:
                return found
            found = self._annealer.into_band(level, found, schedule.work)
            return min(start, found, key=self._annealer.quality)

        return refine_boundary(self._levels, clusters, node, n, anneal)

    def _refine_in_place(self, labels: Array, star: Array, n_stars: int) -> Array:
        """Move a team's stars where they are. Among hubs nearly all are on a boundary."""
        task = self.task
        L = task.L
        labels = highest_by(L.backend, star, labels, n_stars)
        units = grouped_edges(L, task.balance.size, star, n_stars)
        return local_search(L, units, labels, task.balance, LEAST_SWEEPS, task.seed, star)[star]
