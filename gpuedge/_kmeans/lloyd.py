"""Lloyd's iteration for k-means."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gpuedge._kmeans.steps import Centres

MAX_STEPS = 300
"""As in scikit-learn and cuML."""


def lloyd(update: Callable[[np.ndarray], Centres], starts: np.ndarray, tol: float) -> Centres:
    """Give each row to its nearest centre and move each centre to its rows' mean, until settled.

    Parameters
    ----------
    update : callable
        Takes one such step from (r, k, D) centres, and returns the new ones with their inertia.
    starts : array of shape (R, k, D)
        R runs are made side by side, and each stops when it is done.
    tol : float
        A run stops at a step that lowers its inertia by no more than this share.

    Returns
    -------
    Centres
    """
    positions = starts.copy()
    inertia = np.full(len(starts), np.inf)
    running = np.arange(len(starts))
    n_steps = 0
    while len(running) and n_steps < MAX_STEPS:
        moved = update(positions[running])
        positions[running] = moved.positions
        improved = moved.inertia < inertia[running] * (1 - tol)
        inertia[running] = moved.inertia
        running = running[improved & (moved.inertia > 0)]
        n_steps += 1
    return Centres(positions, inertia)
