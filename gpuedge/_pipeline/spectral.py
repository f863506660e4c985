"""The paper's eigenproblem on a prepared graph, and what its answer does and does not decide."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpuedge._backends.backend import Backend
from gpuedge._backends.structures import TINY, Array
from gpuedge._eigen.plan import SMALL_EDGES, choose_plan
from gpuedge._eigen.routes.known import spectrum_of_groups
from gpuedge._eigen.solve import solve
from gpuedge._eigen.spectrum import Spectrum
from gpuedge._eigen.vectors import Vectors
from gpuedge._labels.kmeans import Embedding
from gpuedge._labels.packing import even_groups
from gpuedge._operators.pairs import Operator
from gpuedge._pipeline import footprint
from gpuedge._pipeline.options import Options
from gpuedge._pipeline.problem import Problem

SMALL_GRAPH_TIE = 1e-8
LARGE_GRAPH_TIE = 1e-6
"""Eigenvalues tie if they differ by less than this share, which is about the solver's accuracy."""
NOISY_SHARE = 0.01
"""The share of rows that may be lost in the solver's error before the labels are in doubt."""
ROW_ROUNDING = 1e-13
"""A row of unit eigenvectors that is shorter than this is rounding, however small the residuals."""
ZERO_ROUNDING = 1e-12
"""An eigenvalue below this share of the largest one found is zero."""
CLEAR_GAP = 1.5
"""How much wider than on a featureless path or ring a gap must be, to suggest a K."""
SIGN_TIE = 1e-9
"""A vector's extremes often have equal size, and rounding must not choose its sign."""


class Suggestion(NamedTuple):
    """The likeliest number of clusters, and whether the gap after it stands out."""

    k: int
    is_clear: bool


def has_too_many_components(problem: Problem, k: int) -> bool:
    """Tell whether RGE has more than k zero eigenvalues: it has one for each component."""
    return bool(problem.L.method.regional and problem.n_components > k)


def group_components(problem: Problem, k: int) -> Array:
    """Put whole components into k groups of even volume, and return each row's group."""
    L = problem.L
    volumes = L.network.totals(problem.component, L.mass, problem.n_components)
    return L.backend.asarray(even_groups(volumes, k))[problem.component]


def lowest_pairs(problem: Problem, k: int, options: Options) -> Spectrum:
    """Solve the eigenproblem for its lowest k pairs."""
    L = problem.L
    if has_too_many_components(problem, k):
        footprint.require(L.backend, footprint.to_label(L, k), L)
        return spectrum_of_groups(L, group_components(problem, k), k)
    plan = choose_plan(L, k, options.solver_settings)
    footprint.require(L.backend, footprint.to_solve(L, plan), L)
    return solve(L, plan, problem.component)


def convergence_notices(spectrum: Spectrum) -> list[str]:
    """Say how far the solver got, if it did not converge."""
    if spectrum.converged:
        return []
    worst = int((spectrum.residuals - spectrum.allowed).argmax())
    return [
        f"the eigensolver did not converge in {spectrum.n_iter} iterations: eigenvalue "
        f"{spectrum.values[worst]:.6g} has residual {spectrum.residuals[worst]:.2e}, where "
        f"{spectrum.allowed[worst]:.2e} was wanted; raise max_iter"
    ]


def why_undetermined(L: Operator, spectrum: Spectrum, embedding: Embedding) -> str | None:
    """Return why the eigenvectors do not determine the labels, or None if they do."""
    k = len(spectrum.values)
    last = float(spectrum.values[-1])
    if k in (1, L.total):  # there is only one way to label
        return None
    tie = SMALL_GRAPH_TIE if L.total <= SMALL_EDGES else LARGE_GRAPH_TIE
    if spectrum.next_value - last <= tie * last:
        return f"eigenvalues {k} and {k + 1} tie at {last:.6g}"
    if L.method.regional:  # its first eigenvector alone keeps every row above the error
        return None
    # Scaling a row to unit length magnifies its error too. An eigenvector's error is about its
    # residual over λ, and is taken to be spread evenly over the volume.
    error = float(spectrum.residuals.max()) / max(last, spectrum.next_value, TINY)
    squared_error_per_volume = error**2 / L.team.sum(float(L.mass.sum()))
    is_noise = embedding.lengths**2 < squared_error_per_volume * L.mass + ROW_ROUNDING**2
    n_noisy = L.team.sum(L.backend.indexing.count(is_noise))
    if n_noisy > NOISY_SHARE * L.total:
        return f"{n_noisy / L.total:.0%} of the eigenvectors' rows are below the solver's error"
    return None


def gaps(spectrum: Spectrum) -> np.ndarray:
    """Return ``λ_K+1 / λ_K`` for each K.

    It is infinite after the last zero, and 1 between zeros or where there is no next value.
    """
    values = np.append(spectrum.values, spectrum.next_value)
    is_zero = values <= np.append(spectrum.residuals, 0.0) + ZERO_ROUNDING * spectrum.values[-1]
    ratios = values[1:] / np.where(is_zero[:-1], 1.0, values[:-1])
    ratios[is_zero[:-1]] = np.inf
    ratios[is_zero[1:] | ~np.isfinite(values[1:])] = 1.0
    return ratios


def suggest_k(spectrum: Spectrum) -> Suggestion:
    """Find the K of at least 2 with the most telling gap.

    Even a plain path has gaps of ``(K / (K - 1))²``, and a ring ``((K + 1) / (K - 1))²`` at odd K.
    So each gap is measured against the wider of those.
    """
    k = np.arange(2, len(spectrum.values) + 1)
    if not len(k):
        return Suggestion(1, is_clear=False)
    next_even = k + k % 2
    scores = gaps(spectrum)[1:] * ((k - 1) / next_even) ** 2
    return Suggestion(int(k[scores.argmax()]), bool(scores.max() >= CLEAR_GAP))


def input_eigenvectors(backend: Backend, vectors: Vectors, row_of_edge: Array | None) -> Array:
    """Return the eigenvectors as the user gets them, (n_edges, k).

    An input edge whose `row_of_edge` is -1 gets zeros. Each column's largest entry is positive.
    """
    xp = backend.xp
    with backend.active():
        Y = vectors.rows()
        least, most = backend.blocks.column_extremes(Y)
        Y *= xp.where(most >= -least * (1 - SIGN_TIE), 1.0, -1.0)
        if row_of_edge is not None:
            Y = Y[xp.maximum(row_of_edge, 0)]
            Y[row_of_edge < 0] = 0.0
        return Y
