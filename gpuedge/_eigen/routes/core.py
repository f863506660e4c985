"""The core: what exact elimination leaves of the vertex problem, with its mass lumped.

The matrix that was eliminated is a Laplacian plus `shift` times the mass, and each row passed its
excess on to its neighbours. So the excess of the reduced matrix A, over the shift, is a diagonal
mass D for the core, and the problem there is ``A u = λ D u``. See "The core" in
``docs/derivations.md``.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from gpuedge._backends.backend import Backend
from gpuedge._backends.structures import Array, BlockMap, Csr, DiagonallyDominant
from gpuedge._backends.team import Team
from gpuedge._defaults import Solver
from gpuedge._eigen.blocks import Space
from gpuedge._eigen.iterations.cg import conjugate_gradients
from gpuedge._eigen.iterations.krylov import krylov_start
from gpuedge._eigen.iterations.libraries import LibraryLanczos, LibraryLobpcg
from gpuedge._eigen.iterations.lobpcg import lobpcg
from gpuedge._eigen.iterations.ritz import Eigenproblem, Ritz, StoppingRule
from gpuedge._eigen.preconditioner.accurate import accurate_inverse
from gpuedge._eigen.preconditioner.multilevel import exact_if_cheap

WARM_UP_STEPS = 3
"""Steps of subspace iteration that smooth a random start, more cheaply than LOBPCG would."""
MAX_CG_STEPS = 50


class Core:
    """Eigenpairs of, and solves with, the reduced matrix A of n rows.

    The iterations run on ``D^-½ A D^-½``, where a row that a team shares counts on one process and
    is zero on the others. The blocks that go in and out are not scaled, and have every copy.
    Solves are exact if that takes a dense matrix of at most `dense_rows`.
    """

    def __init__(
        self, backend: Backend, team: Team, A: DiagonallyDominant, shift: float, dense_rows: int
    ) -> None:
        self._backend = backend
        self._team = team
        self._shift = shift
        self._space = Space(backend, team, A.n_rows)
        root_mass = team.sum_shared(A.excess / shift) ** 0.5
        self._root_mass = root_mass
        self._diagonal = (A.excess + backend.elimination.absolute_sums(A.off)) / root_mass**2
        self._off = A.off._replace(data=A.off.data / self._root_masses_of(A.off))
        self._inverse = exact_if_cheap(backend, team, A, dense_rows)

    def eigenpairs(self, solver: Solver, width: int, rule: StoppingRule, seed: int) -> Ritz:
        """Return the lowest `width` pairs of ``A u = λ D u``, with the u orthonormal in D."""
        magnitude = self._team.max(self._diagonal)
        problem = Eigenproblem(self._space, self._apply, self._precondition, magnitude)
        X = krylov_start(problem, width, rule, seed) if self._inverse.is_exact else None
        if X is None:
            X = self._smooth_random_block(width, seed)
        if solver == "auto":
            ritz = lobpcg(problem, X, rule)
        elif solver == "lobpcg":
            ritz = LibraryLobpcg(problem, rule, width, seed, self._library_matrix())(X)
        else:
            given = (self._library_matrix(), self._shift, self._preconditioner_for)
            ritz = LibraryLanczos(problem, rule, width, seed, *given).with_every_copy(X)
        return ritz._replace(vectors=self._unscaled(ritz.vectors))

    def _smooth_random_block(self, width: int, seed: int) -> Array:
        X = self._team.zero_copies(self._space.random(width, seed))
        for _ in range(WARM_UP_STEPS):
            X = self._space.orthonormalize(self._precondition(X))
        return X

    def _library_matrix(self) -> Callable[[], Any]:
        A = self._backend.elimination.with_diagonal(self._off, self._diagonal)
        matrix = self._backend.library.csr_array(A, A.n_rows)
        return lambda: matrix

    def _preconditioner_for(self, shift: float) -> BlockMap:
        """Return about the inverse of the scaled matrix plus a further `shift`."""
        off = self._off._replace(data=self._off.data * self._root_masses_of(self._off))
        shifted = DiagonallyDominant(off, (self._shift + shift) * self._root_mass**2)
        inverse = accurate_inverse(self._backend, self._team, shifted)
        return lambda R: inverse.solve(R, self._root_mass)

    def _root_masses_of(self, off: Csr) -> Array:
        """Return ``√(D_i D_j)`` for each entry (i, j)."""
        rows = self._backend.indexing.entry_rows(off.indptr)
        return self._root_mass.take(rows) * self._root_mass.take(off.indices)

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
