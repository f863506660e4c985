"""Labels that keep a graph's long routes whole. A search would break them up, as NCost allows."""

from __future__ import annotations

import numpy as np

from gpuedge._backends.structures import Array
from gpuedge._kmeans.kmeans import fill_empty
from gpuedge._operators.flow import FlowOperator
from gpuedge._partition.balance import Balance
from gpuedge._partition.repair import force_into
from gpuedge._partition.roles.search import fill_by_cost
from gpuedge._partition.roles.units import single_edges
from gpuedge._paths.routes import NO_ROUTE, ROUTES_SHARE, Routes
from gpuedge._problem.components import even_groups


def nearly_fit(L: FlowOperator, routes: Routes, balance: Balance) -> bool:
    """Tell whether the k heaviest routes make up the graph, and little would bring them in band."""
    load = L.network.totals(routes.of_edge + 1, balance.size, len(routes.volume) + 1)
    heaviest = np.sort(load[1:])[-balance.k :]
    hold_most = len(heaviest) == balance.k and heaviest.sum() >= ROUTES_SHARE * load.sum()
    return hold_most and balance.low.max() / 2 <= heaviest[0] and heaviest[-1] <= balance.high.max()


def label_routes(
    L: FlowOperator, routes: Routes, balance: Balance, seed: int, within_band: bool
) -> Array:
    """Make k clusters of whole routes; or of stretches of them, if there are fewer than k.

    To come `within_band`, a cluster gives up the edges that are on no route, and then routes' ends.
    """
    backend = L.backend
    k = balance.k
    labels = fill_by_cost(L, single_edges(L, balance.size), balance, seed)
    n_stretches = np.ones(len(routes.volume), "int32")
    for _ in range(k - len(routes.volume)):
        n_stretches[(routes.volume / n_stretches).argmax()] += 1
    cluster = even_groups(np.repeat(routes.volume / n_stretches, n_stretches), k)
    first_stretch = np.cumsum(n_stretches, dtype="int32") - n_stretches

    on_route = backend.indexing.where(routes.of_edge != NO_ROUTE)
    route = routes.of_edge.take(on_route)
    length = backend.indexing.count_by(route, len(routes.volume)).take(route)
    steps = _steps_to_end(L, routes.following)
    stretch = steps.take(on_route) * backend.asarray(n_stretches).take(route) // length
    stretch += backend.asarray(first_stretch).take(route)
    labels[on_route] = backend.asarray(cluster).take(stretch)
    if not within_band:
        return fill_empty(L, labels, k)
    ends_first = backend.xp.argsort(backend.xp.where(routes.of_edge == NO_ROUTE, -1, steps))
    return force_into(L, balance, labels, balance.size, ends_first)


def _steps_to_end(L: FlowOperator, following: Array) -> Array:
    """Count the edges after each one on its trail, by pointer jumping (Wyllie, 1979)."""
    xp = L.backend.xp
    indexing = L.backend.indexing
    each = xp.arange(L.size, dtype="int32")
    lowest = indexing.components(each, following, L.size)
    n_ends = indexing.count_by(lowest[following == each], L.size)
    ends_a_ring = (lowest == each) & (n_ends == 0)
    ahead = xp.where(ends_a_ring, each, following)
    steps = (ahead != each).astype("int64")
    for _ in range(L.size.bit_length()):
        steps += steps.take(ahead)
        ahead = ahead.take(ahead)
    return steps
