"""How the clusters of two labellings overlap."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Matches(NamedTuple):
    """For each cluster of one labelling, the most alike of another's. All have shape (k,)."""

    cluster: np.ndarray
    """-1 if it shares no edge with any."""
    n_common: np.ndarray
    overlap: np.ndarray
    """Jaccard's index: the edges in both, over those in either."""


def best_matches(a: np.ndarray, b: np.ndarray, k: int) -> Matches:
    """Match each of a's k clusters with one of b's. Both label the same edges, and -1 is none."""
    in_both = (a >= 0) & (b >= 0)
    size_a = np.bincount(a[in_both], minlength=k)
    size_b = np.bincount(b[in_both])
    pairs, n_common = np.unique(a[in_both].astype("int64") << 32 | b[in_both], return_counts=True)
    own, other = np.divmod(pairs, 2**32)
    overlap = n_common / (size_a[own] + size_b[other] - n_common)
    by_overlap = np.lexsort((-overlap, own))
    found, first = np.unique(own[by_overlap], return_index=True)
    best = by_overlap[first]

    matches = Matches(np.full(k, -1), np.zeros(k, "int64"), np.zeros(k))
    matches.cluster[found] = other[best]
    matches.n_common[found] = n_common[best]
    matches.overlap[found] = overlap[best]
    return matches
