"""What the multilevel algorithm offers: labels from nothing, better labels, and connected ones."""

from __future__ import annotations

from collections.abc import Callable

from gpuedge._backends.structures import Array
from gpuedge._partition.multilevel.annealing import PROGRESS
from gpuedge._partition.multilevel.search import Search
from gpuedge._partition.multilevel.stars import find_stars, permitted
from gpuedge._partition.multilevel.task import Task
from gpuedge._partition.multilevel.wishes import Wishes
from gpuedge._partition.repair import force_into

MOST_RETRIES = 8
MOST_FAILURES = 2
"""Of each kind, for connected clusters that are not yet in the band."""


def minimize(task: Task, start: Array | None = None) -> Array:
    """Return a label for each edge, (L.size,), within the band if that can be.

    A task with wishes needs labels to `start` from, whose numbers it keeps.
    """
    search = Search(task)
    if task.connected:
        return _minimize_connected(search, start)
    labels = search.run(start)
    if not task.could_fit_better(labels):
        return labels
    # Annealing moves load only from boundaries, which may not be enough.
    L = task.L
    star, n_stars = find_stars(task, search.heaviest_star, None)
    star_by_star = L.backend.indexing.group(star, n_stars).members
    forced = force_into(L, task.balance, labels.copy(), task.balance.size, star_by_star)
    forced = permitted(task, forced)
    candidates = [labels, search.run(forced)]
    if not task.could_fit_better(forced):  # only meeting the band can be worth their cost
        candidates.append(forced)
    return min(candidates, key=task.judge)


def _minimize_connected(search: Search, start: Array | None) -> Array:
    task = search.task
    if start is None:  # a search with no barred moves does better, and leaves few pieces
        start = Search(task._replace(connected=False)).run(None)
    best = search.run(connect(task, start))

    def loosen(labels: Array) -> Array:
        return search.loosen(labels) if task.L.team.size == 1 else labels

    def search_again(labels: Array) -> Array:
        hasty = Search(task._replace(seed=next(search.seeds)), is_hasty=True)
        return _repeat(task, loosen, hasty.run(loosen(labels)))

    # Loosening frees a cluster that is shut in. Only a new search can pass load on from afar.
    for step in (loosen, search_again):
        best = _repeat(task, step, best)
    if not task.could_fit_better(best):
        return best
    # Striving for a band that is out of reach has bent the other clusters for nothing.
    reached = task.balance.including(task.balance.loads(task.L, best))
    return improve(task._replace(balance=reached), best)


def _repeat(task: Task, step: Callable[[Array], Array], labels: Array) -> Array:
    """Repeat a step while it brings labels nearer the band, and return the nearest."""
    best = labels
    n_failures = 0
    for _ in range(MOST_RETRIES):
        if n_failures == MOST_FAILURES or not task.could_fit_better(best):
            break
        labels = step(labels)
        has_gained = task.judge(labels).violation < PROGRESS * task.judge(best).violation
        n_failures = 0 if has_gained else n_failures + 1
        best = labels if has_gained else best
    return best


def sketch(task: Task) -> Array:
    """Return labels, (L.size,), from a hasty search, for another search to refine."""
    search = Search(task, is_hasty=True)
    return search.on_nodes(*search.first_nodes(None), None).labels


def improve(task: Task, labels: Array) -> Array:
    """Return labels, (L.size,), that are nearer the band; or as near, and of no more NCost."""
    if task.balance.k == 1:
        return labels
    return min(labels, Search(task).run(labels), key=task.judge)


def connect(task: Task, labels: Array) -> Array:
    """Return labels, (L.size,), in which each cluster is one piece."""
    if task.wishes is not None:  # the bonuses have no say here, and are slow to add up
        task = task._replace(wishes=Wishes.fixing(task.wishes.fixed, task.balance.k))
    return Search(task._replace(connected=True)).join_pieces(permitted(task, labels))
