"""The general route: LOBPCG in edge space, started where the eigenvectors live.

On large graphs the lowest eigenvectors of PRE and DPE, and of RGE among hubs, each sit on
a few edges, and their eigenvalues crowd too closely for any iteration to tell apart
quickly. So the same problem is first solved on the hottest edges alone, recursively, down
to a dense one, which crowding cannot slow. Such a start could converge to true
eigenvectors that are not the lowest, so a fresh probe then looks for anything lower.
"""

from __future__ import annotations

import numpy as np

from gpuedge._backends.structures import Array
from gpuedge._eigen.blocks import rayleigh_ritz
from gpuedge._eigen.dense import placed, solve_dense, suits_dense
from gpuedge._eigen.lobpcg import Ritz, lobpcg
from gpuedge._eigen.probe import Probe
from gpuedge._eigen.stars import preconditioner, small_shift
from gpuedge._eigen.vectors import magnitude
from gpuedge._operators.pairs import Operator

PROBE_WIDTH = 4
HOT_SHARE = 16
"""The next level down has this many times fewer edges."""
MOST_DENSE = 600
MAX_HOT = 200_000
MAX_ROUNDS = 6


class EdgeSolver:
    """Finds the lowest k pairs of L with a block of `width` vectors."""

    operator = "matrix-free"
    """The form of L that was iterated on."""

    def __init__(
        self, L: Operator, k: int, width: int, tol: float, max_iter: int, seed: int
    ) -> None:
        self.L, self.k, self.width, self.tol, self.max_iter, self.seed = (
            L,
            k,
            width,
            tol,
            max_iter,
            seed,
        )
        self.shift, self.scale = small_shift(L), magnitude(L)
        self.precondition = preconditioner(L, self.shift)
        self.probe = Probe(L, self.precondition, PROBE_WIDTH, seed)
        self.space = self.probe.space
        self._few = max(min(MOST_DENSE, 200 + L.total // 32, L.total // 2), 3 * width)
        self._many = min(L.total // HOT_SHARE, MAX_HOT)

    def start(self, known: list[Array]) -> Array:
        """Return an orthonormal first block, given blocks of exact eigenvectors."""
        theta = self._solve_hot(self.probe.smoothed(known), self._few).values[self.k - 1]
        Z = self.probe.filtered(theta, known)
        return self.best_of(
            [*(X.copy() for X in known), self._solve_hot(Z, self._many).vectors, Z]
        ).vectors

    def improve(self, X: Array) -> Ritz:
        """Iterate from the block X, which is overwritten."""
        L = self.L
        return lobpcg(
            self.space, L.apply, self.scale, self.precondition, X, self.k, self.tol, self.max_iter
        )

    def solve(self, known: list[Array], start: Array | None = None) -> Ritz:
        """Iterate, by default from the hottest edges, until a probe finds nothing lower."""
        ritz = self.improve(self.start(known) if start is None else start)
        for _ in range(MAX_ROUNDS):
            if ritz.n_iter >= self.max_iter or (Z := self._missed(ritz)) is None:
                break
            again = self.improve(
                self.best_of([ritz.vectors, self._solve_hot(Z, self._many).vectors, Z]).vectors
            )
            ritz = again._replace(n_iter=ritz.n_iter + again.n_iter)
        return ritz

    def _solve_hot(self, Z: Array, count: int) -> Ritz:
        """Solve on the hottest rows of Z, holding all others at zero."""
        rows = self.probe.hottest(Z, max(count, self._few))
        part = self.L.subset(rows)
        if suits_dense(part, self.width):
            ritz = solve_dense(part, self.width)
        else:
            steps = min(self.max_iter, 60)
            ritz = EdgeSolver(
                part, self.k, self.width, max(self.tol / 2, 1e-6), steps, self.seed
            ).solve([])
        return placed(self.L, rows, ritz)

    def best_of(self, blocks: list[Array]) -> Ritz:
        """Return the lowest Ritz pairs in the span of some blocks, which are used up."""
        basis: list[Array] = []
        while blocks:
            if (X := self.space.orthonormalize(blocks.pop(0), basis)).shape[1]:
                basis.append(X)
        H = np.hstack([self.space.gram(basis, self.L.apply(X)) for X in basis])
        values, C = self.space.eigh(H)
        return Ritz(values[: self.width], self.space.combine(basis, C[:, : self.width]), 0)

    def _missed(self, ritz: Ritz) -> Array | None:
        """Return a probe that shows an eigenvalue below the k-th found, if there is one."""
        theta, space = ritz.values[self.k - 1], self.space
        if theta <= self.shift:
            return None
        found = self.L.backend.xp.ascontiguousarray(ritz.vectors[:, : self.k])
        Z = self.probe.filtered(theta, [found])
        local = self._solve_hot(Z, self._few)
        # Keep the few lowest mixtures of the local vectors that are mostly new.
        S = space.gram([found], local.vectors)
        novelty, Q = space.eigh(np.eye(S.shape[1]) - S.T @ S)
        Q = Q[:, novelty > 0.5]
        H = Q.T @ (np.diag(local.values) - S.T @ (ritz.values[: self.k, None] * S)) @ Q
        lowest = Q @ rayleigh_ritz(H, np.diag(novelty[novelty > 0.5]))[1][:, :PROBE_WIDTH]
        W = space.backend.side_by_side(
            [space.combine([local.vectors], space.team.agree(lowest)), Z]
        )
        del local
        W = space.orthonormalize(W, [found])
        lower = space.eigh(space.gram([W], self.L.apply(W)))[0].min(initial=np.inf)
        return Z if lower < theta * (1 - max(self.tol / 100, 1e-9)) else None
