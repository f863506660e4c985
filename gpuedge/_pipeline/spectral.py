"""The paper's method on a prepared problem, and whether it has decided anything."""

from __future__ import annotations

import heapq

import numpy as np

from gpuedge._backends.structures import Array
from gpuedge._eigen.solve import SMALL_EDGES, Spectrum, solve, solve_disconnected
from gpuedge._labels.kmeans import Embedding
from gpuedge._operators.cost import totals
from gpuedge._operators.pairs import Operator
from gpuedge._pipeline import footprint
from gpuedge._pipeline.options import Options
from gpuedge._pipeline.problem import Problem

NOISY_SHARE = 0.01
"""The share of rows that may be lost in the solver's error before the labels are in doubt."""
ROUNDING = 1e-13
CLEAR_GAP = 1.5
"""How much wider than on a featureless path or ring a gap must be, to suggest a K."""


def group_components(problem: Problem, k: int) -> Array | None:
    """Deal whole components into k groups of even volume, if RGE has more than k."""
    L = problem.L
    if not L.method.regional or problem.component is None or problem.n_components <= k:
        return None
    volumes = totals(L.network, problem.component, L.mass, problem.n_components)
    # Single precision makes equal volumes tie, whatever order they were summed in.
    shares = (volumes / volumes.sum()).astype("float32")
    groups, heap = np.empty(len(shares), "int32"), [(0.0, group) for group in range(k)]
    for component in np.argsort(-shares, kind="stable").tolist():
        load, groups[component] = heap[0]
        heapq.heapreplace(heap, (load + max(float(shares[component]), 1e-30), heap[0][1]))
    return L.backend.asarray(groups)[problem.component]


def lowest_pairs(problem: Problem, k: int, options: Options) -> Spectrum:
    """Solve the eigenproblem."""
    L = problem.L
    footprint.require(L.backend, footprint.to_solve(L, k, options.solver), L)
    if (groups := group_components(problem, k)) is not None:
        return solve_disconnected(problem.L, groups, k)
    return solve(problem.L, k, options.solve, problem.component)


def convergence_notice(spectrum: Spectrum) -> list[str]:
    """Say how far an unconverged solve got."""
    if spectrum.converged:
        return []
    worst = int((spectrum.residuals - spectrum.allowed).argmax())
    return [
        f"the eigensolver did not converge in {spectrum.n_iter} iterations: eigenvalue "
        f"{spectrum.values[worst]:.6g} has residual {spectrum.residuals[worst]:.2e}, where "
        f"{spectrum.allowed[worst]:.2e} was wanted; raise max_iter"
    ]


def doubt(L: Operator, spectrum: Spectrum, embedding: Embedding) -> str | None:
    """Return why the eigenvectors do not determine the labels, if they do not."""
    k, top = len(spectrum.values), float(spectrum.values[-1])
    if k in (1, L.total):
        return None
    if spectrum.following - top <= (1e-8 if L.total <= SMALL_EDGES else 1e-6) * top:
        return f"eigenvalues {k} and {k + 1} tie at {top:.6g}"
    if L.method.regional:  # the constant vector alone keeps every row above the error
        return None
    # An eigenvector's error is about its residual over λ, spread over the whole volume.
    error = float(spectrum.residuals.max()) / max(top, spectrum.following, 1e-300)
    per_volume = error**2 / L.team.sum(float(L.mass.sum()))
    noisy = L.team.sum(int((embedding.lengths**2 < per_volume * L.mass + ROUNDING**2).sum()))
    if noisy > NOISY_SHARE * L.total:
        return f"{noisy / L.total:.0%} of the eigenvectors' rows are below the solver's error"
    return None


def gaps(spectrum: Spectrum) -> np.ndarray:
    """Return ``λ_K+1 / λ_K`` for each K; infinite after the last zero, and 1 among zeros."""
    values = np.append(spectrum.values, spectrum.following)
    zero = values <= np.append(spectrum.residuals, 0.0) + 1e-12 * spectrum.values[-1]
    ratios = values[1:] / np.where(zero[:-1], 1.0, values[:-1])
    ratios = np.where(zero[1:], 1.0, np.where(zero[:-1], np.inf, ratios))
    return np.where(np.isfinite(values[1:]), ratios, 1.0)


def suggest(spectrum: Spectrum) -> tuple[int, bool]:
    """Return the K >= 2 with the most telling gap, and whether that gap is clear.

    Even a plain path has gaps of ``(K / (K - 1))²``, and a ring ``((K + 1) / (K - 1))²`` at
    odd K, so each is measured against the wider of those.
    """
    k = np.arange(2, len(spectrum.values) + 1)
    if not len(k):
        return 1, False
    scores = gaps(spectrum)[1:] * ((k - 1) / (k + k % 2)) ** 2
    return int(k[scores.argmax()]), bool(scores.max() >= CLEAR_GAP)
