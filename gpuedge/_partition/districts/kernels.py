"""Breadth-first searches: from many vertices at once, and for a way round a one-way street."""

from __future__ import annotations

from typing import NamedTuple

from gpuedge._backends.kernels.jit import inline, kernel
from gpuedge._backends.structures import Array, Incidence


@kernel
def breadth_first(
    edges: Incidence, length: Array, n_origins: int, queue: Array, origin: Array, distance: Array
) -> None:
    """Hand each vertex's `origin` on to neighbours that have -1, adding up the `distance`.

    The `queue` starts with the origins, and has room for every vertex.
    """
    head = 0
    tail = n_origins
    while head < tail:
        u = queue[head]
        head += 1
        for side, far_end in ((edges.leaving, edges.target), (edges.entering, edges.source)):
            for entry in range(side.indptr[u], side.indptr[u + 1]):
                p = side.members[entry]
                v = far_end[p]
                if origin[v] < 0:
                    origin[v] = origin[u]
                    distance[v] = distance[u] + length[p]
                    queue[tail] = v
                    tail += 1


class Units(NamedTuple):
    """A forest over the streets. Only a root's size, label and strength count."""

    of_edge: Array
    parent: Array
    size: Array
    label: Array
    is_strong: Array


class Search(NamedTuple):
    """Working memory for the vertices, and `counted` for the streets. All starts as -1."""

    queue: Array
    seen: Array
    reached_by: Array
    counted: Array


@inline
def _root(units: Units, edge: int) -> int:
    street = units.of_edge[edge]
    while units.parent[street] != street:
        units.parent[street] = units.parent[units.parent[street]]
        street = units.parent[street]
    return int(street)


@inline
def _may_join(units: Units, own: int, other: int, cap: float) -> bool:
    agree = min(units.label[own], units.label[other]) < 0 or units.label[own] == units.label[other]
    return own == other or (agree and units.size[own] + units.size[other] <= cap)


@inline
def _find_way_back(
    edges: Incidence, two_way: Array, p: int, reach: int, cap: float, units: Units, search: Search
) -> bool:
    """Search breadth first from edge p's target to its source. The marks hold p."""
    own = _root(units, p)
    search.queue[0] = edges.target[p]
    search.seen[edges.target[p]] = p
    head = 0
    tail = 1
    while head < min(tail, reach):
        u = search.queue[head]
        head += 1
        for side in (edges.leaving, edges.entering):
            for entry in range(side.indptr[u], side.indptr[u + 1]):
                q = side.members[entry]
                v = edges.source[q] + edges.target[q] - u
                is_allowed = two_way[q] or edges.source[q] == u
                if search.seen[v] == p or not is_allowed:
                    continue
                if not _may_join(units, own, _root(units, q), cap):
                    continue
                search.seen[v] = p
                search.reached_by[v] = q
                if v == edges.source[p]:
                    return True
                search.queue[tail] = v
                tail += 1
    return False


@inline
def _fits(edges: Incidence, p: int, cap: float, units: Units, search: Search) -> bool:
    """Tell whether all the units on the way that was found can be one."""
    own = _root(units, p)
    search.counted[own] = p
    size = units.size[own]
    label = units.label[own]
    v = edges.source[p]
    while v != edges.target[p]:
        q = search.reached_by[v]
        v = edges.source[q] + edges.target[q] - v
        other = _root(units, q)
        if min(label, units.label[other]) >= 0 and label != units.label[other]:
            return False
        label = max(label, units.label[other])
        if search.counted[other] != p:
            search.counted[other] = p
            size += units.size[other]
    return bool(size <= cap)


@kernel
def tie(
    edges: Incidence, two_way: Array, one_way: Array, reach: int, cap: float, units: Units,
    search: Search,
) -> None:  # fmt: skip
    """Merge each of the edges `one_way` that is in no strong unit yet with a way round it.

    A search leaves at most `reach` vertices, and no merger exceeds the size `cap`.
    """
    for p in one_way:
        own = _root(units, p)
        if units.is_strong[own]:
            continue
        if not _find_way_back(edges, two_way, p, reach, cap, units, search):
            continue
        if not _fits(edges, p, cap, units, search):
            continue
        units.is_strong[own] = True
        v = edges.source[p]
        while v != edges.target[p]:
            q = search.reached_by[v]
            v = edges.source[q] + edges.target[q] - v
            other = _root(units, q)
            if other != own:
                units.parent[other] = own
                units.size[own] += units.size[other]
                units.label[own] = max(units.label[own], units.label[other])
