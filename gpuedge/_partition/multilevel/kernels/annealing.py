"""Simulated annealing of a hypergraph's labels, one node at a time, on the exact NCost.

See "Moving one node" and "Prices for a tight band" in ``docs/derivations.md``. Each move depends on
the last, so this runs on the host for every back end.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy import uint32 as u32
from numpy import uint64 as u64

from gpuedge._backends.kernels.hashing import uniform
from gpuedge._backends.kernels.jit import inline, kernel
from gpuedge._backends.structures import LEAST_REMAINDER, Array, Csr
from gpuedge._partition.multilevel.hypergraph import Hypergraph
from gpuedge._partition.multilevel.kernels.connectivity import Search, stays_connected

HOPELESS = 12.0
"""A loss of this many temperatures is accepted once in 160,000 tries, so no number is drawn."""
NEGLIGIBLE = 1e-12
"""An excess below this is rounding."""
PRICE_STEP = 0.05
"""The share of a full step that the prices take after a sweep. One sweep is far from a minimum, and
loads that follow late would make longer steps swing."""


class Clusters(NamedTuple):
    """What changes as nodes move. All but the labels has shape (k,)."""

    labels: Array
    volume: Array
    load: Array
    cost: Array
    bonus: Array
    price: Array
    n_nodes: Array


class Sweeps(NamedTuple):
    """The temperature of each sweep, and the two factors of its `Penalty`."""

    temperature: Array
    stiffness: Array
    hardness: Array


class Bounds(NamedTuple):
    """The band, (k,), and 1 over the unit of load in which a violation of it is measured."""

    low: Array
    high: Array
    per_unit: float


class Penalty(NamedTuple):
    """What a cluster's load adds to the objective during one sweep: see `_penalty`."""

    bounds: Bounds
    price: Array
    stiffness: float
    hardness: float
    load_per_price: float
    """1 over the second derivative of the stiffness's term."""


class Tally(NamedTuple):
    """Each net's count of edges in each cluster that it has any in. All starts as zeros.

    A net has no more clusters than pins, so its list lies where its pins do in the `nets`.
    """

    length: Array
    cluster: Array
    edges: Array


class Scratch(NamedTuple):
    """`attraction` and `is_listed` have shape (k,), and start as zeros; `listed` has one more."""

    attraction: Array
    is_listed: Array
    listed: Array
    is_awake: Array
    """For each node, whether it may be on the boundary. Only movable ones are ever awake."""


class Move(NamedTuple):
    """Where a node would go, the change in the objective, and the two clusters' new costs."""

    target: Array
    change: float
    own_cost: float
    target_cost: float


@inline
def _add_to_tally(tally: Tally, nets: Csr, net: int, cluster: int, count: float) -> None:
    if count == 0:
        return
    slot = nets.indptr[net]
    end = slot + tally.length[net]
    while slot < end and tally.cluster[slot] != cluster:
        slot += 1
    if slot == end:
        tally.cluster[slot] = cluster
        tally.edges[slot] = count
        tally.length[net] += 1
        return
    tally.edges[slot] += count
    if tally.edges[slot] == 0:  # the list's last entry takes its place
        tally.cluster[slot] = tally.cluster[end - 1]
        tally.edges[slot] = tally.edges[end - 1]
        tally.length[net] -= 1


@inline
def _attract(scratch: Scratch, n_listed: int, cluster: Array, amount: float) -> int:
    """Add to a cluster's attraction, and list it if it is new. Return the list's length."""
    cluster = u32(cluster)
    scratch.attraction[cluster] += amount
    scratch.listed[u32(n_listed)] = cluster
    was_listed = scratch.is_listed[cluster]
    scratch.is_listed[cluster] = True
    return n_listed if was_listed else n_listed + 1


@inline
def _outside(bounds: Bounds, cluster: int, load: float) -> float:
    """Return how many units a load is above (+) or below (-) the band."""
    return (load - min(max(load, bounds.low[cluster]), bounds.high[cluster])) * bounds.per_unit


@inline
def _excess(bounds: Bounds, cluster: int, load: float) -> float:
    """Measure a violation of the band. The square makes a surplus spread to other clusters."""
    outside = abs(_outside(bounds, cluster, load))
    return outside + outside * outside


@inline
def _priced_outside(penalty: Penalty, cluster: int, load: float) -> float:
    """Shift the load so that, at the band's end, the square's slope is the cluster's price."""
    shift = penalty.price[cluster] * penalty.load_per_price
    return _outside(penalty.bounds, cluster, load + shift)


@inline
def _penalty(penalty: Penalty, cluster: int, load: float) -> float:
    """Return the term of the augmented Lagrangian, and that which enforces the band."""
    value = penalty.stiffness * _priced_outside(penalty, cluster, load) ** 2
    if penalty.hardness:
        value += penalty.hardness * _excess(penalty.bounds, cluster, load)
    return value


@inline
def _penalty_change(penalty: Penalty, cluster: int, load: float, added: float) -> float:
    return _penalty(penalty, cluster, load + added) - _penalty(penalty, cluster, load)


@inline
def _adjust_prices(penalty: Penalty, load: Array) -> None:
    """Move each price towards the slope of its square, as the method of multipliers does."""
    for j in range(len(load)):
        slope = (
            2 * penalty.stiffness * _priced_outside(penalty, j, load[j]) * penalty.bounds.per_unit
        )
        penalty.price[j] += PRICE_STEP * (slope - penalty.price[j])


@inline
def _bonus(bonus: Csr, u: int, cluster: int) -> float:
    """Return what node u earns in a cluster. A matrix with no entries need have no rows either."""
    if len(bonus.indices):
        for entry in range(bonus.indptr[u], bonus.indptr[u + 1]):
            if bonus.indices[entry] == cluster:
                return float(bonus.data[entry])
    return 0.0


@inline
def _sum_attractions(
    graph: Hypergraph, pins: Csr, tally: Tally, labels: Array, u: int, scratch: Scratch
) -> tuple[int, float]:
    """List the clusters that touch node u, its own first, with each one's attraction.

    That of its own cluster includes u's attraction to itself. Return the list's length, and that.
    """
    links = graph.links
    n_listed = _attract(scratch, 0, labels[u], 0.0)
    self_attraction = 0.0
    for entry in range(u64(links.indptr[u]), u64(links.indptr[u + 1])):
        v = u32(links.indices[entry])
        n_listed = _attract(scratch, n_listed, labels[v], links.data[entry])
        self_attraction += links.data[entry] if v == u else 0.0
    for entry in range(u64(pins.indptr[u]), u64(pins.indptr[u + 1])):
        net = u32(pins.indices[entry])
        per_edge = graph.net_weight[net] * pins.data[entry]
        self_attraction += per_edge * pins.data[entry]
        first = u64(graph.nets.indptr[net])
        for slot in range(first, first + u64(tally.length[net])):
            amount = per_edge * tally.edges[slot]
            n_listed = _attract(scratch, n_listed, tally.cluster[slot], amount)
    return n_listed, self_attraction


@inline
def _best_move(
    graph: Hypergraph, pins: Csr, bonus: Csr, tally: Tally, clusters: Clusters, penalty: Penalty,
    u: int, scratch: Scratch,
) -> Move:  # fmt: skip
    """Find the best of the other clusters that touch node u. If there is none, u stays."""
    volume = clusters.volume
    cost = clusters.cost
    own = u32(clusters.labels[u])
    f = graph.volume[u]
    n_listed, self_attraction = _sum_attractions(graph, pins, tally, clusters.labels, u, scratch)
    cost_alone = graph.diagonal[u] - self_attraction

    target = own
    target_cost = 0.0
    joining = np.inf
    for i in range(1, n_listed):
        j = u32(scratch.listed[i])
        new_cost = cost[j] + cost_alone - 2 * scratch.attraction[j]
        change = new_cost / (volume[j] + f) - cost[j] / volume[j]
        change += _penalty_change(penalty, j, clusters.load[j], graph.size[u])
        change -= _bonus(bonus, u, j)
        if change < joining:
            target = j
            target_cost = new_cost
            joining = change

    own_cost = cost[own] - cost_alone + 2 * (scratch.attraction[own] - self_attraction)
    remainder = volume[own] - f
    leaving = np.inf
    if n_listed > 1 and clusters.n_nodes[own] > 1 and remainder > LEAST_REMAINDER * f:
        leaving = own_cost / remainder - cost[own] / volume[own]
        leaving += _penalty_change(penalty, own, clusters.load[own], -graph.size[u])
        leaving += _bonus(bonus, u, own)

    for i in range(n_listed):
        scratch.attraction[u32(scratch.listed[i])] = 0.0
        scratch.is_listed[u32(scratch.listed[i])] = False
    return Move(target, joining + leaving, own_cost, target_cost)


@inline
def _make_move(
    graph: Hypergraph, pins: Csr, bonus: Csr, tally: Tally, clusters: Clusters, u: int, move: Move
) -> None:
    own = clusters.labels[u]
    clusters.labels[u] = move.target
    clusters.volume[own] -= graph.volume[u]
    clusters.volume[move.target] += graph.volume[u]
    clusters.load[own] -= graph.size[u]
    clusters.load[move.target] += graph.size[u]
    clusters.cost[own] = move.own_cost
    clusters.cost[move.target] = move.target_cost
    clusters.bonus[own] -= _bonus(bonus, u, own)
    clusters.bonus[move.target] += _bonus(bonus, u, move.target)
    clusters.n_nodes[own] -= 1
    clusters.n_nodes[move.target] += 1
    for entry in range(pins.indptr[u], pins.indptr[u + 1]):
        _add_to_tally(tally, graph.nets, pins.indices[entry], own, -pins.data[entry])
        _add_to_tally(tally, graph.nets, pins.indices[entry], move.target, pins.data[entry])


@inline
def _totals(clusters: Clusters, penalty: Penalty) -> tuple[float, float]:
    """Return the summed excess, and the objective. Without hardness, the excess is only priced."""
    excess = 0.0
    objective = 0.0
    for j in range(len(clusters.volume)):
        objective += clusters.cost[j] / clusters.volume[j] - clusters.bonus[j]
        if penalty.hardness:
            excess += _excess(penalty.bounds, j, clusters.load[j])
        else:
            objective += _penalty(penalty, j, clusters.load[j])
    return excess, objective


@inline
def _keep_if_better(clusters: Clusters, best: Clusters, penalty: Penalty) -> None:
    excess, objective = _totals(clusters, penalty)
    least_excess, least_objective = _totals(best, penalty)
    fits_better = excess < least_excess - NEGLIGIBLE
    if fits_better or (excess <= least_excess + NEGLIGIBLE and objective < least_objective):
        for u in range(len(clusters.labels)):
            best.labels[u] = clusters.labels[u]
        for j in range(len(clusters.volume)):
            best.volume[j] = clusters.volume[j]
            best.load[j] = clusters.load[j]
            best.cost[j] = clusters.cost[j]
            best.bonus[j] = clusters.bonus[j]


@kernel
def anneal(
    graph: Hypergraph, pins: Csr, bonus: Csr, movable: Array, bounds: Bounds, sweeps: Sweeps,
    seed: int, clusters: Clusters, best: Clusters, tally: Tally, scratch: Scratch, search: Search,
) -> None:  # fmt: skip
    """Sweep over the boundary once for each temperature T, by the rule of Metropolis et al. (1953).

    A node is offered its best adjacent cluster, and takes a loss Δ with the chance ``exp(-Δ / T)``.
    The objective is NCost, less the nodes' bonuses, plus each cluster's `_penalty`.

    Parameters
    ----------
    graph : Hypergraph
    pins : Csr
        The transpose of ``graph.nets``.
    bonus : Csr of shape (n, k)
    movable : bool array of shape (n,)
    bounds : Bounds
    sweeps : Sweeps
    seed : int
    clusters : Clusters
        The start, which is overwritten. Its prices are adjusted after each sweep.
    best : Clusters
        A copy of the start. It gets the state of least `_totals` after any sweep.
    tally, scratch, search
        Working memory. Unless `search` is empty, no move cuts a cluster in two.
    """
    labels = clusters.labels
    links = graph.links
    nets = graph.nets
    for net in range(len(tally.length)):
        for entry in range(nets.indptr[net], nets.indptr[net + 1]):
            _add_to_tally(tally, nets, net, labels[nets.indices[entry]], nets.data[entry])

    n_draws = 0
    for sweep in range(len(sweeps.temperature)):
        temperature = sweeps.temperature[sweep]
        stiffness = sweeps.stiffness[sweep]
        load_per_price = 1 / (2 * stiffness * bounds.per_unit * bounds.per_unit)
        penalty = Penalty(bounds, clusters.price, stiffness, sweeps.hardness[sweep], load_per_price)
        for u in range(len(labels)):
            if not scratch.is_awake[u]:
                continue
            move = _best_move(graph, pins, bonus, tally, clusters, penalty, u, scratch)
            if move.target == labels[u]:
                # Only a move along a link wakes a node, so a pin of a net must stay awake.
                scratch.is_awake[u] = pins.indptr[u + 1] > pins.indptr[u]
                continue
            if move.change >= HOPELESS * temperature:
                continue
            n_draws += 1
            if move.change > 0 and move.change > -temperature * math.log(uniform(seed, n_draws)):
                continue
            if len(search.queue) and not stays_connected(graph, pins, labels, u, n_draws, search):
                continue
            _make_move(graph, pins, bonus, tally, clusters, u, move)
            for entry in range(u64(links.indptr[u]), u64(links.indptr[u + 1])):
                v = u32(links.indices[entry])
                scratch.is_awake[v] = movable[v]
        _keep_if_better(clusters, best, penalty)
        _adjust_prices(penalty, clusters.load)
