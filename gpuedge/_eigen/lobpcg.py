"""Block LOBPCG (Knyazev, 2001) on an orthonormal basis (Hetmaniuk and Lehoucq, 2006).

Unlike the libraries' versions, it judges each residual against its own eigenvalue,
recomputes ``A X`` at every step, survives a basis that loses rank, and runs over a team.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpuedge._backends.structures import Array
from gpuedge._eigen.blocks import Space, symmetric

EPS = float(np.finfo(float).eps)
PATIENCE = 30
"""Steps without progress, in residuals or eigenvalues, after which the search ends."""
REST = 100
"""A guard rests if it would take this many steps like its last to reach the k-th value."""


class Ritz(NamedTuple):
    """Ascending values, their orthonormal vectors, and the steps that they took."""

    values: np.ndarray
    vectors: Array
    n_iter: int


def allowed_residuals(values: np.ndarray, k: int, tol: float, scale: float) -> np.ndarray:
    """Return ``tol * max(λ, λ_k / 100)``, plus what rounding leaves on a diagonal of `scale`."""
    return tol * np.maximum(values, values[:k][-1] / 100) + 500 * EPS * scale


def lobpcg(
    space: Space,
    apply: Callable[[Array], Array],
    scale: float,
    precondition: Callable[[Array], Array],
    X: Array,
    k: int,
    tol: float,
    max_iter: int,
    rest: bool = False,
) -> Ritz:
    """Improve the block X until its first k columns meet `allowed_residuals`.

    The other columns are guards: the rate of convergence depends on the gap after the last.
    They may `rest` once clearly apart, which saves time but takes memory for narrower blocks.
    X and the argument of `precondition` are overwritten.
    """
    X = space.orthonormalize(X)
    theta, C = space.eigh(space.gram([X], apply(X)))
    basis, b = [space.combine([X], C, X)], len(theta)
    H, before, best, lowest, idle = np.diag(theta), theta + np.inf, np.inf, np.inf, 0

    for step in range(max_iter + 1):
        R = apply(basis[0])
        norms = np.sqrt(space.dots(space.add(R, -theta, basis[0], R), R))
        excess = norms / np.maximum(allowed_residuals(theta, k, tol, scale), 1e-300)
        worst, trace = excess[:k].max(), theta[:k].sum()
        idle = 0 if worst < 0.9 * best or trace < lowest * (1 - 1e-10) else idle + 1
        best, lowest = min(best, worst), min(lowest, trace)
        if worst <= 1 or step == max_iter or idle > PATIENCE:
            break

        # Measure again what recurrence only carried forward, so that errors cannot build up.
        H[:, :b] = space.gram(basis, R)
        H[:b, :b] = symmetric(H[:b, :b]) + np.diag(theta)
        H[:b, b:] = H[b:, :b].T

        resting = rest & (np.arange(b) >= k) & (theta - theta[:k][-1] > REST * (before - theta))
        active, before = np.flatnonzero((excess > 1) & ~resting), theta
        if len(active) < b:
            R = space.combine([R], np.eye(b)[:, active])
        W = space.orthonormalize(precondition(R), basis)
        del R
        if not W.shape[1]:
            break
        column = space.gram([*basis, W], apply(W))
        H = np.block([[H, column[: len(H)]], [column[: len(H)].T, symmetric(column[len(H) :])]])
        values, C = np.linalg.eigh(H)

        # The next directions: where the active columns came from, apart from where they are.
        Q, sizes, _ = np.linalg.svd(C[:b, b:].T[:, active], full_matrices=False)
        C = np.hstack([C[:, :b], C[:, b:] @ Q[:, sizes > EPS]])
        theta, H, C = space.team.agree((values[:b], symmetric(C.T @ H @ C), C))
        basis = _advance(space, [*basis, W], C)
        del W
    return Ritz(theta, basis[0], step)


def _advance(space: Space, blocks: list[Array], C: np.ndarray) -> list[Array]:
    """Return the next X and P, which are ``hstack(blocks) @ C``, in the old ones' memory."""
    out = [blocks[0]]
    if width := C.shape[1] - blocks[0].shape[1]:
        fits = blocks[-1].shape[1] == width
        out.append(blocks[-1] if fits else space.backend.block(space.n, width))
    space.rotate(blocks, C, out)
    return out
