"""Sparse matrix times dense block. The innermost loops run along a row, and vectorise."""

from __future__ import annotations

from numpy import uint32 as u32
from numpy import uint64 as u64

from gpuedge._backends.kernels.jit import kernel
from gpuedge._backends.structures import Array


@kernel
def multiply(
    start: int, stop: int, indptr: Array, indices: Array, data: Array, scale: Array, rows: Array,
    X: Array, out: Array,
) -> None:  # fmt: skip
    """For each r in turn, set ``out[rows[r]] = scale[r] * X[rows[r]] + A[r] @ X``.

    Empty `rows` stand for the identity, and an empty `scale` for ones. With `out` being X, this is
    a triangular solve.
    """
    width = u64(X.shape[1])
    for r in range(u64(start), u64(stop)):
        i = u32(rows[r]) if len(rows) else u32(r)
        factor = scale[r] if len(scale) else 1.0
        for c in range(width):
            out[i, c] = factor * X[i, c]
        for entry in range(u64(indptr[r]), u64(indptr[r + u64(1)])):
            j = u32(indices[entry])
            a_ij = data[entry]
            for c in range(width):
                out[i, c] += a_ij * X[j, c]


@kernel
def collect(
    start: int, stop: int, out_indptr: Array, out_edges: Array, in_indptr: Array, in_edges: Array,
    at_source: Array, at_target: Array, X: Array, V: Array,
) -> None:  # fmt: skip
    """Set ``V = C @ X``: sum each vertex's edges."""
    width = u64(X.shape[1])
    for v in range(u64(start), u64(stop)):
        for c in range(width):
            V[v, c] = 0.0
        for entry in range(u64(out_indptr[v]), u64(out_indptr[v + u64(1)])):
            p = u32(out_edges[entry])
            weight = at_source[p]
            for c in range(width):
                V[v, c] += weight * X[p, c]
        for entry in range(u64(in_indptr[v]), u64(in_indptr[v + u64(1)])):
            p = u32(in_edges[entry])
            weight = at_target[p]
            for c in range(width):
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
    width = u64(len(values))
    for v in range(u64(start), u64(stop)):
        for c in range(width):
            V[v, c] = 0.0
        for indptr, edges, onto in (
            (out_indptr, out_edges, onto_source),
            (in_indptr, in_edges, onto_target),
        ):
            for entry in range(u64(indptr[v]), u64(indptr[v + u64(1)])):
                p = u32(edges[entry])
                s = u32(source[p])
                t = u32(target[p])
                from_s = onto[p] * at_source[p]
                from_t = onto[p] * at_target[p]
                slope = inverse_diagonal[p]
                for c in range(width):
                    V[v, c] += (1 + slope * values[c]) * (from_s * U[s, c] + from_t * U[t, c])
