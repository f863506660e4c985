"""Merging the centres of k-means, by Ward's rule (1963)."""

from __future__ import annotations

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
    centres : array of shape (R, m, D)
        The means of the m clusters of each of R runs, with m at least k.
    counts : array of shape (R, m)
    k : int

    Returns
    -------
    array of shape (R, k, D)
    """
    means = centres.copy()
    counts = np.maximum(counts, LEAST_COUNT).astype(means.dtype)
    each = np.arange(means.shape[1])
    is_kept = np.ones(counts.shape, bool)
    while (n_left := is_kept.sum(axis=1, keepdims=True) - k).any():
        products = means @ means.transpose(0, 2, 1)
        squares = np.where(is_kept, products[:, each, each], np.inf)
        halves = squares[:, None] - products
        # This is exactly symmetric, so the cheapest pair is surely mutual.
        cost = (halves + halves.transpose(0, 2, 1)) / (1 / counts[:, None] + 1 / counts[:, :, None])
        cost[:, each, each] = np.inf

        partner = cost.argmin(axis=2)
        is_mutual = np.take_along_axis(partner, partner, axis=1) == each
        is_first = is_mutual & (each < partner) & is_kept
        order = np.where(is_first, cost.min(axis=2), np.inf).argsort(axis=1, kind="stable")
        is_cheap = order.argsort(axis=1) < np.ceil(SHARE_PER_ROUND * n_left)
        run, first = np.nonzero(is_first & is_cheap)
        second = partner[run, first]
        counts[run, first] += counts[run, second]
        share = counts[run, second] / counts[run, first]
        means[run, first] += share[:, None] * (means[run, second] - means[run, first])
        is_kept[run, second] = False
    return means[is_kept].reshape(len(means), k, -1)
