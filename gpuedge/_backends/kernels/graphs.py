"""Counting sorts, union-find and matrix assembly."""

from __future__ import annotations

import numpy as np

from gpuedge._backends.kernels.jit import inline, kernel
from gpuedge._backends.structures import Array

_END = 2**31 - 1


@kernel
def sum_by(keys: Array, values: Array, out: Array) -> None:
    """Add each value to the total of its key."""
    for i in range(len(keys)):
        out[np.uint32(keys[i])] += values[i]


@kernel
def select(mask: Array, indices: Array, place: Array) -> None:
    """List where `mask` holds, with one slot to spare; and fill `place`, unless it is empty."""
    count = np.uint32(0)
    for i in range(len(mask)):
        indices[count] = i
        count = np.uint32(count + mask[i])
        if len(place):
            place[i] = np.int64(count) - 1


@kernel
def group(keys: Array, ptr: Array, members: Array) -> None:
    """Sort by counting. `ptr` starts as zeros, one longer than it ends up."""
    for i in range(len(keys)):
        ptr[np.uint32(keys[i] + 2)] += 1
    for g in range(2, len(ptr)):
        ptr[g] += ptr[g - 1]
    for i in range(len(keys)):
        cursor = np.uint32(keys[i] + 1)
        members[np.uint64(ptr[cursor])] = i
        ptr[cursor] += 1


@kernel
def transpose(
    ptr: Array, idx: Array, val: Array, names: Array, place: Array, new_ptr: Array,
    new_idx: Array, new_val: Array,
) -> None:  # fmt: skip
    """Transpose by counting. `new_ptr` starts as in `group`."""
    for e in range(len(idx)):
        new_ptr[np.uint32(place[np.uint32(idx[e])] + 2)] += 1
    for g in range(2, len(new_ptr)):
        new_ptr[g] += new_ptr[g - 1]
    for i in range(len(ptr) - 1):
        for e in range(np.uint64(ptr[i]), np.uint64(ptr[i + 1])):
            cursor = np.uint32(place[np.uint32(idx[e])] + 1)
            slot = np.uint64(new_ptr[cursor])
            new_idx[slot], new_val[slot] = names[i], val[e]
            new_ptr[cursor] += 1


@kernel
def components(source: Array, target: Array, root: Array) -> None:
    """Join the ends of each edge (Rem's union-find); `root` starts as the identity."""
    for p in range(len(source)):
        a, b = np.uint32(source[p]), np.uint32(target[p])
        while root[a] != root[b]:
            if root[a] < root[b]:
                a, b = b, a
            above = np.uint32(root[a])
            root[a] = root[b]
            if above == a:
                break
            a = above
    for v in range(len(root)):
        root[v] = root[root[v]]


@inline
def _head(members: Array, cursor: int, stop: int) -> int:
    return members[cursor] if cursor < stop else _END


@kernel
def assemble(
    lo: int, hi: int, source: Array, target: Array, out_ptr: Array, out_edges: Array,
    in_ptr: Array, in_edges: Array, nu: Array, alike: float, through: float, diagonal: Array,
    scale: Array, ptr: Array, idx: Array, val: Array,
) -> None:  # fmt: skip
    """Merge the four sorted edge lists at a row's two ends.

    With no room in `idx` it only counts, into `ptr`; otherwise it fills.
    """
    for p in range(lo, hi):
        s, t = source[p], target[p]
        a, b, c, d = out_ptr[s], in_ptr[s], out_ptr[t], in_ptr[t]
        count = 0
        while True:
            qa, qb = _head(out_edges, a, out_ptr[s + 1]), _head(in_edges, b, in_ptr[s + 1])
            qc, qd = _head(out_edges, c, out_ptr[t + 1]), _head(in_edges, d, in_ptr[t + 1])
            q = min(qa, qb, qc, qd)
            if q == _END:
                break
            a, b, c, d = a + (qa == q), b + (qb == q), c + (qc == q), d + (qd == q)
            if q == p and diagonal[p] == 0:
                continue
            if len(idx):
                value = nu[s] * (alike * (qa == q) + through * (qb == q))
                value += nu[t] * (alike * (qd == q) + through * (qc == q))
                idx[ptr[p] + count] = q
                val[ptr[p] + count] = diagonal[p] if q == p else value * (scale[p] * scale[q])
            count += 1
        if not len(idx):
            ptr[p] = count
