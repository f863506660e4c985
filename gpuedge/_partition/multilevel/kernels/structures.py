"""A level of the graph, and the sparse rows that it is made of."""

from __future__ import annotations

from typing import NamedTuple

from gpuedge._backends.portable.language import (
    Floats,
    Int32s,
    Int64s,
    atomic_add,
    atomic_claim,
    int64,
    kernel,
    portable,
    uniform,
)

DROPPED = -1
"""The node of an edge that a level leaves out."""


class Rows(NamedTuple):
    """Row u has ``length[u]`` entries from ``start[u]`` on, and a gap may follow it.

    Their order depends on the threads that wrote them, so no result may depend on it.
    """

    start: Int64s
    length: Int32s
    column: Int32s
    value: Int64s


class Table(NamedTuple):
    """Rows while they are filled. Each is a hash table whose `key` is 1 + a column, or 0."""

    start: Int64s
    key: Int32s
    value: Int64s


class Nodes(NamedTuple):
    """What adds up when nodes merge."""

    volume: Int64s
    load: Int64s
    excess: Int64s
    n_fixed: Int64s
    """A node stays in its cluster if this is not 0."""


class Level(NamedTuple):
    """A Flow Laplacian on n *nodes*, each of which is a set of edges.

    A cluster's cost is the `excess` of its nodes, plus the `links` between them and all others. A
    link is negative where edges repel. All numbers are integers, so that their sums are exact.

    A level may hold several copies of one graph, which are not linked. Copy r has the nodes from
    ``first[r]`` to ``first[r + 1]``.
    """

    n: int
    n_copies: int
    first: Int32s
    nodes: Nodes
    links: Rows
    has_bonus: int
    bonus: Rows
    """What each node earns in some clusters, which are the columns."""
    n_nets: int
    pins: Rows
    net_weight: Floats
    """A *net* stands for the links at a hub, which would be too many. It links each pair of nodes
    by its weight times their counts. A node's `pins` are its counts, with the nets as columns. Only
    a level that will not be contracted or copied has any."""


@portable
def entries(rows: Rows, u: int) -> range:
    """Return the places of a row's entries."""
    return range(rows.start[u], rows.start[u] + rows.length[u])


@portable
def copy_of(level: Level, u: int) -> int:
    """Return the copy that a node is in, by bisection."""
    low = 0
    high = level.n_copies
    while high - low > 1:
        middle = (low + high) >> 1
        if level.first[middle] <= u:
            low = middle
        else:
            high = middle
    return low


@portable
def pair_draw(seed: int, u: int, v: int) -> float:
    """Return a random number on [0, 1) that is the same for (u, v) and (v, u)."""
    return uniform(seed, (min(u, v) << 32) + max(u, v))


@portable
def add_entry(table: Table, u: int, column: int, value: int) -> None:
    """Add to an entry of row u, which must have room for it, by linear probing."""
    first = table.start[u]
    stop = table.start[u + 1]
    fraction = (int64(column) * 0x9E3779B1) & 0xFFFFFFFF  # Fibonacci hashing
    place = first + ((fraction * (stop - first)) >> 32)
    while True:
        key = table.key[place]
        if key == 0:
            key = atomic_claim(table.key, place, column + 1)
        if key == 0 or key == column + 1:
            break
        place = place + 1 if place + 1 < stop else first
    atomic_add(table.value, place, value)


@kernel
def size_rows(u: int, most_entries: Int64s, n_columns: int, room: Int64s) -> None:
    """Give row u an eighth more `room` than it can need, as probing a full table is slow."""
    n_entries = min(most_entries[u], n_columns)
    room[u + 1] = n_entries + (n_entries >> 3)
    if u == 0:
        room[0] = 0


@kernel
def close_gaps(u: int, table: Table, length: Int32s) -> None:
    """Turn one row of a table into one of `Rows`, in place."""
    end = table.start[u]
    for place in range(table.start[u], table.start[u + 1]):
        key = table.key[place]
        table.key[end] = key - 1
        table.value[end] = table.value[place]
        end += key != 0
    length[u] = end - table.start[u]
