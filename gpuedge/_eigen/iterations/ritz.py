"""What every eigenvalue iteration shares: its problem, its stopping rule, and Rayleigh-Ritz."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpuedge._backends.structures import Array, BlockMap
from gpuedge._eigen.blocks import Space, symmetric

EPS = float(np.finfo(float).eps)
ROUNDING = 500 * EPS
"""The residual that rounding alone can leave, relative to the size of the matrix's diagonal."""
FULL_PRECISION = 1e-10
"""The finest tolerance that an iteration is ever asked for."""
SPECTRUM_RANGE = 100
"""An eigenvalue is judged as if it were at least λ_k over this: zero has no scale of its own."""
SINGULAR = 1e-15
"""The least that an eigenvalue of a scaled Gram matrix is taken to be."""


@dataclass(frozen=True)
class Eigenproblem:
    """``A x = λ x``, for a symmetric, positive semi-definite A."""

    space: Space
    apply: BlockMap
    """Returns ``A @ X`` as a new block."""
    precondition: BlockMap
    """Returns about ``A⁻¹ R``, and may overwrite R."""
    magnitude: float
    """The size of A's diagonal, which sets the level of rounding."""
    zero: float = -np.inf
    """An iteration ends once all its wanted values are down to this. See ``inverse.py``."""

    def residuals(self, X: Array, values: np.ndarray) -> Array:
        """Return ``A X - X diag(values)``."""
        product = self.apply(X)
        return self.space.add(product, -values, X, out=product)


class StoppingRule(NamedTuple):
    """Stop once the lowest k pairs meet `allowed_residuals` for `tol`, or at `max_iter` steps."""

    k: int
    tol: float
    max_iter: int


class Ritz(NamedTuple):
    """Approximate eigenpairs, and the steps that they took."""

    values: np.ndarray
    """(b,), ascending, on the host."""
    vectors: Array
    """(n, b), orthonormal."""
    n_iter: int = 0


def eigenvalue_scales(values: np.ndarray, k: int) -> np.ndarray:
    """Return what each of some ascending values is judged against: ``max(λ, λ_k / 100)``."""
    return np.maximum(values, values[:k][-1] / SPECTRUM_RANGE)


def allowed_residuals(values: np.ndarray, k: int, tol: float, magnitude: float) -> np.ndarray:
    """Return the largest ``‖A x - λ x‖`` that counts as converged, for each value.

    It is relative, as eigenvalues of 1e-7 are common, and an absolute one would mean nothing.
    """
    return tol * eigenvalue_scales(values, k) + ROUNDING * magnitude


def rayleigh_ritz(problem: Eigenproblem, blocks: list[Array], width: int) -> Ritz:
    """Return the lowest `width` Ritz pairs in the span of some blocks.

    The blocks are overwritten and the list is emptied, so that their memory can go.
    """
    space = problem.space
    basis: list[Array] = []
    while blocks:
        X = space.orthonormalize(blocks.pop(0), basis)
        if X.shape[1]:
            basis.append(X)
    H = np.hstack([space.gram(basis, problem.apply(X)) for X in basis])
    values, C = space.eigh(H)
    return Ritz(values[:width], space.combine(basis, C[:, :width]))


def generalized_eigh(H: np.ndarray, G: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Solve the small problem ``H c = θ G c``, with θ ascending and the c orthonormal in G.

    G is diagonalised, where LAPACK would take its Cholesky factor and fail if it is singular.
    """
    scale = np.diag(G) ** -0.5
    values, Q = np.linalg.eigh(symmetric(G) * np.outer(scale, scale))
    T = scale[:, None] * Q / np.sqrt(np.maximum(values, SINGULAR))
    theta, C = np.linalg.eigh(symmetric(T.T @ H @ T))
    return theta, T @ C
