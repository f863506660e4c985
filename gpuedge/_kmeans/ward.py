"""Merging the centres of k-means, by Ward's rule (1963)."""

from __future__ import annotations

import math

import numpy as np

LEAST_COUNT = 1e-9
"""An empty cluster counts as this many rows, so it is the first to go."""
SHARE_PER_ROUND = 1 / 3
"""Of the mergers that are left. With many more at once, some would not be among the cheapest."""


def merge_centres(centres: np.ndarray, counts: np.ndarray, k: int) -> np.ndarray:
    """Merge the clusters that raise the inertia least, until k are left.

    Merging clusters of n_i and n_j rows adds ``n_i n_j / (n_i + n_j) ‖c_i - c_j‖²``. Each round
    takes the cheapest few of the pairs that are each other's best partner.

    Parameters
    ----------
    centres : array of shape (at least k, D)
        The means of the clusters.
    counts : array of shape (len(centres),)
    k : int

    Returns
    -------
    array of shape (k, D)
    """
    counts = np.maximum(counts, LEAST_COUNT)
    sums = centres * counts[:, None]
    while len(counts) > k:
        means = sums / counts[:, None]
        products = means @ means.T
        squares = np.diag(products)
        cost = (squares[:, None] + squares - 2 * products) / (1 / counts[:, None] + 1 / counts)
        cost = np.maximum(cost, cost.T)  # so that the cheapest pair is surely mutual
        np.fill_diagonal(cost, np.inf)

        each = np.arange(len(counts))
        partner = cost.argmin(axis=1)
        firsts = np.flatnonzero((partner[partner] == each) & (each < partner))
        firsts = firsts[np.argsort(cost[firsts, partner[firsts]], kind="stable")]
        firsts = firsts[: math.ceil(SHARE_PER_ROUND * (len(counts) - k))]
        seconds = partner[firsts]
        sums[firsts] += sums[seconds]
        counts[firsts] += counts[seconds]
        sums = np.delete(sums, seconds, axis=0)
        counts = np.delete(counts, seconds)
    return sums / counts[:, None]
