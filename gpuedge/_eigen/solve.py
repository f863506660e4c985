"""Choosing a route to the lowest eigenpairs, and checking what comes back."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gpuedge._backends.structures import Array
from gpuedge._eigen.blocks import Space
from gpuedge._eigen.dense import placed, solve_dense, suits_dense
from gpuedge._eigen.edges import EdgeSolver
from gpuedge._eigen.library import LibraryEigsh, LibraryLobpcg
from gpuedge._eigen.lobpcg import allowed_residuals
from gpuedge._eigen.regions import Regions, solve_regions
from gpuedge._eigen.vectors import Stored, Vectors, check, magnitude, take_rows
from gpuedge._operators.flow import FlowOperator
from gpuedge._operators.pairs import Operator

SOLVERS = {"auto": EdgeSolver, "lobpcg": LibraryLobpcg, "eigsh": LibraryEigsh}

SMALL_EDGES = 10_000
"""Up to here the solver goes on to full precision, since the paper's small rows matter."""
FULL_PRECISION = 1e-10
SMALL_TOL = 1e-6
EDGE_TOL = 1e-3
REGION_TOL = 1e-2
"""Looser, as what the vertex route leaves is rough and hardly moves the eigenvalues."""


@dataclass(frozen=True)
class Settings:
    """What the user may say about the solve."""

    solver: str = "auto"
    tol: float | None = None
    max_iter: int = 300
    seed: int = 0


@dataclass(frozen=True)
class Spectrum:
    """The lowest K eigenpairs. `following` is about λ_K+1, or infinite if there is none."""

    values: np.ndarray
    vectors: Vectors
    residuals: np.ndarray
    allowed: np.ndarray
    following: float
    n_iter: int
    operator: str = "matrix-free"

    @property
    def converged(self) -> bool:
        """Whether every recomputed residual is within the tolerance."""
        return bool((self.residuals <= self.allowed).all())

    def first(self, k: int) -> Spectrum:
        """Keep the lowest k pairs."""
        if k == len(self.values):
            return self
        parts = (self.values[:k], self.vectors.first(k), self.residuals[:k], self.allowed[:k])
        return Spectrum(*parts, float(self.values[k]), self.n_iter, self.operator)


def block_width(k: int) -> int:
    """Return k plus the guard vectors that speed the last ones up."""
    return k + max(4, k // 8)


def solve(L: Operator, k: int, settings: Settings, component: Array | None) -> Spectrum:
    """Return the lowest k eigenpairs. `component` numbers each edge's, if there are several."""
    spectrum = _solve(L, k, settings, component)
    return spectrum if L.network.directed else _with_one_way_modes(L, spectrum)


def _solve(L: Operator, k: int, settings: Settings, component: Array | None) -> Spectrum:
    backend, small, own = L.backend, L.total <= SMALL_EDGES, settings.solver == "auto"
    width = min(block_width(k) + 4 * small, L.total)
    tol = settings.tol or (SMALL_TOL if small else EDGE_TOL)

    # The libraries themselves turn to a dense solve when most of the spectrum is wanted.
    if suits_dense(L, width) if own else L.total <= 5 * width:
        rows = backend.xp.arange(L.size, dtype="int32")
        ritz = placed(L, rows, solve_dense(L.subset(rows) if L.team.size > 1 else L, width))
        return replace(
            _checked(L, ritz.values, Stored([ritz.vectors]), k, tol, 0), operator="dense"
        )

    start, n_iter, smooth = None, 0, False
    if not small and isinstance(L, FlowOperator) and _suits_vertex_space(L, width):
        spectrum, found, smooth = _in_vertex_space(L, k, width, settings)
        if spectrum:
            return spectrum
        start, n_iter = take_rows(backend, found.vectors, slice(None)), found.n_iter
        del found
        if (missing := width - start.shape[1]) > 0 and (own or not smooth):
            guards = Space(backend, L.team, L.size).random(missing, settings.seed)
            start = backend.side_by_side([start, guards])

    aim = FULL_PRECISION if small and own and not settings.tol else 0.8 * tol
    solver = SOLVERS[settings.solver](L, k + small, width, aim, settings.max_iter, settings.seed)
    if smooth:  # nothing this low can hide from the vertex route, so no probe is needed
        ritz = solver.improve(start)
    else:
        ritz = solver.solve(_null_vectors(L, component, width) if start is None else [], start)
    spectrum = _checked(L, ritz.values, Stored([ritz.vectors]), k, tol, n_iter + ritz.n_iter)
    return replace(spectrum, operator=solver.operator)


def _in_vertex_space(
    L: FlowOperator, k: int, width: int, settings: Settings
) -> tuple[Spectrum | None, Regions, bool]:
    """Return the answer if this route reaches it, its last try, and whether that was smooth."""
    own, tol, n_iter = settings.solver == "auto", settings.tol or REGION_TOL, 0
    for care in (1, 3) if own else (3,):
        found = solve_regions(L, k, width, max(tol, 1e-4), settings.max_iter, settings.seed, care)
        found = found._replace(n_iter=(n_iter := n_iter + found.n_iter))
        smooth = 10 * found.roughness <= tol
        if own and (spectrum := _checked(L, *found[:2], k, tol, n_iter)).converged:
            return spectrum, found, smooth
        # A second try costs far less than edge space, but cannot mend the lift's own error.
        if not smooth:
            break
    return None, found, smooth


def _suits_vertex_space(L: FlowOperator, width: int) -> bool:
    vertices = L.team.sum(int((L.team.disown(L.network.sigma.copy()) > 0).sum()))
    return bool(L.method.regional and vertices > 20 * width and L.network.road_like)


def _null_vectors(L: Operator, component: Array | None, most: int) -> list[Array]:
    """Return what is known beforehand: RGE is zero on each component's indicator."""
    if not L.method.regional:
        return []
    xp = L.backend.xp
    if component is None:
        return [xp.sqrt(L.mass / L.team.sum(float(L.mass.sum())))[:, None]]
    count = min(max(L.team.everyone(int(component.max()) if L.size else 0)) + 1, most)
    return [indicators(L, component % count, count)]


def indicators(L: Operator, labels: Array, k: int) -> Array:
    """Return the unit vectors ``F^½ x_k`` of k clusters."""
    backend = L.backend
    totals = backend.asarray(L.team.sum(backend.to_host(backend.sum_by(labels, L.mass, k))))
    X = backend.xp.zeros((L.size, k))
    X[backend.xp.arange(L.size), labels] = backend.xp.sqrt(L.mass / totals[labels])
    return X


def solve_disconnected(L: Operator, groups: Array, k: int) -> Spectrum:
    """Return the null vectors of RGE that k groups of whole components stand for."""
    spectrum = _checked(L, np.zeros(k), Stored([indicators(L, groups, k)]), k, SMALL_TOL, 0)
    return replace(spectrum, following=0.0)


def _checked(
    L: Operator, values: np.ndarray, vectors: Vectors, k: int, tol: float, n_iter: int
) -> Spectrum:
    vectors = vectors.first(k)
    measured, residuals = check(L, vectors, values[:k])
    L.release()
    # L is positive semi-definite; only rounding can say otherwise, or disturb the order.
    measured = np.maximum.accumulate(np.maximum(measured, 0.0))
    following = float(values[k] - values[k - 1] + measured[-1]) if len(values) > k else np.inf
    allowed = allowed_residuals(measured, k, tol, magnitude(L))
    return Spectrum(measured, vectors, residuals, allowed, following, n_iter)


def _with_one_way_modes(L: Operator, spectrum: Spectrum) -> Spectrum:
    """Add the other half of a doubled digraph's spectrum, where it is low enough to count.

    Each edge has an eigenvector that is +1 on one direction and -1 on the other, with
    eigenvalue ``d / f``. On the edges as given, that is a unit vector.
    """
    backend, team, xp, k = L.backend, L.team, L.backend.xp, len(spectrum.values)
    if min(team.everyone(float(L.outer.min()) if L.size else np.inf)) >= spectrum.following:
        L.release()
        return spectrum
    rows = xp.argsort(L.outer, kind="stable")[: k + 1]
    values = np.concatenate([spectrum.values, backend.to_host(team.join(L.outer[rows]))])
    # In a tie, rounding must not put such a vector before a symmetric one.
    order = np.argsort(values * (1 + 1e-12 * (np.arange(len(values)) >= k)), kind="stable")
    chosen, first = order[:k], k + team.before(len(rows))
    old, Y = take_rows(backend, spectrum.vectors, slice(None)), xp.zeros((L.size, k))
    for column, origin in enumerate(chosen.tolist()):
        if origin < k:
            Y[:, column] = old[:, origin]
        elif first <= origin < first + len(rows):
            Y[rows[origin - first], column] = 1.0
    residuals = np.append(spectrum.residuals, 0.0)[np.minimum(chosen, k)]
    allowed = np.append(spectrum.allowed, 0.0)[np.minimum(chosen, k)]
    following = min(float(values[order[k]]), spectrum.following)
    return Spectrum(
        np.sort(values[chosen]),
        Stored([Y]),
        residuals,
        allowed,
        following,
        spectrum.n_iter,
        spectrum.operator,
    )
