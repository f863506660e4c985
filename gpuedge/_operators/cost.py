"""What a labelling costs: Cut, Links⁺ and Links⁻ in the dual graph, and NCost."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpuedge._backends.label_ops import pair_terms
from gpuedge._backends.structures import Array
from gpuedge._operators.method import Method
from gpuedge._operators.network import Network
from gpuedge._operators.pairs import Operator, PairOperator


class Costs(NamedTuple):
    """One value per cluster, on the host."""

    volume: np.ndarray
    cut: np.ndarray
    links_plus: np.ndarray
    links_minus: np.ndarray

    def cost(self, method: Method) -> np.ndarray:
        """Return ``x_kᵀ L x_k``: the cut, plus twice the links that the method penalises."""
        penalty = method.pre * self.links_minus + method.dpe * self.links_plus
        return method.total * self.cut + 2 * penalty

    def ratios(self, method: Method) -> np.ndarray:
        """Return each cluster's term of NCost; 0 for an empty one."""
        return self.cost(method) / np.where(self.volume > 0, self.volume, np.inf)


def totals(network: Network, labels: Array, values: Array, k: int) -> np.ndarray:
    """Add up a value over each cluster's members, in the whole team."""
    backend = network.backend
    return network.team.sum(backend.to_host(backend.sum_by(labels, values, k)))


def links(network: Network, labels: Array, k: int) -> np.ndarray:
    """Return Cut, Links⁺ and Links⁻, (3, k), from each vertex's counts of edges per cluster."""
    backend, team, nu = network.backend, network.team, network.nu
    if team.size == 1:
        return backend.to_host(backend.pair_sums(network.edges, labels, k, nu, network.sigma))
    # A shared vertex's counts have to be added over the team before they are squared.
    shared, private = backend.asarray(team.shared()), nu.copy()
    private[shared], border, counts = 0.0, team.among(shared), []
    for side in network.edges[2:]:
        which, entries = backend.expand(side.ptr, shared)
        keys = which.astype("int64") * (k + 1) + labels[side.members[entries]] + 1
        table = backend.count_by(keys, len(shared) * (k + 1)).reshape(len(shared), k + 1)
        counts.append(border.disown(border.share(table[:, 1:].astype("float64"))))
    terms = pair_terms(counts[0], counts[1], nu[shared][:, None], network.sigma[shared][:, None])
    sums = backend.pair_sums(network.edges, labels, k, private, network.sigma)
    return team.sum(backend.to_host(sums + backend.xp.stack([term.sum(axis=0) for term in terms])))


def costs(L: Operator, labels: Array, k: int) -> Costs:
    """Measure k clusters; label -1 is in none. An undirected graph counts as doubled."""
    network = L.network
    volume = totals(network, labels + 1, network.volume, k + 1)[1:]
    cut, plus, minus = (
        L.links(labels, k) if isinstance(L, PairOperator) else links(network, labels, k)
    )
    if network.directed:
        return Costs(volume, cut, plus, minus)
    u_turns = totals(network, labels + 1, network.at_ends(network.nu, slice(None)), k + 1)[1:]
    return Costs(2 * volume, 2 * cut, plus + minus, plus + minus + u_turns)


def random_ncost(L: Operator, k: int) -> float:
    """Return the NCost of k clusters that each hold their expected share of random labels."""
    net = L.network
    if isinstance(L, PairOperator):
        _, plus, minus = L.links(L.backend.xp.zeros(L.size, "int32"), 1)[:, 0]
    else:
        terms = pair_terms(
            net.n_out, net.sigma - net.n_out, net.team.disown(net.nu.copy()), net.sigma
        )
        plus, minus = (net.team.sum(float(term.sum())) for term in terms[1:])
    whole = Costs(
        np.array(net.team.sum(float(net.volume.sum()))), (k - 1) * (plus + minus), plus, minus
    )
    return float(whole.ratios(L.method))
