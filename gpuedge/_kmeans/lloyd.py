"""Lloyd's iteration for k-means."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpuedge._kmeans.steps import Runs

MAX_STEPS = 300
"""As in scikit-learn and cuML."""


class Centres(NamedTuple):
    """What R runs of k-means have found, on the host."""

    positions: np.ndarray
    """(R, k, D): the means of the clusters."""
    counts: np.ndarray
    """(R, k): their rows."""
    inertia: np.ndarray
    """(R,): the k-means objective, which is the summed squared distances to the means."""


def lloyd(runs: Runs, tol: float) -> Centres:
    """Give each row to its nearest centre and move each centre to its rows' mean, until settled.

    A run has settled at a step that lowers its inertia by no more than the share `tol`.
    """
    running = np.arange(len(runs.inertia))
    n_steps = 0
    while len(running) and n_steps < MAX_STEPS:
        before = runs.inertia[running]
        runs.step(running)
        after = runs.inertia[running]
        running = running[(after < before * (1 - tol)) & (after > 0)]
        n_steps += 1
    return Centres(runs.positions(), runs.counts, runs.inertia)
