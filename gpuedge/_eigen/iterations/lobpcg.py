"""Block LOBPCG (Knyazev, 2001) on an orthonormal basis (Hetmaniuk and Lehoucq, 2006).

Unlike the libraries' versions, it judges each residual against its own eigenvalue, recomputes
``A X`` at every step, survives a basis that loses rank, and runs over a team of processes.
"""

from __future__ import annotations

import numpy as np

from gpuedge._backends.structures import TINY, Array
from gpuedge._eigen.blocks import Space, bordered, symmetric
from gpuedge._eigen.iterations.ritz import (
    EPS,
    Eigenproblem,
    Ritz,
    StoppingRule,
    allowed_residuals,
)
from gpuedge._progress import announce_step

MAX_STALLED_STEPS = 30
"""Steps without progress after which the search ends. Progress is one of the next two."""
RESIDUAL_PROGRESS = 0.9
"""The worst residual falls below this share of its best so far."""
TRACE_PROGRESS = 1e-10
"""The sum of the wanted values falls by this share of itself, which is more than rounding."""


def lobpcg(problem: Eigenproblem, X: Array, rule: StoppingRule) -> Ritz:
    """Find the lowest eigenpairs.

    Each step takes the lowest Ritz pairs in the span of three blocks: the current vectors X, the
    previous step's directions P, and the preconditioned residuals W. A column that has converged
    is locked softly: it stays in X, but adds nothing to W or P.

    Parameters
    ----------
    problem : Eigenproblem
    X : array of shape (n, b)
        The start, which is overwritten. The columns beyond ``rule.k`` are guards: they need not
        converge, but the rate depends on the gap after the last of them.
    rule : StoppingRule

    Returns
    -------
    Ritz
        b pairs. They have not converged if the steps ran out or stalled: the caller must check.
    """
    space = problem.space
    k = rule.k
    X = space.orthonormalize(X)
    theta, C = space.eigh(space.gram([X], problem.apply(X)))
    X = space.combine([X], C, out=X)
    width = len(theta)
    basis = [X]  # and P, after the first step
    H = np.diag(theta)  # always basisᵀ A basis
    progress = _Progress()

    step = 0
    while True:
        R = problem.residuals(X, theta)
        allowed = allowed_residuals(theta, k, rule.tol, problem.magnitude)
        relative_residuals = space.norms(R) / np.maximum(allowed, TINY)
        worst = relative_residuals[:k].max()
        announce_step(f"LOBPCG on {space.n:,} rows, step {step}: {worst:.3g} times the tolerance")
        if worst <= 1 or theta[:k][-1] <= problem.zero:
            break
        if step == rule.max_iter or progress.stalled(worst, theta[:k].sum()):
            break

        # Measure X's part of H again, so that errors cannot build up: A X = R + X diag(θ).
        H[:, :width] = space.gram(basis, R)
        H[:width, :width] = symmetric(H[:width, :width]) + np.diag(theta)
        H[:width, width:] = H[width:, :width].T

        locked = relative_residuals <= 1
        active = np.flatnonzero(~locked)
        if locked.any():
            R = space.columns(R, active)
        W = space.orthonormalize(problem.precondition(R), basis)
        del R
        if not W.shape[1]:  # the residuals hold nothing new
            break

        # Rayleigh-Ritz on the whole basis. As that is orthonormal, the problem is a standard one.
        H = bordered(H, space.gram([*basis, W], problem.apply(W)))
        values, C = np.linalg.eigh(H)
        C = np.hstack([C[:, :width], _next_directions(C, width, active)])
        theta, H, C = space.team.broadcast((values[:width], symmetric(C.T @ H @ C), C))
        basis = _next_basis(space, [*basis, W], C)
        del W
        step += 1
    return Ritz(theta, X, step)


class _Progress:
    """Counts the steps since the iteration last got anywhere."""

    def __init__(self) -> None:
        self._best_residual = np.inf
        self._lowest_trace = np.inf
        self._stalled_steps = 0

    def stalled(self, residual: float, trace: float) -> bool:
        """Record a step, and tell whether to give up."""
        residual_fell = residual < RESIDUAL_PROGRESS * self._best_residual
        trace_fell = trace < self._lowest_trace * (1 - TRACE_PROGRESS)
        self._stalled_steps = 0 if residual_fell or trace_fell else self._stalled_steps + 1
        self._best_residual = min(self._best_residual, residual)
        self._lowest_trace = min(self._lowest_trace, trace)
        return self._stalled_steps > MAX_STALLED_STEPS


def _next_directions(C: np.ndarray, width: int, active: np.ndarray) -> np.ndarray:
    """Return the coefficients of the next P, given those of all the Ritz vectors, C.

    P spans what the old active columns of X have outside the new X. That lies among the discarded
    Ritz vectors, so taking it from there makes P orthogonal to X with no further pass.
    """
    discarded = C[:, width:]
    old_active_columns = discarded[:width].T[:, active]
    Q, sizes, _ = np.linalg.svd(old_active_columns, full_matrices=False)
    return discarded @ Q[:, sizes > EPS]


def _next_basis(space: Space, blocks: list[Array], C: np.ndarray) -> list[Array]:
    """Return ``hstack(blocks) @ C`` as X and P. X is updated in place, and P takes W's memory."""
    X, *_, W = blocks
    n_directions = C.shape[1] - X.shape[1]
    if n_directions == W.shape[1]:
        basis = [X, W]
    else:
        basis = [X, space.backend.blocks.empty(space.n, n_directions)] if n_directions else [X]
    space.combine_into(blocks, C, basis)
    return basis
