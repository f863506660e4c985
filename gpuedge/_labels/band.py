"""The band: the least and the most volume that each cluster may have.

NCost alone is often least with nearly everything in one cluster, so the direct algorithm needs it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpuedge._backends.structures import TINY, Array
from gpuedge._labels.kmeans import fill_empty
from gpuedge._operators.cost import volumes_and_ratios
from gpuedge._operators.flow import FlowOperator
from gpuedge._operators.pairs import Operator

LEAST_SHARE = 1e-14
"""A volume below this share of the total could be the rounding error of an empty cluster."""
ROUNDING = 1e-9
"""A volume that passes a bound by less than this share is within it."""
AIMING_MARGIN = 0.015
"""Prices aim inside the band by this share of its lower end, so that chance seldom overshoots."""
REPAIR_MARGIN = 0.02
"""A repair aims inside it by this share of the mean volume, as it moves whole units."""
WIDEST_MARGIN = 0.25
"""Neither takes more than this share of the band's width."""
MAX_REPAIRS = 8
"""Whole units overshoot, which the next round corrects. Heavy ones could go on for ever."""
VIOLATION_DIGITS = 6
"""Violations of the band are compared to this many digits, so that rounding decides nothing."""


class Quality(NamedTuple):
    """How good some clusters are. Less is better, and the band comes first."""

    violation: float
    """The volume outside the band, as a share of the total."""
    ncost: float


class Band(NamedTuple):
    """Bounds on the volumes of k clusters. These, and all volumes, are host arrays, (k,)."""

    low: np.ndarray
    high: np.ndarray

    @classmethod
    def around_even(cls, L: Operator, k: int, balance: tuple[float, float]) -> Band:
        """Scale `balance` by an even share of the volume. An empty cluster is never allowed."""
        total = L.team.sum(float(L.mass.sum()))
        low, high = (np.full(k, min(shares, k) * total / k) for shares in balance)
        not_empty = max(L.team.min(L.mass) / 2, LEAST_SHARE * total)
        return cls(np.maximum(low, not_empty), high)

    @property
    def k(self) -> int:
        """The number of clusters."""
        return len(self.low)

    def including(self, volume: np.ndarray) -> Band:
        """Widen the band, cluster by cluster, to take in these volumes."""
        return Band(np.minimum(self.low, volume), np.maximum(self.high, volume))

    def narrowed(self) -> Band:
        """Return a slightly narrower band, to aim at."""
        margin = np.minimum(AIMING_MARGIN * self.low, WIDEST_MARGIN * (self.high - self.low))
        return Band(self.low + margin, self.high - margin)

    def violation(self, volume: np.ndarray) -> np.ndarray:
        """Return how far above (+) or below (-) the band each volume is, or 0."""
        return volume - np.clip(volume, self.low * (1 - ROUNDING), self.high * (1 + ROUNDING))

    def quality(self, volume: np.ndarray, ratio: np.ndarray) -> Quality:
        """Judge clusters by their volumes, and their costs per volume."""
        violation = abs(self.violation(volume)).sum() / volume.sum()
        return Quality(round(violation, VIOLATION_DIGITS), ratio.sum())

    def judge(self, L: FlowOperator, labels: Array) -> Quality:
        """Measure the clusters of some labels, (L.size,), and judge them."""
        return self.quality(*volumes_and_ratios(L, labels, self.k))

    def unavoidable_violation(self, L: Operator) -> float:
        """Return the `Quality.violation` that edges heavier than the band must cause."""
        overweight = float(L.backend.xp.maximum(L.mass - float(self.high.max()), 0.0).sum())
        return round(L.team.sum(overweight) / L.team.sum(float(L.mass.sum())), VIOLATION_DIGITS)

    def nearest(self, volume: np.ndarray, least: np.ndarray | float = 0.0) -> np.ndarray:
        """Return volumes of the same total, close to these and a little inside the band.

        None goes below its entry in `least`, even if that pushes others out of the band.
        """
        mean = volume.mean()
        margin = np.minimum(REPAIR_MARGIN * mean, WIDEST_MARGIN * (self.high - self.low))
        low = np.maximum(np.minimum(self.low + margin, mean), least)
        high = np.maximum(np.maximum(self.high - margin, mean), least)
        clipped = np.clip(volume, low, high)
        # Clipping changed the total. Each cluster makes that up in proportion to the room it has.
        remainder = volume.sum() - clipped.sum()
        if remainder > 0:
            room = high - clipped
        else:
            room = clipped - (low if low.sum() <= volume.sum() else least)
        return clipped + remainder * room / max(room.sum(), TINY)


def force_into(L: Operator, band: Band, labels: Array, unit_volume: Array, order: Array) -> Array:
    """Repair labels that break the band, by moving units from full clusters to wanting ones.

    Cost plays no part. Units that are too heavy for the room there is stay where they are, so the
    band may remain out of reach.

    Parameters
    ----------
    L : Operator
    band : Band
    labels : array of shape (n_units,)
        Changed in place, and returned. Afterwards every label is used.
    unit_volume : array of shape (n_units,)
    order : array of shape (n_units,)
        The units, with neighbours together. They move in runs of this order.
    """
    for _ in range(MAX_REPAIRS):
        volume = L.network.totals(labels, unit_volume, band.k)
        if not band.violation(volume).any():
            break
        n_moved = _move_surplus(L, band, labels, unit_volume, order, volume)
        if not L.team.sum(n_moved):
            break
    return fill_empty(L, labels, band.k)


def _move_surplus(
    L: Operator, band: Band, labels: Array, unit_volume: Array, order: Array, volume: np.ndarray
) -> int:
    """Make one round of repairs, and return how many units this process moved."""
    backend = L.backend
    xp = backend.xp
    # A cluster keeps at least one unit, so it cannot be asked to go below its heaviest.
    heaviest = xp.zeros(band.k)
    xp.maximum.at(heaviest, labels, unit_volume)
    heaviest = np.max(L.team.all_gather(backend.to_host(heaviest)), axis=0)
    surplus = volume - band.nearest(volume, heaviest)
    deficit = np.maximum(-surplus, 0)
    by_cluster = backend.indexing.group(labels[order], band.k)
    bounds = backend.to_host(by_cluster.indptr).tolist()

    n_moved = 0
    smallest_first = np.argsort(volume, kind="stable")
    for donor in np.flatnonzero(surplus > 0).tolist():
        members = order[by_cluster.members[bounds[donor] : bounds[donor + 1]]]
        own_share = float(unit_volume[members].sum()) / volume[donor]  # each process gives its part
        for receiver in smallest_first[deficit[smallest_first] > 0].tolist():
            amount = min(surplus[donor], deficit[receiver])
            if amount <= 0:
                break
            surplus[donor] -= amount
            deficit[receiver] -= amount
            room = min(band.high[receiver] - volume[receiver], volume[donor] - band.low[donor])
            fitting = members[(unit_volume[members] <= room) & (labels[members] == donor)]
            if not len(fitting):
                continue
            # A unit of over twice the amount would overshoot, and goes only if none is lighter.
            size = unit_volume[fitting]
            fitting = fitting[size <= max(2 * amount, float(size.min()))]
            size = unit_volume[fitting]
            moving = fitting[xp.cumsum(size) - size < amount * own_share]
            labels[moving] = receiver
            n_moved += len(moving)
    return n_moved
