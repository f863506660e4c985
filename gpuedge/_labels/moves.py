"""Lowering NCost by moving edges, or whole trails, between clusters.

In each sweep a random share of the units look for their best other cluster, all at once.
Early sweeps also accept small losses, to get out of local minima. Each cluster at an end
of the band charges a price for volume, which steers the moves so that few must be refused.
"""

from __future__ import annotations

import numpy as np

from gpuedge._backends.sparse_ops import scramble
from gpuedge._backends.structures import Array, Market, Units
from gpuedge._labels.band import Band
from gpuedge._operators.cost import Costs, links, totals
from gpuedge._operators.flow import FlowOperator

TEMPERATURE = 0.3
"""The largest loss accepted at first, as a share of what a unit costs on its own."""
RATE = 0.75
PRICE_STEP = 0.15
MOST_PAIRED = 256
"""Up to this many clusters, flows are tracked pair by pair."""


def measure(L: FlowOperator, labels: Array, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each cluster's volume, and its cost per volume."""
    found = Costs(totals(L.network, labels, L.mass, k), *links(L.network, labels, k))
    return found.volume, found.ratios(L.method)


def single_edges(L: FlowOperator) -> Units:
    """Make each edge a unit."""
    inner = L.method.alike * L.network.at_ends(L.network.nu, slice(None))
    return Units(None, L.mass, L.diagonal() * L.mass, inner)


def grouped_edges(L: FlowOperator, unit_of: Array, n: int) -> Units:
    """Make n units from each edge's unit number. A unit lies within one process."""
    backend, net, method = L.backend, L.network, L.method
    volume = backend.sum_by(unit_of, L.mass, n)
    own = Costs(volume, *backend.pair_sums(net.edges, unit_of, n, net.nu, net.sigma))
    inner = backend.sum_by(unit_of, single_edges(L).inner, n)
    inner += method.alike * own.links_plus + method.through * own.links_minus
    return Units(backend.group(unit_of, n), volume, own.cost(method), inner)


class _Prices:
    """What each cluster charges for volume: nothing, unless it presses on an end of the band."""

    def __init__(self, band: Band) -> None:
        self.band, k = band, len(band.low)
        self.price, self._step, self._push = np.zeros(k), np.full(k, PRICE_STEP), np.zeros(k)

    def adjust(self, wish: np.ndarray, unit: np.ndarray) -> None:
        """Answer the volumes that the moves asked for, aiming just inside the band."""
        up, down = (
            self.price + self._step * unit * (wish - end) for end in self.band.inner()[::-1]
        )
        push = np.maximum(up, 0) + np.minimum(down, 0) - self.price
        # A price that swings is moving too fast, and one that creeps too slowly.
        self._step = np.minimum(
            self._step * np.select([push * self._push < 0, push * self._push > 0], [0.6, 1.3], 1), 3
        )
        self.price, self._push = self.price + push, push


def descend(
    L: FlowOperator,
    units: Units,
    labels: Array,
    band: Band,
    sweeps: int,
    seed: int,
    unit_of: Array | None = None,
) -> Array:
    """Return the cheapest unit labels met on the way from `labels`, which count too.

    No cluster leaves the band, or moves further from it than it began.
    """
    backend, net, xp, k = L.backend, L.network, L.backend.xp, len(band.low)
    keys = scramble(xp.arange(len(labels), dtype="uint32") + seed % 2**30)
    typical = L.team.sum(float(units.cost.sum())) / L.team.sum(float(units.volume.sum()))
    best, lowest, last = labels, np.inf, np.inf
    prices, rate, labels = (
        _Prices(band.including(totals(net, labels, units.volume, k))),
        RATE,
        labels.copy(),
    )
    for sweep in range(sweeps + 1):
        per_edge = labels if unit_of is None else labels[unit_of]
        volume, ratio = measure(L, per_edge, k)
        cost = ratio.sum()
        if cost < lowest:
            best, lowest = labels.copy(), cost
        if sweep == sweeps or k == 1:
            break
        heat = TEMPERATURE * max(1 - sweep / (0.8 * sweeps), 0)
        # Neighbours that move together can undo each other's gains; then fewer may try.
        rate = max(rate / 2, 1 / 64) if cost > last * (1 + heat / 4) else min(rate * 1.15, RATE)
        last = cost

        dice = scramble(keys + sweep * 0x9E3779B1 % 2**32)
        active = backend.where(dice < int(rate * 2**32))
        table = L.team.share(
            backend.tally(net.edges, per_edge, k, L.method.alike, L.method.through)
        )
        market = Market(*(backend.asarray(part) for part in (volume, ratio, prices.price)))
        to, change = backend.best_moves(net.edges, net.nu, table, units, active, labels, market)
        del table
        luck = dice.take(active) / (rate * 2**32)
        bar = heat * luck**2 * units.cost.take(active) / market.volume.take(labels.take(active))
        willing = backend.where(change < bar)
        movers, to = active.take(willing), to.take(willing)

        turn = scramble(dice.take(movers)) / 2**32
        allowed, wish = _admit(
            L, prices.band, volume, labels.take(movers), to, units.volume.take(movers), turn
        )
        labels[movers[allowed]] = to[allowed]
        prices.adjust(wish, typical / volume**2)
    return best


def _admit(
    L: FlowOperator,
    band: Band,
    volume: np.ndarray,
    origin: Array,
    to: Array,
    size: Array,
    turn: Array,
) -> tuple[Array, np.ndarray]:
    """Return the moves that the band has room for, and the volumes if all were made.

    Each move has a random `turn` in [0, 1), and where not all fit the earlier turns go.
    """
    backend, k = L.backend, len(volume)

    def flows(size: Array) -> np.ndarray:
        both = backend.xp.stack([backend.sum_by(end, size, k) for end in (to, origin)])
        return L.team.sum(backend.to_host(both))

    if k <= MOST_PAIRED:
        F = totals(L.network, pair := origin * k + to, size, k * k).reshape(k, k)
        turn = turn / backend.asarray(_shares(F, band, volume).ravel()).take(pair)
    gained, lost = (F.sum(axis=0), F.sum(axis=1)) if k <= MOST_PAIRED else flows(size)
    wish, allowed = volume + gained - lost, turn < 1

    # Those shares hold on average. Here the band is kept exactly.
    admit, release = np.ones(k), np.ones(k)
    for attempt in range(2 * k + 12):
        gained, lost = flows(size * allowed)
        if not (outside := band.outside(volume + gained - lost)).any():
            return allowed, wish
        caution = max(1 - 0.002 * 2.0**attempt, 0.0)
        admit *= np.where(outside > 0, caution * (1 - outside / np.maximum(gained, 1e-200)), 1)
        release *= np.where(outside < 0, caution * (1 + outside / np.maximum(lost, 1e-200)), 1)
        allowed = (turn < backend.asarray(admit).take(to)) & (
            turn < backend.asarray(release).take(origin)
        )
    return turn < 0, wish


def _shares(F: np.ndarray, band: Band, volume: np.ndarray) -> np.ndarray:
    """Return the share of each flow ``F[from, to]`` that fits.

    Two clusters can always swap equal volumes, so only the net flows are cut back.
    """
    swapped = np.minimum(F, F.T)
    net, inner = F - swapped, band.inner().including(volume)
    for _ in range(20):
        gained, lost = net.sum(axis=0), net.sum(axis=1)
        outside = inner.outside(volume + gained - lost)
        net *= 1 - np.maximum(outside, 0) / np.maximum(gained, 1e-200)
        net *= 1 - (np.maximum(-outside, 0) / np.maximum(lost, 1e-200))[:, None]
    return np.maximum((swapped + net) / np.maximum(F, 1e-200), 1e-12)
