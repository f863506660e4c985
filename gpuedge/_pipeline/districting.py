"""Labels for a plan: where the search starts, what pulls it, and how far it may stray."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gpuedge._backends.structures import Array, Csr
from gpuedge._partition.districts import compactness, roads
from gpuedge._partition.multilevel import cycle
from gpuedge._partition.multilevel.pieces import renumbered_like
from gpuedge._partition.multilevel.stars import permitted
from gpuedge._partition.multilevel.task import Task
from gpuedge._partition.multilevel.wishes import FREE, Wishes
from gpuedge._pipeline import direct, fixing
from gpuedge._pipeline.context import Context
from gpuedge._problem.two_way import streets_of

STAY_FACTORS = 4.0 ** -np.arange(5)
"""Of the bonus for staying at which moving all that may move would outweigh the whole NCost."""
MILD_STAY = 1 / 2
"""With no `max_moved`, moving a per cent of the size has to save this many per cent of NCost."""
LEAST_STAY = 0.01
"""An edge of no size earns this share of the mean bonus, so that it does not move for nothing."""
CONCESSIONS = (1 / 4, 1 / 2, 3 / 4, 1)
"""Shares of the way from the band to the earlier loads, for when it cannot be reached."""


def label(run: Context) -> Array:
    """Return a label for each row of a planned run."""
    plan = run.plan
    options = run.options
    assert plan is not None
    fixed = fixing.fixed_rows(run)
    if run.k == 1 or not (plan.keeps_numbers or options.pull):
        return direct.minimize(run)
    earlier = None if plan.earlier is None else run.problem.per_row(plan.earlier)
    task = direct.plain_task(run)
    start = None
    if earlier is not None:
        known = np.where(fixed == FREE, earlier, fixed)
        start = roads.extended(run.L.network, known, task.balance.size, run.k)
    elif plan.depots is None:
        start = direct.minimize(run)

    with run.clock("direct"):
        bonus = Wishes.fixing(fixed, run.k).bonus
        if plan.depots is not None or options.pull:
            by_distance, bonus = _pull(run, task, fixed, start)
            start = by_distance if earlier is None else start
        if plan.fixed is not None and plan.depots is None and earlier is None:
            start, bonus = _matched(run, start, bonus, fixed)
        if options.max_moved is not None:
            return _within_reach(run, task, fixed, bonus, start)
        task = _with_wishes(run, task, fixed, bonus, start)
        if earlier is not None:
            task = _with_stay_bonus(task, earlier, MILD_STAY * _ncost(task, start))
        return cycle.minimize(task, start)


def moved_share(run: Context, labels: Array) -> float:
    """Return the share of the earlier labels' size that these labels change."""
    assert run.plan is not None
    earlier = run.problem.per_row(run.plan.earlier)
    size = np.where(earlier >= 0, run.balance().size, 0.0)
    return float(size[labels != earlier].sum() / (size.sum() or 1))


def _pull(run: Context, task: Task, fixed: Array, start: Array | None) -> compactness.Pull:
    plan = run.plan
    assert plan is not None
    length = np.ones(run.L.size) if plan.length is None else run.problem.per_row(plan.length)
    if plan.depots is not None:
        origins = fixing.depot_vertices(run, fixed)
        return compactness.towards_depots(task, length, origins, run.options.pull)
    return compactness.towards_centres(task, length, start, run.options.pull, plan.earlier is None)


def _matched(run: Context, labels: Array, bonus: Csr, fixed: Array) -> tuple[Array, Csr]:
    """Renumber clusters that were found without the fixed edges, to agree with those."""
    rows = np.flatnonzero(fixed != FREE)
    each = np.arange(run.k)
    claim = np.r_[np.zeros(run.k), run.L.mass[rows]]
    number = renumbered_like(np.r_[each, labels[rows]], np.r_[each, fixed[rows]], claim, run.k)
    return number[labels], bonus._replace(indices=number[bonus.indices])


def _with_wishes(
    run: Context, task: Task, fixed: Array, bonus: Csr, start: Array, apart: Array | None = None
) -> Task:
    """Add the wishes and units. A cycle ties no edges that have different labels `apart`."""
    if task.connected:
        joined = roads.with_ways_between(run.L.network, fixed, start)
        fixed = joined if fixing.leaves_enough(run, joined) else fixed
    apart = fixed if apart is None else np.where(fixed == FREE, apart, fixed)
    if run.edges.returning is None:
        unit = direct.units(run, fixed, apart)
    else:
        unit, _ = streets_of(run.edges, run.problem)
    if unit is not None:
        of_unit = np.full(unit.max() + 1, FREE, "int32")
        np.maximum.at(of_unit, unit, fixed)
        if fixing.leaves_enough(run, of_unit):
            return task._replace(unit=unit, wishes=Wishes(of_unit[unit], bonus, run.k))
    return task._replace(wishes=Wishes(fixed, bonus, run.k))


def _within_reach(run: Context, task: Task, fixed: Array, bonus: Csr, start: Array) -> Array:
    """Lower a bonus for keeping the earlier label, until too much moves.

    `max_moved` comes before connected clusters, and those before the band.
    """
    assert run.plan is not None
    assert run.options.max_moved is not None
    max_moved = run.options.max_moved
    earlier = run.problem.per_row(run.plan.earlier)
    if max_moved:
        near = _with_wishes(run, task, fixed, bonus, start, apart=earlier)
        highest = _ncost(task, start) / max_moved
        for attempt in _conceding(near, start):
            best = None
            for factor in STAY_FACTORS:
                staying = _with_stay_bonus(attempt, earlier, factor * highest)
                labels = cycle.minimize(staying, start if best is None else best)
                if moved_share(run, labels) > max_moved:
                    break
                best = labels
            if best is not None:
                return best

    fixed = np.where(fixed == FREE, earlier, fixed)
    fixing.require_enough(run, fixed, f"init with max_moved={max_moved:g}")
    unmoved = _with_wishes(run, task, fixed, bonus, start)
    return cycle.minimize(unmoved, start) if (fixed == FREE).any() else permitted(unmoved, start)


def _ncost(task: Task, labels: Array) -> float:
    """Return a scale for bonuses, which must not be 0."""
    return task.balance.judge(task.L, labels).ncost or 1.0


def _with_stay_bonus(task: Task, earlier: Array, total: float) -> Task:
    """Share a bonus among the rows that had a label, by their size, for keeping it."""
    assert task.wishes is not None
    size = task.balance.size
    had_label = earlier >= 0
    claim = np.maximum(size, LEAST_STAY * size.mean())[had_label]
    indptr = task.L.backend.indexing.offsets(had_label)
    stay = Csr(indptr, earlier[had_label], claim * (total / (claim.sum() or 1)))
    return task._replace(wishes=task.wishes.with_bonus(stay))


def _conceding(task: Task, start: Array) -> Iterator[Task]:
    """Yield the task, and then the same with ever wider bands if the start is outside its own."""
    yield task
    balance = task.balance
    load = balance.loads(task.L, start)
    widest = balance.including(load)
    for share in CONCESSIONS if balance.violation(load).any() else ():
        low = balance.low + share * (widest.low - balance.low)
        high = balance.high + share * (widest.high - balance.high)
        yield task._replace(balance=balance._replace(low=low, high=high))
