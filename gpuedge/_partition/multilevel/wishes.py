"""What a planner asks of single nodes: to stay in a cluster, or to prefer some to others."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpuedge._backends.backend import Backend
from gpuedge._backends.structures import Array, Csr, Groups
from gpuedge._partition.multilevel.contraction import Contraction

FREE = -1


class Wishes(NamedTuple):
    """For n nodes and k clusters, on the host. The objective is NCost less the nodes' bonuses."""

    fixed: Array
    """(n,): the cluster that each node must be in, or `FREE`."""
    bonus: Csr
    """(n, k): what a node earns in a cluster. Like the cost, it adds up when nodes merge."""
    k: int

    @classmethod
    def fixing(cls, fixed: Array, k: int) -> Wishes:
        """Return wishes with no bonus."""
        no_bonus = Csr(np.zeros(len(fixed) + 1, "int64"), np.empty(0, "int32"), np.empty(0))
        return cls(fixed, no_bonus, k)

    def merged(self, host: Backend, old: Groups) -> Wishes:
        """Return those of groups of the nodes. No group may hold nodes that are fixed apart."""
        fixed = np.full(len(old.indptr) - 1, FREE, "int32")
        place = host.indexing.where(self.fixed[old.members] != FREE)
        fixed[np.searchsorted(old.indptr, place, "right") - 1] = self.fixed[old.members[place]]
        same_clusters = np.arange(self.k, dtype="int32")
        bonus = Contraction.on(host).merge(self.bonus, old, same_clusters, self.k)
        return Wishes(fixed, bonus, self.k)

    def earned(self, host: Backend, labels: Array) -> np.ndarray:
        """Add up each cluster's bonuses, (k,), given the nodes' labels."""
        bonus = self.bonus
        is_own = bonus.indices == labels[host.indexing.entry_rows(bonus.indptr)]
        return host.indexing.sum_by(bonus.indices[is_own], bonus.data[is_own], self.k)

    def blocks(self, labels: Array) -> Array:
        """Give the fixed nodes new labels of their own, which are their clusters modulo k."""
        first_unused = self.k * (int(labels.max(initial=0)) // self.k + 1)
        return np.where(self.fixed == FREE, labels, first_unused + self.fixed)

    def imposed_on(self, labels: Array) -> Array:
        """Put the fixed nodes in their clusters, and a free one in any cluster left empty."""
        labels = np.where(self.fixed == FREE, labels, self.fixed)
        counts = np.bincount(labels, minlength=self.k)
        free = np.flatnonzero(self.fixed == FREE)
        for empty in np.flatnonzero(counts == 0):
            node = free[counts[labels[free]].argmax()]
            counts[labels[node]] -= 1
            counts[empty] += 1
            labels[node] = empty
        return labels
