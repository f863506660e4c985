"""The paper's eigenproblem on a prepared graph, and what its answer does and does not decide."""

from __future__ import annotations

import numpy as np

from gpuedge._backends.backend import Backend
from gpuedge._backends.structures import TINY, Array
from gpuedge._eigen.plan import SMALL_EDGES, choose_plan
from gpuedge._eigen.routes.known import spectrum_of_groups
from gpuedge._eigen.solve import solve
from gpuedge._eigen.spectrum import Spectrum
from gpuedge._eigen.vectors import Vectors
from gpuedge._labels import kmeans
from gpuedge._labels.kmeans import Embedding
from gpuedge._labels.packing import even_groups
from gpuedge._operators.pairs import Operator
from gpuedge._pipeline import footprint
from gpuedge._pipeline.assembly import assemble_laplacian
from gpuedge._pipeline.faults import has_a_giant
from gpuedge._pipeline.options import Options
from gpuedge._pipeline.problem import Problem
from gpuedge._progress import announce

SMALL_GRAPH_TIE = 1e-8
LARGE_GRAPH_TIE = 1e-6
"""Eigenvalues tie if they differ by less than this share, which is about the solver's accuracy."""
NOISY_SHARE = 0.01
"""The share of rows that may be lost in the solver's error before the labels are in doubt."""
ROW_ROUNDING = 1e-13
"""A row of unit eigenvectors that is shorter than this is rounding, however small the residuals."""
QUICK_RESTARTS = 8
MINOR_SHARE = 1 / 10
"""A cluster of under this many even shares, of the edges and of the volume, is a minor one."""
SIGN_TIE = 1e-9
"""A vector's extremes often have equal size, and rounding must not choose its sign."""
MATRIX_FREE = "operator='auto' finds the same eigenvectors without it"
"""What to use in place of a matrix that would not fit."""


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
    matrix = assemble_laplacian(L, MATRIX_FREE) if options.assembles else None
    footprint.require(L.backend, footprint.to_solve(L, plan), L)
    return solve(L, plan, problem.component, matrix)


def pairs_to_cluster(problem: Problem, k: int, options: Options) -> Spectrum:
    """Do the same for a run that goes on to k-means, whose library can load meanwhile."""
    if problem.L.team.size == 1 and options.algorithm != "direct":
        problem.L.backend.kmeans.load_library()
    return lowest_pairs(problem, k, options)


def solver_notices(spectrum: Spectrum, options: Options) -> list[str]:
    """Return all that has to be said about how the eigenproblem was solved."""
    return [*convergence_notices(spectrum), *operator_notices(spectrum, options)]


def convergence_notices(spectrum: Spectrum) -> list[str]:
    """Say how far the solver got, if it did not converge."""
    if spectrum.converged:
        return []
    worst = int((spectrum.residuals - spectrum.allowed).argmax())
    advice = "raise max_iter"
    if not spectrum.ran_out:
        advice = "it had stopped improving, so more would not help"
    return [
        f"the eigensolver did not converge in {spectrum.n_iter} iterations: eigenvalue "
        f"{spectrum.values[worst]:.6g} has residual {spectrum.residuals[worst]:.2e}, where "
        f"{spectrum.allowed[worst]:.2e} was wanted; {advice}"
    ]


def operator_notices(spectrum: Spectrum | None, options: Options) -> list[str]:
    """Say why no library iterated on the assembled matrix, if the user had asked for that."""
    if not options.assembles or (spectrum and spectrum.operator == "assembled"):
        return []
    if spectrum is None:
        reason = "these labels need no eigenvectors"
    elif spectrum.operator == "dense":
        reason = "the graph has too few edges for each cluster, and was solved densely"
    else:
        reason = "the eigenvectors were known before any iteration"
    return [f"{options.eigensolver} did not run on the assembled matrix: {reason}"]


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


def quick_labels(problem: Problem, embedding: Embedding, options: Options) -> Array:
    """Run k-means with few restarts, unless the user has set their number. Several K are tried."""
    L = problem.L
    k = embedding.rows.shape[1]
    announce(f"k-means, K = {k}")
    n_init = QUICK_RESTARTS if options.n_init == "auto" else options.n_init
    rng = np.random.default_rng(options.random_state)
    return kmeans.cluster_rows(L, embedding.rows, k, n_init, rng, by_library=options.assembles)


def count_major_clusters(L: Operator, embedding: Embedding, labels: Array) -> int:
    """Count the eigenvectors that do not live on a few edges; or return 1 if k-means left a giant.

    k-means may pass over a tiny cluster, but the rows cannot. In an ideal cluster a row's squared
    length is its share of the cluster's volume, so those of each cluster add up to 1.
    """
    backend = L.backend
    k = embedding.rows.shape[1]
    if has_a_giant(L.team.sum(backend.to_host(backend.indexing.count_by(labels, k)))):
        return 1
    share = embedding.lengths**2
    among_few_edges = share * MINOR_SHARE > k / L.total
    in_little_volume = share * MINOR_SHARE > L.mass * (k / L.team.sum(float(L.mass.sum())))
    on_minor = backend.xp.where(among_few_edges & in_little_volume, share, 0.0)
    return k - round(L.team.sum(float(on_minor.sum())))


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
