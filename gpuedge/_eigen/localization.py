"""A quick test for eigenvectors that live on a few edges and say nothing about the rest."""

from __future__ import annotations

import numpy as np

from gpuedge._backends.structures import Array
from gpuedge._eigen.probe import Probe
from gpuedge._eigen.stars import preconditioner, small_shift
from gpuedge._operators.flow import FlowOperator

MARGIN = 1.5


def is_localized(L: FlowOperator, k: int, seed: int) -> bool:
    """Tell whether the lowest k eigenvectors clearly die out over most of the graph.

    A smoothed random vector is cut down to its hottest islands. Those do not touch, so
    their k-th Rayleigh quotient bounds λ_k from above. If the colder half of the graph
    oscillates well faster than that, nothing so low reaches it but by exponential decay.
    False means only that the eigenproblem has to be solved to know.
    """
    backend, team = L.backend, L.team
    probe = Probe(L, preconditioner(L, small_shift(L)), 2, seed)
    Z = probe.smoothed([], steps=5)
    counts = {min(L.total // 32, 100_000), L.total // 256, 16 * k}
    bound = min(_island_bound(L, Z, probe.hottest(Z, max(count, k)), k) for count in counts)

    heat = probe.heat(Z)
    sample = team.join(heat[:: L.total // 2**13 + 1].copy())
    cold = backend.where(heat <= backend.xp.sort(sample)[len(sample) // 2])
    energy = team.sum(float((Z[cold] * L.apply(Z)[cold]).sum()))
    return bool(energy > MARGIN * team.agree(bound) * team.sum(float(heat[cold].sum())))


def _island_bound(L: FlowOperator, Z: Array, rows: Array, k: int) -> float:
    backend, part, Z = L.backend, L.subset(rows), L.team.join(Z[rows])
    edges = part.network.edges
    island = backend.components(edges.source, edges.target, edges.n_vertices)[edges.source]
    energy, length = (
        backend.sum_by(island, (Z * other).sum(axis=1), edges.n_vertices)
        for other in (part.apply(Z), Z)
    )
    quotients = backend.xp.sort(energy[length > 0] / length[length > 0])
    return float(quotients[k - 1]) if len(quotients) >= k else np.inf
