"""Sparse sums and products row by row, after Gustavson (1978); and the choice of partners.

`build_by_rows` states what the kernels that build a matrix are given, and what they return.
"""

from __future__ import annotations

import numpy as np
from numpy import uint32 as u32
from numpy import uint64 as u64

from gpuedge._backends.hashing import HASH_RANGE
from gpuedge._backends.kernels.hashing import scramble
from gpuedge._backends.kernels.jit import inline, kernel
from gpuedge._backends.structures import Array
from gpuedge._partition.multilevel.contraction import RATING_NOISE


@inline
def _add_entry(
    column: int, value: float, row_start: int, nnz: int, slot: Array, indices: Array, data: Array
) -> int:
    """Add a value to the row that is being built, and return the new number of entries.

    `slot` holds where each column was last stored, so one before `row_start` is of an earlier row.
    A branch on that would often be mispredicted, so the next free place is always made ready.
    """
    known = slot[u32(column)]
    is_new = known < row_start
    position = nnz if is_new else known
    data[u64(nnz)] = 0.0
    indices[u64(nnz)] = column
    data[u64(position)] += value
    slot[u32(column)] = position
    return nnz + 1 if is_new else nnz


@kernel
def count_pins(
    start: int, stop: int, out_indptr: Array, out_edges: Array, in_indptr: Array, in_edges: Array,
    node_of_edge: Array, entering: float, slot: Array, row_ends: Array, indices: Array, data: Array,
) -> int:  # fmt: skip
    """Count each vertex's edges by node."""
    nnz = 0
    for v in range(start, stop):
        row_start = nnz
        for entry in range(u64(out_indptr[v]), u64(out_indptr[v + 1])):
            node = node_of_edge[u32(out_edges[entry])]
            nnz = _add_entry(node, 1.0, row_start, nnz, slot, indices, data)
        for entry in range(u64(in_indptr[v]), u64(in_indptr[v + 1])):
            node = node_of_edge[u32(in_edges[entry])]
            nnz = _add_entry(node, entering, row_start, nnz, slot, indices, data)
        row_ends[v] = nnz
    return nnz


@kernel
def combine_rows(
    start: int, stop: int, group_indptr: Array, members: Array, factor: Array, old_indptr: Array,
    old_indices: Array, old_data: Array, new_column: Array, slot: Array, row_ends: Array,
    indices: Array, data: Array,
) -> int:  # fmt: skip
    """Add up each group of old rows, times each member's `factor`, and map the columns.

    An empty `factor` means ones, and an empty `new_column` the same columns.
    """
    nnz = 0
    for group in range(start, stop):
        row_start = nnz
        for member in range(u64(group_indptr[group]), u64(group_indptr[group + 1])):
            row = u32(members[member])
            scale = factor[member] if len(factor) else 1.0
            for entry in range(u64(old_indptr[row]), u64(old_indptr[row + 1])):
                column = old_indices[entry]
                if len(new_column):
                    column = new_column[u32(column)]
                if column >= 0:
                    value = scale * old_data[entry]
                    nnz = _add_entry(column, value, row_start, nnz, slot, indices, data)
        row_ends[group] = nnz
    return nnz


@kernel
def weighted_transpose(
    indptr: Array, indices: Array, data: Array, weight: Array, new_indptr: Array,
    new_indices: Array, new_data: Array,
) -> None:  # fmt: skip
    """Make ``Cᵀ diag(weight)``, without the rows of weight 0, by the counting sort of `group`."""
    for i in range(len(weight)):
        if weight[i] != 0:
            for entry in range(u64(indptr[i]), u64(indptr[i + 1])):
                new_indptr[u32(indices[entry] + 2)] += 1
    for slot in range(2, len(new_indptr)):
        new_indptr[slot] += new_indptr[slot - 1]
    for i in range(len(weight)):
        if weight[i] != 0:
            for entry in range(u64(indptr[i]), u64(indptr[i + 1])):
                cursor = u32(indices[entry] + 1)
                position = u64(new_indptr[cursor])
                new_indices[position] = i
                new_data[position] = weight[i] * data[entry]
                new_indptr[cursor] += 1


@kernel
def count_entries(indptr: Array, rows: Array) -> int:
    """Return the summed lengths of some rows."""
    total = 0
    for i in range(len(rows)):
        row = u32(rows[i])
        total += indptr[row + 1] - indptr[row]
    return total


@kernel
def heavier_ends(
    start: int, stop: int, source: Array, target: Array, weight: Array, ends: Array
) -> None:
    """Choose each edge's end of larger weight, and of equal ones the lower."""
    for p in range(start, stop):
        low = u32(min(source[p], target[p]))
        high = u32(max(source[p], target[p]))
        ends[p] = low if weight[low] >= weight[high] else high


@inline
def _noise(key: Array, u: Array, v: Array) -> float:
    return 1 + RATING_NOISE / HASH_RANGE * scramble(key[u] + key[v])


@kernel
def closest_vertices(
    start: int, stop: int, source: Array, target: Array, out_indptr: Array, out_edges: Array,
    in_indptr: Array, in_edges: Array, a: Array, key: Array, partner: Array,
) -> None:  # fmt: skip
    """Rate each vertex's neighbours, by the formula of `Contraction.closest_vertices`."""
    for u in range(start, stop):
        best = 0.0
        chosen = np.int64(u)
        n_out = out_indptr[u + 1] - out_indptr[u]
        for i in range(n_out + in_indptr[u + 1] - in_indptr[u]):
            if i < n_out:
                v = u32(target[u32(out_edges[u64(out_indptr[u] + i)])])
            else:
                v = u32(source[u32(in_edges[u64(in_indptr[u] + i - n_out)])])
            value = min(a[u], a[v]) * _noise(key, u, v)
            chosen = np.int64(v) if value > best else chosen
            best = max(best, value)
        partner[u] = chosen


@kernel
def best_partners(
    start: int, stop: int, indptr: Array, indices: Array, data: Array, volume: Array, size: Array,
    cap: float, labels: Array, key: Array, partner: Array, rating: Array,
) -> None:  # fmt: skip
    """Rate each node's neighbours, by the formula of `Contraction.best_partners`."""
    for u in range(start, stop):
        best = 0.0
        chosen = np.int64(u)
        for entry in range(u64(indptr[u]), u64(indptr[u + 1])):
            v = u32(indices[entry])
            attraction = data[entry]
            per_volume = np.sqrt(attraction / volume[u] * (attraction / volume[v]))
            value = attraction * per_volume * _noise(key, u, v)
            allowed = (v != u) & (attraction > 0) & (labels[u] == labels[v])
            value = value if allowed & (size[u] + size[v] <= cap) else 0.0
            chosen = np.int64(v) if value > best else chosen
            best = max(best, value)
        partner[u] = chosen
        rating[u] = best


@kernel
def mixed_rows(
    start: int, stop: int, indptr: Array, indices: Array, labels: Array, is_mixed: Array
) -> None:
    """Mark the rows whose columns do not all have one label."""
    for row in range(start, stop):
        differs = False
        for entry in range(u64(indptr[row] + 1), u64(indptr[row + 1])):
            differs |= labels[u32(indices[entry])] != labels[u32(indices[entry - u64(1)])]
        is_mixed[row] = differs
