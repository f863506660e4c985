"""What a labelling costs: Cut, Links⁺ and Links⁻ in the dual graph, and NCost.

See "The cost of labels" in ``docs/derivations.md``.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpuedge._backends.generic.indexing import pair_terms
from gpuedge._backends.structures import Array, Groups
from gpuedge._operators.flow import FlowOperator
from gpuedge._operators.method import Method
from gpuedge._operators.network import Network
from gpuedge._operators.pairs import Operator, PairOperator
from gpuedge._operators.walk import WalkOperator


class Costs(NamedTuple):
    """One value per cluster. Each is a sum of dual-graph weights over ordered pairs of edges."""

    volume: np.ndarray
    cut: np.ndarray
    """Pairs of an edge inside and one outside."""
    links_plus: np.ndarray
    """Pairs inside that both enter, or both leave, a vertex."""
    links_minus: np.ndarray
    """Pairs inside that form a path."""

    def cost(self, method: Method) -> np.ndarray:
        """Return ``x_kᵀ L x_k``: the cut, plus twice the links that the method penalises."""
        penalty = method.pre * self.links_minus + method.dpe * self.links_plus
        return method.total * self.cut + 2 * penalty

    def ratios(self, method: Method) -> np.ndarray:
        """Return each cluster's term of NCost; 0 for an empty one."""
        return self.cost(method) / np.where(self.volume > 0, self.volume, np.inf)


def costs(L: Operator, labels: Array, k: int) -> Costs:
    """Measure k clusters, on the host. Label -1 is in none, and an undirected graph is doubled."""
    network = L.network

    def totals(values: Array) -> np.ndarray:
        return network.totals(labels + 1, values, k + 1)[1:]

    volume = totals(network.volume)
    cut, plus, minus = _links_of(L, labels, k)
    if network.directed:
        return Costs(volume, cut, plus, minus)
    # Doubled, two edges that touch give pairs of both kinds, and each edge gives its own U-turns.
    assert isinstance(L, FlowOperator)
    u_turns = totals(L.own_ties())
    return Costs(2 * volume, 2 * cut, plus + minus, plus + minus + u_turns)


def volumes_and_ratios(L: FlowOperator, labels: Array, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each cluster's sum of ``L.mass``, and its cost per that. Every edge must be in one."""
    found = Costs(L.network.totals(labels, L.mass, k), *_links_of(L, labels, k))
    return found.volume, found.ratios(L.method)


def _links_of(L: Operator, labels: Array, k: int) -> np.ndarray:
    if isinstance(L, PairOperator | WalkOperator):
        return L.links(labels, k)
    return _links(L.network, labels, k)


def _links(network: Network, labels: Array, k: int) -> np.ndarray:
    """Return Cut, Links⁺ and Links⁻, (3, k), from each vertex's counts of edges per cluster."""
    backend = network.backend
    team = network.team
    pair_sums = backend.indexing.pair_sums
    if team.size == 1:
        return backend.to_host(pair_sums(network.edges, labels, k, network.nu, network.sigma))

    shared = backend.asarray(team.shared_vertices())
    private_nu = network.nu.copy()
    private_nu[shared] = 0.0
    at_private = pair_sums(network.edges, labels, k, private_nu, network.sigma)

    # A shared vertex's counts have to be added over the team before they are multiplied.
    border = team.restricted_to(shared)

    def count(side: Groups) -> Array:
        vertex, position = backend.indexing.entries_of(side.indptr, shared)
        keys = vertex.astype("int64") * (k + 1) + labels[side.members[position]] + 1
        table = backend.indexing.count_by(keys, len(shared) * (k + 1)).reshape(len(shared), k + 1)
        return border.zero_copies(border.sum_shared(table[:, 1:].astype("float64")))

    n_out = count(network.edges.leaving)
    n_in = count(network.edges.entering)
    terms = pair_terms(n_out, n_in, network.nu[shared][:, None], network.sigma[shared][:, None])
    at_shared = backend.xp.stack([term.sum(axis=0) for term in terms])
    return team.sum(backend.to_host(at_private + at_shared))
