"""Passes over tall, thin blocks. NumPy would start its inner loop afresh for every short row."""

from __future__ import annotations

from numpy import uint64 as u64

from gpuedge._backends.kernels.jit import kernel
from gpuedge._backends.structures import Array


@kernel
def add_columns(X: Array, factors: Array, Y: Array, out: Array) -> None:
    """Set ``out = X + factors * Y``."""
    for i in range(len(X)):
        for c in range(X.shape[1]):
            out[i, c] = X[i, c] + factors[c] * Y[i, c]


@kernel
def column_dots(X: Array, Y: Array, sums: Array) -> None:
    """Add ``X * Y``, summed down each column, to `sums`."""
    for i in range(len(X)):
        for c in range(X.shape[1]):
            sums[c] += X[i, c] * Y[i, c]


@kernel
def copy_columns(
    X: Array, first: int, count: int, scale: Array, out: Array, first_out: int
) -> None:
    """Copy `count` columns of X into `out`, times each row's `scale` unless that is empty."""
    for i in range(len(X)):
        factor = scale[i] if len(scale) else 1.0
        for c in range(u64(count)):
            out[i, u64(first_out) + c] = factor * X[i, u64(first) + c]
