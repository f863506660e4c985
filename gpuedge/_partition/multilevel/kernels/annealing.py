"""Simulated annealing in which the whole boundary moves at once.

A step has four rounds. Each reads only what earlier ones wrote, so the order of the nodes cannot
change its result.

1. *Propose.* Each awake node picks another cluster, and tests the move by the rule of Metropolis
   et al. (1953).
2. *Confirm.* The proposals are put in order, with the greatest gain per load first. Each is tested
   again as if the earlier ones had been made. This extends the afterburner of Gilbert et al. (2024)
   to the band: where only some moves fit, the best are made.
3. *Commit.* The moves that pass update the clusters' sums, exactly, and wake their neighbours.
4. *Settle.* The labels are written, and each cluster's price follows its distance from the band.

See "Moving many nodes at once" in ``docs/derivations.md``.
"""

from __future__ import annotations

from gpuedge._backends.portable.language import (
    Lane,
    atomic_add,
    atomic_max,
    atomic_swap,
    hashed,
    int64,
    kernel,
    own_part,
    portable,
    uniform,
)
from gpuedge._partition.multilevel.kernels.connectivity import stays_connected
from gpuedge._partition.multilevel.kernels.moves import (
    bonus_of,
    draw_target,
    earlier_flow,
    is_island,
    loss_of,
    outside,
    penalty_change,
    pins,
    pulls_at,
    rank_of,
)
from gpuedge._partition.multilevel.kernels.state import (
    ASLEEP,
    AWAKE,
    BONUS,
    COST,
    COUNTS,
    CUT,
    HEAVY_MOVES,
    LAST_TO_LEAVE,
    LEAVING_VOLUME,
    LISTED,
    LISTED_LINKS,
    LISTED_LOAD,
    LOAD,
    MOVERS,
    RANKS,
    SUMS,
    UNLISTED,
    VOLUME,
    Plan,
    State,
    Step,
)
from gpuedge._partition.multilevel.kernels.structures import Level, copy_of, entries

PROPOSE, CONFIRM, COMMIT, SETTLE, ROUNDS = range(5)

COOLING_SHARE = 0.9
"""The temperature falls to zero over this share of the steps. The rest accept only gains."""
LAST_STIFFNESS = 3
"""Times the first."""
PRICE_STEP = 0.15
"""The share of a full step that the prices take at first. Loads follow late, and would swing."""
FAR_BELOW = 0.99
"""Of the least load that is aimed at. A cluster below this is outside the band itself."""
TICKS = 2**47
"""Within a rank. A time is a whole number of them, which a double holds exactly."""
COUNTS_PER_LINK = 4
"""Reading so many of a net's counts, which lie together, is about as much work as one link."""


@portable
def _is_taken(step: Step, u: int, loss: float) -> bool:
    """Take a loss Δ with the chance ``(1 - Δ / 16 T)¹⁶``, which is about ``exp(-Δ / T)``.

    Devices round `exp` differently, and products alike.
    """
    if loss < 0 or loss >= 16 * step.temperature:
        return loss < 0
    chance = 1 - loss / (16 * step.temperature)
    for _ in range(4):
        chance *= chance
    return uniform(step.seed + 1, u) < chance


@portable
def _keeps_pieces(
    level: Level, state: State, plan: Plan, step: Step, u: int, target: int, now: float
) -> bool:
    """Tell whether a move leaves its clusters as connected as they have to be."""
    if not plan.connected:
        return True
    load = state.sums[SUMS * (step.first_cluster + target) + LOAD]
    if plan.may_cut and load < FAR_BELOW * plan.low[target]:
        return True
    return stays_connected(level.links, state, u, target, now)


@portable
def _add_flow(level: Level, state: State, plan: Plan, c: int, j: int, u: int, enters: int) -> None:
    """Note that u is to enter cluster c, of label j, or to leave it."""
    sign = 2 * enters - 1
    if level.nodes.load[u] > plan.heavy_load:
        move = 2 * u + enters
        state.next_move[move] = atomic_swap(state.sums, SUMS * c + HEAVY_MOVES, move + 1)
    else:
        atomic_add(state.flows, RANKS * c + int(state.time[u]), sign * level.nodes.load[u])
    for pin in pins(level, u):
        place = level.pins.column[pin] * (state.k + 1) + j
        atomic_add(state.tally_flow, place, sign * level.pins.value[pin])


@portable
def _propose(level: Level, state: State, plan: Plan, step: Step, u: int) -> None:
    own = int64(state.label[u])
    draw = hashed(step.seed + 2, u)
    target, has_pulls, pulls = draw_target(level, state, plan, step, u, draw)
    if target == own:
        # Only a move along a link would wake it again.
        if level.links.length[u] and not len(pins(level, u)):
            state.wakefulness[u] = ASLEEP
        return
    origin = SUMS * (step.first_cluster + own)
    if level.nodes.volume[u] >= state.sums[origin + VOLUME]:
        return
    if not has_pulls:
        pulls = pulls_at(level, state, u, target, 0.0)
    load = level.nodes.load[u]
    loss = loss_of(level, state, plan, step, u, target, pulls)
    penalty = penalty_change(state, plan, step, own, -load, 0.0)
    penalty += penalty_change(state, plan, step, target, load, 0.0)
    if not _is_taken(step, u, loss + penalty):
        return
    if not _keeps_pieces(level, state, plan, step, u, target, 0.0):
        return

    ticks = rank_of(plan, loss, load) * TICKS + (hashed(step.seed, u) % TICKS | 1)
    state.time[u] = ticks / TICKS
    state.wish[u] = target
    state.movers[step.first_node + atomic_add(state.counts, step.movers, 1)] = u
    atomic_add(state.sums, origin + LEAVING_VOLUME, level.nodes.volume[u])
    if ticks > state.sums[origin + LAST_TO_LEAVE]:
        atomic_max(state.sums, origin + LAST_TO_LEAVE, ticks)
    for enters in range(2):
        j = target if enters else own
        _add_flow(level, state, plan, step.first_cluster + j, j, u, enters)


@portable
def _confirm(level: Level, state: State, plan: Plan, step: Step, u: int) -> None:
    own = int64(state.label[u])
    target = int64(state.wish[u])
    now = state.time[u]
    origin = SUMS * (step.first_cluster + own)
    would_empty = state.sums[origin + LEAVING_VOLUME] == state.sums[origin + VOLUME]
    if would_empty and now * TICKS == state.sums[origin + LAST_TO_LEAVE]:
        return  # the last to leave a cluster stays
    loss = loss_of(level, state, plan, step, u, target, pulls_at(level, state, u, target, now))
    for sign in range(-1, 2, 2):
        j = own if sign < 0 else target
        load = sign * level.nodes.load[u]
        flow = earlier_flow(level, state, plan, step.first_cluster + j, load, now)
        loss += penalty_change(state, plan, step, j, load, flow)
    if not _is_taken(step, u, loss):
        return
    if _keeps_pieces(level, state, plan, step, u, target, now):
        state.fate[u] = target


@portable
def _wake(level: Level, state: State, first_node: int, first_count: int, u: int) -> None:
    if state.wakefulness[u] == AWAKE or level.nodes.n_fixed[u]:
        return
    if atomic_swap(state.wakefulness, u, AWAKE) == UNLISTED:
        state.listed[first_node + atomic_add(state.counts, first_count + LISTED, 1)] = u


@portable
def _add_to_cluster(
    level: Level, state: State, c: int, j: int, u: int, sign: int, cut: int
) -> None:
    sums = SUMS * c
    atomic_add(state.sums, sums + VOLUME, sign * level.nodes.volume[u])
    atomic_add(state.sums, sums + LOAD, sign * level.nodes.load[u])
    atomic_add(state.sums, sums + COST, sign * level.nodes.excess[u] + cut)
    if level.has_bonus:
        atomic_add(state.sums, sums + BONUS, sign * bonus_of(level, u, j))


@portable
def _add_to_nets(level: Level, state: State, j: int, u: int, sign: int) -> int:
    """Change the tallies of u's nets in cluster j, and return the change in its cut.

    With t of a net's T there, the cut is ``weight * t * (T - t)``. Its differences add up to the
    same, in whatever order the nodes arrive.
    """
    cut = 0
    for pin in pins(level, u):
        net = level.pins.column[pin]
        row = net * (state.k + 1)
        in_all = state.tally[row + state.k]
        before = atomic_add(state.tally, row + j, sign * level.pins.value[pin])
        after = before + sign * level.pins.value[pin]
        cut += int(level.net_weight[net] * after * (in_all - after))
        cut -= int(level.net_weight[net] * before * (in_all - before))
    return cut


@portable
def _commit(level: Level, state: State, step: Step, u: int) -> None:
    own = state.label[u]
    target = state.fate[u]
    own_cut = 0
    target_cut = 0
    for entry in entries(level.links, u):
        v = int64(level.links.column[entry])
        link = level.links.value[entry]
        j = state.label[v]
        stays = state.fate[v] == j  # if not, v sees to its own end of the link
        own_cut += link * (int(stays and j == own) - int(j != own))
        target_cut += link * (int(state.fate[v] != target) - int(stays and j == target))
        _wake(level, state, step.first_node, step.first_count, v)
    for sign in range(-1, 2, 2):
        j = int64(own if sign < 0 else target)
        cut = (own_cut if sign < 0 else target_cut) + _add_to_nets(level, state, j, u, sign)
        _add_to_cluster(level, state, step.first_cluster + j, j, u, sign, cut)


@portable
def _settle(level: Level, state: State, u: int) -> None:
    for pin in pins(level, u):
        row = level.pins.column[pin] * (state.k + 1)
        state.tally_flow[row + state.label[u]] = 0
        state.tally_flow[row + state.wish[u]] = 0
    state.label[u] = state.fate[u]
    state.wish[u] = state.fate[u]


@portable
def _adjust_price(state: State, plan: Plan, step: Step, j: int, rate: float) -> None:
    """Move a price towards the slope of its penalty, as the method of multipliers does."""
    c = step.first_cluster + j
    load = float(state.sums[SUMS * c + LOAD])
    slope = 2 * step.stiffness * outside(plan, step, j, state.price[c], load)
    state.price[c] += rate * (slope - state.price[c])
    for rank in range(RANKS):
        state.flows[RANKS * c + rank] = 0
    state.sums[SUMS * c + LAST_TO_LEAVE] = 0
    state.sums[SUMS * c + HEAVY_MOVES] = 0
    state.sums[SUMS * c + LEAVING_VOLUME] = 0


@portable
def _step(level: Level, state: State, plan: Plan, copy: int, number: int) -> Step:
    progress = number / plan.n_steps
    stiffness = plan.stiffness * (1 + (LAST_STIFFNESS - 1) * progress)
    return Step(
        first_node=int64(level.first[copy]),
        first_cluster=copy * state.k,
        first_count=copy * COUNTS,
        movers=copy * COUNTS + MOVERS + number % 2,
        temperature=plan.temperature * max(1 - progress / COOLING_SHARE, 0.0),
        stiffness=stiffness,
        load_per_price=0.5 / stiffness,
        seed=hashed(plan.seed, number),
    )


@kernel
def anneal(lane: Lane, level: Level, state: State, plan: Plan) -> None:
    """Do one lane's part of one round, for the copy of its team."""
    number = lane.round // ROUNDS
    kind = lane.round % ROUNDS
    step = _step(level, state, plan, lane.team, number)
    if kind == PROPOSE:
        for i in own_part(lane, state.counts[step.first_count + LISTED]):
            u = int64(state.listed[step.first_node + i])
            if state.wakefulness[u] == AWAKE:
                _propose(level, state, plan, step, u)
        return

    for i in own_part(lane, state.counts[step.movers]):
        u = int64(state.movers[step.first_node + i])
        if kind == CONFIRM:
            _confirm(level, state, plan, step, u)
        elif kind == SETTLE:
            _settle(level, state, u)
        elif state.fate[u] != state.label[u]:
            _commit(level, state, step, u)
    if kind == SETTLE:
        # Cold loads hardly answer, and would wind the prices up.
        rate = PRICE_STEP * (1 - number / plan.n_steps)
        for j in own_part(lane, state.k):
            _adjust_price(state, plan, step, j, rate)
        if lane.number == 0:
            state.counts[step.movers ^ 1] = 0


@kernel
def fill_tallies(u: int, level: Level, state: State) -> None:
    """Count a node at its nets."""
    for pin in pins(level, u):
        row = level.pins.column[pin] * (state.k + 1)
        atomic_add(state.tally, row + state.label[u], level.pins.value[pin])
        atomic_add(state.tally, row + state.k, level.pins.value[pin])


@kernel
def find_boundary(u: int, level: Level, state: State, must_add_up: int) -> None:
    """Prepare a node whose label is set, and wake it if it touches another cluster or none.

    If it `must_add_up`, the clusters' sums start from 0, and the node adds its part.
    """
    j = int64(state.label[u])
    state.wish[u] = j
    state.fate[u] = j
    state.wakefulness[u] = UNLISTED
    cut = 0
    positive_cut = 0
    for entry in entries(level.links, u):
        link = level.links.value[entry] * (state.label[level.links.column[entry]] != j)
        cut += link
        positive_cut += abs(link)
    for pin in pins(level, u):
        net = level.pins.column[pin]
        row = net * (state.k + 1)
        elsewhere = state.tally[row + state.k] - state.tally[row + j]
        link = int(level.net_weight[net] * level.pins.value[pin] * elsewhere)
        cut += link
        positive_cut += abs(link)
    may_move = (positive_cut > 0 or is_island(level, u)) and not level.nodes.n_fixed[u]
    if not (may_move or must_add_up):
        return
    copy = copy_of(level, u)
    c = copy * state.k + j
    if must_add_up:
        _add_to_cluster(level, state, c, j, u, 1, cut)
    if may_move:
        _wake(level, state, int64(level.first[copy]), copy * COUNTS, u)
        work = 1 + level.links.length[u] + len(pins(level, u)) * state.k // COUNTS_PER_LINK
        atomic_add(state.sums, SUMS * c + CUT, positive_cut)
        atomic_add(state.counts, copy * COUNTS + LISTED_LOAD, level.nodes.load[u])
        atomic_add(state.counts, copy * COUNTS + LISTED_LINKS, work)
