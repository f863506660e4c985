"""Sparse matrix times dense block. Each call covers rows lo to hi."""

from __future__ import annotations

import numpy as np

from gpuedge._backends.kernels.jit import inline, kernel
from gpuedge._backends.kernels.lanes import LANES, fma, load, prefetch, store, zero
from gpuedge._backends.structures import Array

_AHEAD = np.uint64(24)
"""Entries between asking for a row and using it."""


@inline
def _later(items: Array, place: Array, steps: Array) -> Array:
    return items[min(place + steps, np.uint64(len(items) - 1))]


@kernel
def multiply(
    lo: int, hi: int, ptr: Array, idx: Array, val: Array, scale: Array, rows: Array, X: Array,
    out: Array,
) -> None:  # fmt: skip
    """Serve `multiply` (with no `rows`) and `substitute` (with `out` being X)."""
    for r in range(np.uint64(lo), np.uint64(hi)):
        row = np.int64(r)
        if len(rows):
            prefetch(X, _later(rows, r, _AHEAD >> np.uint64(1)), 0)
            row = rows[r]
        for c in range(0, X.shape[1], LANES):
            total = fma(scale[r] if len(scale) else 1.0, load(X, row, c), zero())
            for e in range(np.uint64(ptr[r]), np.uint64(ptr[r + np.uint64(1)])):
                prefetch(X, _later(idx, e, _AHEAD), c)
                total = fma(val[e], load(X, idx[e], c), total)
            store(out, row, c, total)


@kernel
def collect(
    lo: int, hi: int, out_ptr: Array, out_edges: Array, in_ptr: Array, in_edges: Array,
    at_source: Array, at_target: Array, X: Array, V: Array,
) -> None:  # fmt: skip
    """Sum each vertex's edges."""
    for v in range(lo, hi):
        for c in range(0, X.shape[1], LANES):
            total = zero()
            for e in range(np.uint64(out_ptr[v]), np.uint64(out_ptr[v + 1])):
                p = np.uint32(out_edges[e])
                total = fma(at_source[p], load(X, p, c), total)
            for e in range(np.uint64(in_ptr[v]), np.uint64(in_ptr[v + 1])):
                p = np.uint32(in_edges[e])
                total = fma(at_target[p], load(X, p, c), total)
            store(V, v, c, total)


@kernel
def spread(
    lo: int, hi: int, source: Array, target: Array, at_source: Array, at_target: Array, V: Array,
    factor: float, diagonal: Array, X: Array, out: Array,
) -> None:  # fmt: skip
    """Give each edge the values of its two ends, on top of its own."""
    for p in range(np.uint64(lo), np.uint64(hi)):
        for c in range(0, X.shape[1], LANES):
            total = fma(diagonal[p], load(X, p, c), zero())
            total = fma(factor * at_source[p], load(V, source[p], c), total)
            store(out, p, c, fma(factor * at_target[p], load(V, target[p], c), total))


@kernel
def lift(
    lo: int, hi: int, source: Array, target: Array, at_source: Array, at_target: Array, V: Array,
    tilt: Array, values: Array, first: int, out: Array,
) -> None:  # fmt: skip
    """Fill the columns of `out` from `first` on. It may spoil later ones: go left to right."""
    for p in range(np.uint64(lo), np.uint64(hi)):
        for c in range(0, values.shape[1], LANES):
            y = fma(at_source[p], load(V, source[p], c), zero())
            y = fma(at_target[p], load(V, target[p], c), y)
            store(out, p, first + c, fma(fma(tilt[p], load(values, 0, c), zero()), y, y))


@kernel
def collect_lifted(
    lo: int, hi: int, source: Array, target: Array, out_ptr: Array, out_edges: Array,
    in_ptr: Array, in_edges: Array, onto_source: Array, onto_target: Array, at_source: Array,
    at_target: Array, V: Array, tilt: Array, values: Array, out: Array,
) -> None:  # fmt: skip
    """Sum each vertex's edges as `lift` would give them, without storing any."""
    for v in range(lo, hi):
        for c in range(0, out.shape[1], LANES):
            total, own, theta = zero(), load(V, v, c), load(values, 0, c)
            for e in range(np.uint64(out_ptr[v]), np.uint64(out_ptr[v + 1])):
                p = np.uint32(out_edges[e])
                y = fma(at_target[p], load(V, target[p], c), fma(at_source[p], own, zero()))
                total = fma(onto_source[p], fma(fma(tilt[p], theta, zero()), y, y), total)
            for e in range(np.uint64(in_ptr[v]), np.uint64(in_ptr[v + 1])):
                p = np.uint32(in_edges[e])
                y = fma(at_target[p], own, fma(at_source[p], load(V, source[p], c), zero()))
                total = fma(onto_target[p], fma(fma(tilt[p], theta, zero()), y, y), total)
            store(out, v, c, total)
