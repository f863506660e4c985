"""One round of Gaussian elimination, row by row. Each call covers rows lo to hi.

Unsigned indices spare Numba its test for negative ones.
"""

from __future__ import annotations

import numpy as np
from numpy import uint32 as u32
from numpy import uint64 as u64

from gpuedge._backends.kernels.jit import inline, kernel
from gpuedge._backends.structures import Array

OUT = 2**62
"""The priority of a row that cannot be picked. A picked row has `PICKED`."""
PICKED = -1


@inline
def _scramble(x: Array) -> Array:
    x = u32((x ^ (x >> u32(16))) * u32(0x21F0AAAD))
    x = u32((x ^ (x >> u32(15))) * u32(0x735A2D97))
    return u32(x ^ (x >> u32(15)))


@kernel
def prioritize(lo: int, hi: int, ptr: Array, allowed: Array, salt: int, priority: Array) -> None:
    """Rank rows by length, then at random."""
    for i in range(lo, hi):
        rank = ((ptr[i + 1] - ptr[i]) << 32) | np.int64(_scramble(u32(i + salt)))
        priority[i] = rank if allowed[i] else OUT


@kernel
def contest(
    lo: int, hi: int, ptr: Array, idx: Array, pick: bool, priority: Array, after: Array
) -> None:
    """Pick rows that beat all their neighbours, or else rule out the neighbours of picks."""
    for i in range(u64(lo), u64(hi)):
        own = priority[i]
        if own != OUT and own != PICKED:
            best = OUT
            for e in range(u64(ptr[i]), u64(ptr[i + u64(1)])):
                best = min(best, priority[u32(idx[e])])
            own = OUT if best == PICKED else PICKED if pick and own < best else own
        after[i] = own


@kernel
def multipliers(
    lo: int, hi: int, ptr: Array, idx: Array, val: Array, excess: Array, rows: Array,
    names: Array, new_ptr: Array, new_idx: Array, new_val: Array, pivots: Array,
) -> None:  # fmt: skip
    """Copy out the rows to be eliminated, over their pivots."""
    for r in range(lo, hi):
        start, stop = u64(ptr[rows[r]]), u64(ptr[rows[r] + 1])
        pivot = excess[rows[r]]
        for e in range(start, stop):
            pivot += abs(val[e])
        pivots[r], slot = pivot, u64(new_ptr[r])
        for e in range(start, stop):
            new_idx[slot], new_val[slot] = names[u32(idx[e])], -val[e] / pivot
            slot += u64(1)


@kernel
def merge(ptr: Array, idx: Array, val: Array, excess: Array, table: Array) -> int:
    """Add up each row's repeated columns, in place; `ptr` holds each row's end.

    `table` hashes a column to its place, and starts as -1. What an earlier row left there
    points below this row's start, so nothing is cleared.
    """
    mask, start, end = u64(len(table) - 1), 0, 0
    for r in range(len(ptr)):
        first = end
        for e in range(u64(start), u64(ptr[r])):
            j, value = idx[e], val[e]
            h = (u64(j) * u64(0x9E3779B97F4A7C15) >> u64(32)) & mask
            while table[h] >= first and idx[u64(table[h])] != j:
                h = (h + u64(1)) & mask
            if table[h] >= first:
                slot = u64(table[h])
                if (val[slot] < 0) != (value < 0):
                    excess[r] += 2 * min(abs(val[slot]), abs(value))
                val[slot] += value
            else:
                table[h], idx[u64(end)], val[u64(end)] = end, j, value
                end += 1
        start, ptr[r] = ptr[r], end
    return end


@kernel
def vertex_rows(
    lo: int, hi: int, source: Array, target: Array, out_ptr: Array, out_edges: Array,
    in_ptr: Array, in_edges: Array, values: Array, ends: Array, excess: Array, idx: Array,
    val: Array,
) -> None:  # fmt: skip
    """List a vertex matrix's entries, unmerged, with a slot to spare; `ends` marks the rows."""
    end = u64(0)
    for v in range(lo, hi):
        for e in range(u64(out_ptr[v]), u64(out_ptr[v + 1])):
            p = u32(out_edges[e])
            idx[end], val[end] = target[p], values[p]
            end += u64(values[p] != 0)
        for e in range(u64(in_ptr[v]), u64(in_ptr[v + 1])):
            p = u32(in_edges[e])
            idx[end], val[end] = source[p], values[p]
            end += u64(values[p] != 0)
        ends[v], excess[v] = end, 0.0


@kernel
def schur_room(lo: int, hi: int, ptr: Array, idx: Array, chosen: Array, kept: Array) -> int:
    """Count the most entries that `schur_rows` can list."""
    room = 0
    for r in range(lo, hi):
        for e in range(u64(ptr[kept[r]]), u64(ptr[kept[r] + 1])):
            v = u32(idx[e])
            room += 1 + chosen[v] * (ptr[v + u32(1)] - ptr[v])
    return room


@kernel
def schur_rows(
    lo: int, hi: int, ptr: Array, idx: Array, val: Array, excess: Array, chosen: Array,
    kept: Array, new: Array, density: float, salt: int, ends: Array, new_excess: Array,
    out_idx: Array, out_val: Array,
) -> None:  # fmt: skip
    """List a Schur complement's entries, as `vertex_rows` does."""
    end = u64(0)
    for r in range(lo, hi):
        i = kept[r]
        own, key = excess[i], _scramble(u32(i + salt))
        for e in range(u64(ptr[i]), u64(ptr[i + 1])):
            v, a = u32(idx[e]), val[e]
            if not chosen[v]:
                out_idx[end], out_val[end] = new[v], a
                end += u64(1)
                continue
            start, stop = u64(ptr[v]), u64(ptr[v + u32(1)])
            pivot, strongest = excess[v], 0.0
            for g in range(start, stop):
                pivot, strongest = pivot + abs(val[g]), max(strongest, abs(val[g]))
                a = val[g] if idx[g] == i else a  # v's own copy, so that j draws as i does
            own += abs(a) * excess[v] / pivot
            inverse = 1 / pivot
            for g in range(start, stop):
                j, b = idx[g], val[g]
                fill, keep = -(a * b) * inverse, j != i
                chance = density * (abs(a) + abs(b)) * inverse
                if chance < 1 and max(abs(a), abs(b)) != strongest:
                    draw = _scramble(
                        u32(u32(key + _scramble(u32(j + salt))) ^ _scramble(u32(v + salt)))
                    )
                    fill, keep = fill / chance, keep & (draw < chance * 2.0**32)
                out_idx[end], out_val[end] = new[u32(j)], fill
                end += u64(keep)
        ends[r], new_excess[r] = end, own


@kernel
def absolute_sums(lo: int, hi: int, ptr: Array, val: Array, out: Array) -> None:
    """Sum the magnitudes in each row."""
    for i in range(lo, hi):
        total = 0.0
        for e in range(u64(ptr[i]), u64(ptr[i + 1])):
            total += abs(val[e])
        out[i] = total
