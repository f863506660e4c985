"""Sparse matrix times dense block. The innermost loops run along a row, and vectorise."""

from __future__ import annotations

from numpy import uint32 as u32
from numpy import uint64 as u64

from gpuedge._backends.kernels.jit import inline, kernel
from gpuedge._backends.structures import Array

VERTICES_AT_ONCE = 128
"""The edges of this many vertices are summed in one loop, while their sums stay in cache. A loop
for each vertex would be so short that mispredicting its end would take most of the time."""


@inline
def _add_rows(
    first: int, last: int, indices: Array, data: Array, X: Array, out: Array, i: int
) -> None:
    """Add ``data[entry] * X[indices[entry]]`` to ``out[i]``, for the entries from first to last.

    A row is so short that starting the loop along it costs more than the loop. So that takes four
    entries at a time, and where they run out, the last is repeated with a factor of zero.
    """
    end = u64(last)
    if X.shape[1] == 1:  # there is no loop to start
        total = 0.0
        for entry in range(u64(first), end):
            total += data[entry] * X[u32(indices[entry]), 0]
        out[i, 0] += total
        return
    for e0 in range(u64(first), end, u64(4)):
        e1 = min(e0 + u64(1), end - u64(1))
        e2 = min(e0 + u64(2), end - u64(1))
        e3 = min(e0 + u64(3), end - u64(1))
        a0 = data[e0]
        a1 = data[e1] if e1 > e0 else 0.0
        a2 = data[e2] if e2 > e1 else 0.0
        a3 = data[e3] if e3 > e2 else 0.0
        j0 = u32(indices[e0])
        j1 = u32(indices[e1])
        j2 = u32(indices[e2])
        j3 = u32(indices[e3])
        for c in range(u64(X.shape[1])):
            out[i, c] += a0 * X[j0, c] + a1 * X[j1, c] + a2 * X[j2, c] + a3 * X[j3, c]


@kernel
def multiply(
    start: int, stop: int, indptr: Array, indices: Array, data: Array, diagonal: Array, X: Array,
    out: Array,
) -> None:  # fmt: skip
    """Set ``out = (A + diag(diagonal)) @ X``."""
    for i in range(u64(start), u64(stop)):
        own = diagonal[i]
        for c in range(u64(X.shape[1])):
            out[i, c] = own * X[i, c]
        _add_rows(indptr[i], indptr[i + u64(1)], indices, data, X, out, i)


@kernel
def substitute(
    start: int, stop: int, indptr: Array, indices: Array, data: Array, scale: Array, rows: Array,
    X: Array,
) -> None:  # fmt: skip
    """For each r in turn, set ``X[rows[r]] = scale[r] * X[rows[r]] + A[r] @ X``.

    An empty `scale` stands for ones.
    """
    for r in range(u64(start), u64(stop)):
        i = u32(rows[r])
        if len(scale):
            own = scale[r]
            for c in range(u64(X.shape[1])):
                X[i, c] *= own
        _add_rows(indptr[r], indptr[r + u64(1)], indices, data, X, X, i)


@inline
def _clear(V: Array, start: int, stop: int) -> None:
    for v in range(u64(start), u64(stop)):
        for c in range(u64(V.shape[1])):
            V[v, c] = 0.0


@kernel
def collect(
    start: int, stop: int, source: Array, target: Array, out_indptr: Array, out_edges: Array,
    in_indptr: Array, in_edges: Array, at_source: Array, at_target: Array, X: Array, V: Array,
) -> None:  # fmt: skip
    """Set ``V = C @ X``: sum each vertex's edges."""
    leaving = (source, out_indptr, out_edges, at_source)
    entering = (target, in_indptr, in_edges, at_target)
    for first in range(start, stop, VERTICES_AT_ONCE):
        last = min(first + VERTICES_AT_ONCE, stop)
        _clear(V, first, last)
        for end, indptr, edges, at_end in (leaving, entering):
            for entry in range(u64(indptr[first]), u64(indptr[last])):
                p = u32(edges[entry])
                v = u32(end[p])
                weight = at_end[p]
                for c in range(u64(X.shape[1])):
                    V[v, c] += weight * X[p, c]


@kernel
def scatter(
    start: int, stop: int, source: Array, target: Array, at_source: Array, at_target: Array,
    X: Array, V: Array,
) -> None:  # fmt: skip
    """Add some edges' part of ``C @ X`` to V."""
    for p in range(u64(start), u64(stop)):
        for end, at_end in ((source, at_source), (target, at_target)):
            v = u32(end[p])
            weight = at_end[p]
            for c in range(u64(X.shape[1])):
                V[v, c] += weight * X[p, c]


@kernel
def spread(
    start: int, stop: int, source: Array, target: Array, at_source: Array, at_target: Array,
    V: Array, factor: float, diagonal: Array, X: Array, out: Array,
) -> None:  # fmt: skip
    """Set ``out = diag(diagonal) @ X + factor * C.T @ V``: give each edge its two ends' values."""
    width = u64(X.shape[1])
    for p in range(u64(start), u64(stop)):
        s = u32(source[p])
        t = u32(target[p])
        own = diagonal[p]
        from_s = factor * at_source[p]
        from_t = factor * at_target[p]
        for c in range(width):
            out[p, c] = own * X[p, c] + from_s * V[s, c] + from_t * V[t, c]


@kernel
def lift(
    start: int, stop: int, source: Array, target: Array, at_source: Array, at_target: Array,
    U: Array, inverse_diagonal: Array, values: Array, first_column: int, Y: Array,
) -> None:  # fmt: skip
    """Put ``(1 + outer(inverse_diagonal, values)) * (C.T @ U)`` in Y, from `first_column` on."""
    width = u64(len(values))
    for p in range(u64(start), u64(stop)):
        s = u32(source[p])
        t = u32(target[p])
        from_s = at_source[p]
        from_t = at_target[p]
        slope = inverse_diagonal[p]
        for c in range(width):
            correction = 1 + slope * values[c]
            Y[p, u64(first_column) + c] = correction * (from_s * U[s, c] + from_t * U[t, c])


@kernel
def collect_lifted(
    start: int, stop: int, source: Array, target: Array, out_indptr: Array, out_edges: Array,
    in_indptr: Array, in_edges: Array, onto_source: Array, onto_target: Array, at_source: Array,
    at_target: Array, U: Array, inverse_diagonal: Array, values: Array, V: Array,
) -> None:  # fmt: skip
    """Sum each vertex's edges as `lift` would give them, weighted `onto_...`, and store none."""
    leaving = (source, out_indptr, out_edges, onto_source)
    entering = (target, in_indptr, in_edges, onto_target)
    for first in range(start, stop, VERTICES_AT_ONCE):
        last = min(first + VERTICES_AT_ONCE, stop)
        _clear(V, first, last)
        for end, indptr, edges, onto in (leaving, entering):
            for entry in range(u64(indptr[first]), u64(indptr[last])):
                p = u32(edges[entry])
                v = u32(end[p])
                s = u32(source[p])
                t = u32(target[p])
                from_s = onto[p] * at_source[p]
                from_t = onto[p] * at_target[p]
                slope = inverse_diagonal[p]
                for c in range(u64(len(values))):
                    V[v, c] += (1 + slope * values[c]) * (from_s * U[s, c] + from_t * U[t, c])
