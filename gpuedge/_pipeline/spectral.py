"""The paper's method: the lowest eigenvectors, and k-means on their rows."""

from __future__ import annotations

import numpy as np

from gpuedge._backends.structures import Array
from gpuedge._eigen.plan import choose_plan
from gpuedge._eigen.routes.known import spectrum_of_groups
from gpuedge._eigen.routes.reduction import Reduction
from gpuedge._eigen.solve import solve
from gpuedge._eigen.spectrum import Spectrum
from gpuedge._errors import DeviceError
from gpuedge._kmeans import kmeans
from gpuedge._kmeans.by_vertices import cluster_by_vertices
from gpuedge._kmeans.kmeans import Embedding
from gpuedge._kmeans.steps import KMeans
from gpuedge._operators.flow import FlowOperator
from gpuedge._operators.walk import is_papers_rge
from gpuedge._pipeline import footprint
from gpuedge._pipeline.assembly import assemble_laplacian
from gpuedge._pipeline.context import Context
from gpuedge._problem.components import even_groups
from gpuedge._problem.options import Options

MATRIX_FREE = "operator='auto' finds the same eigenvectors without it"
"""What to use in place of a matrix that would not fit."""


def has_too_many_components(run: Context) -> bool:
    """Tell whether L has over k zero eigenvalues. The paper's RGE has one for each component."""
    return is_papers_rge(run.L) and run.problem.n_components > run.k


def whole_components(run: Context) -> Array:
    """Put whole components into k groups of even load, and return each row's group."""
    component = run.problem.component
    loads = run.L.network.totals(component, run.balance().size, run.problem.n_components)
    return run.L.backend.asarray(even_groups(loads, run.k))[component]


def lowest_pairs(run: Context) -> Spectrum:
    """Solve the eigenproblem for its lowest k pairs, and keep them as the run's `spectrum`.

    Raises
    ------
    DeviceError
        If a GPU that ``device="auto"`` chose does not converge, so that the CPU takes over.
    """
    L = run.L
    with run.clock("eigenvectors"):
        if has_too_many_components(run):
            footprint.require(L.backend, footprint.to_label(L, run.k), L)
            run.spectrum = spectrum_of_groups(L, whole_components(run), run.k)
        else:
            plan = choose_plan(L, run.k, run.options.solver_settings)
            matrix = assemble_laplacian(L, MATRIX_FREE) if run.options.assembles else None
            footprint.require(L.backend, footprint.to_solve(L, plan), L)
            run.spectrum = solve(L, plan, run.problem.component, matrix, run.begun)
    if not run.spectrum.converged and run.options.device == "auto" and L.backend.device != "cpu":
        raise DeviceError(f"the result from {L.backend.device} failed the residual check")
    return run.spectrum


def solve_for_labels(run: Context) -> Spectrum:
    """Return the run's eigenpairs. If they have to be found, k-means's library loads meanwhile."""
    if run.spectrum is not None:
        return run.spectrum
    if run.options.assembles and run.options.algorithm != "direct":
        KMeans.on(run.L.backend).load_library()
    return lowest_pairs(run)


def label_from_core(run: Context) -> Array | None:
    """Return labels that do not wait for polished eigenvectors, if those would be no better.

    Whatever is solved stays with the run. A `tol` or a solver of the user's is met first.
    """
    L = run.L
    options = run.options
    settings = options.solver_settings
    if run.spectrum or not run.may_defer or settings.tol or settings.solver != "auto":
        return None
    plan = choose_plan(L, run.k, settings)
    if not plan.vertex_attempts:
        return None
    assert isinstance(L, FlowOperator)
    with run.clock("eigenvectors"):
        first_attempt, *_ = plan.vertex_attempts
        footprint.require(L.backend, footprint.to_label_from_core(L, first_attempt), L)
        reduction = Reduction(L, first_attempt)
        run.begun.append(reduction)
        if not reduction.suffices_for_labels():
            return None
    n_init = None if options.n_init == "auto" else options.n_init
    rng = np.random.default_rng(options.random_state)
    with run.clock("k-means"):
        return cluster_by_vertices(L, reduction.unit_rows(), n_init, rng)


def embedding(run: Context) -> Embedding:
    """Return the rows that k-means clusters."""
    spectrum = solve_for_labels(run)
    with run.clock("k-means"):
        return kmeans.embed(run.L, spectrum.vectors)


def label(run: Context, embedding: Embedding, n_init: int | None = None) -> Array:
    """Find a cluster for each of the embedding's columns. The user's own `n_init` comes first."""
    options = run.options
    X = embedding.rows
    n_init = n_init if options.n_init == "auto" else options.n_init
    rng = np.random.default_rng(options.random_state)
    with run.clock("k-means"):
        return kmeans.cluster_rows(run.L, X, X.shape[1], n_init, rng, by_library=options.assembles)


def solver_notices(spectrum: Spectrum | None, options: Options) -> list[str]:
    """Return all that has to be said about how the eigenproblem was solved, or that it was not."""
    return [*_convergence_notices(spectrum), *_operator_notices(spectrum, options)]


def _convergence_notices(spectrum: Spectrum | None) -> list[str]:
    if spectrum is None or spectrum.converged:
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


def _operator_notices(spectrum: Spectrum | None, options: Options) -> list[str]:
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
