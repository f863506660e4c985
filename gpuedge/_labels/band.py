"""Holding each cluster's volume within a band."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpuedge._backends.structures import Array
from gpuedge._labels.kmeans import fill_empty, sample_rows
from gpuedge._operators.cost import totals
from gpuedge._operators.pairs import Operator


class Band(NamedTuple):
    """The least and the most volume for each cluster."""

    low: np.ndarray
    high: np.ndarray

    @classmethod
    def around_even(cls, L: Operator, k: int, balance: tuple[float, float]) -> Band:
        """Scale `balance` by an even share. No cluster may be empty, whatever it says."""
        total = L.team.sum(float(L.mass.sum()))
        lightest = min(L.team.everyone(float(L.mass.min()) if L.size else np.inf))
        low, high = (np.full(k, min(share, k) * total / k) for share in balance)
        return cls(np.maximum(low, max(lightest / 2, 1e-14 * total)), high)

    def including(self, volume: np.ndarray) -> Band:
        """Widen the band, cluster by cluster, to take in these volumes."""
        return Band(np.minimum(self.low, volume), np.maximum(self.high, volume))

    def inner(self) -> Band:
        """Return a slightly narrower band, to aim at."""
        margin = np.minimum(0.015 * self.low, (self.high - self.low) / 4)
        return Band(self.low + margin, self.high - margin)

    def outside(self, volume: np.ndarray) -> np.ndarray:
        """Return how far above (+) or below (-) the band each volume is, beyond rounding."""
        return volume - np.clip(volume, self.low * (1 - 1e-9), self.high * (1 + 1e-9))

    def nearest(self, volume: np.ndarray, fixed: np.ndarray | float = 0.0) -> np.ndarray:
        """Return volumes of the same total, close to these and a little inside the band.

        None goes below `fixed`, even if that pushes others out.
        """
        even = volume.mean()
        margin = np.minimum(0.02 * even, (self.high - self.low) / 4)
        low = np.maximum(np.minimum(self.low + margin, even), fixed)
        high = np.maximum(np.maximum(self.high - margin, even), fixed)
        goal = np.clip(volume, low, high)
        spare = volume.sum() - goal.sum()
        room = high - goal if spare > 0 else goal - (low if low.sum() <= volume.sum() else fixed)
        return goal + spare * room / max(room.sum(), 1e-300)


def balanced_labels(
    L: Operator, X: Array, centres: np.ndarray, band: Band, rng: np.random.Generator
) -> Array:
    """Label rows by k-means with a price on each centre, set so that volumes fit the band.

    Prices shift the borders between regions and leave them whole, which moving single
    edges by force would not.
    """
    backend, k = L.backend, len(centres)
    rows = sample_rows(L, max(2**15, 64 * k), rng)
    sample, mass = L.team.join(X[rows]), L.team.join(L.mass[rows])
    mass = mass * (L.team.sum(float(L.mass.sum())) / float(mass.sum()))
    price, step, last = np.zeros(k), np.full(k, 0.02), np.zeros(k)
    for sweep in range(120):
        labels, sums, counts, _ = backend.assign(sample, centres, price)
        volume = backend.to_host(backend.sum_by(labels, mass, k))
        push = np.sign(volume - np.clip(volume, 1.08 * band.low, 0.94 * band.high))
        if not push.any():
            break
        step = np.minimum(
            step * np.where(push * last < 0, 0.5, np.where(push * last > 0, 1.2, 1)), 0.1
        )
        price, last = price + push * step, push
        if sweep < 80:
            centres = np.where(counts[:, None] > 0, sums / np.maximum(counts, 1)[:, None], centres)
    return backend.assign(X, *L.team.agree((centres, price))).labels


def force_into(L: Operator, size: Array, labels: Array, band: Band, order: Array) -> Array:
    """Move units of some `size` from full clusters to wanting ones, in runs of `order`.

    Cost plays no part. Units too heavy for the room there is stay put, so the band may
    remain out of reach.
    """
    backend, xp, k = L.backend, L.backend.xp, len(band.low)
    for _ in range(8):
        volume = totals(L.network, labels, size, k)
        if not band.outside(volume).any():
            break
        xp.maximum.at(heaviest := xp.zeros(k), labels, size)
        fixed = np.max(L.team.everyone(backend.to_host(heaviest)), axis=0)
        surplus = volume - band.nearest(volume, fixed)
        need, moved, groups = np.maximum(-surplus, 0), 0, backend.group(labels[order], k)
        bounds = backend.to_host(groups.ptr).tolist()
        for donor in np.flatnonzero(surplus > 0).tolist():
            members = order[groups.members[bounds[donor] : bounds[donor + 1]]]
            share, left = (
                float(size[members].sum()) / volume[donor],
                surplus[donor],
            )  # each process gives its part
            for taker in np.argsort(volume, kind="stable").tolist():
                if (amount := min(left, need[taker])) <= 0:
                    continue
                left, need[taker] = left - amount, need[taker] - amount
                slack = min(band.high[taker] - volume[taker], volume[donor] - band.low[donor])
                light = members[(size[members] <= slack) & (labels[members] == donor)]
                light = (
                    light[size[light] <= max(2 * amount, float(size[light].min()))]
                    if len(light)
                    else light
                )
                taken = light[xp.cumsum(size[light]) - size[light] < amount * share]
                labels[taken], moved = taker, moved + len(taken)
        if not L.team.sum(moved):
            break
    return fill_empty(L, labels, k)
