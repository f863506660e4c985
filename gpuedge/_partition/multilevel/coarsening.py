"""Ever larger nodes: on each level, every node joins its best neighbour."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpuedge._backends.backend import Backend
from gpuedge._backends.portable import Launches
from gpuedge._backends.structures import Array
from gpuedge._partition.multilevel import rows
from gpuedge._partition.multilevel.kernels import contraction, partners
from gpuedge._partition.multilevel.kernels.partners import Goal, Trees
from gpuedge._partition.multilevel.kernels.structures import Level, Nodes
from gpuedge._partition.multilevel.levels import Levels

HEAVIEST_NODE = 0.3
"""In even shares of the load. Heavier nodes would be hard to fit into the band."""
LARGEST_GROWTH = 8
"""A new node has at most about this many times the mean load of the old ones. Among hubs the levels
would else shrink too fast, and lose good cuts."""
STALLED = 0.8
"""Coarsening stops once nodes may be that heavy, and a level keeps more than this share of them."""
LIGHT_SHARE = 0.8
"""Annealing can fill up a first cluster that has this share of the least load."""
LEAST_FULL = 1.15
"""A first cluster may have this many even shares, however tight the band."""


class Contraction(NamedTuple):
    """A level, each of its nodes' number in the next coarser one, and a member of each of those."""

    fine: Level
    coarse_node: Array
    root: Array
    fewest_nodes: int
    """In any copy of the coarser level."""


class Hierarchy(NamedTuple):
    """Contractions from the finest level on, and the level that they end in."""

    contractions: list[Contraction]
    coarsest: Level

    def restrict(self, labels: Array) -> Array:
        """Return the coarsest nodes' labels, given the finest's along the last axis."""
        for each in self.contractions:
            labels = labels.take(each.root, axis=-1)
        return labels


class Coarsener:
    """Contracts and copies the levels of one task."""

    def __init__(self, levels: Levels, seeds: Iterator[int]) -> None:
        self._levels = levels
        self.task = levels.task
        self._backend: Backend = levels.task.L.backend
        self._launch = Launches.on(self._backend).for_each
        self._seeds = seeds

    def blocks(self, level: Level, pool: Array, parents: np.ndarray) -> Array:
        """Give one number to nodes that no parent parts, for each row of `parents`.

        Parameters
        ----------
        level : Level
        pool : array of shape (n_labellings, level.n)
        parents : host array of shape (n_copies, n_parents)
            Rows of the pool.

        Returns
        -------
        array of shape (n_copies * level.n,)
        """
        n_copies, n_parents = parents.shape
        block = self._backend.xp.empty(n_copies * level.n, "int64")
        on_device = self._backend.asarray(parents, "int64")
        arguments = (level.n, level.nodes.n_fixed, pool, on_device, n_parents, block)
        self._launch(contraction.overlay, len(block), *arguments, work=len(block) * n_parents)
        return block

    def blocks_of(self, level: Level, labels: Array | None) -> Array:
        """Do the same for one labelling, or for none."""
        if labels is None:
            return self._backend.xp.zeros(level.n, "int64")
        return self.blocks(level, labels[None], np.zeros((1, 1), int))

    def coarsen(
        self, level: Level, block: Array, n_nodes: int, n_places: float = 0, fewest: int = 0
    ) -> Hierarchy:
        """Merge nodes of one `block`, until a copy has about `n_nodes`, or its links `n_places`.

        No copy is left with fewer than `fewest`.
        """
        contractions = []
        limit = HEAVIEST_NODE * self._levels.even_share
        total_load = self._levels.even_share * self.task.balance.k * level.n_copies
        cap = 0.0  # it at least doubles, so that a level that hardly shrinks is not repeated
        while level.n > n_nodes * level.n_copies and len(level.links.column) >= n_places:
            cap = min(max(LARGEST_GROWTH * total_load / level.n, 2 * cap), limit)
            step, coarse = self.contract(level, self._partners(level, block, cap))
            if step.fewest_nodes < fewest:
                break
            level = coarse
            contractions.append(step)
            block = block.take(step.root)
            if cap == limit and level.n > STALLED * step.fine.n:
                break
        return Hierarchy(contractions, level)

    def _partners(self, level: Level, block: Array, cap: float) -> Array:
        xp = self._backend.xp
        n = level.n
        seed = next(self._seeds)
        load = level.nodes.load
        partner, root, anchor, eldest, kept = xp.empty((5, n), "int32")
        branches, children = xp.empty((2, n), "int64")
        trees = Trees(partner, root, anchor, branches, children, eldest)
        work = len(level.links.column)
        self._launch(partners.choose_partner, n, level, block, cap, seed, trees, work=work)
        self._launch(partners.weigh_branches, n, load, trees)
        self._launch(partners.trim_trees, n, n, load, trees, cap, self.task.connected, seed, kept)
        self._launch(partners.join_families, n, block, trees, kept)
        return kept

    def contract(self, level: Level, partner: Array) -> tuple[Contraction, Level]:
        """Merge each tree of partners. Return how, and the coarser level."""
        backend = self._backend
        xp = backend.xp
        number = xp.empty(level.n + 1, "int32")
        self._launch(contraction.mark_roots, level.n, partner, number)
        xp.cumsum(number, dtype="int32", out=number)
        first = number.take(level.first)
        bounds = backend.to_host(first)
        n = int(bounds[-1])
        coarse_node = xp.empty(level.n, "int32")
        root = xp.empty(n, "int32")
        nodes = Nodes(*xp.zeros((len(Nodes._fields), n), "int64"))
        arguments = (level.nodes, partner, number, coarse_node, root, nodes)
        self._launch(contraction.join_tree, level.n, *arguments, work=4 * level.n)
        links = rows.merged(backend, [level.links], coarse_node, n)
        bonus = level.bonus
        if level.has_bonus:
            bonus = rows.merged(backend, [bonus], coarse_node, n, self.task.balance.k)
        coarse = level._replace(n=n, first=first, nodes=nodes, links=links, bonus=bonus)
        return Contraction(level, coarse_node, root, int(np.diff(bounds).min())), coarse

    def merge_to_k(self, level: Level) -> Array:
        """Merge each copy's nodes into k groups, and return each node's, from 0 in each copy.

        Connected groups may be more, if no more can merge.
        """
        backend = self._backend
        xp = backend.xp
        balance = self.task.balance
        scale = self._levels.load_scale
        low = LIGHT_SHARE * balance.low.min() * scale
        high = max(balance.high.max() * scale, LEAST_FULL * self._levels.even_share)
        goal = Goal(balance.k, low, high, self.task.connected)
        group = xp.arange(level.n, dtype="int32")
        while level.n > balance.k * level.n_copies:
            seed = next(self._seeds)
            key = xp.empty(level.n, "int64")
            partner = xp.empty(level.n, "int32")
            work = len(level.links.column)
            self._launch(partners.rate_urgency, level.n, level, goal, seed, key, work=work)
            order = xp.argsort(key, kind="stable")
            self._launch(partners.choose_if_urgent, level.n, level, goal, order, seed, partner)
            step, level = self.contract(level, partner)
            group = step.coarse_node.take(group)
            if level.n == step.fine.n:
                return group
        return group % balance.k

    def replicate(self, level: Level, n_copies: int) -> Level:
        """Return copies of a level. Their nodes' numbers differ, and so their random draws do."""
        backend = self._backend
        bonus = level.bonus
        if level.has_bonus:
            bonus = rows.repeated(backend, bonus, n_copies, 0)
        amounts = backend.xp.concatenate([backend.xp.stack([*level.nodes])] * n_copies, axis=1)
        return level._replace(
            n=n_copies * level.n,
            n_copies=n_copies,
            first=backend.asarray(level.n * np.arange(n_copies + 1), "int32"),
            nodes=Nodes(*amounts),
            links=rows.repeated(backend, level.links, n_copies, level.n),
            bonus=bonus,
        )
