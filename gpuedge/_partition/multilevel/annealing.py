"""Improving the labels of a hypergraph on the host, by simulated annealing.

The temperature falls linearly to zero. Each cluster has a price for its load, which rises while it
is above the band and falls while it is below. Load then flows through any chain of neighbours, to
wherever there is room. A lenient task may end a little outside the band, which a finer level can
mend at less cost. A strict one adds a penalty that rises until no move may add to the violation.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gpuedge._backends.structures import TINY, Array, Csr
from gpuedge._partition import effort
from gpuedge._partition.multilevel import hypergraph, sparse
from gpuedge._partition.multilevel.contraction import Contraction
from gpuedge._partition.multilevel.hypergraph import Hypergraph
from gpuedge._partition.multilevel.task import Partition, Task
from gpuedge._partition.multilevel.wishes import FREE

COOLING_SHARE = 0.9
"""The temperature falls to zero over this share of the sweeps. The rest accept only gains."""
STIFFNESS = (1.0, 3.0)
HARDNESS = (1e-2, 1e4)
"""The first and last factors of a `Penalty`, in the units of `Schedule.temperature`. A load is
measured in the mean size of the boundary's nodes."""
NO_BONUS = Csr(np.zeros(1, "int64"), np.empty(0, "int32"), np.empty(0))
COUNTS_PER_LINK = 5
"""Reading this many of a net's counts, which lie together, is about as much work as one link."""
CLUSTERS_PER_BUDGET = 500
"""Many clusters have a long boundary, so a schedule's work is granted once for each this many."""
LEAST_SWEEPS = 4
"""However wide the boundary: enough for one warm sweep to be followed by cold ones."""


class Schedule(NamedTuple):
    """How hot an annealing starts, and how long it takes."""

    temperature: float
    """In units of what the mean node on the boundary adds to NCost, by what it cuts."""
    most_sweeps: int
    work: int
    """There are fewer sweeps if they would read more links than this."""
    stretches: bool = True
    """Whether both limits rise in a tight band."""


REFINING = Schedule(temperature=0.5, most_sweeps=30, work=effort.BUDGET // 2)
"""Cool enough to keep what the level below has found. Hotter or longer gains under 1% on roads."""


class Annealer:
    """Anneals labels of one hypergraph on the host. It can serve several threads at once."""

    def __init__(self, task: Task, graph: Hypergraph) -> None:
        self._task = task
        self._graph = graph
        each = np.arange(max(graph.n_nodes, graph.nets.n_rows), dtype="int32")
        self._pins = task.host.elimination.transpose(graph.nets, each, each[: graph.n_nodes])
        self._is_pin = self._pins.lengths > 0
        n_counts = np.minimum(graph.nets.lengths, task.balance.k)[self._pins.indices]
        pin_rows = task.host.indexing.entry_rows(self._pins.indptr)
        at_nets = task.host.indexing.sum_by(pin_rows, n_counts / COUNTS_PER_LINK, graph.n_nodes)
        self._work = graph.links.lengths + at_nets

    def measure(self, labels: Array) -> Partition:
        """Work out the clusters of some labels. The hypergraph must hold every edge."""
        host = self._task.host
        clusters = hypergraph.contract(host, self._graph, labels, self._task.balance.k)
        cost = clusters.diagonal - hypergraph.self_attraction(host, clusters)
        partition = Partition.unpriced(labels, clusters.volume, clusters.size, cost)
        if self._graph.wishes is not None:
            partition = partition._replace(bonus=self._graph.wishes.earned(host, labels))
        return partition

    def run(
        self, start: Partition, schedule: Schedule, seed: int, movable: Array | None = None
    ) -> Partition:
        """Return the best partition that is met on the way from `start`, which counts too.

        Where the hypergraph is only part of a level, the `movable` nodes are those that have all
        their neighbours in it.
        """
        # Numba is slow to import.
        from gpuedge._partition.multilevel.kernels import annealing, connectivity

        graph = self._graph
        balance = self._task.balance
        if movable is None:
            movable = np.ones(graph.n_nodes, bool)
        bonus = NO_BONUS
        if graph.wishes is not None:
            movable = movable & (graph.wishes.fixed == FREE)
            bonus = graph.wishes.bonus
            graph = graph._replace(wishes=None)  # one type, so that the kernel is compiled once
        boundary = hypergraph.on_boundary(self._task.host, graph, start.labels) & movable
        if not boundary.any():
            return start
        unit = float(graph.size[boundary].mean() or balance.high.mean())  # all those sizes can be 0
        bounds = annealing.Bounds(balance.low, balance.high, 1 / unit)
        sweeps = annealing.Sweeps(*self._sweeps(start, schedule, boundary, unit))

        n_nodes = np.bincount(start.labels, minlength=balance.k)
        current = annealing.Clusters(*start.copy(), n_nodes)
        best = annealing.Clusters(*start.copy(), n_nodes)
        tally = annealing.Tally(
            length=np.zeros(graph.nets.n_rows, "int32"),
            cluster=np.zeros(graph.nets.nnz, "int32"),
            edges=np.zeros(graph.nets.nnz),
        )
        scratch = annealing.Scratch(
            attraction=np.zeros(balance.k),
            is_listed=np.zeros(balance.k, bool),
            listed=np.zeros(balance.k + 1, "int32"),
            is_awake=boundary | (movable & self._is_pin),
        )
        searched = graph.n_nodes if self._task.connected else 0
        search = connectivity.Search(*np.zeros((3, searched), "int64"))
        given = (graph, self._pins, bonus, movable, bounds, sweeps, seed)
        annealing.anneal(*given, current, best, tally, scratch, search)
        return Partition(best.labels, best.volume, best.load, best.cost, best.bonus, current.price)

    def _sweeps(
        self, start: Partition, schedule: Schedule, boundary: Array, unit: float
    ) -> list[np.ndarray]:
        """Return each sweep's temperature, stiffness and hardness."""
        balance = self._task.balance
        even_share = start.load.mean()
        factor = 1.0
        if schedule.stretches:
            factor = effort.for_band(balance.room(even_share), unit / even_share, balance.k)
        budget = schedule.work * factor * math.ceil(balance.k / CLUSTERS_PER_BUDGET)
        most_sweeps = round(schedule.most_sweeps * factor)
        n_sweeps = effort.affordable(self._work[boundary].sum(), LEAST_SWEEPS, most_sweeps, budget)
        warmth = np.maximum(1 - np.linspace(0, 1, n_sweeps) / COOLING_SHARE, 0)
        stiffness = np.geomspace(*STIFFNESS, n_sweeps)
        hardness = np.geomspace(*HARDNESS, n_sweeps)
        if self._task.is_lenient:
            hardness[:] = 0
        scale = max(self._cut_per_volume(start, boundary) / np.count_nonzero(boundary), TINY)
        return [scale * each for each in (schedule.temperature * warmth, stiffness, hardness)]

    def _cut_per_volume(self, partition: Partition, boundary: Array) -> float:
        """Return the part of NCost that is attraction between clusters, at the `boundary` nodes."""
        host = self._task.host
        labels = partition.labels
        links = self._graph.links
        nets = self._graph.nets
        nodes = host.indexing.where(boundary)
        row, position = host.indexing.entries_of(links.indptr, nodes)
        own = labels[nodes][row]
        is_cut = own != labels[links.indices[position]]
        total = (abs(links.data[position[is_cut]]) / partition.volume[own[is_cut]]).sum()
        if nets.nnz:
            rows = sparse.each_row(host, nets)
            counts = Contraction.on(host).merge(nets, rows, labels, len(partition.volume))
            net = host.indexing.entry_rows(counts.indptr)
            others = host.indexing.sum_by(net, counts.data, counts.n_rows)[net] - counts.data
            cut = abs(self._graph.net_weight[net] * counts.data * others)
            total += (cut / partition.volume[counts.indices]).sum()
        return float(total)
