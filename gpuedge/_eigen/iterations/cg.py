"""Preconditioned conjugate gradients, on every column of a block at once."""

from __future__ import annotations

import numpy as np

from gpuedge._backends.structures import Array, BlockMap
from gpuedge._eigen.blocks import Space


def conjugate_gradients(
    space: Space,
    apply: BlockMap,
    precondition: BlockMap,
    X: Array,
    B: Array,
    goal: np.ndarray,
    max_iter: int,
    weights: Array | None = None,
) -> Array:
    """Solve ``A X = B``, for a symmetric, positive definite A.

    The names are those of Saad, *Iterative Methods for Sparse Linear Systems*, algorithm 9.1. Each
    column has its own α and β, which are zero once it has converged.

    Parameters
    ----------
    space : Space
    apply, precondition : callable
        Return ``A @ X``, and about ``A⁻¹ R``. The second may overwrite its argument.
    X : array of shape (n, b)
        The first guess, which is improved in place, and returned.
    B : array of shape (n, b)
        Overwritten by the residuals.
    goal : host array of shape (b,)
        A column has converged once ``‖weights * (b - A x)‖`` is at most this.
    max_iter : int
    weights : array of shape (n,), optional
    """
    R = space.add(B, -1.0, apply(X), out=B)
    P = None
    rho = np.ones(len(goal))
    for _ in range(max_iter):
        active = _weighted_squares(space, R, weights) > goal**2
        if not active.any():
            break
        Z = precondition(R.copy())
        previous_rho = rho
        rho = space.dots(R, Z)
        beta = _quotient(rho, previous_rho, active)
        P = Z if P is None else space.add(Z, beta, P, out=Z)
        AP = apply(P)
        alpha = _quotient(rho, space.dots(P, AP), active)
        space.add(X, alpha, P, out=X)
        space.add(R, -alpha, AP, out=R)
        del AP
    return X


def _weighted_squares(space: Space, R: Array, weights: Array | None) -> np.ndarray:
    if weights is None:
        return space.dots(R, R)
    blocks = space.backend.blocks

    def on_piece(rows: slice) -> Array:
        weighted = blocks.rescale(R[rows].copy(), weights[rows])
        return blocks.column_dots(weighted, weighted)

    return space.sum(on_piece, R.shape[1])


def _quotient(a: np.ndarray, b: np.ndarray, active: np.ndarray) -> np.ndarray:
    """Return ``a / b``, or zero for a column that is finished or has broken down."""
    return np.divide(a, b, out=np.zeros_like(a), where=active & (b > 0))
