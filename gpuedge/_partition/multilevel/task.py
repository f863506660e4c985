"""What every step of the multilevel algorithm is told, and the clusters that it hands on."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gpuedge._backends.backend import Backend
from gpuedge._backends.structures import Array
from gpuedge._operators.flow import FlowOperator
from gpuedge._partition.balance import Balance, Quality
from gpuedge._partition.multilevel.hypergraph import Hypergraph, from_edges
from gpuedge._partition.multilevel.wishes import Wishes


class Task(NamedTuple):
    """Clusters of low NCost are wanted, within the balance."""

    L: FlowOperator
    balance: Balance
    connected: bool
    """Whether each cluster has to be one piece."""
    seed: int
    host: Backend
    """For the small levels. It is L's own back end, unless that is a GPU."""
    unit: Array | None = None
    """(L.size,): edges of one number, such as a street's two directions, must share a label."""
    wishes: Wishes | None = None
    """Those of the edges, alike within a unit. Only a task that `is_on_host` can have any."""
    most_first_tries: int = 8
    """At the small levels, from nothing. More would find the same clusters."""
    is_lenient: bool = False
    """Whether clusters may end a little outside the band, for a finer level to mend."""
    slack: float = 0.0
    """A cluster that is outside the band by no more than this load is judged to be inside."""

    @property
    def is_on_host(self) -> bool:
        """Whether the whole graph is in this process's main memory."""
        return self.L.backend.device == "cpu" and self.L.team.size == 1

    def on_nodes(self, node_of_edge: Array, n: int) -> Hypergraph:
        """Return the hypergraph of n nodes, none of them empty, given each edge's."""
        return from_edges(self.L, self.balance.size, node_of_edge, n, self.wishes)

    def judge(self, labels: Array) -> Quality:
        """Measure the clusters of some labels, (L.size,), and judge them with their bonuses."""
        quality = self.balance.judge(self.L, labels)
        if self.wishes is None:
            return quality
        return quality._replace(ncost=quality.ncost - self.wishes.earned(self.host, labels).sum())

    def best(self, partitions: Iterable[Partition]) -> Partition:
        """Choose by `Quality`. A lenient task only charges each violation at its price."""

        def priced(partition: Partition) -> float:
            violation = self.balance.violation(partition.load)
            return partition.quality(self.balance).ncost + abs(partition.price * violation).sum()

        if self.is_lenient:
            return min(partitions, key=priced)
        return min(partitions, key=self._quality)

    def could_fit_better(self, partition: Partition) -> bool:
        """Tell whether some clusters break the band by more than overweight edges force them to."""
        violation = self._quality(partition).violation
        return violation > 0 and violation > self.balance.unavoidable_violation(self.L)

    def _quality(self, partition: Partition) -> Quality:
        low = self.balance.low - self.slack
        high = self.balance.high + self.slack
        return partition.quality(self.balance._replace(low=low, high=high))


class Partition(NamedTuple):
    """A label for each node; and on the host, what there is to know of each cluster, (k,).

    Those are the same on every level, so they are carried from one to the next.
    """

    labels: Array
    volume: np.ndarray
    load: np.ndarray
    cost: np.ndarray
    bonus: np.ndarray
    """What its nodes earn there: see `Wishes`."""
    price: np.ndarray
    """What a unit of load costs there. It is negative at the band's lower end, and 0 inside."""

    @classmethod
    def unpriced(
        cls, labels: Array, volume: np.ndarray, load: np.ndarray, cost: np.ndarray
    ) -> Partition:
        """Return one with no bonuses and no prices."""
        return cls(labels, volume, load, cost, np.zeros(len(load)), np.zeros(len(load)))

    def quality(self, balance: Balance) -> Quality:
        """Judge the clusters."""
        return balance.quality(self.load, self.cost / self.volume - self.bonus)

    def copy(self) -> Partition:
        """Return one that may be changed."""
        return Partition(*(array.copy() for array in self))

    def at(self, nodes: Array) -> Partition:
        """Return the same clusters, with the labels of some nodes. These may repeat."""
        return self._replace(labels=self.labels.take(nodes))
