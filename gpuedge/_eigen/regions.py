"""RGE on road-like graphs, solved in vertex space.

Where λ is far below the diagonal, an eigenvector is the lift of a vertex vector u with
``K u = λ C Cᵀ u`` (see `stars`). Exact elimination shrinks K to a core. The core's
eigenvectors are found by LOBPCG, with the mass lumped; a step or two of inverse iteration
on all vertices then removes the error that this made, which is rough and so dies fast.
"""

from __future__ import annotations

import numpy as np

from gpuedge._backends.structures import Array, Coupling, Csr
from gpuedge._eigen.blocks import Space, rayleigh_ritz
from gpuedge._eigen.cg import conjugate_gradients
from gpuedge._eigen.elimination import Elimination, Multilevel
from gpuedge._eigen.lobpcg import Ritz, lobpcg
from gpuedge._eigen.stars import small_shift, to_stars
from gpuedge._eigen.vectors import Lifted, gram, panels
from gpuedge._operators.flow import FlowOperator

CORE_ROWS = 10_000
CORE_ROWS_PER_VECTOR = 150
"""The error of lumping is about the number of vectors over the number of core rows."""
MAX_SWEEPS = 8
WARM_STEPS = 3


class _Core:
    """The reduced system, scaled by its lumped mass.

    Within a team, a shared vertex's row counts on one process and is zero on the others.
    """

    def __init__(self, levels: Elimination) -> None:
        self.backend, self.team, A = levels.backend, levels.team, levels.reduced
        self.space = Space(self.backend, self.team, len(A.excess))
        root = self.team.share(levels.mass) ** 0.5
        self.root = root[:, None]
        self._own = (A.excess + self.backend.absolute_sums(A.off)) / root**2
        self._magnitude = max(self.team.everyone(float(self._own.max()) if len(root) else 0.0))
        scale = root[self.backend.owners(A.off.ptr)] * root.take(A.off.idx)
        self._off = A.off._replace(val=A.off.val / scale)
        self._inverse = Multilevel(self.backend, self.team, A)

    def whole(self, X: Array) -> Array:
        """Return X with its values at every copy of a shared vertex."""
        return X if self.team.size == 1 else self.team.share(X.copy())

    def apply(self, X: Array) -> Array:
        parts = self.backend.multiply(self._off, self._own, self.whole(X))
        return self.team.disown(self.team.share(parts))

    def precondition(self, R: Array) -> Array:
        return self.team.disown(self._scale(self._inverse.solve(self._scale(R))))

    def _scale(self, X: Array) -> Array:
        multiply = self.backend.xp.multiply
        self.space.each(lambda r: multiply(X[r], self.root[r], out=X[r]), X.shape[1])
        return X

    def eigenpairs(self, k: int, width: int, tol: float, max_iter: int, seed: int) -> Ritz:
        """Return the lowest pairs, starting with a few steps that need no Ritz vectors."""
        X = self.team.disown(self.space.random(width, seed))
        for _ in range(WARM_STEPS):
            X = self.space.orthonormalize(self.precondition(X))
        return lobpcg(self.space, self.apply, self._magnitude, self.precondition, X, k, tol, max_iter)

    def solve(self, B: Array, X: Array, goal: np.ndarray) -> Array:
        """Solve the unscaled system from the guess X, to a residual of `goal`. Both are overwritten."""
        self.team.disown(self.team.share(B))
        B /= self.root
        X = self.team.disown(self._scale(X))
        conjugate_gradients(self.space, self.apply, self.precondition, X, B, goal, max_iter=50)
        X /= self.root
        return self.team.share(X)


def _mass(L: FlowOperator, C: Coupling) -> tuple[Csr, Array]:
    """Return ``C Cᵀ``: its off-diagonal part and its diagonal."""
    backend, n = L.backend, C.edges.n_vertices
    sides = zip(C.edges[:2], C[1:], strict=True)
    squares = backend.map(lambda side: backend.sum_by(side[0], side[1] ** 2, n), sides)
    return backend.vertex_matrix(C.edges, C.at_source * C.at_target).off, sum(squares)


def solve_regions(L: FlowOperator, k: int, width: int, tol: float, max_iter: int,
                  seed: int) -> tuple[np.ndarray, Lifted, int]:  # fmt: skip
    """Return `width` eigenvalues, their eigenvectors and the steps taken."""
    backend, team, xp, shift = L.backend, L.team, L.backend.xp, small_shift(L)
    tilt, C, system = to_stars(L, shift)
    vertices = Space(backend, team, n := C.edges.n_vertices)
    K, M = (system.off, system.excess + backend.absolute_sums(system.off)), _mass(L, C)
    lumped = backend.multiply(*M, xp.ones((n, 1)))[:, 0]
    core_rows = max(CORE_ROWS, CORE_ROWS_PER_VECTOR * width)
    levels = Elimination(backend, team, system, core_rows // team.size, lumped)
    del system, lumped
    core = _Core(levels)
    del levels.reduced
    theta, X, n_iter = core.eigenpairs(k, width, 4 * tol, max_iter, seed)

    groups, X = panels(len(theta)), core.whole(X) / core.root
    U = [levels.up(xp.zeros((n, c.stop - c.start)), X[:, c]) for c in groups]
    vectors = Lifted(backend, C, tilt, U, [])
    del X
    for _ in range(MAX_SWEEPS):
        # Inverse iteration: solve K v = M u, for which u / θ is a good first guess.
        theta = np.maximum(theta, shift)
        scale = np.maximum(theta, theta[k - 1] / 100)
        guess = xp.concatenate([u[levels.kept] for u in U], axis=1) * backend.asarray(1 / theta)
        parts: Array = []
        for i in range(len(U)):
            U[i] = backend.multiply(*M, U[i])
            parts.append(levels.down(U[i]))
        goal = np.where(np.arange(len(theta)) < k, tol / 4 * scale / theta, np.inf)
        parts = xp.concatenate(parts, axis=1)
        X = core.solve(parts, guess, goal)
        for i, c in enumerate(groups):
            levels.up(U[i], X[:, c])
        del guess, parts, X

        # Rayleigh-Ritz, with lengths measured on the edges so that the lifts are orthonormal.
        vectors.values = [backend.asarray(theta[c]) for c in groups]
        H = np.hstack([vertices.gram(U, backend.multiply(*K, u)) for u in U])
        before, (theta, rotation) = theta, team.agree(rayleigh_ritz(H, gram(L, vectors)))
        vertices.rotate(U, rotation)
        n_iter += 1
        # The lift itself is right only to first order in tilt * θ.
        settled = tol / 5 + 4 * theta[k - 1] * team.sum(float(tilt.sum())) / L.total
        if np.max(abs(theta - before)[:k] / scale[:k]) <= settled:
            break
    return theta - shift, vectors, n_iter
