"""SciPy's and cupyx's own LOBPCG and Lanczos, made to converge on tiny eigenvalues.

Both libraries take an absolute tolerance, may stop in silence, and can miss repeated eigenvalues.
So they run in short bursts, and the residuals are measured here after each.
"""

from __future__ import annotations

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any

import numpy as np

from gpuedge._backends.backend import Backend
from gpuedge._backends.structures import TINY, Array, BlockMap
from gpuedge._eigen.iterations.cg import conjugate_gradients
from gpuedge._eigen.iterations.ritz import (
    Eigenproblem,
    Ritz,
    StoppingRule,
    allowed_residuals,
    rayleigh_ritz,
)
from gpuedge._errors import SolverError

FIRST_BURST = 2
"""Steps in LOBPCG's first burst. The start is good, so a few are often enough."""
RESIDUAL_NOISE = 1e-4
"""Relative noise that keeps LOBPCG's residuals independent, yet hardly slows it."""

SHIFT_DIVISOR = 10
"""Lanczos inverts ``A + λ_k / 10``: that keeps the wanted values apart, and the solves easy."""
SHIFT_DRIFT = 2
"""A preconditioner still serves for a shift within this factor of its own."""
INNER_GAIN = 100
"""Those solves are this much more accurate than the eigenvectors have to be."""
OUTER_SLACK = 20
"""And Lanczos is asked for this much less than the solves give, so that it can get there."""
MAX_INNER_STEPS = 200
MAX_RESTARTS = 20
START_NOISE = 1e-3
"""A start that is too good would end the Krylov space early, which CuPy 14.2 cannot bear."""
SPARE_BASIS_SHARE = 0.25
SPARE_BASIS_VECTORS = 10
"""The Krylov basis exceeds the number of vectors wanted by that share, and by this many."""
BASIS_GROWTH = 3
MOST_BASIS_VALUES = 2**23
"""Restarts cannot part crowded eigenvalues, but a longer basis can. So after a burst that fails,
the next has a basis that many times longer, within 64 MB, and fewer restarts to match."""


def as_linear_operator(backend: Backend, n: int, apply: BlockMap) -> Any:
    """Wrap a symmetric map, which may overwrite its argument, as the library's operator."""
    return backend.library.symmetric_operator(
        lambda X: apply(backend.xp.array(X, dtype="float64", order="C")), n
    )


@dataclass
class LibraryIteration(ABC):
    """Improves a block by bursts of a library's solver, until it meets the `rule`."""

    problem: Eigenproblem
    rule: StoppingRule
    width: int
    """Columns in the block."""
    seed: int
    matrix: Callable[[], Any]
    """Returns A as the library is to have it: its own sparse matrix, or an operator."""

    def __call__(self, X: Array) -> Ritz:
        """Iterate from the (n, about `width`) block X, which is overwritten."""
        problem = self.problem
        k = self.rule.k
        ritz = rayleigh_ritz(problem, [X], self.width)
        while True:
            residuals = problem.space.norms(problem.residuals(ritz.vectors, ritz.values))
            allowed = allowed_residuals(ritz.values, k, self.rule.tol, problem.magnitude)
            is_done = (residuals <= allowed)[:k].all() or ritz.values[:k][-1] <= problem.zero
            if is_done or ritz.n_iter >= self.rule.max_iter:
                return ritz
            blocks, n_steps = self._burst(ritz, allowed, residuals)
            n_iter = ritz.n_iter + n_steps
            ritz = rayleigh_ritz(problem, blocks, self.width)._replace(n_iter=n_iter)

    @abstractmethod
    def _burst(
        self, ritz: Ritz, allowed: np.ndarray, residuals: np.ndarray
    ) -> tuple[list[Array], int]:
        """Call the library once. Return blocks that span better vectors, and the steps taken."""

    def _eigenvectors(self, solver: Callable[..., Any], *arguments: Any, **options: Any) -> Array:
        """Return a solver's eigenvectors, and turn its many ways of failing into one."""
        backend = self.problem.space.backend
        try:
            with warnings.catch_warnings(action="ignore"), backend.library.raising_on_failure():
                _, vectors = solver(*arguments, **options)
        except (ArithmeticError, AttributeError, IndexError, RuntimeError, ValueError) as error:
            vectors = getattr(error, "eigenvectors", None)  # ARPACK's, when it runs out of steps
            if vectors is None:
                raise SolverError(f"{solver.__name__} failed: {error!r}") from error
        if not np.isfinite(float(vectors.sum())):
            raise SolverError(f"{solver.__name__} returned NaN")
        return backend.xp.ascontiguousarray(vectors)


class LibraryLobpcg(LibraryIteration):
    """The library's `lobpcg`, with the problem's preconditioner."""

    _last_burst: tuple[float, int] | None = None
    """The digits that were missing before it, and its steps."""

    def _count_steps(self, n_done: int, missing_digits: float) -> int:
        """Each restart loses the search directions, so bursts grow until the end is in sight."""
        n_steps = min(max(FIRST_BURST, 2 * n_done), self.rule.max_iter - n_done)
        if self._last_burst is not None:
            missing_before, last_steps = self._last_burst
            digits_per_step = (missing_before - missing_digits) / last_steps
            if digits_per_step * n_steps > missing_digits:
                n_steps = int(missing_digits / digits_per_step) + 1
        self._last_burst = (missing_digits, n_steps)
        return n_steps

    def _burst(
        self, ritz: Ritz, allowed: np.ndarray, residuals: np.ndarray
    ) -> tuple[list[Array], int]:
        space = self.problem.space
        backend = space.backend
        converged = residuals <= allowed
        worst = (residuals / np.maximum(allowed, TINY))[: self.rule.k].max()
        n_steps = self._count_steps(ritz.n_iter, math.log10(worst))
        wanted = [backend.xp.ascontiguousarray(ritz.vectors[:, : self.rule.k])]
        seeds = count(self.seed)

        def precondition(R: Array) -> Array:
            """The library's Cholesky step fails unless these columns are clearly independent."""
            # The residuals of a start that lives on a few rows depend on each other.
            noise = RESIDUAL_NOISE * np.sqrt(space.dots(R, R) / space.n)
            R = space.add(R, noise, space.random(R.shape[1], next(seeds)), out=R)
            # Any trace of a null vector is magnified so much that it would swamp every column.
            W = space.deflate(self.problem.precondition(space.deflate(R, wanted)), wanted)
            orthonormal = space.orthonormalize(W.copy())
            return orthonormal if orthonormal.shape == W.shape else W

        X = self._eigenvectors(
            backend.library.lobpcg,
            self.matrix(),
            ritz.vectors,
            M=as_linear_operator(backend, space.n, precondition),
            tol=float(allowed[~converged].min()),
            maxiter=n_steps,
            largest=False,
        )
        return [X], n_steps


@dataclass
class LibraryLanczos(LibraryIteration):
    """The library's `eigsh`, on ``θ (A + shift)⁻¹``, which conjugate gradients apply.

    θ is about λ_k, so the wanted values of that operator are its largest, and are near 1. There an
    absolute and a relative tolerance mean the same, and the libraries differ in which they take.
    """

    least_theta: float
    """A positive stand-in for λ_k, where that is zero."""
    preconditioner_for: Callable[[float], BlockMap]
    """Builds a preconditioner for ``A + shift``, given the shift."""
    built: dict[float, BlockMap] = field(default_factory=dict)
    """The latest of those, by its shift."""
    growth: int = 1
    """The factor by which the basis has grown."""

    def with_every_copy(self, X: Array) -> Ritz:
        """Iterate from a start that may lack some copies of a repeated eigenvalue.

        Asked for one more pair, Lanczos finds the lowest that is left. So that is repeated until
        the new value is no longer among the first k.
        """
        k = self.rule.k
        ritz = self(X)
        for n_wanted in range(k + 1, self.width):
            known = ritz.values[k - 1]
            more = replace(self, rule=self.rule._replace(k=n_wanted))(ritz.vectors)
            ritz = more._replace(n_iter=ritz.n_iter + more.n_iter)
            if ritz.values[k - 1] >= known * (1 - self.rule.tol**2):
                break
        return ritz

    def _burst(
        self, ritz: Ritz, allowed: np.ndarray, residuals: np.ndarray
    ) -> tuple[list[Array], int]:
        space = self.problem.space
        backend = space.backend
        converged = residuals <= allowed
        k = self.rule.k
        # Lanczos sees one copy of a repeated eigenvalue, so those found are taken out.
        found = np.flatnonzero(converged[:k])
        missing = np.flatnonzero(~converged[:k])
        locked = [space.columns(ritz.vectors, found)] if len(found) else []
        accuracy = self.rule.tol / INNER_GAIN
        inverse = self._shifted_inverse(max(ritz.values[k - 1], self.least_theta), locked, accuracy)

        sum_of_missing = np.zeros((len(converged), 1))
        sum_of_missing[missing] = 1
        noise = space.random(1, self.seed) * (START_NOISE / space.n**0.5)
        start = inverse(space.combine([ritz.vectors], sum_of_missing) + noise)
        n_basis = int(len(missing) * (1 + SPARE_BASIS_SHARE)) + SPARE_BASIS_VECTORS
        restarts = math.ceil(MAX_RESTARTS / self.growth)
        n_basis = min(
            self.growth * n_basis, space.n - len(found) - 2
        )  # it must not fill what space is left
        X = self._eigenvectors(
            backend.library.linalg.eigsh,
            as_linear_operator(backend, space.n, inverse),
            k=len(missing),
            which="LA",
            v0=start.ravel(),
            ncv=n_basis,
            maxiter=backend.library.eigsh_max_iter(restarts, n_basis),
            tol=OUTER_SLACK * accuracy,
        )
        blocks = [block for block in (*locked, X, ritz.vectors) if block.shape[1]]
        if X.shape[1] < len(missing):
            # ARPACK gives only what has converged, which is nothing if θ is far too high. A step
            # of preconditioned descent lowers θ for the next burst.
            R = self.problem.residuals(ritz.vectors, ritz.values)
            blocks.append(self.problem.precondition(space.deflate(R, locked)))
            if BASIS_GROWTH * n_basis * space.n <= MOST_BASIS_VALUES:
                self.growth *= BASIS_GROWTH
        return blocks, n_basis

    def _preconditioner_near(self, shift: float) -> BlockMap:
        """Reuse the last burst's preconditioner, unless the shift has moved far since."""
        if not any(shift <= SHIFT_DRIFT * old <= SHIFT_DRIFT**2 * shift for old in self.built):
            self.built.clear()
            self.built[shift] = self.preconditioner_for(shift)
        [precondition] = self.built.values()
        return precondition

    def _shifted_inverse(self, theta: float, locked: list[Array], accuracy: float) -> BlockMap:
        space = self.problem.space
        shift = theta / SHIFT_DIVISOR
        precondition = self._preconditioner_near(shift)

        def apply_shifted(X: Array) -> Array:
            product = space.backend.asarray(self.matrix() @ X)
            return space.add(product, shift, X, out=product)

        def inverse(B: Array) -> Array:
            B = space.deflate(B, locked) * theta
            goal = accuracy * space.norms(B)
            X = space.backend.xp.zeros_like(B)
            conjugate_gradients(space, apply_shifted, precondition, X, B, goal, MAX_INNER_STEPS)
            return space.deflate(X, locked)

        return inverse
