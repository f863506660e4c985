"""RGE on road-like graphs, solved in vertex space.

Where λ is far below the diagonal, an eigenvector is the lift of a vertex vector u with
``K u = λ C Cᵀ u`` (see `stars`). Exact elimination shrinks K to a core. The core's
eigenvectors are found by LOBPCG, with the mass lumped; a step or two of inverse iteration
on all vertices then removes the error that this made, which is rough and so dies fast.
"""

from __future__ import annotations

import numpy as np

from gpuedge._backends.structures import Array, Coupling
from gpuedge._eigen.blocks import Space, rayleigh_ritz
from gpuedge._eigen.cg import conjugate_gradients
from gpuedge._eigen.elimination import Elimination, Multilevel
from gpuedge._eigen.lobpcg import Ritz, lobpcg
from gpuedge._eigen.stars import small_shift, to_stars
from gpuedge._eigen.vectors import Lifted, gram, take_rows
from gpuedge._operators.flow import FlowOperator

CORE_ROWS = 10_000
CORE_ROWS_PER_VECTOR = 300
"""The error of lumping is about the number of vectors over the number of core rows."""
LARGE_EDGES = 150_000
"""Below this, extra digits cost next to nothing and are taken."""
LEAN_EDGES = 2**23
"""Above this, memory matters more than passes, and few columns are worked on at a time."""
GUARD_GAP = 30
MAX_SWEEPS = 8
WARM_STEPS = 3


class _Core:
    """The reduced system, scaled by its lumped mass.

    Within a team, a shared vertex's row counts on one process and is zero on the others.
    """

    def __init__(self, levels: Elimination, shift: float) -> None:
        self.backend, self.team, A = levels.backend, levels.team, levels.reduced
        self.space = Space(self.backend, self.team, len(A.excess))
        root = self.team.share(A.excess / shift) ** 0.5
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
        return self.team.disown(self._inverse.solve(R, self.root[:, 0]))

    def eigenpairs(self, k: int, width: int, tol: float, max_iter: int, seed: int) -> Ritz:
        """Return the lowest pairs, starting with a few steps that need no Ritz vectors."""
        X = self.team.disown(self.space.random(width, seed))
        for _ in range(WARM_STEPS):
            X = self.space.orthonormalize(self.precondition(X))
        return lobpcg(
            self.space, self.apply, self._magnitude, self.precondition, X, k, tol, max_iter
        )

    def solve(self, B: Array, X: Array, goal: np.ndarray) -> Array:
        """Solve the unscaled system from the guess X, to a residual of `goal`, in place."""
        self.team.disown(self.team.share(B))
        B /= self.root
        X *= self.root
        self.team.disown(X)
        conjugate_gradients(self.space, self.apply, self.precondition, X, B, goal, max_iter=50)
        X /= self.root
        return self.team.share(X)


def _differences(L: FlowOperator, vectors: Lifted) -> np.ndarray:
    """Return ``Uᵀ K U`` without the shift, as a sum of squares over edges: nothing cancels."""
    backend, xp = L.backend, L.backend.xp

    def piece(r: slice) -> Array:
        C = vectors.C.columns(r)
        root = xp.sqrt(C.at_source * C.at_target / vectors.tilt[r])
        across = Lifted(
            backend, Coupling(C.edges, root, -root), xp.zeros_like(root), vectors.U, vectors.values
        )
        D = take_rows(backend, across, slice(None))
        return backend.inner(D, D)

    return Space(backend, L.team, L.size).sum(piece, sum(vectors.widths))


def _inverse_iteration(
    levels: Elimination, core: _Core, vectors: Lifted, theta: np.ndarray, goal: np.ndarray
) -> None:
    """Replace each u by ``K⁻¹ C Cᵀ u``, for which u / θ is a good first guess."""
    backend, U, C = levels.backend, vectors.U, vectors.C
    guess = backend.side_by_side([u.take(levels.kept, axis=0) for u in U]) / backend.asarray(theta)
    for i, values in enumerate(vectors.values):
        U[i] = backend.collect_lifted(C, C, U[i], vectors.tilt, values)
    X = core.solve(backend.side_by_side([levels.down(u) for u in U]), guess, goal)
    for u, first in zip(U, np.cumsum([0, *vectors.widths]).tolist(), strict=False):
        levels.up(u, X[:, first : first + u.shape[1]])


def solve_regions(
    L: FlowOperator, k: int, width: int, tol: float, max_iter: int, seed: int, care: int = 1
) -> tuple[np.ndarray, Lifted, int]:
    """Return more than k eigenvalues, their eigenvectors and the steps taken.

    `care` multiplies the size of the core, and divides the tolerance there.
    """
    backend, team, xp, shift = L.backend, L.team, L.backend.xp, small_shift(L)
    tilt, C, K = to_stars(L, shift)
    n, core_rows = C.edges.n_vertices, care * max(CORE_ROWS, CORE_ROWS_PER_VECTOR * width)
    levels = Elimination(backend, team, K, core_rows // team.size, exact=True)
    del K
    core = _Core(levels, shift)
    del levels.reduced
    large = L.total > LARGE_EDGES
    theta, X, n_iter = core.eigenpairs(k, width, tol * (4 if large else 0.3) / care, max_iter, seed)

    # A guard matters from here on only if lumping could have mixed it with the last value.
    lumping = width / team.sum(len(levels.kept))
    close = int((theta <= theta[k - 1] * (1 + GUARD_GAP * lumping)).sum()) if large else width
    following, theta = theta[k] - theta[k - 1], theta[:close]
    lean = L.total > LEAN_EDGES
    groups, X = _panels(len(theta), 8 if lean else 16), core.whole(X)[:, : len(theta)] / core.root
    vectors = Lifted(backend, C, tilt, [levels.extend(X[:, c]) for c in groups], [])
    del X
    theta = theta - shift
    for _ in range(MAX_SWEEPS):
        shifted = np.maximum(theta, 0) + shift
        scale = np.maximum(shifted, shifted[k - 1] / 100)
        goal = np.where(np.arange(len(theta)) < k, tol / 4 * scale / shifted, np.inf)
        vectors.values = [backend.asarray(shifted[c]) for c in groups]
        _inverse_iteration(levels, core, vectors, shifted, goal)

        # Rayleigh-Ritz, with lengths measured on the edges so that the lifts are orthonormal.
        before, (theta, rotation) = (
            theta,
            team.agree(rayleigh_ritz(_differences(L, vectors), gram(L, vectors))),
        )
        Space(backend, team, n).rotate(vectors.U, rotation, vectors.U)
        n_iter += 1
        # The lift itself is right only to first order in tilt * θ.
        settled = tol / 5 + 4 * theta[k - 1] * team.sum(float(tilt.sum())) / L.total
        if np.max(abs(theta - before)[:k] / scale[:k]) <= settled:
            break
    if not large:  # the rotation disturbed the lifts' lengths by about tilt * θ, which shows here
        half = np.linalg.inv(np.linalg.cholesky(gram(L, vectors)))
        Space(backend, team, n).rotate(vectors.U, team.agree(half.T), vectors.U)
    return theta if close > k else np.append(theta, theta[-1] + following), vectors, n_iter


def _panels(width: int, most: int) -> list[slice]:
    """Cut columns into whole cache lines. Narrow ones cost more passes, but less scratch memory."""
    step = most * -(-width // (4 * most))
    return [slice(first, min(first + step, width)) for first in range(0, width, step)]
