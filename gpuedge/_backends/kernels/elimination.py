"""One round of Gaussian elimination, row by row.

Kernels that list entries write every candidate, and keep it only by moving the end on. A branch
there would often be mispredicted. So their outputs need a spare slot. `build_by_rows` states what
else they are given, and what they return.
"""

from __future__ import annotations

import numpy as np
from numpy import uint32 as u32
from numpy import uint64 as u64

from gpuedge._backends.hashing import HASH_RANGE
from gpuedge._backends.kernels.hashing import scramble
from gpuedge._backends.kernels.jit import inline, kernel
from gpuedge._backends.structures import TINY, Array

# In the search for an independent set, a low priority comes first. These two lie outside its range.
CHOSEN = -1
RULED_OUT = 2**62


@kernel
def absolute_sums(start: int, stop: int, indptr: Array, data: Array, sums: Array) -> None:
    """Add up the magnitudes in each row."""
    for i in range(u64(start), u64(stop)):
        total = 0.0
        for entry in range(u64(indptr[i]), u64(indptr[i + u64(1)])):
            total += abs(data[entry])
        sums[i] = total


@kernel
def prioritize(
    start: int, stop: int, indptr: Array, allowed: Array, seed: int, priority: Array
) -> None:
    """Rank the allowed rows by length, and then at random."""
    for i in range(start, stop):
        rank = (indptr[i + 1] - indptr[i]) * HASH_RANGE + np.int64(scramble(u32(i + seed)))
        priority[i] = rank if allowed[i] else RULED_OUT


@kernel
def compare_with_neighbours(
    start: int, stop: int, indptr: Array, indices: Array, choosing: bool, priority: Array,
    updated: Array,
) -> None:  # fmt: skip
    """Rule out the neighbours of chosen rows. If `choosing`, choose rows that come first."""
    for i in range(u64(start), u64(stop)):
        own = priority[i]
        if own != RULED_OUT and own != CHOSEN:
            first = RULED_OUT
            for entry in range(u64(indptr[i]), u64(indptr[i + u64(1)])):
                first = min(first, priority[u32(indices[entry])])
            if first == CHOSEN:
                own = RULED_OUT
            elif choosing and own < first:
                own = CHOSEN
        updated[i] = own


@kernel
def multipliers(
    start: int, stop: int, indptr: Array, indices: Array, data: Array, excess: Array, rows: Array,
    new_column: Array, new_indptr: Array, new_indices: Array, new_data: Array, pivots: Array,
) -> None:  # fmt: skip
    """Copy out `rows`, negated and divided by their diagonal entries, which go in `pivots`."""
    for r in range(start, stop):
        first = u64(indptr[rows[r]])
        last = u64(indptr[rows[r] + 1])
        pivot = excess[rows[r]]
        for entry in range(first, last):
            pivot += abs(data[entry])
        pivots[r] = pivot
        position = u64(new_indptr[r])
        for entry in range(first, last):
            new_indices[position] = new_column[u32(indices[entry])]
            new_data[position] = -data[entry] / pivot
            position += u64(1)


@inline
def _merge_repeats(
    row_start: int, listed_end: int, slot: Array, indices: Array, data: Array
) -> tuple[int, float]:
    """Add up a row's repeated columns, in place. Return its new end, and the excess that cancelled.

    `slot` holds where each column was last stored, so one before `row_start` is of an earlier row.
    """
    end = row_start
    cancelled = 0.0
    for entry in range(u64(row_start), u64(listed_end)):
        column = indices[entry]
        value = data[entry]
        known = slot[u32(column)]
        position = end if known < row_start else known
        data[u64(end)] = 0.0
        indices[u64(end)] = column
        before = data[u64(position)]
        # This is the smaller magnitude if the signs differ, and otherwise 0.
        cancelled += max(min(before, -value), min(-before, value), 0.0)
        data[u64(position)] = before + value
        slot[u32(column)] = position
        end += 1 if known < row_start else 0
    return end, 2 * cancelled


@kernel
def vertex_rows(
    start: int, stop: int, source: Array, target: Array, out_indptr: Array, out_edges: Array,
    in_indptr: Array, in_edges: Array, values: Array, excess: Array, slot: Array, row_ends: Array,
    indices: Array, data: Array,
) -> int:  # fmt: skip
    """Add up each vertex's edges of nonzero value, by their other ends."""
    nnz = 0
    for v in range(start, stop):
        end = u64(nnz)
        for entry in range(u64(out_indptr[v]), u64(out_indptr[v + 1])):
            p = u32(out_edges[entry])
            indices[end] = target[p]
            data[end] = values[p]
            end += u64(1) if values[p] != 0 else u64(0)
        for entry in range(u64(in_indptr[v]), u64(in_indptr[v + 1])):
            p = u32(in_edges[entry])
            indices[end] = source[p]
            data[end] = values[p]
            end += u64(1) if values[p] != 0 else u64(0)
        nnz, excess[v] = _merge_repeats(nnz, end, slot, indices, data)
        row_ends[v] = nnz
    return nnz


@kernel
def count_schur_entries(
    start: int, stop: int, indptr: Array, indices: Array, chosen: Array, remaining: Array
) -> int:
    """Return a bound on the entries that `schur_rows` lists."""
    count = 0
    for r in range(start, stop):
        for entry in range(u64(indptr[remaining[r]]), u64(indptr[remaining[r] + 1])):
            v = u32(indices[entry])
            length = indptr[v + u32(1)] - indptr[v]
            count += 1 + (length if chosen[v] else 0)
    return count


@kernel
def schur_rows(
    start: int, stop: int, indptr: Array, indices: Array, data: Array, excess: Array,
    chosen: Array, remaining: Array, new_index: Array, density: float, seed: int,
    new_excess: Array, slot: Array, row_ends: Array, new_indices: Array, new_data: Array,
) -> int:  # fmt: skip
    """Make the rows of the Schur complement.

    Row i keeps its entries with other remaining rows. Through each chosen neighbour v, it gains
    ``-a_vi a_vj / a_vv`` for v's other neighbours j, thinned as `Elimination.schur` describes.
    """
    nnz = 0
    for r in range(start, stop):
        i = remaining[r]
        own_excess = excess[i]
        key_i = scramble(u32(i + seed))
        end = u64(nnz)
        for entry in range(u64(indptr[i]), u64(indptr[i + 1])):
            v = u32(indices[entry])
            a_vi = data[entry]
            if not chosen[v]:
                new_indices[end] = new_index[v]
                new_data[end] = a_vi
                end += u64(1)
                continue

            first = u64(indptr[v])
            last = u64(indptr[v + u32(1)])
            pivot = excess[v]
            strongest = 0.0
            for other in range(first, last):
                pivot += abs(data[other])
                strongest = max(strongest, abs(data[other]))
                # Row v's own copy may differ by rounding. With it, row j decides as row i does.
                a_vi = data[other] if indices[other] == i else a_vi
            over_pivot = 1 / pivot
            own_excess += abs(a_vi) * excess[v] * over_pivot
            key_v = scramble(u32(v + seed))
            is_thinned = density < np.inf and abs(a_vi) != strongest

            for other in range(first, last):
                j = indices[other]
                a_vj = data[other]
                fill = -(a_vi * a_vj) * over_pivot
                keep = j != i
                if is_thinned:
                    chance = min(density * (abs(a_vi) + abs(a_vj)) * over_pivot, 1.0)
                    chance = max(chance, 1.0 if abs(a_vj) == strongest else TINY)
                    draw = scramble(u32(key_i + scramble(u32(j + seed))) ^ key_v)
                    fill /= chance
                    keep &= draw < chance * HASH_RANGE
                new_indices[end] = new_index[u32(j)]
                new_data[end] = fill
                end += u64(1) if keep else u64(0)
        nnz, cancelled = _merge_repeats(nnz, end, slot, new_indices, new_data)
        row_ends[r] = nnz
        new_excess[r] = own_excess + cancelled
    return nnz
