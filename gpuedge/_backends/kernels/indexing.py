"""Counting sorts, union-find, breadth-first search, and the counts behind the cost of labels."""

from __future__ import annotations

from numpy import uint32 as u32
from numpy import uint64 as u64

from gpuedge._backends.kernels.jit import inline, kernel
from gpuedge._backends.structures import Array

# The columns of `counts`, and of `sums`, in `pair_sums`
OUT = 0
IN = 1
CUT = 0
ALIKE = 1
THROUGH = 2


@kernel
def sum_by(keys: Array, values: Array, sums: Array) -> None:
    """Add each value to the sum of its key."""
    for i in range(len(keys)):
        sums[u32(keys[i])] += values[i]


@kernel
def lookup(table: Array, keys: Array, values: Array) -> None:
    """Gather from a table."""
    for i in range(len(keys)):
        values[i] = table[u32(keys[i])]


@kernel
def group(keys: Array, indptr: Array, members: Array) -> None:
    """Sort positions by key, by counting. For n keys, `indptr` starts as n + 2 zeros.

    Key g is counted in slot g + 2, so the running sum puts its start in slot g + 1. That slot then
    serves as its cursor, and ends at the start of key g + 1, where it belongs.
    """
    for i in range(len(keys)):
        indptr[u32(keys[i] + 2)] += 1
    for slot in range(2, len(indptr)):
        indptr[slot] += indptr[slot - 1]
    for i in range(len(keys)):
        cursor = u32(keys[i] + 1)
        members[u64(indptr[cursor])] = i
        indptr[cursor] += 1


@kernel
def transpose(
    indptr: Array, indices: Array, data: Array, new_column: Array, new_row: Array,
    new_indptr: Array, new_indices: Array, new_data: Array,
) -> None:  # fmt: skip
    """Move entry (i, j) to ``(new_row[j], new_column[i])``, by the counting sort of `group`."""
    for entry in range(len(indices)):
        new_indptr[u32(new_row[u32(indices[entry])] + 2)] += 1
    for slot in range(2, len(new_indptr)):
        new_indptr[slot] += new_indptr[slot - 1]
    for i in range(len(indptr) - 1):
        for entry in range(u64(indptr[i]), u64(indptr[i + 1])):
            cursor = u32(new_row[u32(indices[entry])] + 1)
            position = u64(new_indptr[cursor])
            new_indices[position] = new_column[i]
            new_data[position] = data[entry]
            new_indptr[cursor] += 1


@kernel
def components(source: Array, target: Array, parent: Array) -> None:
    """Join the ends of each edge by Rem's union-find, and point every vertex at its root.

    `parent` starts as the identity. It never points upward, so a root is its tree's lowest vertex.
    """
    for p in range(len(source)):
        a = u32(source[p])
        b = u32(target[p])
        while parent[a] != parent[b]:
            # Climb from the side with the higher parent, hanging it under the other's on the way.
            if parent[a] < parent[b]:
                a, b = b, a
            above = u32(parent[a])
            parent[a] = parent[b]
            if above == a:
                break
            a = above
    for v in range(len(parent)):
        parent[v] = parent[parent[v]]


@kernel
def breadth_first(
    source: Array, target: Array, out_indptr: Array, out_edges: Array, in_indptr: Array,
    in_edges: Array, queue: Array, edge_order: Array, new_vertex: Array,
) -> None:  # fmt: skip
    """Number the vertices as a search meets them, and list the edges by their sources' numbers.

    `new_vertex` starts as -1, and `queue`, (N,), is scratch.
    """
    n_met = 0
    n_listed = 0
    next_root = 0
    for turn in range(len(queue)):
        if turn == n_met:  # a new component
            while new_vertex[next_root] >= 0:
                next_root += 1
            queue[turn] = next_root
            new_vertex[next_root] = turn
            n_met += 1
        v = queue[turn]
        for entry in range(u64(out_indptr[v]), u64(out_indptr[v + 1])):
            edge_order[n_listed] = out_edges[entry]
            n_listed += 1
        leaving = (out_indptr, out_edges, target)
        entering = (in_indptr, in_edges, source)
        for indptr, edges, other_end in (leaving, entering):
            for entry in range(u64(indptr[v]), u64(indptr[v + 1])):
                u = u32(other_end[u32(edges[entry])])
                if new_vertex[u] < 0:
                    queue[n_met] = u
                    new_vertex[u] = n_met
                    n_met += 1


@kernel
def pair_sums(
    start: int, stop: int, out_indptr: Array, out_edges: Array, in_indptr: Array, in_edges: Array,
    labels: Array, nu: Array, sigma: Array, counts: Array, listed: Array, sums: Array,
) -> None:  # fmt: skip
    """Add each vertex's part in Cut, Links⁺ and Links⁻ to `sums`, (k + 1, 3).

    Cluster j has row j + 1, so that label -1 has one too. `counts`, (k + 1, 2), is scratch that
    starts and ends as zeros, and `listed`, (k + 2,), takes the rows that a vertex has touched. So
    the time does not depend on k.
    """
    for v in range(start, stop):
        n_listed = _count_side(out_indptr, out_edges, v, labels, OUT, counts, listed, 0)
        n_listed = _count_side(in_indptr, in_edges, v, labels, IN, counts, listed, n_listed)
        for i in range(n_listed):
            row = u32(listed[i])
            n_out = float(counts[row, OUT])
            n_in = float(counts[row, IN])
            counts[row, OUT] = 0
            counts[row, IN] = 0
            sums[row, CUT] += nu[v] * (n_out + n_in) * (sigma[v] - n_out - n_in)
            sums[row, ALIKE] += nu[v] * (n_out * (n_out - 1) + n_in * (n_in - 1))
            sums[row, THROUGH] += nu[v] * 2 * n_out * n_in


@inline
def _count_side(
    indptr: Array, edges: Array, v: int, labels: Array, side: int, counts: Array, listed: Array,
    n_listed: int,
) -> int:  # fmt: skip
    """Count the edges on one side of v by cluster, list new clusters, and return their number."""
    for entry in range(u64(indptr[v]), u64(indptr[v + 1])):
        row = u32(labels[u32(edges[entry])] + 1)
        is_new = counts[row, OUT] + counts[row, IN] == 0
        listed[u32(n_listed)] = row
        n_listed = n_listed + 1 if is_new else n_listed
        counts[row, side] += 1
    return n_listed
