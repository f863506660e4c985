"""What a planner asks of single nodes: to stay in a cluster, or to prefer some to others."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpuedge._backends.structures import Array, Csr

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

    def earned(self, labels: Array) -> float:
        """Add up the nodes' bonuses, given their labels."""
        bonus = self.bonus
        return float(bonus.data[bonus.indices == np.repeat(labels, bonus.lengths)].sum())

    def with_bonus(self, more: Csr) -> Wishes:
        """Return these wishes with a further (n, k) bonus."""
        from scipy.sparse import csr_array  # SciPy is slow to import

        shape = (len(self.fixed), self.k)
        own, other = (csr_array((A.data, A.indices, A.indptr), shape) for A in (self.bonus, more))
        total = own + other
        bonus = Csr(total.indptr.astype("int64"), total.indices.astype("int32"), total.data)
        return self._replace(bonus=bonus)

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
