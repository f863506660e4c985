"""What an annealing works on."""

from __future__ import annotations

from typing import NamedTuple

from gpuedge._backends.portable.language import Floats, Int32s, Int64s

UNLISTED, ASLEEP, AWAKE = range(3)

# A cluster's sums. The last three are of this step's proposals.
# The cut is that of the boundary before the first step, with every link counted as positive.
VOLUME, LOAD, COST, BONUS, CUT, HEAVY_MOVES, LEAVING_VOLUME, LAST_TO_LEAVE, SUMS = range(9)

RANKS = 32
"""Proposals are ranked by their loss per load, to within a factor of two. Half are for gains."""

# A copy's counts. Even and odd steps count their movers apart, so that one can clear the other's.
MOVERS, ODD_MOVERS, LISTED, LISTED_LOAD, LISTED_LINKS = range(5)
COUNTS = 16
"""Places for them. Two cache lines keep the copies' threads out of each other's way."""


class State(NamedTuple):
    """The clusters of a level's nodes. Cluster j of copy r is number ``r * k + j``."""

    k: int
    label: Int32s
    wish: Int32s
    """The label that a node has proposed in this step, or else its own."""
    fate: Int32s
    """The one that it gets."""
    wakefulness: Int32s
    listed: Int32s
    """From each copy's first node on: the nodes that have ever been awake."""
    movers: Int32s
    """In the same way, those that have proposed a move."""
    time: Floats
    """Of a node's proposal: its rank, plus a random share."""
    next_move: Int32s
    """Links each cluster's list of heavy moves. Node u leaves by move 2u, and enters by 2u + 1. An
    entry is 1 + a move, or 0 at the end."""
    sums: Int64s
    flows: Int64s
    """(n_clusters, RANKS): the load that each cluster would gain by the light proposals."""
    counts: Int64s
    price: Floats
    """What a unit of load costs in each cluster. It is negative at the band's lower end."""
    tally: Int64s
    """(n_nets, k + 1): each net's count in each cluster, and then in all."""
    tally_flow: Int64s
    """What this step's proposals would add to those."""


class Plan(NamedTuple):
    """One annealing. An even `n_steps` leaves the count of `MOVERS` at 0 for the next."""

    low: Floats
    high: Floats
    n_steps: int
    temperature: float
    stiffness: float
    heavy_load: float
    """The proposals of nodes of more load are counted one by one, and the others on average."""
    least_loss: float
    """For each unit of load. A smaller gain or loss is ranked as if it were this."""
    per_bonus: float
    """What a unit of bonus is worth, in units of cost per volume."""
    connected: int
    """Whether a move must leave its cluster in one piece."""
    may_cut: int
    """Whether a move into a cluster that is too light is let off that."""
    seed: int


class Step(NamedTuple):
    """What holds for one copy during one step."""

    first_node: int
    first_cluster: int
    first_count: int
    movers: int
    """The place of their count."""
    temperature: float
    stiffness: float
    load_per_price: float
    """1 over the second derivative of the penalty."""
    seed: int
