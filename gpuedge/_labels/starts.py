"""First labels for the direct algorithm, near the band: from eigenvectors, or by cost."""

from __future__ import annotations

import numpy as np

from gpuedge._backends.hashing import HASH_RANGE, random_keys
from gpuedge._backends.structures import TINY, Array, Units
from gpuedge._labels.band import Band
from gpuedge._labels.kmeans import sample_rows
from gpuedge._operators.pairs import Operator

LEAST_SAMPLE = 2**15
SAMPLE_PER_CLUSTER = 64
MAX_STEPS = 120
CENTRE_STEPS = 80
"""After this many steps the centres stay put, so that the prices can settle."""
AIM_LOW = 1.08
AIM_HIGH = 0.94
"""Times the band's ends. The volumes are those of a sample, so they aim well inside."""

# A price moves by a step of its own, in squared distance between unit vectors. As in Rprop
# (Riedmiller and Braun, 1993), that grows while the direction holds, and shrinks when it turns.
FIRST_STEP = 0.02
LARGEST_STEP = 0.1
STEP_GROWTH = 1.2
STEP_SHRINKAGE = 0.5

COST_JITTER = 0.05
"""Costs are varied by up to this share, so that equal ones do not keep the order of the input."""


def balanced_kmeans(
    L: Operator, X: Array, centres: np.ndarray, band: Band, rng: np.random.Generator
) -> Array:
    """Label rows by k-means, with a price on each centre that is set so that volumes fit the band.

    A row goes to the centre of least squared distance plus price. So prices shift the borders
    between regions and leave them whole, which moving single edges by force would not.

    Parameters
    ----------
    L : Operator
    X : array of shape (L.size, D)
        Rows of unit length.
    centres : host array of shape (k, D)
        Where to start.
    band : Band
    rng : numpy.random.Generator

    Returns
    -------
    array of shape (L.size,)
    """
    backend = L.backend
    k = band.k
    rows = sample_rows(L, max(LEAST_SAMPLE, SAMPLE_PER_CLUSTER * k), rng)
    sample = L.team.concatenate(X[rows])
    # The sample stands for the whole volume.
    row_volume = L.team.concatenate(L.mass[rows])
    row_volume = row_volume * (L.team.sum(float(L.mass.sum())) / float(row_volume.sum()))

    price = np.zeros(k)
    step = np.full(k, FIRST_STEP)
    previous_direction = np.zeros(k)
    for n_steps in range(MAX_STEPS):
        assignment = backend.kmeans.assign(sample, centres, price)
        volume = backend.to_host(backend.indexing.sum_by(assignment.labels, row_volume, k))
        direction = np.sign(volume - np.clip(volume, AIM_LOW * band.low, AIM_HIGH * band.high))
        if not direction.any():
            break
        agreement = direction * previous_direction
        step = step * np.select([agreement < 0, agreement > 0], [STEP_SHRINKAGE, STEP_GROWTH], 1)
        step = np.minimum(step, LARGEST_STEP)
        price = price + direction * step
        previous_direction = direction
        if n_steps < CENTRE_STEPS:
            centres = assignment.means(centres)
    centres, price = L.team.broadcast((centres, price))
    return backend.kmeans.assign(X, centres, price).labels


def fill_by_cost(L: Operator, units: Units, band: Band, seed: int) -> Array:
    """Sort the units by cost per volume, and fill the smallest clusters first.

    NCost is a plain sum of each cluster's cost per volume, whatever its size. So it pays to put the
    cheap units in many small clusters, and the costly ones in a few large ones.

    Returns
    -------
    array of shape (n_units,)
    """
    backend = L.backend
    xp = backend.xp
    total = L.team.sum(float(units.volume.sum()))
    # Give every cluster the least volume, and then fill one after another to the most.
    room = band.high - band.low
    room_before = np.cumsum(room) - room
    goal = band.low + np.clip(total - band.low.sum() - room_before, 0, room)
    ascending_goal = band.nearest(goal * (total / goal.sum()))[::-1]

    jitter = 1 + COST_JITTER * (random_keys(xp, len(units.volume), seed) / HASH_RANGE)
    order = xp.argsort(units.cost / (units.volume + TINY) * jitter, kind="stable")
    # Lay the units end to end, stretched to the team's total, and see where each middle falls.
    size = units.volume[order]
    middle = (xp.cumsum(size) - size / 2) * (total / max(float(size.sum()), TINY))
    labels = xp.empty(len(order), "int32")
    labels[order] = xp.searchsorted(backend.asarray(np.cumsum(ascending_goal)[:-1]), middle)
    return labels
