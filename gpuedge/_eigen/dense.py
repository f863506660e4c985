"""The direct route for small problems, at full precision."""

from __future__ import annotations

from gpuedge._backends import memory
from gpuedge._backends.structures import Array
from gpuedge._eigen.lobpcg import Ritz
from gpuedge._errors import TooLargeError
from gpuedge._operators.pairs import Operator

DENSE_EDGES = 800


def suits_dense(L: Operator, width: int) -> bool:
    """Tell whether the problem is small, or most of its spectrum is wanted."""
    return L.total <= max(DENSE_EDGES, 5 * width)


def solve_dense(L: Operator, width: int) -> Ritz:
    """Return the lowest `width` pairs of an operator that one process holds."""
    backend, xp, m = L.backend, L.backend.xp, L.size
    if (need := 6 * 8 * m * m) > 2**28 and need > backend.free_bytes(need):
        raise TooLargeError(
            f"{width:,} eigenvectors of {m:,} edges need about {memory.pretty(need)}; "
            "ask for fewer clusters"
        )
    sparse, A, own = L.assemble(), xp.zeros((m, m)), xp.arange(m)
    A[backend.owners(sparse.ptr), sparse.idx] = sparse.val
    # Edge volumes can span ten orders of magnitude, and eigh's error is relative to the
    # largest entry. In the inverse of the equilibrated matrix, the wanted end is the large one.
    diagonal = xp.sort(A[own, own])
    shift = float(diagonal[width - 1]) or float(diagonal[-1]) or 1.0
    A[own, own] += shift
    scale = A[own, own] ** -0.5
    scale = scale[:, None] * scale
    inverse, Y = xp.linalg.eigh(xp.linalg.inv(A * scale) * scale)
    values = 1 / backend.to_host(inverse[::-1][:width]) - shift
    return Ritz(values, xp.ascontiguousarray(Y[:, ::-1][:, :width]), 0)


def placed(L: Operator, rows: Array, joined: Ritz) -> Ritz:
    """Turn the pairs of ``L.subset(rows)`` into this process's part of pairs of L."""
    backend, team, (values, vectors, _) = L.backend, L.team, joined
    if team.size > 1:
        values, vectors = team.agree((values, backend.to_host(vectors)))
    X, first = backend.xp.zeros((L.size, len(values))), team.before(len(rows))
    X[rows] = backend.asarray(vectors[first : first + len(rows)])
    return Ritz(values, X, joined.n_iter)
