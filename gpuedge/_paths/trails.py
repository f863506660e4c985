"""Chaining edges into directed trails, which DPE then moves as wholes.

The cost is as content with a U-turn as with a long path, but users want the path. So the paths are
fixed first.
"""

from __future__ import annotations

from typing import NamedTuple

from gpuedge._backends.backend import Backend
from gpuedge._backends.structures import Array
from gpuedge._paths.pairing import Flows, make_offers, match

JUNCTION_EDGES = 16
"""Trails merge only at vertices of up to this many edges. At a hub, all would become one."""


class Trails(NamedTuple):
    """For each edge, the edge that carries it on, or itself where its trail ends. Both are (m,)."""

    paired: Array
    """No two edges go on into the same one."""
    merged: Array
    """An edge that has no partner, or only its own reverse, joins another's trail if it can."""


def find_trails(backend: Backend, flows: Flows, degree: Array) -> Trails:
    """Pair as many edges as can be, with U-turns last, given each vertex's number of edges."""
    xp = backend.xp
    m = len(flows.weight)
    offers = make_offers(backend, flows, len(degree))
    offers.strength[offers.is_u_turn] = 0.0
    paired = match(backend, offers, m).following

    each = xp.arange(m, dtype="int32")
    turns_back = flows.target[paired] == flows.source
    may_join = ((paired == each) | turns_back) & (degree[flows.target] <= JUNCTION_EDGES)
    joins = offers.take(backend.indexing.where(may_join[offers.p] & ~offers.is_u_turn))
    joined = backend.indexing.max_by(joins.p, joins.q, m, initial=-1)
    merged = xp.where(joined >= 0, joined, paired)

    # The U-turn that an edge gives up is a way on for the edge whose successor it took.
    givers = backend.indexing.where((joined >= 0) & turns_back)
    freed = backend.indexing.max_by(joined[givers], paired[givers], m, initial=-1)
    takes_over = (freed[paired] >= 0) & (paired != each) & (joined < 0)
    return Trails(paired, xp.where(takes_over, freed[paired], merged))
