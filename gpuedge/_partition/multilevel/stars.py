"""The finest level's nodes: each edge goes with the other edges of one of its ends."""

from __future__ import annotations

from gpuedge._backends.backend import Backend
from gpuedge._backends.structures import Array
from gpuedge._kmeans.kmeans import fill_empty
from gpuedge._operators.flow import FlowOperator
from gpuedge._partition.multilevel.coarsening import restrict, runs
from gpuedge._partition.multilevel.contraction import Contraction
from gpuedge._partition.multilevel.task import Task
from gpuedge._partition.multilevel.wishes import Wishes


def stars_of(
    task: Task, cap: float, labels: Array | None, merged_by_seed: int | None = None
) -> tuple[Array, int]:
    """Return `find_stars` for a task: no star divides a unit, or has both fixed and free edges.

    If the task has wishes, there must be `labels`. Those must be `permitted`.
    """
    backend = task.L.backend
    if task.wishes is not None:
        labels = task.wishes.blocks(labels)
    star, n_stars = find_stars(task.L, task.balance.size, cap, labels, merged_by_seed)
    if task.unit is None:
        return star, n_stars
    star = backend.indexing.lookup(_highest(backend, star, task.unit), task.unit)
    is_left = backend.indexing.count_by(star, n_stars) > 0
    star = backend.indexing.lookup(backend.indexing.renumber(is_left), star)
    return star, backend.indexing.count(is_left)


def units_of(task: Task) -> tuple[Array, int]:
    """Return each edge's smallest possible node, and their number."""
    if task.unit is None:
        return task.L.backend.xp.arange(task.L.size, dtype="int32"), task.L.size
    return task.unit, _count(task.unit)


def permitted(task: Task, labels: Array) -> Array:
    """Change labels, (L.size,), so that units are whole and fixed edges in their clusters."""
    if task.unit is None and task.wishes is None:
        return labels
    backend = task.L.backend
    unit, _ = units_of(task)
    labels = _highest(backend, labels, unit)
    if task.wishes is None:
        return fill_empty(task.L, labels, task.balance.k)[unit]
    fixed = restrict(backend, task.wishes.fixed, unit, len(labels))
    return Wishes.fixing(fixed, task.balance.k).imposed_on(labels)[unit]


def _highest(backend: Backend, values: Array, unit: Array) -> Array:
    """Choose one value for each unit, in a way that no GPU's order of writes can change."""
    return backend.indexing.max_by(unit, values, _count(unit))


def _count(unit: Array) -> int:
    return int(unit.max()) + 1 if len(unit) else 0  # a team's process may hold no edges


def find_stars(
    L: FlowOperator,
    size: Array,
    cap: float,
    labels: Array | None,
    merged_by_seed: int | None = None,
) -> tuple[Array, int]:
    """Group each edge with its end of larger `hold`, to whose other edges it is tied most.

    Parameters
    ----------
    L : FlowOperator
    size : array of shape (L.size,)
    cap : float
        A star of more size, such as a hub's, is cut into runs of about this much.
    labels : array of shape (L.size,), or None
        If given, edges of different labels go into different stars.
    merged_by_seed : int, optional
        If given, a few neighbouring stars are merged at once. That spares building the largest
        level, but what is cut from such a group need not be one piece.

    Returns
    -------
    star : array of shape (L.size,)
    n_stars : int
    """
    backend = L.backend
    xp = backend.xp
    indexing = backend.indexing
    a = L.hold
    centre = Contraction.on(backend).heavier_ends(L.network.edges, a)
    n = len(a)
    if L.method.through <= 0:  # the edges that enter are not tied to those that leave
        centre = xp.where(centre == L.network.edges.target, centre + n, centre)
        n *= 2
    elif merged_by_seed is not None:
        partner = Contraction.on(backend).closest_vertices(L.network.edges, a, merged_by_seed)
        group, n = indexing.number_trees(partner)
        centre = indexing.lookup(group, centre)

    volume = indexing.sum_by(centre, L.mass, n)
    must_divide = (volume if size is L.mass else indexing.sum_by(centre, size, n)) > cap
    if labels is not None:
        highest = indexing.max_by(centre, labels, n)
        must_divide[centre[indexing.lookup(highest, centre) != labels]] = True
    is_whole = (volume > 0) & ~must_divide
    n_whole = indexing.count(is_whole)
    star = indexing.lookup(indexing.renumber(is_whole), centre)
    if not indexing.count(must_divide):
        return star, n_whole

    rest = indexing.where(must_divide.take(centre))
    keys = centre[rest].astype("int64")
    if labels is not None:
        keys += n * labels[rest].astype("int64")
    run, n_runs = runs(backend, keys, size[rest], cap)
    star[rest] = n_whole + run
    return star, n_whole + n_runs
