"""RGE on road-like graphs, solved in vertex space.

Where λ is far below the diagonal, an eigenvector is the lift of a vertex vector u with
``K u = λ C Cᵀ u`` (see `stars`). Exact elimination shrinks K to a core. The core's
eigenvectors are found by LOBPCG, with the mass lumped; a step or two of inverse iteration
on all vertices then removes the error that this made, which is rough and so dies fast.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from gpuedge._backends.structures import Array, Coupling
from gpuedge._eigen.blocks import Space, rayleigh_ritz
from gpuedge._eigen.core import Core
from gpuedge._eigen.elimination import Elimination
from gpuedge._eigen.stars import small_shift, to_stars
from gpuedge._eigen.vectors import Lifted, gram, take_rows
from gpuedge._operators.flow import FlowOperator

CORE_ROWS = 10_000
CORE_ROWS_PER_VECTOR = 300
"""The error of lumping is about the number of vectors over the number of core rows."""
GUARD_REACH = 30
"""A guard further off than this many times that error cannot disturb the k-th value."""
LARGE_EDGES = 150_000
"""Below this, extra digits cost next to nothing and are taken."""
LEAN_EDGES = 2**23
"""Above this, memory matters more than passes, and few columns are worked on at a time."""
MAX_SWEEPS = 8


class Regions(NamedTuple):
    """More than k eigenvalues, at least k eigenvectors, and the steps taken.

    `roughness` is ``tilt * λ_k``: the lift is right to first order in it.
    """

    values: np.ndarray
    vectors: Lifted
    n_iter: int
    roughness: float


def solve_regions(
    L: FlowOperator, k: int, width: int, tol: float, max_iter: int, seed: int, care: int = 1
) -> Regions:
    """Find the lowest pairs. More `care` takes a larger core, solved closer, and more sweeps."""
    backend, team, shift = L.backend, L.team, small_shift(L)
    large, lean = L.total > LARGE_EDGES, L.total > LEAN_EDGES
    tilt, C, K = to_stars(L, shift)
    mass, mean_tilt = K.excess / shift, team.sum(float(tilt.sum())) / L.total
    core_rows = care * max(CORE_ROWS, CORE_ROWS_PER_VECTOR * width)
    levels = Elimination(backend, team, K, core_rows // team.size, exact=True)
    del K
    core = Core(levels, shift)
    del levels.reduced
    felt = _felt_on_edges(L, levels)
    theta, X, n_iter = core.eigenpairs(k, width, tol * (4 if large else 0.3) / care, max_iter, seed)

    # A guard matters from here on only if lumping could have mixed it with the last value.
    reach = theta[k - 1] * (1 + GUARD_REACH * width / team.sum(len(levels.kept)))
    needed = k + int((theta[k:] <= reach).sum()) if large else width
    gap, theta = theta[k] - theta[k - 1], theta[:needed] - shift
    if lean:
        backend.trim()
    panels = _panels(len(theta), 8 if lean else 16)
    vectors = Lifted(backend, C, tilt, [levels.extend(X[:, c]) for c in panels], [])
    del X
    for sweep in range(MAX_SWEEPS):
        shifted = np.maximum(theta, 0) + shift
        scale = np.maximum(shifted, shifted[k - 1] / 100)
        goal = np.where(np.arange(len(theta)) < k, tol / 2 * scale / shifted, np.inf)
        vectors.values = [backend.asarray(shifted[c]) for c in panels]
        # Lumping leaves a residual of about the change along one edge, the root of roughness.
        lumped = not sweep and care == 1 and mean_tilt * theta[k - 1] < (tol / 4) ** 2
        solve = partial(core.solve, goal=goal, weights=felt)
        _inverse_iteration(levels, solve, vectors, mass if lumped else None, shifted)

        # Rayleigh-Ritz, with lengths measured on the edges so that the lifts are orthonormal.
        pencil = _energies(L, vectors), _lengths(L, vectors)
        before, (theta, rotation) = theta, team.agree(rayleigh_ritz(*pencil))
        _rotate(L, vectors, rotation)
        n_iter, roughness = n_iter + 1, mean_tilt * theta[k - 1]
        settled = np.max(abs(theta - before)[:k] / scale[:k]) <= tol / 5 + 4 * roughness
        if settled and (sweep or care == 1):
            break
    if roughness > 1e-5 or not large:  # the rotation disturbed the lifts' angles by up to that
        _rotate(L, vectors, team.agree(np.linalg.inv(np.linalg.cholesky(_lengths(L, vectors))).T))
    del levels, core, solve, mass
    if lean:
        backend.trim()
    values = theta if len(theta) > k else np.append(theta, theta[-1] + gap)
    return Regions(values, vectors, n_iter, roughness)


def _felt_on_edges(L: FlowOperator, levels: Elimination) -> Array:
    """Return the residual in edge space that a unit residual at each core vertex leaves.

    It is shared among the vertex's own edges, however much mass the vertex has inherited.
    """
    backend, net, total = L.backend, L.network, 0.0
    for side in net.edges[2:]:
        which, entries = backend.expand(side.ptr, levels.kept)
        total += backend.sum_by(which, 1 / L.mass[side.members[entries]], len(levels.kept))
    return levels.team.share(total) ** 0.5 / net.sigma[levels.kept]


def _inverse_iteration(
    levels: Elimination,
    solve: Callable[[Array, Array], Array],
    vectors: Lifted,
    mass: Array | None,
    theta: np.ndarray,
) -> None:
    """Replace each u by ``K⁻¹ C Cᵀ u``, or by ``K⁻¹ mass u``, which needs no second copy."""
    backend, U, C = levels.backend, vectors.U, vectors.C
    guess = backend.side_by_side([u.take(levels.kept, axis=0) for u in U]) / backend.asarray(theta)
    for i, values in enumerate(vectors.values):
        if mass is None:
            U[i] = backend.collect_lifted(C, C, U[i], vectors.tilt, values)
        else:
            backend.rescale(U[i], mass)
    B = backend.side_by_side([levels.down(u) for u in U])
    levels.release()
    X = solve(B, guess)
    for u, first in zip(U, np.cumsum([0, *vectors.widths]).tolist(), strict=False):
        levels.up(u, X[:, first : first + u.shape[1]])


def _energies(L: FlowOperator, vectors: Lifted) -> np.ndarray:
    """Return ``Uᵀ K U`` without the shift, as a sum of squares over edges: nothing cancels."""
    backend, xp = L.backend, L.backend.xp

    def differences(r: slice) -> Array:
        C = vectors.C.columns(r)
        root = xp.sqrt(C.at_source * C.at_target / vectors.tilt[r])
        across = Coupling(C.edges, root, -root)
        return backend.lift_panels(across, vectors.U, xp.zeros_like(root), vectors.values)

    return gram(L, differences, sum(vectors.widths))


def _lengths(L: FlowOperator, vectors: Lifted) -> np.ndarray:
    return gram(L, partial(take_rows, L.backend, vectors), sum(vectors.widths))


def _rotate(L: FlowOperator, vectors: Lifted, rotation: np.ndarray) -> None:
    Space(L.backend, L.team, len(vectors.U[0])).rotate(vectors.U, rotation, vectors.U)


def _panels(width: int, most: int) -> list[slice]:
    """Cut columns into whole cache lines. Narrow ones cost more passes, but less scratch memory."""
    step = most * -(-width // (4 * most))
    return [slice(first, min(first + step, width)) for first in range(0, width, step)]
