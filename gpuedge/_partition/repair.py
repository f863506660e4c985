"""Bringing labels into the band, at whatever cost."""

from __future__ import annotations

from itertools import product

import numpy as np

from gpuedge._backends.structures import TINY, Array
from gpuedge._kmeans.kmeans import fill_empty
from gpuedge._operators.pairs import Operator
from gpuedge._partition.balance import Balance
from gpuedge._problem.components import even_groups

MAX_REPAIRS = 8
"""Whole units overshoot, which the next round corrects. Heavy ones could go on for ever."""
KEPT_SHARES = (63 / 64, 15 / 16, 3 / 4, 0)
"""Of an even load: what a cluster keeps, in each attempt at packing the rest anew."""


def force_into(
    L: Operator, balance: Balance, labels: Array, unit_size: Array, order: Array
) -> Array:
    """Repair labels that break the band, by moving units from full clusters to wanting ones.

    Cost plays no part. The band is met if packing all the units greedily would meet it.

    Parameters
    ----------
    L : Operator
    balance : Balance
    labels : array of shape (n_units,)
        Changed in place, and returned. Afterwards every label is used.
    unit_size : array of shape (n_units,)
    order : array of shape (n_units,)
        The units, with neighbours together. They move in runs of this order.
    """
    for _ in range(MAX_REPAIRS):
        load = L.network.totals(labels, unit_size, balance.k)
        if not balance.violation(load).any():
            break
        n_moved = _move_surplus(L, balance, labels, unit_size, order, load)
        if not L.team.sum(n_moved):
            break
    if balance.violation(L.network.totals(labels, unit_size, balance.k)).any():
        _repack(L, balance, labels, unit_size, order)
    return fill_empty(L, labels, balance.k)


def _move_surplus(
    L: Operator, balance: Balance, labels: Array, unit_size: Array, order: Array, load: np.ndarray
) -> int:
    """Make one round of repairs, and return how many units this process moved."""
    backend = L.backend
    xp = backend.xp
    # A cluster keeps at least one unit, so it cannot be asked to go below its heaviest.
    heaviest = backend.indexing.max_by(labels, unit_size, balance.k)
    heaviest = np.max(L.team.all_gather(backend.to_host(heaviest)), axis=0)
    surplus = load - balance.nearest(load, heaviest)
    deficit = np.maximum(-surplus, 0)
    by_cluster = backend.indexing.group(labels[order], balance.k)
    bounds = backend.to_host(by_cluster.indptr).tolist()

    n_moved = 0
    smallest_first = np.argsort(load, kind="stable")
    for donor in np.flatnonzero(surplus > 0).tolist():
        members = order[by_cluster.members[bounds[donor] : bounds[donor + 1]]]
        own_share = float(unit_size[members].sum()) / load[donor]  # each process gives its part
        for receiver in smallest_first[deficit[smallest_first] > 0].tolist():
            amount = min(surplus[donor], deficit[receiver])
            if amount <= 0:
                break
            surplus[donor] -= amount
            deficit[receiver] -= amount
            room = min(balance.high[receiver] - load[receiver], load[donor] - balance.low[donor])
            fitting = members[(unit_size[members] <= room) & (labels[members] == donor)]
            if not len(fitting):
                continue
            # A unit of over twice the amount would overshoot, and goes only if none is lighter.
            size = unit_size[fitting]
            fitting = fitting[size <= max(2 * amount, float(size.min()))]
            size = unit_size[fitting]
            moving = fitting[xp.cumsum(size) - size < amount * own_share]
            labels[moving] = receiver
            n_moved += len(moving)
    return n_moved


def _repack(L: Operator, balance: Balance, labels: Array, unit_size: Array, order: Array) -> None:
    """Take ever more units out and pack them greedily, until that meets the band, if it ever does.

    Each attempt first takes only from the clusters that are outside, and as many of the fullest.
    The last takes everything from all, which is plain greedy packing.
    """
    backend = L.backend
    xp = backend.xp
    team = L.team
    k = balance.k
    if team.max(unit_size) > balance.high.max() or team.sum(len(labels)) < k:
        return
    load = L.network.totals(labels, unit_size, k)
    is_involved = balance.violation(load) != 0
    is_involved[np.argsort(-load, kind="stable")[: np.count_nonzero(is_involved)]] = True

    # Where each unit begins, as a share of this process's part of its cluster.
    order = order[backend.indexing.group(labels[order], k).members]
    cluster = labels[order]
    size = unit_size[order]
    own_load = backend.indexing.sum_by(cluster, size, k)
    before = (xp.cumsum(size) - size) - (xp.cumsum(own_load) - own_load)[cluster]
    position = before / xp.maximum(own_load[cluster], TINY)

    for share, gives in product(KEPT_SHARES, (is_involved, np.ones(k, bool))):
        taken_share = 1 - share * load.mean() / np.maximum(load, TINY) if share else np.inf
        is_taken = position < backend.asarray(np.where(gives, taken_share, -np.inf))[cluster]
        taken = backend.indexing.where(is_taken)
        kept_load = L.network.totals(cluster, xp.where(is_taken, 0.0, size), k)
        sizes = backend.to_host(team.concatenate(size[taken]))
        groups = even_groups(sizes, k, kept_load)
        if not balance.violation(kept_load + np.bincount(groups, sizes, k)).any():
            first = team.offset(len(taken))
            labels[order[taken]] = backend.asarray(groups[first : first + len(taken)])
            return
