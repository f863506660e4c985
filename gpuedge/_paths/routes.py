"""Graphs that are plainly made of a few long routes, as bus lines or pipelines are.

Where routes cross, DPE's cost is as content with a turn as with going on, so neither eigenvectors
nor a search would keep them whole. The weights can tell, if each route carries its own flow.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpuedge._backends.structures import Array
from gpuedge._operators.flow import FlowOperator
from gpuedge._operators.pairs import Operator

SAME_FLOW = 0.8
"""Two edges carry the same flow if the lighter has at least this share of the heavier's weight."""
SHORTEST_ROUTE = 16
"""Edges. Shorter trails match by chance."""
ROUTES_PER_CLUSTER = 16
"""A route also has at least the edges of an average cluster over this, so that there are few."""
ROUTES_SHARE = 0.8
"""Routes make up the graph if they hold this share of its volume."""
BREAKS_PER_CLUSTER = 2
"""Cutting routes into k stretches takes at most k breaks. This leaves room for as many again."""
NO_ROUTE = -1


class Routes(NamedTuple):
    """The long trails, numbered over the team. A trail ends where it leaves its process."""

    of_edge: Array
    """(L.size,): each edge's route, or `NO_ROUTE`."""
    following: Array
    """(L.size,): the edge that carries each one on, or itself at the end of its trail."""
    volume: np.ndarray
    """(n_routes,), on the host."""


def find_routes(L: FlowOperator, paired: Array, k: int) -> Routes | None:
    """Return the routes if they make up the graph, given `Trails.paired`."""
    backend = L.backend
    indexing = backend.indexing
    xp = backend.xp
    team = L.team
    each = xp.arange(L.size, dtype="int32")
    following = xp.where(_goes_on_plainly(L, paired), paired, each)
    trail, n_trails = indexing.number_trees(following)
    least_edges = max(SHORTEST_ROUTE, L.total / (ROUTES_PER_CLUSTER * k))
    is_route = indexing.count_by(trail, n_trails) >= least_edges
    own_volume = backend.to_host(indexing.sum_by(trail, L.mass, n_trails)[indexing.where(is_route)])
    volume = np.concatenate(team.all_gather(own_volume))
    if volume.sum() < ROUTES_SHARE * team.sum(float(L.mass.sum())):
        return None
    number = xp.where(
        is_route, indexing.renumber(is_route) + team.offset(len(own_volume)), NO_ROUTE
    )
    return Routes(number.take(trail), following, volume)


def _goes_on_plainly(L: FlowOperator, paired: Array) -> Array:
    """Mark the edges whose partner is the only way on, or is picked out by its weight."""
    network = L.network
    edges = network.edges
    weight = network.weight
    is_plain = network.sigma.take(edges.target) == 2
    if weight is not None and L.team.min(weight) < SAME_FLOW * L.team.max(weight):
        next_weight = weight.take(paired)
        is_plain |= (next_weight >= SAME_FLOW * weight) & (weight >= SAME_FLOW * next_weight)
    return is_plain & (edges.target.take(paired) != edges.source)


def are_broken_up(L: Operator, routes: Routes, labels: Array, k: int) -> bool:
    """Tell whether `labels`, (L.size,), change along the routes far more often than they must."""
    is_break = (labels != labels.take(routes.following)) & (routes.of_edge != NO_ROUTE)
    return bool(L.team.sum(L.backend.indexing.count(is_break)) > BREAKS_PER_CLUSTER * k)
