"""Making a level from any grouping of the edges. See "The levels" in ``docs/derivations.md``."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from gpuedge._backends.portable import Launches
from gpuedge._backends.structures import Array, Csr, Incidence
from gpuedge._operators.flow import FlowOperator
from gpuedge._operators.network import LOW_DEGREE
from gpuedge._partition.multilevel import rows
from gpuedge._partition.multilevel.kernels import edges as kernels
from gpuedge._partition.multilevel.kernels.edges import (
    Amounts,
    Attraction,
    Edges,
    Nets,
    Sampling,
    Side,
)
from gpuedge._partition.multilevel.kernels.structures import DROPPED, Level, Nodes, Rows
from gpuedge._partition.multilevel.task import Task
from gpuedge._partition.multilevel.wishes import FREE

BITS = 55
"""A total is scaled to this many. That leaves room for sums over copies, and for rounding."""
MOST_PINS_AMONG_HUBS = 8
"""A vertex links every pair of so many nodes. On a graph of low degree, only a hub does not."""
SAMPLES = 2**18
LEAST_SAMPLES = 2
MOST_SAMPLES = 32
"""At a hub, an edge is linked to a few others. On a small graph, it can afford more."""


def as_edges(incidence: Incidence) -> Edges:
    """Return an edge list as the kernels take it."""
    return Edges(*incidence.ends, *(Side(*side) for side in incidence.sides))


def _scale_for(total: float) -> float:
    """Return a power of two, so that the rounding of the total cannot change it."""
    _, exponent = math.frexp(total)
    return 2.0 ** (BITS - exponent)


class Levels:
    """Makes the levels of a task. Each kind of amount has one scale on all of them.

    Attributes
    ----------
    volume_scale, load_scale, cost_scale : float
        The integers that stand for a volume, a size and a cost of 1.
    even_share : float
        The mean load of a cluster, as an integer load.
    per_bonus : float
        What an integer bonus of 1 is worth, in integer cost per integer volume.
    most_pins : int
        At a vertex of more nodes, the links are a sample.
    """

    def __init__(self, task: Task) -> None:
        self.task = task
        L = task.L
        team = L.team
        size = task.balance.size
        total_size = team.sum(float(size.sum()))
        self.volume_scale = _scale_for(team.sum(float(L.mass.sum())))
        self.load_scale = _scale_for(total_size)
        self.even_share = total_size * self.load_scale / task.balance.k
        # L is diagonally dominant, so its trace bounds every cost.
        self.cost_scale = _scale_for(2 * team.sum(L.trace_bound()))
        self.most_pins = LOW_DEGREE if L.network.is_mostly_low_degree else MOST_PINS_AMONG_HUBS

        row_sums = L.row_sums_at_ends()
        has_excess = row_sums is not None
        at_source, at_target = (self.cost_scale * sums for sums in row_sums or [size[:0]] * 2)
        self._amounts = Amounts(
            L.mass, self.volume_scale, size, self.load_scale, has_excess, at_source, at_target
        )
        self._bonus = None
        self.per_bonus = 0.0
        if task.wishes is not None and task.wishes.bonus.nnz:
            bonus = task.wishes.bonus
            bonus_scale = _scale_for(float(abs(bonus.data).sum()))
            self._bonus = bonus._replace(data=(bonus.data * bonus_scale).astype("int64"))
            self.per_bonus = self.cost_scale / self.volume_scale / bonus_scale

    def of_nodes(self, node: Array, n: int, exact: bool = False) -> Level:
        """Return this process's level of n nodes, given each edge's or `DROPPED`.

        If it is to be `exact`, hubs become nets. Otherwise their links are a sample. It has no
        links at the vertices that other processes hold too: see `gathered`.
        """
        L = self.task.L
        backend = L.backend
        xp = backend.xp
        nodes = Nodes(*xp.zeros((len(Nodes._fields), n), "int64"))
        attraction = self._attraction(L)
        arguments = (L.size, as_edges(L.network.edges), attraction, self._amounts, node, nodes)
        n_runs = math.ceil(L.size / kernels.RUN)
        Launches.on(backend).for_each(kernels.add_up_edges, n_runs, *arguments, work=L.size)
        if self.task.wishes is not None:
            fixed_nodes = node[self.task.wishes.fixed != FREE]
            nodes.n_fixed[fixed_nodes[fixed_nodes != DROPPED]] = 1
        if L.team.size > 1:
            attraction.nu[backend.asarray(L.team.shared_vertices())] = 0.0

        bonus = rows.no_rows(backend)
        if self._bonus is not None:
            bonus = rows.merged(backend, [rows.from_csr(self._bonus)], node, n, self.task.balance.k)
        links, is_hub = self._links(L, attraction, node, n, samples=not exact)
        nets = (0, rows.no_rows(backend), xp.empty(0))
        if exact:
            nets = self._nets(node, n, is_hub)
        first = backend.asarray([0, n], "int32")
        return Level(n, 1, first, nodes, links, self._bonus is not None, bonus, *nets)

    def _nets(self, node: Array, n: int, is_hub: Array) -> tuple[int, Rows, Array]:
        """Return the number of nets, the nodes' pins, and the nets' weights."""
        L = self.task.L
        backend = L.backend
        xp = backend.xp
        launch = Launches.on(backend).for_each
        hubs = backend.indexing.where(is_hub)
        # RGE's term counts all of a vertex's edges alike. That of PRE and DPE has signs.
        factors = [factor for factor in (L.method.rge, L.method.pre - L.method.dpe) if factor]
        count_per_tie = 1.0 if L.ties is None else _scale_for(float(L.ties.sum()))
        hub = xp.where(is_hub, backend.indexing.renumber(is_hub), xp.int32(-1))
        nets = Nets(hub, len(factors), L.method.rge > 0, count_per_tie)
        attraction = self._attraction(L)
        weight = attraction.nu.take(hubs)[:, None] * backend.asarray(factors, float)
        weight = weight.ravel() / count_per_tie / count_per_tie
        if not len(weight):
            return 0, rows.no_rows(backend), weight

        given = (as_edges(L.network.edges), attraction, node, nets)
        n_pins = xp.zeros(n, "int64")
        launch(kernels.add_pins, L.size, *given, True, n_pins, rows.empty_table(backend))
        table = rows.new_table(backend, n_pins, len(weight))
        launch(kernels.add_pins, L.size, *given, False, n_pins, table)
        return len(weight), rows.as_rows(backend, table), weight

    def gathered(self, level: Level, node: Array) -> Level:
        """Return the whole team's level, with the nodes in rank order, given each edge's."""
        L = self.task.L
        backend = L.backend
        xp = backend.xp
        team = L.team
        if team.size == 1:
            return level
        offset = team.offset(level.n)
        n = team.sum(level.n)
        own = rows.to_csr(backend, level.links)
        indptr = backend.indexing.offsets(team.concatenate(own.lengths))
        private = Csr(indptr, team.concatenate(own.indices + offset), team.concatenate(own.data))

        network = L.network
        shared = backend.asarray(team.shared_vertices())
        shared_nu = xp.zeros_like(network.nu)
        shared_nu[shared] = network.nu[shared]
        at_shared = sum(shared_nu.take(end) for end in network.edges.ends) > 0
        chosen = backend.indexing.where(at_shared & (node != DROPPED))
        border = L.on(replace(network, nu=shared_nu).subset(chosen))
        border_node = team.concatenate(node[chosen] + offset)
        between, _ = self._links(border, self._attraction(border), border_node, n, samples=True)

        links = rows.merged(
            backend, [rows.from_csr(private), between], xp.arange(n, dtype="int32"), n
        )
        nodes = Nodes(*map(team.concatenate, level.nodes))
        return level._replace(n=n, first=backend.asarray([0, n], "int32"), nodes=nodes, links=links)

    def _attraction(self, L: FlowOperator) -> Attraction:
        has_ties = L.ties is not None
        nu = self.cost_scale * L.network.nu
        return Attraction(nu, L.method.alike, L.method.through, has_ties, L.mass)

    def _sampling(self, L: FlowOperator, with_ties: bool) -> Sampling:
        backend = L.backend
        n_samples = int(np.clip(SAMPLES // (2 * self.task.L.total), LEAST_SAMPLES, MOST_SAMPLES))
        if not with_ties:
            return Sampling(L.size, n_samples, backend.xp.empty(0, "int64"), 1.0)
        count_per_tie = _scale_for(float(L.mass.sum()))
        counts = (L.mass * count_per_tie).astype("int64") + 1
        in_order = [counts.take(side.members) for side in L.network.edges.sides]
        before = backend.indexing.offsets(backend.xp.concatenate(in_order))
        return Sampling(L.size, n_samples, before, count_per_tie)

    def _links(
        self, L: FlowOperator, attraction: Attraction, node: Array, n: int, samples: bool
    ) -> tuple[Rows, Array]:
        """Return the links of n nodes, and mark the vertices that have too many pins."""
        backend = L.backend
        launch = Launches.on(backend).for_each
        n_vertices = L.network.edges.n_vertices
        n_pins = backend.xp.zeros(n_vertices, "int32")
        n_links = backend.xp.zeros(n, "int64")
        given = (as_edges(L.network.edges), attraction, node, self.most_pins, n_pins)

        counting = (True, n_links, rows.empty_table(backend))
        launch(kernels.link_pins, n_vertices, *given, *counting, work=2 * L.size)
        is_hub = n_pins > self.most_pins
        n_sampled = 2 * L.size if samples and backend.indexing.count(is_hub) else 0
        sampling = self._sampling(L, with_ties=n_sampled > 0 and L.ties is not None)
        launch(kernels.sample_links, n_sampled, *given, sampling, *counting)

        table = rows.new_table(backend, n_links, n)
        filling = (False, n_links, table)
        launch(kernels.link_pins, n_vertices, *given, *filling, work=len(table.key))
        launch(kernels.sample_links, n_sampled, *given, sampling, *filling)
        return rows.as_rows(backend, table), is_hub
