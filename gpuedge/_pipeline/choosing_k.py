"""Reading the number of clusters from the gaps in the spectrum."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpuedge._eigen.spectrum import Spectrum

ZERO_ROUNDING = 1e-12
"""An eigenvalue below this share of the largest one found is zero."""
CLEAR_GAP = 1.5
"""How much wider than on a featureless path or ring a gap must be, to suggest a K."""


class Suggestion(NamedTuple):
    """The likeliest number of clusters, and whether the gap after it stands out."""

    k: int
    is_clear: bool


def gaps(spectrum: Spectrum) -> np.ndarray:
    """Return ``λ_K+1 / λ_K`` for each K.

    It is infinite after the last zero, and 1 between zeros or where there is no next value.
    """
    values = np.append(spectrum.values, spectrum.next_value)
    is_zero = values <= np.append(spectrum.residuals, 0.0) + ZERO_ROUNDING * spectrum.values[-1]
    ratios = values[1:] / np.where(is_zero[:-1], 1.0, values[:-1])
    ratios[is_zero[:-1]] = np.inf
    ratios[is_zero[1:] | ~np.isfinite(values[1:])] = 1.0
    return ratios


def suggest_k(spectrum: Spectrum, count_major: Callable[[int], int]) -> Suggestion:
    """Find the K of at least 2 with the most telling gap.

    An island, or a few edges that hang on tiny weights, makes a tiny eigenvalue and so a wide gap.
    So the best gaps are judged again, by ``count_major(K)``: the clusters that are of a fair size.
    """
    gap_after = dict(enumerate(gaps(spectrum).tolist()[1:], start=2))
    if not gap_after:
        return Suggestion(1, is_clear=False)
    at_best = {k: gap / _featureless_gap(k) for k, gap in gap_after.items()}
    candidates = sorted(at_best, key=lambda k: -at_best[k])
    best_k = candidates[0]
    best_score = 0.0
    for k in candidates:
        if at_best[k] <= best_score:
            break
        n_major = count_major(k)
        score = gap_after[k] / _featureless_gap(n_major) if n_major > 1 else 0.0
        if score > best_score:
            best_k = k
            best_score = score
    return Suggestion(best_k, bool(best_score >= CLEAR_GAP))


def _featureless_gap(k: int) -> float:
    """A plain path has gaps of ``(K / (K - 1))²``, and a ring ``((K + 1) / (K - 1))²`` at odd K."""
    next_even = k + k % 2
    return (next_even / (k - 1)) ** 2
