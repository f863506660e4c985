"""LOBPCG for eigenvalues of a few digits, at the least cost for each step.

Labels need vectors of low energy, and not small residuals. So this stops on an estimate of the
eigenvalues' error. Unlike ``lobpcg.py``, it keeps ``A X`` by recurrence and never orthonormalises
its basis, so Rayleigh-Ritz is a step's only small problem. It cannot reach full precision.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gpuedge._backends.backend import Backend
from gpuedge._backends.structures import TINY, Array
from gpuedge._eigen.blocks import Space
from gpuedge._eigen.iterations.cg import conjugate_gradients
from gpuedge._eigen.iterations.ritz import Eigenproblem, Ritz, StoppingRule, allowed_residuals
from gpuedge._progress import announce_step

START_WIDTH = 2
"""Times the block's. A wider start saves steps, and costs a GPU no more launches."""
SMALL_ORDER = 150
"""Up to this order, a small problem is solved sooner on the host than by a GPU's many launches."""
WARM_UP_STEPS = 3
WARM_UP_CG_STEPS = 2
"""After inverse iteration with such solves, one step of LOBPCG is usually enough for labels."""
RIDGE = 1e-10
"""Added to a Gram matrix of unit diagonal, so that it has a Cholesky factor whatever its rank."""
MOST_WHITENINGS = 3
"""With that ridge, each gains five of a double's sixteen digits."""
CEILING = 100
"""A direction that only the ridge keeps apart gets this many times the highest wanted value."""


def smooth_start(problem: Eigenproblem, noise: Array) -> Array:
    """Return a start for `rough_lobpcg`, given `START_WIDTH` times its block of noise.

    With a wide block, one Rayleigh-Ritz step costs more than several solves. So there the start
    gets inverse iteration first.
    """
    space = problem.space
    # The preconditioner magnifies null vectors so much that they swamp every column.
    X = _whitened(space, problem.precondition(noise))
    if 3 * X.shape[1] // START_WIDTH <= SMALL_ORDER:
        return X
    no_goal = np.zeros(X.shape[1])
    for step in range(WARM_UP_STEPS):
        # The last step's block is whitened by the first Rayleigh-Ritz step.
        B = _whitened(space, X) if step else X
        # The first guess at A⁻¹ b is b over its Rayleigh quotient.
        X = B / space.backend.asarray(space.dots(B, problem.apply(B)))
        conjugate_gradients(
            space, problem.apply, problem.precondition, X, B, no_goal, WARM_UP_CG_STEPS
        )
    return X


def rough_lobpcg(
    problem: Eigenproblem, start: Array, width: int, rule: StoppingRule
) -> tuple[Ritz, bool]:
    """Find the lowest `width` pairs of a positive definite A.

    With r a Ritz pair's residual, ``rᵀ A⁻¹ r`` is about the error of its value, and the
    preconditioner stands in for ``A⁻¹``. An eigenvalue's error goes with the square of the
    tolerance, so the first ``rule.k`` must have a relative one of ``rule.tol²``.

    Parameters
    ----------
    problem : Eigenproblem
    start : array of shape (n, at least width)
        It has at most `START_WIDTH` times that many columns.
    width : int
    rule : StoppingRule

    Returns
    -------
    Ritz
    bool
        Whether it has met the rule.
    """
    space = problem.space
    basis = _Basis(problem, start, width)
    theta = None
    step = 0
    while True:
        G, H = basis.gram_matrices()
        theta, C = _rayleigh_ritz(space, G, H, width, theta)
        basis.rotate(C, has_directions=step > 0)
        R = basis.residuals(theta)
        W = problem.precondition(R.copy())
        allowed = allowed_residuals(theta, rule.k, rule.tol**2, problem.magnitude)
        worst = (space.dots(R, W) / allowed)[: rule.k].max()
        del R
        announce_step(f"LOBPCG on {space.n:,} rows, step {step}: {worst:.3g} times the tolerance")
        if worst <= 1 or step == rule.max_iter:
            return Ritz(theta, basis.vectors(), step), bool(worst <= 1)
        basis.append(W)
        del W
        step += 1


class _Basis:
    """``S = [X P W]`` and ``A S``, side by side in one array, so that one product serves both.

    X holds the current vectors, P the last step's directions, and W the preconditioned residuals.
    Only the first columns of each half are in use.
    """

    def __init__(self, problem: Eigenproblem, start: Array, width: int) -> None:
        self._apply = problem.apply
        self._space = problem.space
        self._backend = problem.space.backend
        self._width = width
        self._half = 3 * width
        self._both = self._backend.blocks.empty(len(start), 2 * self._half)
        self._n_used = 0
        self.append(start)

    def append(self, W: Array) -> None:
        """Add the columns of a block."""
        AW = self._apply(W)
        count = W.shape[1]

        def on_piece(rows: slice) -> None:
            for new, first in ((W, self._n_used), (AW, self._half + self._n_used)):
                self._backend.blocks.copy_columns(new[rows], 0, count, self._both[rows], first)

        self._map_rows(on_piece, count)
        self._n_used += count

    def gram_matrices(self) -> list[np.ndarray]:
        """Return ``Sᵀ S`` and ``Sᵀ A S``."""
        n_used = self._n_used

        def on_piece(rows: slice) -> Array:
            halves = self._both[rows].reshape(-1, self._half)
            both = halves[:, :n_used].reshape(-1, 2 * n_used)
            return self._backend.blocks.inner(both[:, :n_used], both)

        return np.hsplit(self._space.sum(on_piece, n_used), 2)

    def rotate(self, C: np.ndarray, has_directions: bool) -> None:
        """Make ``S C`` the next X, and the part of it from outside the last X the next P."""
        if has_directions:
            C = np.hstack([C, C])
            C[: self._width, self._width :] = 0.0
        on_device = self._backend.asarray(C)

        def on_piece(rows: slice) -> None:
            halves = self._both[rows].reshape(-1, self._half)
            halves[:, : C.shape[1]] = halves[:, : self._n_used].dot(on_device)

        self._map_rows(on_piece, self._n_used)
        self._n_used = C.shape[1]

    def residuals(self, theta: np.ndarray) -> Array:
        """Return ``A X - X diag(theta)``."""
        R = self._backend.blocks.empty(self._space.n, self._width)
        on_device = self._backend.asarray(theta)

        def on_piece(rows: slice) -> None:
            X = self._both[rows, : self._width]
            AX = self._both[rows, self._half : self._half + self._width]
            self._backend.xp.subtract(AX, X * on_device, out=R[rows])

        self._map_rows(on_piece, self._width)
        return R

    def vectors(self) -> Array:
        """Return a copy of X."""
        return self._both[:, : self._width].copy()

    def _map_rows(self, work: Callable[[slice], None], width: int) -> None:
        self._backend.tasks.map_rows(work, self._space.n, width)


def _rayleigh_ritz(
    space: Space, G: np.ndarray, H: np.ndarray, width: int, theta: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the lowest `width` pairs of ``H c = θ G c``, given any last step's values."""
    scale = _unit_scale(G)
    G *= np.outer(scale, scale)
    H *= np.outer(scale, scale)
    # With a ridge on G alone, a dependent direction would pass for a null vector.
    quotients = H.diagonal().copy()
    highest = quotients.max() if theta is None else theta[-1]
    ridge_on_H = RIDGE * (quotients + CEILING * highest)
    H[np.diag_indices_from(H)] += ridge_on_H

    small = _for_order(space, len(G))
    T = _whitening(small, G)
    values, C = small.xp.linalg.eigh(T.T @ small.asarray(H) @ T)
    C = small.to_host(T @ C[:, :width])
    # Left in, the ridge would put a trace of each null vector into its own residual.
    values = small.to_host(values[:width]) - ridge_on_H @ C**2
    return space.team.broadcast((values, scale[:, None] * C))


def _whitened(space: Space, X: Array) -> Array:
    """Make a block nearly orthonormal, in place, by shifted Cholesky QR (Fukaya et al., 2020)."""
    small = _for_order(space, X.shape[1])
    for _ in range(MOST_WHITENINGS):
        G = space.gram([X], X)
        scale = _unit_scale(G)
        T = space.team.broadcast(small.to_host(_whitening(small, G * np.outer(scale, scale))))
        X = space.combine([X], scale[:, None] * T, out=X)
        # The new Gram matrix is I - RIDGE Tᵀ T.
        if RIDGE * (T * T).sum(axis=0).max() < 1 / 2:
            break
    return X


def _unit_scale(G: np.ndarray) -> np.ndarray:
    return np.maximum(G.diagonal(), TINY) ** -0.5


def _whitening(small: Backend, G: np.ndarray) -> Array:
    """Return T, on that back end, with ``Tᵀ (G + RIDGE I) T = I``."""
    return small.blocks.inverse_cholesky(small.asarray(G + RIDGE * np.eye(len(G)))).T


def _for_order(space: Space, order: int) -> Backend:
    """Return the back end on which to solve a small problem."""
    return space.backend if order > SMALL_ORDER else Backend()
