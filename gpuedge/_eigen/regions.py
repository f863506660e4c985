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
        return lobpcg(
            self.space, self.apply, self._magnitude, self.precondition, X, k, tol, max_iter
        )

    def solve(self, B: Array, X: Array, goal: np.ndarray) -> Array:
        """Solve the unscaled system from the guess X, to a residual of `goal`, in place."""
        self.team.disown(self.team.share(B))
        B /= self.root
        X = self.team.disown(self._scale(X))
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
        return xp.dot(D.T, D)

    return Space(backend, L.team, L.size).sum(piece, sum(vectors.widths))


def _inverse_iteration(
    levels: Elimination,
    core: _Core,
    vectors: Lifted,
    batch: range,
    theta: np.ndarray,
    goal: np.ndarray,
) -> None:
    """Replace some panels u by ``K⁻¹ C Cᵀ u``, for which u / θ is a good first guess."""
    backend, xp, U, C = levels.backend, levels.backend.xp, vectors.U, vectors.C
    bounds = np.cumsum([0, *vectors.widths]).tolist()
    columns = slice(bounds[batch.start], bounds[batch.stop])
    guess = xp.concatenate(
        [U[i].take(levels.kept, axis=0) for i in batch], axis=1
    ) / backend.asarray(theta[columns])
    for i in batch:
        U[i] = backend.collect_lifted(C, C, U[i], vectors.tilt, vectors.values[i])
    X = core.solve(xp.concatenate([levels.down(U[i]) for i in batch], axis=1), guess, goal[columns])
    for i in batch:
        levels.up(U[i], X[:, bounds[i] - columns.start : bounds[i + 1] - columns.start])


def solve_regions(
    L: FlowOperator, k: int, width: int, tol: float, max_iter: int, seed: int, care: int = 1
) -> tuple[np.ndarray, Lifted, int]:
    """Return more than k eigenvalues, their eigenvectors and the steps taken.

    `care` multiplies the size of the core, and divides the tolerance there.
    """
    backend, team, xp, shift = L.backend, L.team, L.backend.xp, small_shift(L)
    tilt, C, K = to_stars(L, shift)
    n, core_rows = C.edges.n_vertices, care * max(CORE_ROWS, CORE_ROWS_PER_VECTOR * width)
    lumped = backend.collect_lifted(C, C, xp.ones((n, 1)), tilt, xp.zeros(1))[:, 0]
    levels = Elimination(backend, team, K, core_rows // team.size, lumped)
    del K, lumped
    core = _Core(levels)
    del levels.reduced
    large = L.total > LARGE_EDGES
    theta, X, n_iter = core.eigenpairs(k, width, tol * (4 if large else 0.3) / care, max_iter, seed)

    # Guards matter from here on only if lumping could have put the values out of order.
    if team.sum(len(levels.kept)) > 1_000 * width:
        theta = theta[: k + 1]
    lean = L.total > LEAN_EDGES
    groups, X = _panels(len(theta), 4 if lean else 10), core.whole(X)[:, : len(theta)] / core.root
    vectors = Lifted(
        backend, C, tilt, [levels.up(xp.zeros((n, c.stop - c.start)), X[:, c]) for c in groups], []
    )
    batches = [range(i, i + 1) for i in range(len(groups))] if lean else [range(len(groups))]
    del X
    theta = theta - shift
    for _ in range(MAX_SWEEPS):
        shifted = np.maximum(theta, 0) + shift
        scale = np.maximum(shifted, shifted[k - 1] / 100)
        goal = np.where(np.arange(len(theta)) < k, tol / 4 * scale / shifted, np.inf)
        vectors.values = [backend.asarray(shifted[c]) for c in groups]
        for batch in batches:
            _inverse_iteration(levels, core, vectors, batch, shifted, goal)

        # Rayleigh-Ritz, with lengths measured on the edges so that the lifts are orthonormal.
        before, (theta, rotation) = (
            theta,
            team.agree(rayleigh_ritz(_differences(L, vectors), gram(L, vectors))),
        )
        Space(backend, team, n).rotate(vectors.U, rotation)
        n_iter += 1
        # The lift itself is right only to first order in tilt * θ.
        settled = tol / 5 + 4 * theta[k - 1] * team.sum(float(tilt.sum())) / L.total
        if np.max(abs(theta - before)[:k] / scale[:k]) <= settled:
            break
    if not large:  # the rotation disturbed the lifts' lengths by about tilt * θ, which shows here
        half = np.linalg.inv(np.linalg.cholesky(gram(L, vectors)))
        Space(backend, team, n).rotate(vectors.U, team.agree(half.T))
    return theta, vectors, n_iter


def _panels(width: int, most: int) -> list[slice]:
    """Cut columns into even groups. Narrow ones cost more passes, but less scratch memory."""
    count = -(-width // max(most, width // 8))
    return [slice(width * i // count, width * (i + 1) // count) for i in range(count)]
