"""Keeping a local search within the band: prices steer the moves, and what does not fit is refused.

See "The band's prices" in ``docs/derivations.md``. Loads and prices are host arrays, (k,).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpuedge._backends.structures import Array
from gpuedge._operators.pairs import Operator
from gpuedge._partition.balance import Balance

# A price moves by a step of its own, which grows while its direction holds, and shrinks at a turn.
# With one fixed step, PRE among hubs costs 6% more.
FIRST_STEP = 0.15
LARGEST_STEP = 3
STEP_GROWTH = 1.3
STEP_SHRINKAGE = 0.6

MOST_PAIRED = 256
"""Up to this many clusters, a table of the flows between each pair is affordable."""
SCALING_ROUNDS = 20
"""Cutting back one cluster's flows can push another out of the band, so that is repeated."""
LEAST_QUOTA = 1e-12
NO_FLOW = 1e-200
"""These two only keep divisions finite."""
FIRST_OVERCUT = 0.002
"""A quota is cut by this share more than should be needed, and by twice that each further time."""
SPARE_ATTEMPTS = 12
"""By then the cut is total. Each further attempt closes one of 2k quotas for good."""


class Prices:
    """What each cluster charges for a unit of size: the Lagrange multipliers of the band.

    A price is zero while the load is free, positive where that presses on the upper bound, and
    negative at the lower.
    """

    def __init__(self, balance: Balance) -> None:
        self._aim = balance.narrowed()
        self.values = np.zeros(balance.k)
        self._step = np.full(balance.k, FIRST_STEP)
        self._last_change = np.zeros(balance.k)

    def adjust(self, requested_load: np.ndarray, price_per_load: np.ndarray) -> None:
        """Take a step of projected dual ascent, given the loads, (k,), that all moves would give.

        `price_per_load`, (k,), is the natural change in price for each unit of excess load.
        """
        rate = self._step * price_per_load
        upper = self.values + rate * (requested_load - self._aim.high)
        lower = self.values + rate * (requested_load - self._aim.low)
        change = np.maximum(upper, 0) + np.minimum(lower, 0) - self.values
        agreement = change * self._last_change
        factor = np.select([agreement < 0, agreement > 0], [STEP_SHRINKAGE, STEP_GROWTH], 1)
        self._step = np.minimum(self._step * factor, LARGEST_STEP)
        self.values = self.values + change
        self._last_change = change


class Proposals(NamedTuple):
    """Moves that this process would like to make. All are back-end arrays of shape (n_moves,)."""

    origin: Array
    destination: Array
    size: Array
    priority: Array
    """Uniform on [0, 1). Where only a share q of some moves fit, those below q are made."""


def admit(
    L: Operator, balance: Balance, load: np.ndarray, moves: Proposals
) -> tuple[Array, np.ndarray]:
    """Choose moves that, made all at once, leave every cluster's `load` within the band.

    Returns
    -------
    admitted : bool array of shape (n_moves,)
    requested_load : array of shape (k,)
        The loads if all the moves were made.
    """
    backend = L.backend
    k = balance.k
    priority = moves.priority

    def gains_and_losses(moved_load: Array) -> np.ndarray:
        gains = backend.indexing.sum_by(moves.destination, moved_load, k)
        losses = backend.indexing.sum_by(moves.origin, moved_load, k)
        return L.team.sum(backend.to_host(backend.xp.stack([gains, losses])))

    if k <= MOST_PAIRED:
        pair = moves.origin * k + moves.destination
        flows = L.network.totals(pair, moves.size, k * k).reshape(k, k)
        priority = priority / backend.asarray(_pair_quotas(flows, balance, load).ravel()).take(pair)
        gains = flows.sum(axis=0)
        losses = flows.sum(axis=1)
    else:
        gains, losses = gains_and_losses(moves.size)
    requested_load = load + gains - losses

    # Those quotas hold only on average. Tighten each cluster's own until the band holds exactly.
    admitted = priority < 1
    entry_quota = np.ones(k)
    exit_quota = np.ones(k)
    for attempt in range(2 * k + SPARE_ATTEMPTS):
        gains, losses = gains_and_losses(backend.xp.where(admitted, moves.size, 0.0))
        violation = balance.violation(load + gains - losses)
        if not violation.any():
            return admitted, requested_load
        caution = max(1 - FIRST_OVERCUT * 2.0 ** min(attempt, SPARE_ATTEMPTS), 0.0)
        gains_that_fit = np.maximum(1 - violation / _nonzero(gains), 0)
        losses_that_fit = np.maximum(1 + violation / _nonzero(losses), 0)
        entry_quota *= np.where(violation > 0, caution * gains_that_fit, 1)
        exit_quota *= np.where(violation < 0, caution * losses_that_fit, 1)
        may_enter = priority < backend.asarray(entry_quota).take(moves.destination)
        may_leave = priority < backend.asarray(exit_quota).take(moves.origin)
        admitted = may_enter & may_leave
    return backend.xp.zeros_like(admitted), requested_load


def _pair_quotas(flows: np.ndarray, balance: Balance, load: np.ndarray) -> np.ndarray:
    """Return the share of each ``flows[origin, destination]`` that fits, (k, k).

    Two clusters can always swap equal loads, so only the net flows are cut back.
    """
    swapped = np.minimum(flows, flows.T)
    net = flows - swapped
    aim = balance.narrowed().including(load)
    for _ in range(SCALING_ROUNDS):
        gains = net.sum(axis=0)
        losses = net.sum(axis=1)
        violation = aim.violation(load + gains - losses)
        if not violation.any():
            break
        net *= 1 - np.maximum(violation, 0) / _nonzero(gains)
        net *= 1 - (np.maximum(-violation, 0) / _nonzero(losses))[:, None]
    return np.maximum((swapped + net) / _nonzero(flows), LEAST_QUOTA)


def _nonzero(flow: np.ndarray) -> np.ndarray:
    return np.maximum(flow, NO_FLOW)
