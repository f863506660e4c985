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
from gpuedge._caching import cached_property
from gpuedge._defaults import Solver
from gpuedge._eigen.blocks import Space
from gpuedge._eigen.iterations.cg import conjugate_gradients
from gpuedge._eigen.iterations.lanczos import lanczos
from gpuedge._eigen.iterations.libraries import LibraryLanczos, LibraryLobpcg
from gpuedge._eigen.iterations.lobpcg import lobpcg
from gpuedge._eigen.iterations.ritz import Eigenproblem, Ritz, StoppingRule
from gpuedge._eigen.iterations.rough_lobpcg import START_WIDTH, rough_lobpcg, smooth_start
from gpuedge._eigen.preconditioner.accurate import accurate_inverse
from gpuedge._eigen.preconditioner.exact import Inverse, exact_inverse
from gpuedge._eigen.preconditioner.multilevel import Multilevel

WARM_UP_STEPS = 3
"""Steps of subspace iteration that smooth a random start, more cheaply than LOBPCG would."""
MAX_CG_STEPS = 50
FRESH_CG_STEPS = 6
"""As a preconditioner, so many do as well as an exact solve. With three, cupyx took more steps."""
CROWDED_DENSITY = 0.4
"""In three dimensions the usual fill outgrows what elimination removes. It would then stop early,
and leave a part to its diagonal alone, so that the steps of LOBPCG grew with the graph."""


class Core:
    """Eigenpairs of, and solves with, the reduced matrix A of n rows.

    The iterations run on ``D^-½ A D^-½``, where a row that a team shares counts on one process and
    is zero on the others. The blocks that go in and out are not scaled, and have every copy.

    If it `may_factorize`, A is factorised exactly where that is cheap. With `few_blocks`, `lobpcg`
    takes the place of `rough_lobpcg`: it is slower, but needs half the memory.

    Attributes
    ----------
    is_exact : bool
        Whether it was.
    has_converged : bool
        Whether `eigenpairs` has met its rule, by gpuedge's own solver.
    """

    def __init__(
        self,
        backend: Backend,
        team: Team,
        A: DiagonallyDominant,
        shift: float,
        may_factorize: bool,
        few_blocks: bool,
    ) -> None:
        self._exact = exact_inverse(backend, A) if may_factorize else None
        self.is_exact = self._exact is not None
        self._backend = backend
        self._team = team
        self._few_blocks = few_blocks
        self.has_converged = False
        self._A = A
        self._shift = shift
        self._space = Space(backend, team, A.n_rows)
        self._root_mass = team.sum_shared(A.excess / shift) ** 0.5

    def eigenpairs(self, solver: Solver, width: int, rule: StoppingRule, seed: int) -> Ritz:
        """Return the lowest `width` pairs of ``A u = λ D u``, with the u orthonormal in D."""
        ritz = None
        if self.is_exact:
            ritz = lanczos(self._space, self._precondition, width, rule, seed)
        self.has_converged = ritz is not None
        if ritz is None:
            ritz = self._iterate(solver, width, rule, seed)
        return ritz._replace(vectors=self._unscaled(ritz.vectors))

    def improved(self, vectors: Array, rule: StoppingRule) -> Ritz:
        """Go on from some `eigenpairs` to a stricter rule."""
        X = self._team.zero_copies(self._backend.blocks.rescale(vectors, self._root_mass))
        ritz = self._own_iteration(X, X.shape[1], rule)
        return ritz._replace(vectors=self._unscaled(ritz.vectors))

    def _own_iteration(self, start: Array, width: int, rule: StoppingRule) -> Ritz:
        if self._few_blocks:
            ritz = lobpcg(self._problem(), start, rule)
            self.has_converged = ritz.n_iter < rule.max_iter
        else:
            ritz, self.has_converged = rough_lobpcg(self._problem(), start, width, rule)
        return ritz

    def _problem(self) -> Eigenproblem:
        magnitude = self._team.max(self._diagonal)
        return Eigenproblem(self._space, self._apply, self._precondition, magnitude)

    def _iterate(self, solver: Solver, width: int, rule: StoppingRule, seed: int) -> Ritz:
        problem = self._problem()
        if solver == "auto" and not self._few_blocks:
            X = smooth_start(problem, self._noise(START_WIDTH * width, seed))
        else:
            X = self._smooth_random_block(width, seed)
        if solver == "auto":
            return self._own_iteration(X, width, rule)
        if solver == "lobpcg":
            return LibraryLobpcg(problem, rule, width, seed, self._library_matrix())(X)
        given = (self._library_matrix(), self._shift, self._preconditioner_for)
        return LibraryLanczos(problem, rule, width, seed, *given).with_every_copy(X)

    def release(self) -> None:
        """Free what only iterations need. It is rebuilt if it is needed again."""
        for name in ("_inverse", "_diagonal", "_off"):
            self.__dict__.pop(name, None)

    @cached_property
    def _inverse(self) -> Inverse:
        if self._exact is not None:
            return self._exact
        return Multilevel(self._backend, self._team, self._A, crowded_density=CROWDED_DENSITY)

    @cached_property
    def _diagonal(self) -> Array:
        diagonal = self._A.excess + self._backend.elimination.absolute_sums(self._A.off)
        return diagonal / self._root_mass**2

    @cached_property
    def _off(self) -> Csr:
        off = self._A.off
        rows = self._backend.indexing.entry_rows(off.indptr)
        root_masses = self._root_mass.take(rows) * self._root_mass.take(off.indices)
        return off._replace(data=off.data / root_masses)

    def _noise(self, width: int, seed: int) -> Array:
        return self._team.zero_copies(self._space.random(width, seed))

    def _smooth_random_block(self, width: int, seed: int) -> Array:
        X = self._noise(width, seed)
        for _ in range(WARM_UP_STEPS):
            X = self._space.orthonormalize(self._precondition(X))
        return X

    def _library_matrix(self) -> Callable[[], Any]:
        A = self._backend.elimination.with_diagonal(self._off, self._diagonal)
        matrix = self._backend.library.csr_array(A, A.n_rows)
        return lambda: matrix

    def _preconditioner_for(self, shift: float) -> BlockMap:
        """Return about the inverse of the scaled matrix plus a further `shift`."""
        shifted = self._A._replace(excess=(self._shift + shift) * self._root_mass**2)
        inverse = accurate_inverse(self._backend, self._team, shifted)
        return lambda R: inverse.solve(R, self._root_mass)

    def solve_afresh(self, B: Array) -> Array:
        """Return ``A⁻¹ B``: exactly if the core `is_exact`, or else to a few digits.

        B may be overwritten.
        """
        if self.is_exact:
            return self._inverse.solve(B)
        X = self._backend.xp.zeros_like(B)
        return self.solve(B, X, np.zeros(B.shape[1]), None, FRESH_CG_STEPS)

    def solve(
        self,
        B: Array,
        X: Array,
        goal: np.ndarray,
        weights: Array | None,
        max_iter: int = MAX_CG_STEPS,
    ) -> Array:
        """Solve ``A X = B`` by conjugate gradients.

        Parameters
        ----------
        B : array of shape (n, b)
            This process's term of the right-hand sides. It is overwritten.
        X : array of shape (n, b)
            The first guess, which is improved in place, and returned.
        goal : host array of shape (b,)
            The length that each residual must fall to, once its rows are scaled by `weights`.
        weights : array of shape (n,), or None
        max_iter : int
        """
        team = self._team
        rescale = self._backend.blocks.rescale
        rescale(team.zero_copies(team.sum_shared(B)), 1 / self._root_mass)
        rescale(team.zero_copies(X), self._root_mass)
        weights = None if weights is None else weights * self._root_mass
        conjugate_gradients(
            self._space, self._apply, self._precondition, X, B, goal, max_iter, weights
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
