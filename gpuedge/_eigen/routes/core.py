"""The core: what exact elimination leaves of the vertex problem, with its mass lumped.

The matrix that was eliminated is a Laplacian plus `shift` times the mass, and each row passed its
excess on to its neighbours. So the excess of the reduced matrix A, over the shift, is a diagonal
mass D for the core, and the problem there is ``A u = λ D u``. See "The core" in
``docs/derivations.md``.
"""

from __future__ import annotations

import numpy as np

from gpuedge._backends.backend import Backend
from gpuedge._backends.structures import Array, Dominant
from gpuedge._backends.team import Team
from gpuedge._eigen.blocks import Space
from gpuedge._eigen.iterations.cg import conjugate_gradients
from gpuedge._eigen.iterations.lobpcg import lobpcg
from gpuedge._eigen.iterations.ritz import Eigenproblem, Ritz, StoppingRule
from gpuedge._eigen.preconditioner.multilevel import Multilevel

WARM_UP_STEPS = 3
"""Steps of subspace iteration that smooth a random start, more cheaply than LOBPCG would."""
MAX_CG_STEPS = 50


class Core:
    """Eigenpairs of, and solves with, the reduced matrix A of n rows.

    The iterations run on ``D^-½ A D^-½``, where a row that a team shares counts on one process and
    is zero on the others. The blocks that go in and out are not scaled, and have every copy.
    """

    def __init__(self, backend: Backend, team: Team, A: Dominant, shift: float) -> None:
        self._backend = backend
        self._team = team
        self._space = Space(backend, team, A.n_rows)
        root_mass = team.sum_shared(A.excess / shift) ** 0.5
        self._root_mass = root_mass
        self._diagonal = (A.excess + backend.elimination.absolute_sums(A.off)) / root_mass**2
        scale = root_mass[backend.indexing.entry_rows(A.off.indptr)] * root_mass.take(A.off.indices)
        self._off = A.off._replace(data=A.off.data / scale)
        del scale
        self._inverse = Multilevel(backend, team, A)

    def eigenpairs(self, width: int, rule: StoppingRule, seed: int) -> Ritz:
        """Return the lowest `width` pairs of ``A u = λ D u``, with the u orthonormal in D."""
        space = self._space
        X = self._team.zero_copies(space.random(width, seed))
        for _ in range(WARM_UP_STEPS):
            X = space.orthonormalize(self._precondition(X))
        magnitude = self._team.max(self._diagonal)
        problem = Eigenproblem(space, self._apply, self._precondition, magnitude)
        ritz = lobpcg(problem, X, rule, lock_far_guards=True)
        return ritz._replace(vectors=self._unscaled(ritz.vectors))

    def solve(self, B: Array, X: Array, goal: np.ndarray, weights: Array) -> Array:
        """Solve ``A X = B`` by conjugate gradients.

        Parameters
        ----------
        B : array of shape (n, b)
            This process's term of the right-hand sides. It is overwritten.
        X : array of shape (n, b)
            The first guess, which is improved in place, and returned.
        goal : host array of shape (b,)
            The length that each residual must fall to, once its rows are scaled by `weights`.
        weights : array of shape (n,)
        """
        team = self._team
        rescale = self._backend.blocks.rescale
        rescale(team.zero_copies(team.sum_shared(B)), 1 / self._root_mass)
        rescale(team.zero_copies(X), self._root_mass)
        weights = weights * self._root_mass
        conjugate_gradients(
            self._space, self._apply, self._precondition, X, B, goal, MAX_CG_STEPS, weights
        )
        return self._unscaled(X)

    def _unscaled(self, X: Array) -> Array:
        return self._team.sum_shared(self._backend.blocks.rescale(X, 1 / self._root_mass))

    def _apply(self, X: Array) -> Array:
        team = self._team
        with_copies = X if team.size == 1 else team.sum_shared(X.copy())
        own_term = self._backend.products.multiply(self._off, self._diagonal, with_copies)
        return team.zero_copies(team.sum_shared(own_term))

    def _precondition(self, R: Array) -> Array:
        return self._team.zero_copies(self._inverse.solve(R, self._root_mass))
