"""What random labels cost, if each cluster gets as many edges."""

from __future__ import annotations

import numpy as np

from gpuedge._backends.generic.indexing import pair_terms
from gpuedge._backends.structures import Array
from gpuedge._operators.cost import costs
from gpuedge._operators.pairs import Operator, PairOperator
from gpuedge._operators.walk import WalkOperator

STEADY_VARIANCE = 1 / 200
"""If a random cluster's volume has a lower relative variance, its mean stands in for it. That is
also about the error of doing so."""
MOST_DEALS = 25
DEALT_EDGES = 200_000
"""In all deals together."""


def random_ncost(L: Operator, k: int) -> float:
    """Return the typical NCost of dealing the edges out to k clusters, evenly and at random.

    A cluster of m of the M edges holds on average the share m / M of the volume and of L's
    diagonal, and ``m (m - 1) / (M (M - 1))`` of L's other entries. But a heavy edge leaves all
    clusters but one with little volume to divide by. Then this is the median of some real deals.
    """
    m = L.total
    k = min(k, m)
    volume = L.network.volume
    total = L.team.sum(float(volume.sum()))
    concentration = L.team.sum(float(L.backend.xp.dot(volume, volume))) / total**2
    if (k - 1) * (concentration - 1 / m) > STEADY_VARIANCE:
        return _median_of_deals(L, k)
    stops, plus, minus = _all_links(L)
    trace = L.method.total * (stops + plus + minus)
    off_diagonal = -L.method.alike * plus - L.method.through * minus
    return max(float(k * trace + (m - k) / max(m - 1, 1) * off_diagonal) / total, 0.0)


def _median_of_deals(L: Operator, k: int) -> float:
    in_turn = (np.arange(L.size, dtype="int32") + L.team.offset(L.size) % k) % k
    rng = np.random.default_rng(L.team.rank)
    ncosts = []
    for _ in range(np.clip(DEALT_EDGES // L.total, 1, MOST_DEALS)):
        labels = L.backend.asarray(rng.permutation(in_turn))
        ncosts.append(costs(L, labels, k).ratios(L.method).sum())
    return float(np.median(ncosts))


def _all_links(L: Operator) -> tuple[float, float, float]:
    """Return Cut, Links⁺ and Links⁻ of the whole graph as one cluster. Only a walk has such Cut."""
    if isinstance(L, PairOperator | WalkOperator):
        cut, plus, minus = L.links(L.backend.xp.zeros(L.size, "int32"), 1).ravel()
        return cut, plus, minus
    network = L.network
    nu = L.team.zero_copies(network.nu.copy())

    def links_at(rows: slice) -> Array:
        sigma = network.sigma[rows]
        n_out = network.n_out[rows]
        _, alike, through = pair_terms(n_out, sigma - n_out, nu[rows], sigma)
        return L.backend.xp.stack([alike.sum(), through.sum()])

    plus, minus = L.team.sum(L.backend.tasks.sum_rows(links_at, len(nu)))
    return 0.0, plus, minus
