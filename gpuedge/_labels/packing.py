"""Putting whole components together, which costs nothing."""

from __future__ import annotations

import heapq

import numpy as np

LEAST_LOAD = 1e-30
"""Even the lightest component must count for something, or one group would get them all."""


def even_groups(volumes: np.ndarray, k: int) -> np.ndarray:
    """Put components into k groups of even volume: the largest first, each into the lightest group.

    That is Graham's rule (1969) for scheduling. The result is each component's group.
    """
    # Single precision makes equal volumes tie, whatever order they were summed in.
    shares = (volumes / volumes.sum()).astype("float32")
    groups = np.empty(len(shares), "int32")
    loads = [(0.0, group) for group in range(k)]
    for component in np.argsort(-shares, kind="stable").tolist():
        load, group = heapq.heappop(loads)
        groups[component] = group
        heapq.heappush(loads, (load + max(float(shares[component]), LEAST_LOAD), group))
    return groups
