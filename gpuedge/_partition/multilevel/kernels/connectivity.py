"""Telling whether a node can leave its cluster without cutting it in two."""

from __future__ import annotations

from typing import NamedTuple

from gpuedge._backends.kernels.jit import inline
from gpuedge._backends.structures import Array, Csr
from gpuedge._partition.multilevel.hypergraph import Hypergraph

MOST_STEPS = 600
"""Entries that one search may read. A way round that is longer than this counts as none."""


class Search(NamedTuple):
    """Working memory with an entry for each node. The marks start as zeros, and hold a stamp."""

    queue: Array
    wanted: Array
    seen: Array


@inline
def stays_connected(
    graph: Hypergraph, pins: Csr, labels: Array, u: int, stamp: int, search: Search
) -> bool:
    """Tell whether u's neighbours in its cluster reach each other without it, breadth first.

    `stamp` is positive, and differs from that of every earlier search.
    """
    links = graph.links
    nets = graph.nets
    own = labels[u]
    n_wanted = 0
    for entry in range(links.indptr[u], links.indptr[u + 1]):
        n_wanted = _want(links.indices[entry], u, labels, stamp, search, n_wanted)
    for entry in range(pins.indptr[u], pins.indptr[u + 1]):
        net = pins.indices[entry]
        # A net's other pins touch each other, so any one of them stands for all.
        for pin in range(nets.indptr[net], nets.indptr[net + 1]):
            v = nets.indices[pin]
            if v != u and labels[v] == own:
                n_wanted = _want(v, u, labels, stamp, search, n_wanted)
                break
    if n_wanted <= 1:
        return True

    search.seen[u] = stamp
    search.seen[search.queue[0]] = stamp
    head = 0
    tail = 1
    n_steps = 0
    while head < tail and n_steps < MOST_STEPS:
        v = search.queue[head]
        head += 1
        first_new = tail
        tail = _visit_row(links, v, own, labels, stamp, search, tail)
        n_steps += links.indptr[v + 1] - links.indptr[v]
        for entry in range(pins.indptr[v], pins.indptr[v + 1]):
            if n_steps < MOST_STEPS:
                net = pins.indices[entry]
                tail = _visit_row(nets, net, own, labels, stamp, search, tail)
                n_steps += nets.indptr[net + 1] - nets.indptr[net]
        for i in range(first_new, tail):
            if search.wanted[search.queue[i]] == stamp:
                n_wanted -= 1
        if n_wanted == 1:  # the one that the search began at
            return True
    return False


@inline
def _want(v: int, u: int, labels: Array, stamp: int, search: Search, n_wanted: int) -> int:
    """Mark v as one to be reached, if it is a new one in u's cluster. The last is the start."""
    if v == u or labels[v] != labels[u] or search.wanted[v] == stamp:
        return n_wanted
    search.wanted[v] = stamp
    search.queue[0] = v
    return n_wanted + 1


@inline
def _visit_row(
    A: Csr, row: int, cluster: int, labels: Array, stamp: int, search: Search, tail: int
) -> int:
    """Queue a row's nodes that are in the cluster and not yet seen. Return the queue's new end."""
    for entry in range(A.indptr[row], A.indptr[row + 1]):
        v = A.indices[entry]
        if labels[v] == cluster and search.seen[v] != stamp:
            search.seen[v] = stamp
            search.queue[tail] = v
            tail += 1
    return tail
