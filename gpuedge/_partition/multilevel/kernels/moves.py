"""What it costs to move one node, and where it might go.

See "Moving one node" and "Prices for a tight band" in ``docs/derivations.md``.
"""

from __future__ import annotations

from typing import NamedTuple

from numpy import float64

from gpuedge._backends.portable.language import hashed, int64, portable
from gpuedge._partition.multilevel.kernels.state import (
    COST,
    HEAVY_MOVES,
    LOAD,
    RANKS,
    SUMS,
    VOLUME,
    Plan,
    State,
    Step,
)
from gpuedge._partition.multilevel.kernels.structures import Level, entries


class Pulls(NamedTuple):
    """A node's links to its own cluster, to another, and to all."""

    inside: int
    toward: int
    total: int


@portable
def pins(level: Level, u: int) -> range:
    """Return the places of a node's pins."""
    first = level.pins.start[u] if level.n_nets else 0
    length = level.pins.length[u] if level.n_nets else 0
    return range(first, first + length)


@portable
def is_island(level: Level, u: int) -> bool:
    """Tell whether a node touches no other."""
    return level.links.length[u] + len(pins(level, u)) == 0


@portable
def bonus_of(level: Level, u: int, j: int) -> int:
    """Return what node u earns in cluster j."""
    if level.has_bonus:
        for entry in entries(level.bonus, u):
            if level.bonus.column[entry] == j:
                return level.bonus.value[entry]
    return 0


@portable
def outside(plan: Plan, step: Step, j: int, price: float, load: float) -> float:
    """Return the x of a cluster's penalty, ``stiffness * x²``.

    It is the load's distance from the band, after a shift that gives the penalty the slope `price`
    at the band's end. That is the augmented Lagrangian of the band.
    """
    load += price * step.load_per_price
    return load - min(max(load, plan.low[j]), plan.high[j])


@portable
def ratio_change(state: State, step: Step, j: int, cost: int, volume: int) -> float:
    """Return the change in cluster j's term of NCost, if it gains some cost and volume."""
    sums = SUMS * (step.first_cluster + j)
    old_volume = state.sums[sums + VOLUME]
    numerator = cost * float(old_volume) - float(volume) * state.sums[sums + COST]
    return numerator / (float(old_volume) * (old_volume + volume))


@portable
def penalty_change(state: State, plan: Plan, step: Step, j: int, load: int, flow: float) -> float:
    """Return the change in cluster j's penalty, if it gains some load after another `flow`."""
    c = step.first_cluster + j
    old_load = state.sums[SUMS * c + LOAD] + flow
    before = outside(plan, step, j, state.price[c], old_load)
    after = outside(plan, step, j, state.price[c], old_load + load)
    return step.stiffness * (after - before) * (after + before)


@portable
def loss_of(
    level: Level, state: State, plan: Plan, step: Step, u: int, target: int, pulls: Pulls
) -> float:
    """Return what a move adds to NCost less the bonuses. It must not empty u's cluster."""
    own = int64(state.label[u])
    volume = level.nodes.volume[u]
    alone = level.nodes.excess[u] + pulls.total
    loss = ratio_change(state, step, own, 2 * pulls.inside - alone, -volume)
    loss += ratio_change(state, step, target, alone - 2 * pulls.toward, volume)
    return loss + plan.per_bonus * (bonus_of(level, u, own) - bonus_of(level, u, target))


@portable
def rank_of(plan: Plan, loss: float, load: int) -> int:
    """Rank a move among the `RANKS`, with the greatest gain per load first."""
    size = abs(loss) / (plan.least_loss * (load + 1))
    exponent = (float64(size).view(int64) >> 52) - 1023  # of an IEEE 754 double
    distance = min(max(exponent, 0), RANKS // 2 - 1)
    return RANKS // 2 + (distance if loss > 0 else -1 - distance)


@portable
def earlier_flow(
    level: Level, state: State, plan: Plan, c: int, own_flow: int, now: float
) -> float:
    """Return the load that cluster c gains by the proposals before `now`, but for one's own."""
    flow = 0
    move = state.sums[SUMS * c + HEAVY_MOVES] - 1
    while move >= 0:
        v = move >> 1
        if state.time[v] < now:
            flow += level.nodes.load[v] if move & 1 else -level.nodes.load[v]
        move = state.next_move[move] - 1
    rank = int(now)
    for earlier in range(rank):
        flow += state.flows[RANKS * c + earlier]
    at_own_rank = state.flows[RANKS * c + rank]
    if abs(own_flow) <= plan.heavy_load:
        at_own_rank -= own_flow
    return flow + (now - rank) * at_own_rank


@portable
def pulls_at(level: Level, state: State, u: int, target: int, now: float) -> Pulls:
    """Return u's pulls once the proposals before `now` have been made.

    At a net, a random share of all the others' proposals counts as made.
    """
    own = state.label[u]
    inside = 0
    toward = 0
    total = 0
    for entry in entries(level.links, u):
        v = level.links.column[entry]
        link = level.links.value[entry]
        j = state.label[v]
        if now > 0 and state.wish[v] != j and state.time[v] < now:
            j = state.wish[v]
        inside += link * (j == own)
        toward += link * (j == target)
        total += link
    for pin in pins(level, u):
        net = level.pins.column[pin]
        count = level.pins.value[pin]
        weight = level.net_weight[net] * count
        row = net * (state.k + 1)
        with_own = float(state.tally[row + own] - count)
        with_target = float(state.tally[row + target])
        if now > 0:
            with_own += (now - int(now)) * (state.tally_flow[row + own] + count)
            with_target += (now - int(now)) * (state.tally_flow[row + target] - count)
        inside += int(weight * with_own)
        toward += int(weight * with_target)
        total += int(weight * (state.tally[row + state.k] - count))
    return Pulls(inside, toward, total)


@portable
def draw_target(
    level: Level, state: State, plan: Plan, step: Step, u: int, draw: int
) -> tuple[int, bool, Pulls]:
    """Draw another cluster that u touches, favouring heavy links; or return its own.

    Also return whether the pulls are those of that cluster. They come free if it is the only one.
    """
    own = state.label[u]
    target = int64(own)
    multiplier = (draw >> 23) | 1
    best = 0.0
    is_only = True
    inside = 0
    total = 0
    for entry in entries(level.links, u):
        v = level.links.column[entry]
        link = level.links.value[entry]
        j = state.label[v]
        total += link
        if j == own:
            inside += link
            continue
        is_only &= (target == own) | (j == target)
        rating = float(max(link, 1)) * (1 + ((((v + 1) * multiplier) >> 8) & 0xFFFFFF))
        if rating > best or (rating == best and j > target):
            best = rating
            target = j
    for pin in pins(level, u):
        is_only = False
        net = level.pins.column[pin]
        weight = abs(level.net_weight[net] * level.pins.value[pin])
        for j in range(state.k):
            count = abs(state.tally[net * (state.k + 1) + j])
            if count and j != own:
                rating = weight * count * (1 + (hashed(draw + net, j) & 0xFFFFFF))
                if rating > best or (rating == best and j > target):
                    best = rating
                    target = j

    # A cluster that is too light may have no neighbours to grow by, and an island has none.
    anywhere = ((draw & 0x7FFFFF) * state.k) >> 23
    is_light = state.sums[SUMS * (step.first_cluster + anywhere) + LOAD] < plan.low[anywhere]
    has_reason = (is_light and target != own) or is_island(level, u)
    if has_reason and anywhere != own and not plan.connected:
        target = anywhere
        is_only = False
    return target, is_only, Pulls(inside, total - inside, total)
