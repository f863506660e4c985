"""The direct algorithm's constraint, apart from its objective.

Each edge has a *size*, and a cluster's *load* is the sum of its edges' sizes. The *band* is the
least and the most load that a cluster may have. NCost alone is often least with nearly everything
in one cluster. Its denominators are the volumes, which are the sizes too unless others are given.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpuedge._backends.structures import TINY, Array
from gpuedge._operators.cost import volumes_and_ratios
from gpuedge._operators.flow import FlowOperator
from gpuedge._operators.pairs import Operator

LEAST_SHARE = 1e-14
"""A load below this share of the total could be the rounding error of an empty cluster."""
ROUNDING = 1e-9
"""A load that passes a bound by less than this share is within it."""
MARGIN = 0.015
WIDEST_MARGIN = 0.25
"""Searches aim inside the band by the first share of its lower end, so that chance and heavy units
seldom overshoot; but by no more than the second share of its width."""
VIOLATION_DIGITS = 6
"""Violations of the band are compared to this many digits, so that rounding decides nothing."""


class Quality(NamedTuple):
    """How good some clusters are. Less is better, and the band comes first."""

    violation: float
    """The load outside the band, as a share of the total."""
    ncost: float


class Balance(NamedTuple):
    """Bounds on the loads of k clusters. These, and all loads, are host arrays, (k,)."""

    size: Array
    """(L.size,), on the back end. None is negative."""
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def around_even(
        cls, L: Operator, k: int, band: tuple[float, float], size: Array | None = None
    ) -> Balance:
        """Scale a band by an even share of the load. An empty cluster is never allowed."""
        size = L.mass if size is None else size
        total = L.team.sum(float(size.sum()))
        low, high = (np.full(k, min(shares, k) * total / k) for shares in band)
        not_empty = max(L.team.min(size) / 2, LEAST_SHARE * total)
        return cls(size, np.maximum(low, not_empty), high)

    @property
    def k(self) -> int:
        """The number of clusters."""
        return len(self.low)

    def loads(self, L: Operator, labels: Array) -> np.ndarray:
        """Add up the sizes by their labels, (L.size,)."""
        return L.network.totals(labels, self.size, self.k)

    def room(self, even_share: float) -> float:
        """Return how many even shares the nearer end of the band is from one."""
        return float(min(self.high.mean() / even_share - 1, 1 - self.low.mean() / even_share))

    def including(self, load: np.ndarray) -> Balance:
        """Widen the band, cluster by cluster, to take in these loads."""
        return self._replace(low=np.minimum(self.low, load), high=np.maximum(self.high, load))

    def narrowed(self) -> Balance:
        """Return a slightly narrower band, to aim at."""
        margin = np.minimum(MARGIN * self.low, WIDEST_MARGIN * (self.high - self.low))
        return self._replace(low=self.low + margin, high=self.high - margin)

    def violation(self, load: np.ndarray) -> np.ndarray:
        """Return how far above (+) or below (-) the band each load is, or 0."""
        return load - np.clip(load, self.low * (1 - ROUNDING), self.high * (1 + ROUNDING))

    def outside(self, load: np.ndarray) -> float:
        """Return the `Quality.violation` of some loads."""
        violation = abs(self.violation(load)).sum() / load.sum()
        least = TINY if violation else 0.0  # however slight, it is not nothing
        return float(max(round(violation, VIOLATION_DIGITS), least))

    def quality(self, load: np.ndarray, ratio: np.ndarray) -> Quality:
        """Judge clusters by their loads, and their costs per volume."""
        return Quality(self.outside(load), ratio.sum())

    def judge(self, L: FlowOperator, labels: Array) -> Quality:
        """Measure the clusters of some labels, (L.size,), and judge them."""
        volume, ratio = volumes_and_ratios(L, labels, self.k)
        return self.quality(volume if self.size is L.mass else self.loads(L, labels), ratio)

    def unavoidable_violation(self, L: Operator) -> float:
        """Return the `Quality.violation` that edges heavier than the band must cause."""
        overweight = float(L.backend.xp.maximum(self.size - float(self.high.max()), 0.0).sum())
        return round(L.team.sum(overweight) / L.team.sum(float(self.size.sum())), VIOLATION_DIGITS)

    def nearest(self, load: np.ndarray, least: np.ndarray | float = 0.0) -> np.ndarray:
        """Return loads of the same total, close to these and a little inside the band.

        None goes below its entry in `least`, even if that pushes others out of the band.
        """
        mean = load.mean()
        aim = self.narrowed()
        low = np.maximum(np.minimum(aim.low, mean), least)
        high = np.maximum(np.maximum(aim.high, mean), least)
        clipped = np.clip(load, low, high)
        # Clipping changed the total. Each cluster makes that up in proportion to the room it has.
        remainder = load.sum() - clipped.sum()
        if remainder > 0:
            room = high - clipped
        else:
            room = clipped - (low if low.sum() <= load.sum() else least)
        return clipped + remainder * room / max(room.sum(), TINY)
