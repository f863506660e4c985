"""What exact elimination leaves of the vertex problem, with its mass lumped."""

from __future__ import annotations

import numpy as np

from gpuedge._backends.structures import Array
from gpuedge._eigen.blocks import Space
from gpuedge._eigen.cg import conjugate_gradients
from gpuedge._eigen.elimination import Elimination
from gpuedge._eigen.lobpcg import Ritz, lobpcg
from gpuedge._eigen.multilevel import Multilevel

WARM_STEPS = 3
MAX_STEPS = 50


class Core:
    """The reduced system of `levels`, whose excess is `shift` times the mass.

    The iterations run on that system scaled by its mass. There, a vertex that a team shares
    counts on one process and is zero on the others. What goes in and out is unscaled.
    """

    def __init__(self, levels: Elimination, shift: float) -> None:
        self._backend, self._team, A = levels.backend, levels.team, levels.reduced
        backend, team = self._backend, self._team
        self._space = Space(backend, team, len(A.excess))
        self._root = root = team.share(A.excess / shift) ** 0.5
        self._own = (A.excess + backend.absolute_sums(A.off)) / root**2
        self._magnitude = max(team.everyone(float(self._own.max()) if len(root) else 0.0))
        scale = root[backend.owners(A.off.ptr)] * root.take(A.off.idx)
        self._off = A.off._replace(val=A.off.val / scale)
        del scale
        self._inverse = Multilevel(backend, team, A)

    def eigenpairs(self, k: int, width: int, tol: float, max_iter: int, seed: int) -> Ritz:
        """Return the lowest pairs, starting with a few steps that need no Ritz vectors."""
        space, precondition = self._space, self._precondition
        X = self._team.disown(space.random(width, seed))
        for _ in range(WARM_STEPS):
            X = space.orthonormalize(precondition(X))
        ritz = lobpcg(space, self._apply, self._magnitude, precondition, X, k, tol, max_iter, True)
        return ritz._replace(vectors=self._unscaled(ritz.vectors))

    def solve(self, B: Array, X: Array, goal: np.ndarray, weights: Array) -> Array:
        """Solve from the guess X, in place, to a weighted residual of `goal`. B is overwritten."""
        team = self._team
        self._backend.rescale(team.disown(team.share(B)), 1 / self._root)
        self._backend.rescale(team.disown(X), self._root)
        system = self._space, self._apply, self._precondition
        conjugate_gradients(*system, X, B, goal, MAX_STEPS, weights * self._root)
        return self._unscaled(X)

    def _unscaled(self, X: Array) -> Array:
        return self._team.share(self._backend.rescale(X, 1 / self._root))

    def _apply(self, X: Array) -> Array:
        team = self._team
        whole = X if team.size == 1 else team.share(X.copy())
        return team.disown(team.share(self._backend.multiply(self._off, self._own, whole)))

    def _precondition(self, R: Array) -> Array:
        return self._team.disown(self._inverse.solve(R, self._root))
