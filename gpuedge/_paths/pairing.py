"""Pairing the edges that enter each vertex with those that leave it, by their flows."""

from __future__ import annotations

from typing import NamedTuple

from gpuedge._backends.backend import Backend
from gpuedge._backends.structures import Array

WINDOW = 4
"""An edge is offered this many of those that follow it: the nearest in flow. All pairs would be
quadratic at a hub."""
MOST_ROUNDS = 32
"""Each round makes at least the best remaining pair at every vertex, so only hubs need many."""


class Flows(NamedTuple):
    """Edges that are no loops, and have positive weights. All have shape (m,)."""

    source: Array
    target: Array
    weight: Array


class Offers(NamedTuple):
    """Pairs of an edge p, and an edge q that leaves p's target. All have shape (n_offers,)."""

    p: Array
    q: Array
    ratio: Array
    """The smaller flow over the larger."""
    strength: Array
    """``smaller² / larger``, scaled to at most 1: the flow that could pass, times its share."""
    is_u_turn: Array
    rank: Array
    """The higher wins a tie in strength. No two offers that share an edge have the same."""

    def take(self, chosen: Array) -> Offers:
        """Keep some."""
        return Offers(*(column[chosen] for column in self))


class Pairs(NamedTuple):
    """For each edge, the one that carries it on, or itself; and the priority of that pair, or 0."""

    following: Array
    priority: Array


def make_offers(backend: Backend, flows: Flows, n_vertices: int) -> Offers:
    """Offer each edge the `WINDOW` of its successors whose flows are nearest to its own.

    Where flows are equal, the i-th edge in is offered the i-th edge out first. So at a hub they do
    not all compete for the same few.
    """
    xp = backend.xp
    indexing = backend.indexing
    source, target, weight = flows
    m = len(weight)
    by_weight = xp.argsort(weight, kind="stable").astype("int32")
    ascending = weight[by_weight]
    level = xp.searchsorted(ascending, ascending)  # equal weights share one

    def by_vertex_and_weight(end: Array) -> tuple[Array, Array, Array]:
        indptr, order = indexing.group(end[by_weight], n_vertices)
        edges = by_weight[order]
        return indptr, edges, end[edges].astype("int64") * m + level[order]

    indptr, leaving, out_keys = by_vertex_and_weight(source)
    _, entering, in_keys = by_vertex_and_weight(target)

    def windows(rows: slice) -> tuple[Array, Array, Array]:
        """Return the edges p and q, and the rank, of each offer to some `entering` edges."""
        # These are places in `leaving`.
        keys = in_keys[rows]
        n_equal_before = xp.arange(rows.start, rows.stop) - xp.searchsorted(in_keys, keys)
        first_equal = xp.searchsorted(out_keys, keys)
        nearest = xp.minimum(first_equal + n_equal_before, xp.searchsorted(out_keys, keys, "right"))
        vertex = keys // m
        first = indptr.take(vertex)
        stop = indptr.take(vertex + 1)
        start = xp.maximum(xp.minimum(nearest - WINDOW // 2, stop - WINDOW), first)
        count = xp.minimum(stop - first, WINDOW)

        # Each edge's offers begin with the nearest, and go round its window.
        first_offer = indexing.offsets(count)
        row = indexing.entry_rows(first_offer)
        turn = xp.arange(len(row)) - first_offer.take(row)
        place = start.take(row) + ((nearest - start).take(row) + turn) % count.take(row)
        p = entering[rows].take(row)
        return p, leaving.take(place), ((WINDOW - 1 - turn) * m + p).astype("uint32")

    def offers_to(rows: slice) -> Offers:
        p, q, rank = windows(rows)
        inflow = weight.take(p)
        outflow = weight.take(q)
        smaller = xp.minimum(inflow, outflow)
        ratio = smaller / xp.maximum(inflow, outflow)
        strength = (smaller / ascending[-1:] * ratio).astype("float32")
        return Offers(p, q, ratio, strength, source.take(p) == target.take(q), rank)

    pieces = backend.tasks.map_rows(offers_to, m, WINDOW)
    return Offers(*map(xp.concatenate, zip(*pieces, strict=True)))


def match(backend: Backend, offers: Offers, m: int) -> Pairs:
    """Take the strongest offers first, so that each of m edges gets one successor at most.

    An offer that is the best left for both its edges is one that the greedy order would take too,
    so all such offers are taken at once (Preis, 1999).
    """
    xp = backend.xp
    where = backend.indexing.where
    p = offers.p
    q = offers.q
    # Positive floats are ordered as their bits are. The rank goes in the low half.
    bits = offers.strength.view("uint32").astype("uint64")
    priority = bits << 32 | offers.rank

    def is_best_of(edge: Array) -> Array:
        highest = backend.indexing.max_by(edge, priority, m)
        return priority == highest.take(edge)

    pairs = Pairs(xp.arange(m, dtype="int32"), xp.zeros(m, "uint64"))
    is_followed = xp.zeros(m, "bool")
    for _ in range(MOST_ROUNDS):
        if not len(p):
            break
        taken = where(is_best_of(p) & is_best_of(q))
        pairs.following[p[taken]] = q[taken]
        pairs.priority[p[taken]] = priority[taken]
        is_followed[q[taken]] = True
        still_open = where((pairs.following.take(p) == p) & ~is_followed.take(q))
        p = p[still_open]
        q = q[still_open]
        priority = priority[still_open]
    return pairs
