"""Minimising the paper's NCost on the labels themselves."""

from __future__ import annotations

import numpy as np

from gpuedge._backends.sparse_ops import scramble
from gpuedge._backends.structures import Array, Units
from gpuedge._labels import moves
from gpuedge._labels.band import Band, force_into
from gpuedge._labels.trails import successors, trails
from gpuedge._operators.flow import FlowOperator
from gpuedge._operators.method import Method

SWEEPS = 20
TINY_EDGES = 2_000
TRIES = 5
"""On a tiny graph a few heavy edges decide the outcome, so it is tried several times."""
TRAIL_LENGTH = 40
"""Long trails are cut into pieces of about this many edges, at the price of one turn each."""


def _sweeps(L: FlowOperator) -> int:
    """Small graphs can afford more, unless each sweep costs a round of messages."""
    return (
        SWEEPS
        if L.team.size > 1
        else int(np.clip(min(2_000_000 // L.total, L.total), SWEEPS, 10 * SWEEPS))
    )


def by_trails(method: Method) -> bool:
    """Tell whether paths matter most, so that whole trails move and no start is needed."""
    return method.dpe > max(method.pre, method.rge)


def refine(L: FlowOperator, labels: Array, band: Band, seed: int) -> Array:
    """Polish labels by moves of single edges. The cost never rises."""
    units, sweeps = moves.single_edges(L), _sweeps(L)
    if L.total > TINY_EDGES or L.team.size > 1 or len(band.low) in (1, L.total):
        return moves.descend(L, units, labels, band, sweeps, seed)
    each = min(sweeps, 4 * SWEEPS)
    found = [moves.descend(L, units, labels, band, each, seed + 7919 * i) for i in range(TRIES)]
    return min(found, key=lambda labels: moves.measure(L, labels, len(band.low))[1].sum())


def minimize(L: FlowOperator, band: Band, seed: int, hint: Array | None) -> Array:
    """Return labels of low cost within the band. `hint` is a start from the eigenvectors."""
    if by_trails(L.method):
        return _group_trails(L, band, seed)
    (source, target), sigma, xp = L.network.edges[:2], L.network.sigma, L.backend.xp
    # An edge is tied most strongly to its busier end, so begin with each vertex's star.
    star = xp.where(sigma[source] >= sigma[target], source, target)
    n = L.network.edges.n_vertices
    if L.method.pre > L.method.rge:
        star, n = 2 * star + (star == target), 2 * n
    order = L.backend.group(star, n).members
    starts = [_by_cost(L, moves.grouped_edges(L, star, n), band, seed)[star]]
    starts = [
        force_into(L, L.mass, labels, band, order)
        for labels in (*starts, hint)
        if labels is not None
    ]
    return refine(L, min(starts, key=lambda labels: _rank(L, labels, band)), band, seed)


def _rank(L: FlowOperator, labels: Array, band: Band) -> tuple[float, float]:
    volume, ratio = moves.measure(L, labels, len(band.low))
    return round(abs(band.outside(volume)).sum() / volume.sum(), 6), ratio.sum()


def _by_cost(L: FlowOperator, units: Units, band: Band, seed: int) -> Array:
    """Deal out units so that the cheap fill small clusters, and the dear few large ones.

    NCost is a plain sum of ratios, so it pays for as many clusters as possible to be cheap.
    """
    backend, xp = L.backend, L.backend.xp
    total = L.team.sum(float(units.volume.sum()))
    goal, room = band.low.copy(), band.high - band.low
    goal += np.clip(total - goal.sum() - (np.cumsum(room) - room), 0, room)
    goal = band.nearest(goal * (total / goal.sum()))[::-1]
    noise = scramble(xp.arange(len(units.volume), dtype="uint32") + seed % 2**30) / 2**32
    order = xp.argsort(units.cost / (units.volume + 1e-300) * (1 + 0.05 * noise), kind="stable")
    size = units.volume[order]
    middle = (xp.cumsum(size) - size / 2) * (total / max(float(size.sum()), 1e-300))
    labels = xp.empty(len(order), "int32")
    labels[order] = xp.searchsorted(backend.asarray(np.cumsum(goal)[:-1]), middle)
    return labels


def _group_trails(L: FlowOperator, band: Band, seed: int) -> Array:
    """Cluster whole trails where the graph has K of them, and pieces of trails otherwise."""
    xp, k = L.backend.xp, len(band.low)
    (unmerged, following), own = successors(L.network), xp.arange(L.size, dtype="int32")
    route = _routes(L, *trails(L.network, unmerged), band)
    following = following if route is None else unmerged

    dice = scramble(own.astype("uint32") + seed % 2**30) / 2**32
    length = min(TRAIL_LENGTH, L.total / k)
    excess = xp.maximum(L.mass - float(band.high[0]), 0.0)
    unavoidable = round(L.team.sum(float(excess.sum())) / L.team.sum(float(L.mass.sum())), 6)
    while True:
        piece, n = trails(L.network, xp.where(dice * length < 1, own, following))
        units = moves.grouped_edges(L, piece, n)
        labels = _by_cost(L, units, band, seed)
        if route is not None:
            labels[piece[route >= 0]] = route[route >= 0]
        labels = (
            force_into(L, units.volume, labels, band, xp.arange(n, dtype="int32"))
            if L.team.sum(n) >= k
            else labels
        )
        if length <= 1 or (L.team.sum(n) >= k and _rank(L, labels[piece], band)[0] <= unavoidable):
            break
        length /= 2
    if route is None:
        labels = moves.descend(L, units, labels, band, _sweeps(L), seed, piece)
    return labels[piece]


def _routes(L: FlowOperator, trail: Array, n: int, band: Band) -> Array | None:
    """Number the K heaviest trails, if they hold most of the volume and nearly fit the band."""
    backend, xp, k = L.backend, L.backend.xp, len(band.low)
    volume = backend.sum_by(trail, L.mass, n)
    heaviest = xp.sort(L.team.join(xp.sort(volume)[-k:].copy()))[-k:]
    large = backend.where(volume >= heaviest[0])
    if L.team.sum(len(large)) != k or float(heaviest.sum()) < 0.8 * L.team.sum(float(volume.sum())):
        return None
    if float(heaviest[0]) < band.low[0] / 2 or float(heaviest[-1]) > band.high[0]:
        return None
    route = xp.full(n, -1, "int32")
    route[large] = xp.arange(len(large), dtype="int32") + L.team.before(len(large))
    return route[trail]
