"""Tall, thin blocks. At these widths BLAS spends longer packing its operands than using them."""

from __future__ import annotations

from numpy import uint64 as u64

from gpuedge._backends.kernels.jit import kernel
from gpuedge._backends.kernels.lanes import LANES, fma, load, store, zero
from gpuedge._backends.structures import Array

_DEPTH = 64
"""Rows of B that stay in the first-level cache while every row of A meets them."""


@kernel
def product(A: Array, down: int, across: int, B: Array, out: Array, add: bool) -> None:
    """Set `out` to ``A @ B``, or add that. A is flat, with strides `down` and `across`."""
    last = len(out) - 1
    for first in range(0, len(B), _DEPTH):
        for i in range(0, len(out), 4):
            # Four rows at once fill the pipeline. At the end, the last row is simply repeated.
            j, k, m = min(i + 1, last), min(i + 2, last), min(i + 3, last)
            for c in range(0, out.shape[1], LANES):
                w = x = y = z = zero()
                if add or first:
                    w, x, y, z = load(out, i, c), load(out, j, c), load(out, k, c), load(out, m, c)
                for r in range(first, min(first + _DEPTH, len(B))):
                    b, at = load(B, r, c), r * across
                    w, x = fma(A[u64(i * down + at)], b, w), fma(A[u64(j * down + at)], b, x)
                    y, z = fma(A[u64(k * down + at)], b, y), fma(A[u64(m * down + at)], b, z)
                store(out, i, c, w)
                store(out, j, c, x)
                store(out, k, c, y)
                store(out, m, c, z)


@kernel
def add_columns(X: Array, factors: Array, Y: Array, out: Array) -> None:
    """Set ``out = X + factors * Y``."""
    for i in range(len(X)):
        for c in range(0, X.shape[1], LANES):
            store(out, i, c, fma(load(factors, 0, c), load(Y, i, c), load(X, i, c)))


@kernel
def copy_columns(X: Array, start: int, count: int, scale: Array, out: Array, to: int) -> None:
    """Copy some columns of X to some of `out`, times each row's `scale` if there is one."""
    for i in range(len(X)):
        factor = scale[i] if len(scale) else 1.0
        for c in range(u64(count)):
            out[i, u64(to) + c] = factor * X[i, u64(start) + c]


@kernel
def column_dots(X: Array, Y: Array, out: Array) -> None:
    """Sum ``X * Y`` down each column."""
    for c in range(0, X.shape[1], LANES):
        total = zero()
        for i in range(len(X)):
            total = fma(load(X, i, c), load(Y, i, c), total)
        store(out, 0, c, total)
