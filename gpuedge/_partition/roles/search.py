"""The direct algorithm for PRE and DPE: a start from the costs alone, and a local search."""

from __future__ import annotations

import numpy as np

from gpuedge._backends.hashing import HASH_RANGE, random_keys
from gpuedge._backends.structures import TINY, Array
from gpuedge._operators.flow import FlowOperator
from gpuedge._partition.balance import Balance
from gpuedge._partition.repair import force_into
from gpuedge._partition.roles.local_search import count_sweeps, local_search
from gpuedge._partition.roles.moves import Units
from gpuedge._partition.roles.units import grouped_edges, single_edges

TRAIL_LENGTH = 40
"""Long trails are cut into pieces of about this many edges, at the price of one turn each."""
COST_JITTER = 0.05
"""Costs are varied by up to this share, so that equal ones do not keep the order of the input."""


def cluster_edges(
    L: FlowOperator, balance: Balance, seed: int, start: Array | None = None
) -> Array:
    """Return labels of low NCost, (L.size,), within the band if the edges are light enough.

    The search begins from any labels `start`, and otherwise from the costs alone.
    """
    star, n_stars = _stars(L)
    if start is None:
        start = fill_by_cost(L, grouped_edges(L, balance.size, star, n_stars), balance, seed)[star]
    star_by_star = L.backend.indexing.group(star, n_stars).members
    return refine(L, force_into(L, balance, start, balance.size, star_by_star), balance, seed)


def refine(L: FlowOperator, labels: Array, balance: Balance, seed: int) -> Array:
    """Improve each edge's label, (L.size,), by moving single edges. NCost never rises."""
    n_sweeps = count_sweeps(L.total, L.team.size)
    return local_search(L, single_edges(L, balance.size), labels, balance, n_sweeps, seed)


def _stars(L: FlowOperator) -> tuple[Array, int]:
    """Group each edge with its busier end, to which it is tied most. Also count the groups."""
    xp = L.backend.xp
    edges = L.network.edges
    sigma = L.network.sigma
    centre = xp.where(sigma[edges.source] >= sigma[edges.target], edges.source, edges.target)
    # In PRE, the edges that leave a vertex repel those that enter it, so each side is a star.
    return xp.where(centre == edges.target, 2 * centre + 1, 2 * centre), 2 * edges.n_vertices


def cluster_trails(
    L: FlowOperator, following: Array, balance: Balance, seed: int
) -> tuple[Array, Array]:
    """Cluster pieces of trails, given the edge `following` each one.

    Returns
    -------
    labels : array of shape (n_pieces,)
    piece : array of shape (L.size,)
        Each edge's.
    """
    xp = L.backend.xp
    unavoidable = balance.unavoidable_violation(L)

    # Cut the trails at random, ever shorter, until the pieces fit the band or are single edges.
    each = xp.arange(L.size, dtype="int32")
    uniform = random_keys(xp, L.size, seed) / HASH_RANGE
    length = min(TRAIL_LENGTH, L.total / balance.k)
    while True:
        is_cut = uniform * length < 1
        piece, n_pieces = L.backend.indexing.number_trees(xp.where(is_cut, each, following))
        units = grouped_edges(L, balance.size, piece, n_pieces)
        labels = fill_by_cost(L, units, balance, seed)
        enough_pieces = L.team.sum(n_pieces) >= balance.k
        if enough_pieces:
            labels = force_into(L, balance, labels, units.size, xp.arange(n_pieces, dtype="int32"))
        if length <= 1:
            break
        if enough_pieces and balance.judge(L, labels[piece]).violation <= unavoidable:
            break
        length /= 2

    n_sweeps = count_sweeps(L.total, L.team.size)
    return local_search(L, units, labels, balance, n_sweeps, seed, piece), piece


def fill_by_cost(L: FlowOperator, units: Units, balance: Balance, seed: int) -> Array:
    """Sort the units by cost per volume, and fill the smallest clusters first.

    NCost is a plain sum of each cluster's cost per volume, whatever its size. So it pays to put the
    cheap units in many small clusters, and the costly ones in a few large ones.

    Returns
    -------
    array of shape (n_units,)
    """
    backend = L.backend
    xp = backend.xp
    total = L.team.sum(float(units.size.sum()))
    # Give every cluster the least load, and then fill one after another to the most.
    room = balance.high - balance.low
    room_before = np.cumsum(room) - room
    goal = balance.low + np.clip(total - balance.low.sum() - room_before, 0, room)
    ascending_goal = balance.nearest(goal * (total / goal.sum()))[::-1]

    jitter = 1 + COST_JITTER * (random_keys(xp, len(units.volume), seed) / HASH_RANGE)
    order = xp.argsort(units.cost / (units.volume + TINY) * jitter, kind="stable")
    # Lay the units end to end, stretched to the team's total, and see where each middle falls.
    size = units.size[order]
    middle = (xp.cumsum(size) - size / 2) * (total / max(float(size.sum()), TINY))
    labels = xp.empty(len(order), "int32")
    labels[order] = xp.searchsorted(backend.asarray(np.cumsum(ascending_goal)[:-1]), middle)
    return labels
