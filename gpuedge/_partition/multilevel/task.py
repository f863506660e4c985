"""What the multilevel algorithm is asked for."""

from __future__ import annotations

from typing import NamedTuple

from gpuedge._backends.structures import Array
from gpuedge._operators.flow import FlowOperator
from gpuedge._partition.balance import Balance, Quality
from gpuedge._partition.multilevel.wishes import Wishes

MERGED_VERTICES = 2**14
MERGED_VERTICES_PER_CLUSTER = 100
"""A road network starts from merged stars if it has more vertices than both of these."""
MERGED_DEGREE = 8
"""And if its mean degree is at most this. A larger star is loosely tied to any one neighbour."""


class Task(NamedTuple):
    """Clusters of low NCost are wanted, within the balance."""

    L: FlowOperator
    balance: Balance
    connected: bool
    """Whether each cluster has to be one piece."""
    seed: int
    unit: Array | None = None
    """(L.size,): edges of one number, such as a street's two directions, must share a label."""
    wishes: Wishes | None = None
    """Those of the edges, alike within a unit. Only a task on one CPU can have any."""

    @property
    def starts_from_merged_stars(self) -> bool:
        """Whether the finest level of the search has a few neighbouring stars in each node."""
        network = self.L.network
        n = network.total_vertices
        is_sparse = network.is_mostly_low_degree and network.total <= MERGED_DEGREE / 2 * n
        is_large = n > max(MERGED_VERTICES, MERGED_VERTICES_PER_CLUSTER * self.balance.k)
        return is_large and is_sparse and not self.connected

    def judge(self, labels: Array) -> Quality:
        """Measure the clusters of some labels, (L.size,), and judge them with their bonuses."""
        quality = self.balance.judge(self.L, labels)
        if self.wishes is None:
            return quality
        return quality._replace(ncost=quality.ncost - self.wishes.earned(labels))

    def could_fit_better(self, labels: Array) -> bool:
        """Tell whether some clusters break the band by more than overweight edges force them to."""
        balance = self.balance
        violation = balance.outside(balance.loads(self.L, labels))
        return violation > 0 and violation > balance.unavoidable_violation(self.L)
