"""Quick tests for eigenvectors that live on a few edges, and so say nothing about the rest."""

from __future__ import annotations

import numpy as np

from gpuedge._backends.structures import Array
from gpuedge._eigen.preconditioner import build_preconditioner, small_shift
from gpuedge._eigen.routes.probe import Probe, heaviest_rows, row_weights
from gpuedge._operators.cost import Costs
from gpuedge._operators.flow import FlowOperator

PROBE_WIDTH = 2
SMOOTHING_STEPS = 5
"""The test runs before every large PRE or DPE job, so it gets only ten solves in all."""
MARGIN = 1.5
"""How far the two estimates must be apart for the answer to be clear."""
SAMPLE_ROWS = 2**13
"""Rows that are sorted to find the median weight."""

# Islands merge if too many rows are taken, and are cut short if too few. Three sizes are tried.
LARGE_SHARE = 32
MOST_ROWS = 100_000
SMALL_SHARE = 256
ROWS_PER_VECTOR = 16

TWIG_DEGREE = 8
"""The most edges at a vertex of a twig. With many more, the twigs among hubs grow together."""


def twig_bound(L: FlowOperator, k: int) -> float:
    """Bound λ_k from above by the k-th lowest Rayleigh quotient of a twig, or return infinity.

    A *twig* is a connected set of edges between vertices of low degree. No two touch, so their
    indicators are orthogonal in L.
    """
    backend = L.backend
    indexing = backend.indexing
    network = L.network
    edges = network.edges
    is_low = network.sigma <= TWIG_DEGREE
    rows = indexing.where(is_low.take(edges.source) & is_low.take(edges.target))
    source, target = (end[rows] for end in edges.ends)
    twig_of_vertex, n = indexing.number_components(source, target, edges.n_vertices)
    twig = twig_of_vertex[source]
    on_twigs = indexing.incidence(source, target, edges.n_vertices)
    links = indexing.pair_sums(on_twigs, twig, n, network.nu, network.sigma)
    found = Costs(indexing.sum_by(twig, L.mass[rows], n), *links)
    present = indexing.where(found.volume > 0)
    quotients = backend.to_host(found.cost(L.method)[present] / found.volume[present])
    lowest = np.sort(np.concatenate(L.team.all_gather(np.sort(quotients)[:k])))
    return float(lowest[k - 1]) if len(lowest) >= k else np.inf


def is_localized(L: FlowOperator, k: int, seed: int) -> bool:
    """Tell whether the lowest k eigenvectors clearly die out over most of the graph.

    A random block is smoothed by the preconditioner, and cut down to its heaviest rows, which form
    islands. Those do not touch, so the k-th lowest of their Rayleigh quotients bounds λ_k from
    above. If the block's quotient on the lighter half of the graph is well above that bound, then
    nothing so low lives there, and the eigenvectors reach it only by exponential decay.

    False means only that the eigenproblem has to be solved to know.
    """
    backend = L.backend
    team = L.team
    probe = Probe(L, build_preconditioner(L, small_shift(L)), PROBE_WIDTH, seed)
    Z = probe.smoothed([], SMOOTHING_STEPS)
    counts = {min(L.total // LARGE_SHARE, MOST_ROWS), L.total // SMALL_SHARE, ROWS_PER_VECTOR * k}
    bound = min(_island_bound(L, Z, heaviest_rows(L, Z, max(count, k)), k) for count in counts)

    weights = row_weights(L, Z)
    sample = team.concatenate(weights[:: L.total // SAMPLE_ROWS + 1].copy())
    median = backend.xp.sort(sample)[len(sample) // 2]
    light = backend.indexing.where(weights <= median)
    energy = team.sum(float((Z[light] * L.apply(Z)[light]).sum()))
    squared_length = team.sum(float(weights[light].sum()))
    return bool(energy > MARGIN * team.broadcast(bound) * squared_length)


def _island_bound(L: FlowOperator, Z: Array, rows: Array, k: int) -> float:
    """Return the k-th lowest Rayleigh quotient of Z on a component of `rows`, or infinity."""
    indexing = L.backend.indexing
    row_dots = L.backend.blocks.row_dots
    part = L.subset(rows)
    Z = L.team.concatenate(Z[rows])
    edges = part.network.edges
    island = indexing.components(edges.source, edges.target, edges.n_vertices)[edges.source]
    energy = indexing.sum_by(island, row_dots(Z, part.apply(Z)), edges.n_vertices)
    squared_length = indexing.sum_by(island, row_dots(Z, Z), edges.n_vertices)
    present = squared_length > 0
    quotients = L.backend.xp.sort(energy[present] / squared_length[present])
    return float(quotients[k - 1]) if len(quotients) >= k else np.inf
