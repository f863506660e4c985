"""Choosing the number of clusters for a walk: by a clear gap, or else by modularity.

A walk's spectrum is a few low values, one for each group, below a crowded bulk. Where the groups
differ much in strength there is no gap between the two, but modularity still has a peak.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

from gpuedge._eigen.spectrum import Spectrum

NEIGHBOURS = 8
ODDS = 650
"""Against a gap that is clear by chance, between independent random values. Beside eight others
it must be ten times their mean. Eigenvalues repel each other, so the true odds are longer."""
LEAST_MODULARITY = 0.8
"""Of the highest. A gap with less only cuts off a small knot."""
GROWTH = 2**0.5
"""From one K that is tried to the next."""
CLEAR_FALL = 0.02
"""After a peak that stands out, modularity falls by this much. On graphs without groups it levels
off, and k-means moves it by about 0.01."""


def suggest_k(spectrum: Spectrum, modularity_of: Callable[[int], float]) -> tuple[int, bool]:
    """Return the likeliest K of at least 2, and whether it stands out."""
    most = len(spectrum.values)
    if most < 2:
        return 1, False
    modularity = cache(modularity_of)
    n_steps = round(np.log(most / 2) / np.log(GROWTH))
    tried = np.unique(np.geomspace(2, most, n_steps + 1).round().astype(int)).tolist()
    best = max(tried, key=modularity)
    clear = [
        k for k in _clear_gaps(spectrum) if modularity(k) >= LEAST_MODULARITY * modularity(best)
    ]
    if clear:
        return max(clear, key=modularity), True

    step = best // 4
    while step:
        best = max((k for k in (best, best - step, best + step) if k <= most), key=modularity)
        step //= 2
    return best, modularity(best) - modularity(most) >= CLEAR_FALL


def _clear_gaps(spectrum: Spectrum) -> list[int]:
    """List each K of at least 2 that a clear gap follows. The last are set beside earlier gaps."""
    values = np.append(spectrum.values, spectrum.next_value)
    # The first gap is wide in any connected graph, so it is no measure of the others.
    gaps = np.diff(values[np.isfinite(values)])[1:]
    if len(gaps) < 2:
        return []
    error = spectrum.residuals.max() + spectrum.rounding
    clear = []
    for i, gap in enumerate(gaps):
        others = np.delete(gaps, i)[: i + NEIGHBOURS][-NEIGHBOURS:]
        # An exponential gap exceeds c times the sum of n others with probability (1 + c)⁻ⁿ.
        by_chance = (ODDS ** (1 / len(others)) - 1) * others.sum()
        if gap > max(by_chance, error):
            clear.append(i + 2)
    return clear
