"""SciPy's and cupyx's own LOBPCG and Lanczos, made to converge on Flow Laplacians.

Both libraries take an absolute tolerance, may stop in silence and can miss repeated
eigenvalues. So they run in short bursts, and each burst is measured here.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np

from gpuedge._backends.base import Backend
from gpuedge._backends.structures import Array
from gpuedge._eigen.cg import conjugate_gradients
from gpuedge._eigen.edges import EdgeSolver
from gpuedge._eigen.lobpcg import Ritz, allowed_residuals
from gpuedge._eigen.stars import BlockMap, preconditioner
from gpuedge._errors import SolverError

LOBPCG_BURST = 2
FULL_PRECISION = 1e-10
INVERSE_DENSITY = 8.0
"""Lanczos needs many accurate solves, which repays a factor with more fill."""


def linear_operator(
    backend: Backend,
    n: int,
    apply: BlockMap,
    context: Callable[[], AbstractContextManager[Any]] = nullcontext,
) -> Any:
    """Wrap a symmetric block function, which may overwrite its argument, for the library.

    Each product runs within a new `context`.
    """

    def real_product(X: Array) -> Array:
        return apply(backend.xp.array(X, dtype="float64", order="C"))

    def matmat(X: Array) -> Array:
        with context():
            if X.dtype.kind == "c":
                return real_product(X.real) + 1j * real_product(X.imag)
            return real_product(X)

    def matvec(x: Array) -> Array:
        return matmat(x.reshape(n, 1)).reshape(x.shape)

    return backend.sparse_linalg.LinearOperator(
        (n, n), matvec=matvec, rmatvec=matvec, matmat=matmat, rmatmat=matmat, dtype=np.dtype(float)
    )


class _LibrarySolver(EdgeSolver):
    """Keeps the start and the final probe of `EdgeSolver`, and hands over the iteration."""

    @cached_property
    def matrix(self) -> Any:
        """L as the library gets it: its own CSR on road-like graphs, and otherwise an operator."""
        L = self.L
        if not L.network.road_like:
            return linear_operator(L.backend, L.size, L.apply)
        self.operator = "assembled"
        ptr, idx, val = L.assemble()
        kind = "int32" if len(idx) < 2**31 else "int64"
        parts = (val, idx.astype(kind, copy=False), ptr.astype(kind))
        return L.backend.sparse.csr_array(parts, shape=(L.size, L.size))

    def _burst(self, ritz: Ritz, allowed: np.ndarray, done: np.ndarray) -> Ritz:
        raise NotImplementedError

    def improve(self, X: Array) -> Ritz:
        ritz, steps, space = self.best_of([X]), 0, self.space
        while True:
            R = space.add(LX := self.L.apply(ritz.vectors), -ritz.values, ritz.vectors, LX)
            allowed = allowed_residuals(ritz.values, self.k, self.tol, self.scale)
            residuals = np.sqrt(space.dots(R, R))
            if not steps and self.L.network.road_like:
                # A start from vertex space can be within the tolerance already. The library was
                # asked for, so it then gains a digit, unless only rounding is left.
                rounding = allowed_residuals(ritz.values, self.k, FULL_PRECISION, self.scale)
                if (residuals <= allowed)[: self.k].all():
                    allowed = np.maximum(residuals / 10, rounding)
            done = residuals <= allowed
            del R, LX
            if done[: self.k].all() or steps >= self.max_iter:
                return ritz._replace(n_iter=steps)
            ritz = self._burst(ritz._replace(n_iter=steps), allowed, done)
            steps += ritz.n_iter

    def _call(self, solver: Callable[..., Any], *arguments: Any, **options: Any) -> Array:
        """Return a solver's eigenvectors, and turn its many ways of failing into one."""
        try:
            with warnings.catch_warnings(action="ignore"), self.L.backend.strict_linalg():
                vectors = solver(*arguments, **options)[1]
        except (ArithmeticError, AttributeError, IndexError, RuntimeError, ValueError) as error:
            vectors = getattr(error, "eigenvectors", None)  # ARPACK's, when it runs out of steps
            if vectors is None:
                raise SolverError(f"{solver.__name__} failed: {error!r}") from error
        if not bool(self.L.backend.xp.isfinite(vectors).all()):
            raise SolverError(f"{solver.__name__} returned NaN")
        return self.L.backend.xp.ascontiguousarray(vectors)


class LibraryLobpcg(_LibrarySolver):
    """`lobpcg`, with the multilevel preconditioner."""

    def _burst(self, ritz: Ritz, allowed: np.ndarray, done: np.ndarray) -> Ritz:
        backend, n, space, seeds = self.L.backend, self.L.size, self.space, count(self.seed)
        # Each restart loses momentum, so bursts grow.
        steps = min(max(LOBPCG_BURST, 2 * ritz.n_iter), self.max_iter - ritz.n_iter)
        # With a tiny shift, any trace of a null vector would swamp all the residuals alike,
        # and the library's Cholesky step would fail.
        null = backend.xp.ascontiguousarray(ritz.vectors[:, : self.k])

        def precondition(R: Array) -> Array:
            # So would residuals that depend on each other, as those of a local start do.
            size = 1e-4 * np.sqrt(space.dots(R, R) / n)
            R = space.add(R, size, space.random(R.shape[1], next(seeds)), R)
            W = self.probe.deflate(self.precondition(self.probe.deflate(R, [null])), [null])
            basis = space.orthonormalize(W.copy())
            return basis if basis.shape == W.shape else W

        X = self._call(
            backend.sparse_linalg.lobpcg,
            self.matrix,
            ritz.vectors,
            M=linear_operator(backend, n, precondition),
            tol=float(allowed[~done].min()),
            maxiter=steps,
            largest=False,
        )
        return self.best_of([X])._replace(n_iter=steps)


class LibraryEigsh(_LibrarySolver):
    """`eigsh` on the shifted inverse, which conjugate gradients apply on the same device."""

    def _burst(self, ritz: Ritz, allowed: np.ndarray, done: np.ndarray) -> Ritz:
        L, space, xp = self.L, self.space, self.L.backend.xp
        theta = max(ritz.values[self.k - 1], self.shift)
        shift = theta / 10
        precondition = preconditioner(L, shift, INVERSE_DENSITY)
        # Lanczos sees one copy of a repeated eigenvalue, so those found are taken out.
        found, wanted = np.flatnonzero(done[: self.k]), np.flatnonzero(~done[: self.k])
        pick = np.eye(len(done))
        locked = [space.combine([ritz.vectors], pick[:, found])] if len(found) else []
        accuracy = self.tol / 100

        def shifted(X: Array) -> Array:
            return space.add(LX := L.backend.asarray(self.matrix @ X), np.array([shift]), X, LX)

        def inverse(B: Array) -> Array:
            """Scaled so that the wanted values are near 1, where `tol` is the same to all."""
            B = self.probe.deflate(B, locked) * theta
            goal = accuracy * np.sqrt(space.dots(B, B))
            X = conjugate_gradients(space, shifted, precondition, xp.zeros_like(B), B, goal, 200)
            return self.probe.deflate(X, locked)

        # A start that is too good would end the Krylov space early, which CuPy 14.2 cannot bear.
        start = space.combine([ritz.vectors], pick[:, wanted].sum(axis=1, keepdims=True))
        start = inverse(start + space.random(1, self.seed) * (1e-3 / L.size**0.5))
        n_basis = min(len(wanted) * 5 // 4 + 10, L.size - len(found) - 2)
        X = self._call(
            L.backend.sparse_linalg.eigsh,
            linear_operator(L.backend, L.size, inverse),
            k=len(wanted),
            which="LA",
            v0=start[:, 0].copy(),
            ncv=n_basis,
            maxiter=L.backend.lanczos_limit(restarts=20, n_basis=n_basis),
            tol=20 * accuracy,
        )
        blocks = [*locked, *([X] if X.shape[1] else []), ritz.vectors]
        return self.best_of(blocks)._replace(n_iter=n_basis)
