"""From edges to a level: the sums of each node's edges, and the links at each vertex.

See "The levels" in ``docs/derivations.md``.
"""

from __future__ import annotations

from typing import NamedTuple

from gpuedge._backends.portable.language import (
    Floats,
    Int32s,
    Int64s,
    atomic_add,
    int64,
    kernel,
    portable,
    scratch_floats,
    scratch_ints,
    uniform,
)
from gpuedge._partition.multilevel.kernels.structures import DROPPED, Nodes, Table, add_entry

RUN = 256
"""Edges that one item adds up. Those in a row often have one node, and then need one update."""
STRIDE = 2_654_435_761
"""A prime above any degree. So steps of this size round a vertex's edges visit them all."""


class Side(NamedTuple):
    """Each vertex's leaving edges, or its entering ones, in ascending order."""

    indptr: Int64s
    members: Int32s


class Edges(NamedTuple):
    """An `Incidence`."""

    source: Int32s
    target: Int32s
    leaving: Side
    entering: Side


class Attraction(NamedTuple):
    """Edges p and q at vertex v are linked by ``nu[v] * ties[p] * ties[q]``, times a factor.

    That is `alike` if both leave or both enter, and otherwise `through`.
    """

    nu: Floats
    alike: float
    through: float
    has_ties: int
    ties: Floats


class Amounts(NamedTuple):
    """Each edge's volume and size, and its ends' parts in its excess, with their scales."""

    volume: Floats
    volume_scale: float
    size: Floats
    load_scale: float
    has_excess: int
    excess_at_source: Floats
    excess_at_target: Floats


class Nets(NamedTuple):
    """Each vertex's number among the hubs, or -1. A hub has a net for each low-rank term of L."""

    hub: Int32s
    per_hub: int
    first_signed: int
    """From this term on, an edge that enters counts as negative."""
    count_per_tie: float


class Sampling(NamedTuple):
    """How many others each of the m edges is linked to, at a hub.

    If the edges have ties, `before` adds those up as integers, from 0: first in the order of the
    members of the leaving side, and then in that of the entering side.
    """

    m: int
    n_samples: int
    before: Int64s
    count_per_tie: float


class Pins(NamedTuple):
    """The nodes at one vertex, with the ties of their edges that leave and that enter it."""

    node: Int32s
    leaving: Floats
    entering: Floats


@portable
def degree(edges: Edges, v: int) -> int:
    """Count a vertex's edges."""
    n_leaving = edges.leaving.indptr[v + 1] - edges.leaving.indptr[v]
    return n_leaving + edges.entering.indptr[v + 1] - edges.entering.indptr[v]


@portable
def edge_at(edges: Edges, v: int, i: int) -> tuple[int, bool]:
    """Return a vertex's edge number i, and whether it leaves. The leaving ones come first."""
    place = edges.leaving.indptr[v] + i
    beyond = place - edges.leaving.indptr[v + 1]
    if beyond < 0:
        return edges.leaving.members[place], True
    return edges.entering.members[edges.entering.indptr[v] + beyond], False


@portable
def _tie(attraction: Attraction, p: int) -> float:
    return attraction.ties[p] if attraction.has_ties else 1.0


@portable
def _as_link(weight: float) -> int:
    """Round away from zero, so that nodes that touch are linked, however weakly."""
    size = int64(abs(weight)) + 1
    return size if weight >= 0 else -size


@kernel
def add_up_edges(
    run: int, m: int, edges: Edges, attraction: Attraction, amounts: Amounts, node: Int32s,
    nodes: Nodes,
) -> None:  # fmt: skip
    """Add a run of the m edges to their nodes' volumes, loads and excesses."""
    volume = 0
    load = 0
    stop = min((run + 1) * RUN, m)
    for p in range(run * RUN, stop):
        u = node[p]
        if u == DROPPED:
            continue
        volume += max(int(amounts.volume[p] * amounts.volume_scale), 1)
        load += int(amounts.size[p] * amounts.load_scale)
        if p + 1 == stop or node[p + 1] != u:
            atomic_add(nodes.volume, u, volume)
            atomic_add(nodes.load, u, load)
            volume = 0
            load = 0
        if amounts.has_excess:
            at_source = amounts.excess_at_source[edges.source[p]]
            at_target = amounts.excess_at_target[edges.target[p]]
            atomic_add(nodes.excess, u, int(_tie(attraction, p) * (at_source + at_target)))


@portable
def _list_pins(
    edges: Edges, attraction: Attraction, node: Int32s, v: int, most: int, pins: Pins
) -> int:
    """List the nodes at a vertex, and return their number; or `most` + 1 if there are more."""
    n_pins = 0
    for i in range(degree(edges, v)):
        p, leaves = edge_at(edges, v, i)
        u = node[p]
        if u == DROPPED:
            continue
        pin = 0
        while pin < n_pins and pins.node[pin] != u:
            pin += 1
        if pin == most:
            return most + 1
        if pin == n_pins:
            pins.node[pin] = u
            pins.leaving[pin] = 0.0
            pins.entering[pin] = 0.0
            n_pins += 1
        if leaves:
            pins.leaving[pin] += _tie(attraction, p)
        else:
            pins.entering[pin] += _tie(attraction, p)
    return n_pins


@kernel
def link_pins(
    v: int, edges: Edges, attraction: Attraction, node: Int32s, most_pins: int, n_pins: Int32s,
    is_counting: int, n_links: Int64s, table: Table,
) -> None:  # fmt: skip
    """Link every pair of the nodes at a vertex, unless there are more than `most_pins`.

    It runs twice: to count the vertex's pins and each node's links, and then to fill the table.
    """
    if attraction.nu[v] == 0 or not (is_counting or 1 < n_pins[v] <= most_pins):
        return
    pins = Pins(scratch_ints(), scratch_floats(), scratch_floats())
    n = _list_pins(edges, attraction, node, v, most_pins, pins)
    n_pins[v] = n
    if not 1 < n <= most_pins:
        return
    for i in range(n):
        if is_counting:
            atomic_add(n_links, pins.node[i], n - 1)
            continue
        for j in range(i):
            alike = pins.leaving[i] * pins.leaving[j] + pins.entering[i] * pins.entering[j]
            through = pins.leaving[i] * pins.entering[j] + pins.entering[i] * pins.leaving[j]
            weight = attraction.nu[v] * (attraction.alike * alike + attraction.through * through)
            add_entry(table, pins.node[i], pins.node[j], _as_link(weight))
            add_entry(table, pins.node[j], pins.node[i], _as_link(weight))


@kernel
def add_pins(
    p: int, edges: Edges, attraction: Attraction, node: Int32s, nets: Nets, is_counting: int,
    n_pins: Int64s, table: Table,
) -> None:  # fmt: skip
    """Count an edge at the nets of its ends. This too runs twice."""
    if node[p] == DROPPED:
        return
    count = max(int(_tie(attraction, p) * nets.count_per_tie), 1)
    for enters in range(2):
        hub = nets.hub[edges.target[p] if enters else edges.source[p]]
        if hub < 0:
            continue
        if is_counting:
            atomic_add(n_pins, node[p], nets.per_hub)
            continue
        for i in range(nets.per_hub):
            is_negative = enters and i >= nets.first_signed
            add_entry(table, node[p], hub * nets.per_hub + i, -count if is_negative else count)


@portable
def _draw_by_ties(
    edges: Edges, sampling: Sampling, v: int, end: int, draw: float
) -> tuple[int, int]:
    """Draw one of the other ends at vertex v, in proportion to their ties.

    Return its number there, and the sum of those ties.
    """
    before = sampling.before
    first = edges.leaving.indptr[v]
    stop = edges.leaving.indptr[v + 1]
    first_entering = sampling.m + edges.entering.indptr[v]
    stop_entering = sampling.m + edges.entering.indptr[v + 1]
    leaving = before[stop] - before[first]
    own = before[end + 1] - before[end]
    others = leaving + before[stop_entering] - before[first_entering] - own

    place = min(int(draw * others), others - 1)
    own_place = before[end] - before[first]
    if end >= sampling.m:
        own_place = leaving + before[end] - before[first_entering]
    if place >= own_place:
        place += own
    shift = -first
    if place >= leaving:
        place -= leaving
        shift = stop - first - first_entering
        first = first_entering
        stop = stop_entering
    place += before[first]
    while stop - first > 1:
        middle = (first + stop) >> 1
        if before[middle] <= place:
            first = middle
        else:
            stop = middle
    return first + shift, others


@kernel
def sample_links(
    end: int, edges: Edges, attraction: Attraction, node: Int32s, most_pins: int, n_pins: Int32s,
    sampling: Sampling, is_counting: int, n_links: Int64s, table: Table,
) -> None:  # fmt: skip
    """At a vertex of more than `most_pins`, link one end of an edge to a few of the others.

    All pairs would grow with the square of a hub's degree. The few stand for them, and weigh as
    much in all. This too runs twice.
    """
    if end < sampling.m:
        v = int64(edges.source[edges.leaving.members[end]])
        i = end - edges.leaving.indptr[v]
    else:
        v = int64(edges.target[edges.entering.members[end - sampling.m]])
        i = degree(edges, v) - (edges.entering.indptr[v + 1] - (end - sampling.m))
    if n_pins[v] <= most_pins:
        return
    sigma = degree(edges, v)
    n_samples = min(sampling.n_samples, sigma - 1)
    p, p_leaves = edge_at(edges, v, i)
    for sample in range(1, n_samples + 1 + attraction.has_ties):
        j = (i + sample * STRIDE) % sigma
        others = sigma - 1.0
        if attraction.has_ties and sample == 1:
            others = 0.0  # the least link, only so that all the nodes here hang together
        elif attraction.has_ties:
            j, count = _draw_by_ties(edges, sampling, v, end, uniform(sample, end))
            others = count / sampling.count_per_tie
        q, q_leaves = edge_at(edges, v, j)
        if node[p] == node[q] or min(node[p], node[q]) == DROPPED:
            continue
        if is_counting:
            atomic_add(n_links, node[p], 1)
            atomic_add(n_links, node[q], 1)
            continue
        factor = attraction.alike if p_leaves == q_leaves else attraction.through
        # Each pair can be drawn from either of its edges.
        link = _as_link(attraction.nu[v] * factor * _tie(attraction, p) * others / (2 * n_samples))
        add_entry(table, node[p], node[q], link)
        add_entry(table, node[q], node[p], link)
