"""Merging a graph's nodes, one pair at a time, until k groups are left."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpuedge._backends.kernels.hashing import uniform
from gpuedge._backends.kernels.jit import inline, kernel
from gpuedge._backends.structures import Array, Csr

FINISHED = -1.0
"""The urgency of a group that was merged into another, or that has no neighbour."""
FOREMOST = 1e200
"""Above the urgency of any group that waits its turn."""
NOISE = 0.5
"""Urgencies and ratings are raised by up to this share at random, so that tries differ."""


class Merging(NamedTuple):
    """The groups, each known by one of its nodes. Every array has an entry for each node."""

    group: Array
    """Each node's group. It starts as the identity."""
    next_member: Array
    """A ring through each group's nodes. It starts as the identity."""
    volume: Array
    load: Array
    cut: Array
    """Each group's attraction to all the others."""
    is_fixed: Array
    """Whether a group holds a cluster's fixed nodes. Two such never merge."""


class Tournament(NamedTuple):
    """A priority queue of n groups: `winner` is a binary tree whose leaves are entries n to 2n."""

    urgency: Array
    winner: Array


@inline
def _set_urgency(queue: Tournament, group: int, urgency: float) -> None:
    queue.urgency[group] = urgency
    place = len(queue.urgency) + group
    queue.winner[place] = group
    while place > 1:
        place //= 2
        left = queue.winner[2 * place]
        right = queue.winner[2 * place + 1]
        queue.winner[place] = left if queue.urgency[left] >= queue.urgency[right] else right


@inline
def _urgency(groups: Merging, group: int, draw: float) -> float:
    """Return minus the slope of ``cut / volume`` in the volume: how much growing would help."""
    volume = groups.volume[group]
    return max(groups.cut[group], 0.0) / volume / volume * (1 + NOISE * draw)


@inline
def _list_neighbours(A: Csr, groups: Merging, a: int, attraction: Array, listed: Array) -> int:
    """List the groups that attract group a, and add up by how much. Return their number."""
    n_listed = 0
    u = a
    while True:
        for entry in range(A.indptr[u], A.indptr[u + 1]):
            b = groups.group[A.indices[entry]]
            if b != a and A.data[entry] > 0:
                if attraction[b] == 0:
                    listed[n_listed] = b
                    n_listed += 1
                attraction[b] += A.data[entry]
        u = groups.next_member[u]
        if u == a:
            return n_listed


@kernel
def agglomerate(
    A: Csr, k: int, low: float, high: float, seed: int, groups: Merging, queue: Tournament,
    attraction: Array, listed: Array,
) -> None:  # fmt: skip
    """Merge the most urgent group into the neighbour of most attraction per volume, repeatedly.

    Only groups that attract are merged, so there can be more than k in the end. A merger exceeds
    the load `high` only if every other would too. The last mergers are kept for the groups that
    are still below `low`.

    Parameters
    ----------
    A : Csr of shape (n, n)
        The attractions.
    k : int
    low, high : float
    seed : int
    groups : Merging
        Changed in place.
    queue : Tournament
        Working memory, whose urgencies start as `FINISHED`.
    attraction, listed : arrays of shape (n,)
        Working memory. The first starts as zeros.
    """
    n = len(groups.group)
    n_light = 0
    for u in range(n):
        _set_urgency(queue, u, _urgency(groups, u, uniform(seed, u)))
        n_light += 1 if groups.load[u] < low else 0
    n_groups = n
    n_draws = n
    light_go_first = False
    while n_groups > k and queue.urgency[queue.winner[1]] != FINISHED:
        if n_groups - k <= n_light and not light_go_first:
            light_go_first = True
            for u in range(n):
                if queue.urgency[u] != FINISHED and groups.load[u] < low:
                    _set_urgency(queue, u, FOREMOST * (low / groups.load[u]))
        a = queue.winner[1]
        _set_urgency(queue, a, FINISHED)

        partner = a
        best_rating = -np.inf
        between = 0.0
        for i in range(_list_neighbours(A, groups, a, attraction, listed)):
            b = listed[i]
            n_draws += 1
            rating = attraction[b] / groups.volume[b] * (1 + NOISE * uniform(seed, n_draws))
            if groups.load[a] + groups.load[b] > high:
                rating = -groups.load[b]
            if rating > best_rating and not (groups.is_fixed[a] and groups.is_fixed[b]):
                partner = b
                best_rating = rating
                between = attraction[b]
            attraction[b] = 0.0
        if partner == a:
            continue

        member = a
        while groups.group[member] == a:
            groups.group[member] = partner
            member = groups.next_member[member]
        ring = groups.next_member
        ring[a], ring[partner] = ring[partner], ring[a]  # which makes one ring of two
        for group in (a, partner):
            n_light -= 1 if groups.load[group] < low else 0
        groups.volume[partner] += groups.volume[a]
        groups.load[partner] += groups.load[a]
        groups.cut[partner] += groups.cut[a] - 2 * between
        groups.is_fixed[partner] |= groups.is_fixed[a]
        n_groups -= 1
        n_draws += 1
        urgency = _urgency(groups, partner, uniform(seed, n_draws))
        if groups.load[partner] < low:
            n_light += 1
            if light_go_first:
                urgency = FOREMOST * (low / groups.load[partner])
        _set_urgency(queue, partner, urgency)
