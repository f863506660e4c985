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

    def outside(self, volume: np.ndarray) -> np.ndarray:
        """Return how far above (+) or below (-) the band each volume is, beyond rounding."""
        return volume - np.clip(volume, self.low * (1 - 1e-9), self.high * (1 + 1e-9))

    def nearest(self, volume: np.ndarray) -> np.ndarray:
        """Return volumes of the same total, a little inside the band, close to these."""
        margin = np.minimum(0.02 * volume.mean(), (self.high - self.low) / 4)
        low, high = np.minimum(self.low + margin, volume.mean()), np.maximum(self.high - margin, volume.mean())
        goal = np.clip(volume, low, high)
        spare = volume.sum() - goal.sum()
        room = high - goal if spare > 0 else goal - low
        return goal + spare * room / max(room.sum(), 1e-300)


def balanced_labels(L: Operator, X: Array, centres: np.ndarray, band: Band, rng: np.random.Generator) -> Array:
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
        step = np.minimum(step * np.where(push * last < 0, 0.5, np.where(push * last > 0, 1.2, 1)), 0.1)
        price, last = price + push * step, push
        if sweep < 80:
            centres = np.where(counts[:, None] > 0, sums / np.maximum(counts, 1)[:, None], centres)
    return backend.assign(X, *L.team.agree((centres, price))).labels


def force_into(L: Operator, labels: Array, band: Band, order: Array) -> Array:
    """Move volume from full clusters to wanting ones, in runs of `order`, whatever it costs.

    Edges heavier than what is left to move stay, so the band may remain out of reach.
    """
    backend, xp, k = L.backend, L.backend.xp, len(band.low)
    for _ in range(8):
        volume = totals(L.network, labels, L.mass, k)
        if not band.outside(volume).any():
            break
        # An edge that overfills a cluster by itself leaves less for all the others.
        surplus = volume - band.nearest(volume)
        need, moved = np.maximum(-surplus, 0), 0
        groups = backend.group(labels[order], k)
        bounds = backend.to_host(groups.ptr).tolist()
        for donor in np.flatnonzero(surplus > 0).tolist():
            members = order[groups.members[bounds[donor] : bounds[donor + 1]]]
            share = float(L.mass[members].sum()) / volume[donor]  # each process gives its part
            left = surplus[donor]
            for taker in np.argsort(volume, kind="stable").tolist():
                amount = min(left, need[taker])
                if amount <= 0:
                    continue
                left, need[taker] = left - amount, need[taker] - amount
                slack = min(band.high[taker] - volume[taker], volume[donor] - band.low[donor], 2 * amount)
                light = members[(L.mass[members] <= slack) & (labels[members] == donor)]
                running = xp.cumsum(L.mass[light]) - L.mass[light] / 2
                labels[taken := light[running <= amount * share]] = taker
                moved += len(taken)
        if not L.team.sum(moved):
            break
    return fill_empty(L, labels, k)
