"""The direct route for small problems and subproblems, at full precision."""

from __future__ import annotations

from gpuedge._backends import memory
from gpuedge._backends.structures import Array, BlockMap
from gpuedge._eigen.iterations.ritz import Ritz
from gpuedge._errors import TooLargeError
from gpuedge._operators.pairs import Operator

COPIES = 6
"""Copies of the matrix that are alive at the peak."""
BYTES_PER_ENTRY = 8 * COPIES
SURELY_FREE_BYTES = 2**28
"""Below this, it is not worth asking how much memory there is."""


def solve_dense(L: Operator, width: int) -> Ritz:
    """Return the lowest `width` pairs of L. In a team, every process solves the whole problem."""
    if L.team.size == 1:
        return _lowest_pairs(L, width)
    rows = L.backend.xp.arange(L.size, dtype="int32")
    return padded_with_zeros(L, rows, _lowest_pairs(L.subset(rows), width))


def _lowest_pairs(L: Operator, width: int) -> Ritz:
    """Diagonalise ``(L + shift)⁻¹``, whose largest eigenvalues are ``1 / (λ + shift)``.

    Edge volumes can span ten orders of magnitude, and the error of `eigh` is relative to the
    largest eigenvalue. In the inverse, the wanted end of the spectrum is the large one.
    """
    backend = L.backend
    xp = backend.xp
    m = L.size
    need = BYTES_PER_ENTRY * m * m
    if need > SURELY_FREE_BYTES and need > backend.free_bytes(need):
        raise TooLargeError(
            f"{width:,} eigenvectors of {m:,} edges need about {memory.pretty(need)}; "
            "ask for fewer clusters"
        )
    A = _dense_matrix(L)
    # The last wanted eigenvalue is of the order of the diagonal entry of the same rank.
    diagonal = xp.sort(A.diagonal())
    shift = float(diagonal[width - 1]) or float(diagonal[-1]) or 1.0
    inverse = _shifted_inverse(L, A, shift)
    inverse_values, Y = xp.linalg.eigh(inverse)
    inverse_values = xp.ascontiguousarray(inverse_values[::-1][:width])
    # `eigh` leaves the same error in every row, which a huge diagonal entry would magnify in the
    # residual. One more product with the inverse shrinks it again.
    Y = inverse @ xp.ascontiguousarray(Y[:, ::-1][:, :width]) / inverse_values
    return Ritz(1 / backend.to_host(inverse_values) - shift, Y)


def exact_preconditioner(L: Operator, shift: float) -> BlockMap:
    """Return the product with ``(L + shift)⁻¹``, for a small L that one process holds."""
    inverse = _shifted_inverse(L, _dense_matrix(L), shift)
    return lambda R: inverse @ R


def _dense_matrix(L: Operator) -> Array:
    sparse = L.assemble()
    A = L.backend.xp.zeros((L.size, L.size))
    A[L.backend.indexing.entry_rows(sparse.indptr), sparse.indices] = sparse.data
    return A


def _shifted_inverse(L: Operator, A: Array, shift: float) -> Array:
    """Return ``(A + shift)⁻¹``. A is overwritten."""
    xp = L.backend.xp
    each = xp.arange(len(A))
    A[each, each] += shift
    # Scaled to a unit diagonal, the matrix is inverted accurately however uneven its rows were.
    scale = A[each, each] ** -0.5
    scale = scale[:, None] * scale
    return xp.linalg.inv(A * scale) * scale


def padded_with_zeros(L: Operator, rows: Array, ritz: Ritz) -> Ritz:
    """Turn the pairs of ``L.subset(rows)`` into this process's part of vectors on all edges."""
    backend = L.backend
    values = ritz.values
    vectors = ritz.vectors
    if L.team.size > 1:
        values, vectors = L.team.broadcast((values, backend.to_host(vectors)))
    start = L.team.offset(len(rows))
    X = backend.xp.zeros((L.size, len(values)))
    X[rows] = backend.asarray(vectors[start : start + len(rows)])
    return Ritz(values, X, ritz.n_iter)
