"""Preconditioned conjugate gradients, on every column of a block at once."""

from __future__ import annotations

import numpy as np

from gpuedge._backends.structures import Array
from gpuedge._eigen.blocks import Space
from gpuedge._eigen.stars import BlockMap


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
    """Improve X in place, until each column of ``B - A X`` is shorter than its `goal`.

    For that length, each row counts by its entry in `weights`. B is overwritten.
    """
    R = space.add(B, np.array([-1.0]), apply(X), B)
    P, rho = None, np.ones(len(goal))
    for _ in range(max_iter):
        active = _squares(space, R, weights) > goal**2
        if not active.any():
            break
        Z = precondition(R.copy())
        rho, before = space.dots(R, Z), rho
        P = Z if P is None else space.add(Z, _ratio(rho, before, active), P, Z)
        AP = apply(P)
        step = _ratio(rho, space.dots(P, AP), active)
        space.add(X, step, P, X)
        space.add(R, -step, AP, R)
        del AP
    return X


def _squares(space: Space, R: Array, weights: Array | None) -> np.ndarray:
    backend = space.backend

    def piece(r: slice) -> Array:
        rows = R[r] if weights is None else backend.rescale(R[r].copy(), weights[r])
        return backend.column_dots(rows, rows)

    return space.sum(piece, R.shape[1])


def _ratio(a: np.ndarray, b: np.ndarray, active: np.ndarray) -> np.ndarray:
    return np.divide(a, b, out=np.zeros_like(a), where=active & (b > 0))
