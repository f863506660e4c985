"""Lowering NCost by moving units, which are edges or whole trails, between clusters.

In each sweep, a random share of the units look for their best other cluster, all at once. Early
sweeps also accept small losses, to get out of local minima: this is threshold accepting (Dueck and
Scheuer, 1990). The change in cost of a move is exact if no other unit moves, and is derived in
``docs/derivations.md``.
"""

from __future__ import annotations

import numpy as np

from gpuedge._backends.hashing import GOLDEN_STEP, HASH_RANGE, random_keys, scramble
from gpuedge._backends.structures import Array
from gpuedge._operators.cost import volumes_and_ratios
from gpuedge._operators.flow import FlowOperator
from gpuedge._partition.balance import Balance
from gpuedge._partition.roles.admission import Prices, Proposals, admit
from gpuedge._partition.roles.moves import BestMoves, ClusterState, Moves, Units
from gpuedge._progress import announce_step

BUDGET = 2_000_000
"""Edges that a search may visit, over all its sweeps: a tenth of a second or so."""
LEAST_SWEEPS = 20
MOST_SWEEPS = 200

FIRST_TEMPERATURE = 0.3
"""The largest loss accepted at first, as a share of what the unit would add to NCost on its own."""
COOLING_SHARE = 0.8
"""The temperature falls to zero over this share of the sweeps. The rest accept only gains."""

# Neighbours that move together can undo each other's gains, so only a share of the units is active.
# That share is halved when the cost rises by more than the temperature explains, and then recovers.
MOST_ACTIVE = 0.75
LEAST_ACTIVE = 1 / 64
RECOVERY = 1.15
RISE_PER_TEMPERATURE = 0.25


def count_sweeps(n_edges: int, n_processes: int) -> int:
    """Return the sweeps of a local search. In a team, each of them also costs messages."""
    most = MOST_SWEEPS if n_processes == 1 else LEAST_SWEEPS
    return int(np.clip(BUDGET // n_edges, LEAST_SWEEPS, most))


def local_search(
    L: FlowOperator,
    units: Units,
    labels: Array,
    balance: Balance,
    n_sweeps: int,
    seed: int,
    unit_of_edge: Array | None = None,
) -> Array:
    """Return the labels of least NCost that are met on the way from `labels`, which count too.

    Parameters
    ----------
    L : FlowOperator
    units : Units
    labels : array of shape (n_units,)
        The start, which is not changed.
    balance : Balance
        No cluster leaves it, or moves further from it than it began.
    n_sweeps : int
    seed : int
    unit_of_edge : array of shape (L.size,), optional
        Needed unless the units are single edges.

    Returns
    -------
    array of shape (n_units,)
    """
    backend = L.backend
    k = balance.k
    least_load = balance.low
    balance = balance.including(L.network.totals(labels, units.size, k))
    prices = Prices(balance)
    typical_ratio = L.team.sum(float(units.cost.sum())) / L.team.sum(float(units.volume.sum()))
    unit_keys = random_keys(backend.xp, len(labels), seed)
    active_share = MOST_ACTIVE
    best_labels = labels
    lowest_cost = np.inf
    previous_cost = np.inf
    labels = labels.copy()

    sweep = 0
    while True:
        edge_labels = labels if unit_of_edge is None else labels[unit_of_edge]
        volume, ratio = volumes_and_ratios(L, edge_labels, k)
        load = volume if balance.size is L.mass else balance.loads(L, edge_labels)
        cost = ratio.sum()
        announce_step(f"sweep {sweep} of {n_sweeps}: NCost {cost:.5g}")
        if cost < lowest_cost:
            best_labels = labels.copy()
            lowest_cost = cost
        if sweep == n_sweeps or k == 1:
            return best_labels

        temperature = FIRST_TEMPERATURE * max(1 - sweep / (COOLING_SHARE * n_sweeps), 0)
        if cost > previous_cost * (1 + RISE_PER_TEMPERATURE * temperature):
            active_share = max(active_share / 2, LEAST_ACTIVE)
        else:
            active_share = min(active_share * RECOVERY, MOST_ACTIVE)
        previous_cost = cost

        # One hash for each unit decides whether it is active, its threshold, and its priority.
        draws = scramble(unit_keys + sweep * GOLDEN_STEP % HASH_RANGE)
        active = backend.indexing.where(draws < int(active_share * HASH_RANGE))
        clusters = ClusterState(*map(backend.asarray, (volume, ratio, prices.values)))
        moves = _best_moves(L, units, active, labels, edge_labels, clusters)

        uniform = draws.take(active) / (active_share * HASH_RANGE)
        own_volume = clusters.volume.take(labels.take(active))
        max_loss = temperature * uniform**2 * units.cost.take(active) / own_volume
        accepted = backend.indexing.where(moves.change < max_loss)
        movers = active.take(accepted)
        proposals = Proposals(
            origin=labels.take(movers),
            destination=moves.destination.take(accepted),
            size=units.size.take(movers),
            priority=scramble(draws.take(movers)) / HASH_RANGE,
        )
        admitted, requested_load = admit(L, balance, load, proposals)
        labels[movers[admitted]] = proposals.destination[admitted]
        # NCost's slope in a cluster's load is about ratio / load, which a price must match.
        price_per_load = typical_ratio / np.maximum(load, least_load) ** 2
        prices.adjust(requested_load, price_per_load)
        sweep += 1


def _best_moves(
    L: FlowOperator,
    units: Units,
    active: Array,
    labels: Array,
    edge_labels: Array,
    clusters: ClusterState,
) -> BestMoves:
    """Count each vertex's edges by cluster, and from that find each active unit's best move."""
    operations = Moves.on(L.backend)
    edges = L.network.edges
    k = len(clusters.volume)
    tally = operations.tally(edges, edge_labels, k, L.method.alike, L.method.through)
    L.team.sum_shared(tally)
    return operations.best_moves(edges, L.network.nu, tally, units, active, labels, clusters)
