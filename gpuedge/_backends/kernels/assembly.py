"""Assembling a matrix over the edges that touch."""

from __future__ import annotations

from gpuedge._backends.kernels.jit import inline, kernel
from gpuedge._backends.structures import Array

EXHAUSTED = 2**31 - 1
"""Above any edge's number."""


@inline
def _peek(edges: Array, cursor: int, stop: int) -> int:
    return edges[cursor] if cursor < stop else EXHAUSTED


@kernel
def assemble(
    start: int, stop: int, source: Array, target: Array, out_indptr: Array, out_edges: Array,
    in_indptr: Array, in_edges: Array, nu: Array, alike: float, through: float, diagonal: Array,
    scale: Array, indptr: Array, indices: Array, data: Array,
) -> None:  # fmt: skip
    """Build the rows of a `PairRule`, by merging the four sorted edge lists at an edge's two ends.

    If `indices` is empty, this only counts each row's entries, into `indptr`.
    """
    counting = len(indices) == 0
    for p in range(start, stop):
        s = source[p]
        t = target[p]
        # Cursors on the edges that leave and enter s and t.
        out_s = out_indptr[s]
        in_s = in_indptr[s]
        out_t = out_indptr[t]
        in_t = in_indptr[t]
        count = 0
        while True:
            leaves_s = _peek(out_edges, out_s, out_indptr[s + 1])
            enters_s = _peek(in_edges, in_s, in_indptr[s + 1])
            leaves_t = _peek(out_edges, out_t, out_indptr[t + 1])
            enters_t = _peek(in_edges, in_t, in_indptr[t + 1])
            q = min(leaves_s, enters_s, leaves_t, enters_t)
            if q == EXHAUSTED:
                break
            value = 0.0
            if leaves_s == q:
                value += nu[s] * alike
                out_s += 1
            if enters_s == q:
                value += nu[s] * through
                in_s += 1
            if leaves_t == q:
                value += nu[t] * through
                out_t += 1
            if enters_t == q:
                value += nu[t] * alike
                in_t += 1
            if q == p and diagonal[p] == 0:
                continue
            if not counting:
                indices[indptr[p] + count] = q
                data[indptr[p] + count] = diagonal[p] if q == p else value * (scale[p] * scale[q])
            count += 1
        if counting:
            indptr[p] = count
