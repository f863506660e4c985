"""The finest level's nodes: each edge goes with the other edges of one of its ends."""

from __future__ import annotations

import math

from gpuedge._backends.backend import Backend
from gpuedge._backends.portable import Launches
from gpuedge._backends.structures import Array
from gpuedge._kmeans.kmeans import fill_empty
from gpuedge._partition.multilevel.kernels import stars as kernels
from gpuedge._partition.multilevel.levels import as_edges
from gpuedge._partition.multilevel.task import Task
from gpuedge._partition.multilevel.wishes import FREE, Wishes

LOAD_PER_CAP = 2**30
"""Stars are weighed in integers, with this precision."""


def find_stars(
    task: Task, cap: float, labels: Array | None, merged: bool = False
) -> tuple[Array, int]:
    """Group each edge with its end of larger `hold`, to whose other edges it is tied most.

    No star divides a unit, or has both fixed and free edges.

    Parameters
    ----------
    task : Task
    cap : float
        A star of more size, such as a hub's, is cut into parts of about this much.
    labels : array of shape (L.size,), or None
        If given, edges of different labels go into different stars. They must be `permitted`.
    merged : bool
        Whether a few neighbouring stars are merged at once. That spares building the largest
        level, but what is cut from such a group need not be one piece.

    Returns
    -------
    star : array of shape (L.size,)
    n_stars : int
    """
    L = task.L
    backend = L.backend
    xp = backend.xp
    launch = Launches.on(backend).for_each
    edges = as_edges(L.network.edges)
    hold = L.hold
    n = len(hold)
    root = xp.arange(n, dtype="int32")
    are_sides_tied = L.method.through > 0
    if merged and are_sides_tied:
        partner = xp.empty(n, "int32")
        launch(kernels.choose_closest, n, edges, hold, task.seed, partner, work=2 * L.size)
        launch(kernels.find_roots, n, partner, root)
    entering_shift = 0 if are_sides_tied else n
    centre = xp.empty(L.size, "int32")
    launch(kernels.choose_centre, L.size, edges, hold, root, entering_shift, centre)
    if task.unit is not None:
        centre = highest_by(backend, task.unit, centre, _count(task.unit)).take(task.unit)
    n_parts = _cut_into_parts(task, centre, n + entering_shift, cap)

    if labels is None:
        labels = xp.zeros(L.size, "int32")
    elif task.wishes is not None:
        labels = 2 * labels + (task.wishes.fixed != FREE)
    return number_pairs(backend, centre, n_parts, labels)


def _cut_into_parts(task: Task, centre: Array, n: int, cap: float) -> int:
    """Renumber n centres in place, with several numbers for a heavy one. Return their count."""
    if math.isinf(cap):
        return n
    backend = task.L.backend
    xp = backend.xp
    launch = Launches.on(backend).for_each
    load = xp.zeros(n, "int64")
    launch(kernels.weigh_centres, len(centre), centre, task.balance.size, LOAD_PER_CAP / cap, load)
    if not backend.indexing.count(load > LOAD_PER_CAP):
        return n
    first_part = backend.indexing.offsets(1 + load // LOAD_PER_CAP).astype("int32")
    units = (False, centre) if task.unit is None else (True, task.unit)
    launch(kernels.choose_part, len(centre), first_part, *units, centre)
    return int(first_part[-1])


def highest_by(backend: Backend, keys: Array, values: Array, n: int) -> Array:
    """Return the highest of the int32 values that have each of n keys, or -1 if there is none."""
    highest = backend.xp.full(n, -1, "int32")
    Launches.on(backend).for_each(kernels.find_highest, len(keys), keys, values, highest)
    return highest


def number_pairs(backend: Backend, keys: Array, n: int, labels: Array) -> tuple[Array, int]:
    """Number the distinct pairs of a key below n and a label. Return each item's, and the count.

    Most keys have one label, so only the items that lack their key's highest are sorted.
    """
    xp = backend.xp
    indexing = backend.indexing
    highest = highest_by(backend, keys, labels, n)
    is_used = highest >= 0
    n_used = indexing.count(is_used)
    number = xp.empty(len(keys), "int32")
    is_lower = xp.empty(len(keys), "bool")
    arguments = (keys, labels, highest, indexing.renumber(is_used), number, is_lower)
    Launches.on(backend).for_each(kernels.number_highest, len(keys), *arguments)
    rest = indexing.where(is_lower)
    if not len(rest):
        return number, n_used
    pairs, place = xp.unique(labels[rest].astype("int64") * n + keys[rest], return_inverse=True)
    number[rest] = n_used + place
    return number, n_used + len(pairs)


def units_of(task: Task) -> tuple[Array, int]:
    """Return each edge's smallest possible node, and their number."""
    if task.unit is None:
        return task.L.backend.xp.arange(task.L.size, dtype="int32"), task.L.size
    return task.unit, _count(task.unit)


def permitted(task: Task, labels: Array) -> Array:
    """Change labels, (L.size,), so that units are whole and fixed edges in their clusters."""
    backend = task.L.backend
    labels = backend.asarray(labels, "int32")
    if task.unit is None and task.wishes is None:
        return labels
    unit, n_units = units_of(task)
    labels = highest_by(backend, unit, labels, n_units)
    if task.wishes is None:
        return fill_empty(task.L, labels, task.balance.k)[unit]
    fixed = highest_by(backend, unit, task.wishes.fixed, n_units)
    return Wishes.fixing(fixed, task.balance.k).imposed_on(labels)[unit]


def _count(unit: Array) -> int:
    return int(unit.max()) + 1 if len(unit) else 0  # a team's process may hold no edges
