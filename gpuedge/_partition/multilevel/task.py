"""What every step of the multilevel algorithm is told, and the clusters that it hands on."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpuedge._backends.backend import Backend
from gpuedge._backends.structures import Array
from gpuedge._operators.flow import FlowOperator
from gpuedge._partition.balance import Balance, Quality


class Task(NamedTuple):
    """Clusters of low NCost are wanted, within the balance."""

    L: FlowOperator
    balance: Balance
    connected: bool
    """Whether each cluster has to be one piece."""
    seed: int
    host: Backend
    """For the small levels. It is L's own back end, unless that is a GPU."""
    most_first_tries: int = 8
    """At the small levels, from nothing. More would find the same clusters."""

    @property
    def is_on_host(self) -> bool:
        """Whether the whole graph is in this process's main memory."""
        return self.L.backend.device == "cpu" and self.L.team.size == 1

    def could_fit_better(self, partition: Partition) -> bool:
        """Tell whether some clusters break the band by more than overweight edges force them to."""
        violation = partition.quality(self.balance).violation
        return violation > 0 and violation > self.balance.unavoidable_violation(self.L)


class Partition(NamedTuple):
    """A label for each node; and on the host, each cluster's volume, load and cost, (k,).

    Those are the same on every level, so they are carried from one to the next.
    """

    labels: Array
    volume: np.ndarray
    load: np.ndarray
    cost: np.ndarray

    def quality(self, balance: Balance) -> Quality:
        """Judge the clusters."""
        return balance.quality(self.load, self.cost / self.volume)

    def copy(self) -> Partition:
        """Return one that may be changed."""
        return Partition(*(array.copy() for array in self))

    def at(self, nodes: Array) -> Partition:
        """Return the same clusters, with the labels of some nodes. These may repeat."""
        return self._replace(labels=self.labels.take(nodes))
