"""The direct algorithm for PRE and DPE, whose clusters are roles that lie all over the graph."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpuedge._backends.hashing import HASH_RANGE, random_keys
from gpuedge._backends.structures import Array
from gpuedge._labels.band import Band, force_into
from gpuedge._labels.local_search import local_search
from gpuedge._labels.routes import find_routes, label_routes
from gpuedge._labels.starts import fill_by_cost
from gpuedge._labels.trails import Successors, successors
from gpuedge._labels.units import grouped_edges, single_edges
from gpuedge._operators.flow import FlowOperator
from gpuedge._operators.method import Method

LEAST_SWEEPS = 20
MOST_SWEEPS = 200
SWEEP_WORK = 2_000_000
"""Edges times sweeps that a graph is allowed, between those two."""

TINY_EDGES = 2_000
"""Up to here a few heavy edges decide the outcome, so the search is run several times."""
TINY_TRIES = 5
TINY_SWEEPS = 80
SEED_STRIDE = 7919
"""A seed is added to the edges' numbers. This is above any of them, so tries share no draws."""

TRAIL_LENGTH = 40
"""Long trails are cut into pieces of about this many edges, at the price of one turn each."""
MAIN_TRAILS_SHARE = 0.8
"""If k trails hold this share of the volume, they are the clusters."""


class Found(NamedTuple):
    """A label for each edge, and what any further search has to respect."""

    labels: Array
    piece: Array | None = None
    """Each edge's piece of a trail, if those are to stay whole."""
    n_pieces: int = 0
    is_final: bool = False
    keeps_routes: bool = False
    """Whether whole routes were made the clusters, with no regard to the band."""


def moves_trails(method: Method) -> bool:
    """Tell whether paths matter most, so that whole trails move, and no start is of any use."""
    return method.dpe > max(method.pre, method.rge)


def minimize(
    L: FlowOperator, band: Band, seed: int, start: Array | None, keep_routes: bool = False
) -> Found:
    """Return labels of low NCost, with volumes in the band if the edges are light enough.

    Parameters
    ----------
    L : FlowOperator
    band : Band
    seed : int
    start : array of shape (L.size,), or None
        Labels from the eigenvectors. They compete with a start made from the cost alone.
    keep_routes : bool
        Whether routes that plainly make up the graph stay whole, even outside the band.

    Returns
    -------
    Found
    """
    if moves_trails(L.method):
        trails = successors(L.network)
        routes = find_routes(L, trails.paired, band.k) if keep_routes else None
        if routes is None:
            return _cluster_trails(L, trails, band, seed)
        labels = label_routes(L, routes, band.k, fill_by_cost(L, single_edges(L), band, seed))
        return Found(labels, is_final=True, keeps_routes=True)
    star, n_stars = _stars(L)
    starts = [fill_by_cost(L, grouped_edges(L, star, n_stars), band, seed)[star]]
    if start is not None:
        starts.append(start)
    star_by_star = L.backend.indexing.group(star, n_stars).members
    starts = [force_into(L, band, labels, L.mass, star_by_star) for labels in starts]
    best_start = min(starts, key=lambda labels: band.judge(L, labels))
    return Found(refine(L, best_start, band, seed))


def refine(L: FlowOperator, labels: Array, band: Band, seed: int) -> Array:
    """Improve each edge's label, (L.size,), by moving single edges. NCost never rises."""
    units = single_edges(L)
    n_sweeps = _count_sweeps(L)
    nothing_can_move = band.k in (1, L.total)
    if L.total > TINY_EDGES or L.team.size > 1 or nothing_can_move:
        return local_search(L, units, labels, band, n_sweeps, seed)
    n_sweeps = min(n_sweeps, TINY_SWEEPS)
    seeds = [seed + SEED_STRIDE * attempt for attempt in range(TINY_TRIES)]
    tries = [local_search(L, units, labels, band, n_sweeps, each) for each in seeds]
    return min(tries, key=lambda found: band.judge(L, found).ncost)


def _count_sweeps(L: FlowOperator) -> int:
    """Small graphs can afford more, unless each costs messages; tiny ones have no use for them."""
    if L.team.size > 1:
        return LEAST_SWEEPS
    return int(np.clip(min(SWEEP_WORK // L.total, L.total), LEAST_SWEEPS, MOST_SWEEPS))


def _stars(L: FlowOperator) -> tuple[Array, int]:
    """Group each edge with its busier end, to which it is tied most. Also count the groups."""
    xp = L.backend.xp
    edges = L.network.edges
    sigma = L.network.sigma
    centre = xp.where(sigma[edges.source] >= sigma[edges.target], edges.source, edges.target)
    # In PRE, the edges that leave a vertex repel those that enter it, so each side is a star.
    return xp.where(centre == edges.target, 2 * centre + 1, 2 * centre), 2 * edges.n_vertices


def _cluster_trails(L: FlowOperator, trails: Successors, band: Band, seed: int) -> Found:
    """Cluster whole trails if the graph is made of k of them, and pieces of trails otherwise."""
    xp = L.backend.xp
    paired, merged = trails
    main_trail = _main_trails(L, paired, band)
    following = merged if main_trail is None else paired

    unavoidable = band.unavoidable_violation(L)

    # Cut the trails at random, ever shorter, until the pieces fit the band or are single edges.
    each = xp.arange(L.size, dtype="int32")
    uniform = random_keys(xp, L.size, seed) / HASH_RANGE
    length = min(TRAIL_LENGTH, L.total / band.k)
    while True:
        is_cut = uniform * length < 1
        piece, n_pieces = L.backend.indexing.number_trees(xp.where(is_cut, each, following))
        units = grouped_edges(L, piece, n_pieces)
        labels = fill_by_cost(L, units, band, seed)
        if main_trail is not None:
            on_main = main_trail >= 0
            labels[piece[on_main]] = main_trail[on_main]
        enough_pieces = L.team.sum(n_pieces) >= band.k
        if enough_pieces:
            labels = force_into(L, band, labels, units.volume, xp.arange(n_pieces, dtype="int32"))
        if length <= 1:
            break
        if enough_pieces and band.judge(L, labels[piece]).violation <= unavoidable:
            break
        length /= 2

    if main_trail is not None:  # a search would break those up, as the cost allows that
        return Found(labels[piece], is_final=True)
    labels = local_search(L, units, labels, band, _count_sweeps(L), seed, piece)
    return Found(labels[piece], piece, n_pieces)


def _main_trails(L: FlowOperator, following: Array, band: Band) -> Array | None:
    """Number the k heaviest trails, if they hold most of the volume and nearly fit the band.

    Returns
    -------
    array of shape (L.size,), or None
        The number of each edge's main trail, or -1.
    """
    indexing = L.backend.indexing
    xp = L.backend.xp
    team = L.team
    k = band.k
    trail, n_trails = indexing.number_trees(following)
    volume = indexing.sum_by(trail, L.mass, n_trails)
    top_volumes = xp.sort(team.concatenate(xp.sort(volume)[-k:].copy()))[-k:]
    lightest = float(top_volumes[0])
    heaviest = float(top_volumes[-1])
    main = indexing.where(volume >= lightest)

    stand_out = team.sum(len(main)) == k  # none ties with the lightest
    hold_most = float(top_volumes.sum()) >= MAIN_TRAILS_SHARE * team.sum(float(volume.sum()))
    nearly_fit = band.low.max() / 2 <= lightest and heaviest <= band.high.max()
    if not (stand_out and hold_most and nearly_fit):
        return None
    number = xp.full(n_trails, -1, "int32")
    number[main] = xp.arange(len(main), dtype="int32") + team.offset(len(main))
    return number[trail]
