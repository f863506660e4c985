"""The whole method, step by step, for one process or for each of a team."""

from __future__ import annotations

import numpy as np

from gpuedge._backends.structures import Array
from gpuedge._eigen.spectrum import Spectrum
from gpuedge._labels import kmeans
from gpuedge._labels.multilevel.cycle import suits
from gpuedge._labels.starts import balanced_kmeans
from gpuedge._pipeline import direct, spectral
from gpuedge._pipeline.choosing_k import suggest_k
from gpuedge._pipeline.context import Context
from gpuedge._pipeline.edges import Edges
from gpuedge._pipeline.options import Options
from gpuedge._pipeline.outcome import Labelling, Outcome
from gpuedge._pipeline.problem import Problem, prepare
from gpuedge._pipeline.review import review
from gpuedge._pipeline.strategy import Strategy, choose_strategy
from gpuedge._progress import Stopwatch


def cluster(edges: Edges, options: Options) -> Outcome:
    """Cluster the edges. The back end must be active."""
    with edges.backend.using_most_kernels():
        return _cluster(edges, options)


def _cluster(edges: Edges, options: Options) -> Outcome:
    clock = Stopwatch(edges.backend.synchronize)
    with clock("build"):
        problem = prepare(edges, options, for_speed=True)

    spectrum = (
        _spectrum_up_to_best_gap(problem, options, clock) if options.n_clusters == "auto" else None
    )
    k = len(spectrum.values) if spectrum else options.n_clusters
    problem.check_count(k, "n_clusters")
    run = Context(problem, k, options, clock)
    direct.check_connectable(run)
    strategy = choose_strategy(problem, k, options, clock)
    labelling = _follow(strategy, run, spectrum)
    is_deferred = strategy is Strategy.MULTILEVEL and spectrum is None
    if not is_deferred:
        problem.notices += spectral.operator_notices(labelling.spectrum, options)
    outcome = review(edges, run, labelling)
    outcome.findings.is_deferred = is_deferred
    return outcome


def _spectrum_up_to_best_gap(problem: Problem, options: Options, clock: Stopwatch) -> Spectrum:
    """Choose K, by keeping the eigenpairs before the most telling gap."""
    with clock("eigenvectors"):
        spectrum = spectral.pairs_to_cluster(
            problem, min(options.max_clusters, problem.L.total), options
        )

    def count_major(k: int) -> int:
        embedding = kmeans.embed(problem.L, spectrum.vectors.first(k))
        labels = spectral.quick_labels(problem, embedding, options)
        return spectral.count_major_clusters(problem.L, embedding, labels)

    with clock("k-means"):
        k, is_clear = suggest_k(spectrum, count_major)
    if not is_clear:
        problem.notices.append(
            f"the graph suggests no number of clusters up to {len(spectrum.values)}: no gap in "
            f"the spectrum stands out, but for islands and appendages, and {k} was taken as the "
            "least unlikely"
        )
    return spectrum.first(k)


def _follow(strategy: Strategy, run: Context, spectrum: Spectrum | None) -> Labelling:
    """Take the steps of a strategy. `spectrum` holds the eigenpairs, if choosing K found them."""
    L = run.problem.L
    if strategy is Strategy.ONE_EDGE_EACH:
        labels = L.backend.xp.arange(L.size, dtype="int32") + L.team.offset(L.size)
        if run.options.balance_is_given and (volumes := direct.volumes_outside_band(run, labels)):
            notice = f"balance cannot be met with one edge in each cluster: {volumes}"
            run.problem.notices.append(notice)
        return Labelling(labels, "direct", spectrum)
    if strategy is Strategy.WHOLE_COMPONENTS:
        return _from_components(run)
    if strategy is Strategy.EIGENVECTORS:
        if spectrum is None:
            with run.clock("eigenvectors"):
                spectrum = spectral.pairs_to_cluster(run.problem, run.k, run.options)
        return _from_eigenvectors(run, spectrum)
    if strategy is Strategy.LOCALIZED:
        _note_going_direct(run, "they live on a few edges and vanish on the rest")
    return direct.label(run, None, spectrum)


def _from_components(run: Context) -> Labelling:
    groups = spectral.group_components(run.problem, run.k)
    with run.clock("eigenvectors"):
        spectrum = spectral.lowest_pairs(run.problem, run.k, run.options)
    is_direct = run.options.algorithm == "direct"
    if is_direct and direct.volumes_outside_band(run, groups):
        return direct.label(run, None, spectrum)
    notice = (
        f"the graph has {run.problem.n_components:,} components, more than the {run.k} "
        "clusters asked for; whole components were grouped to even volumes"
    )
    return Labelling(groups, "direct" if is_direct else "spectral", spectrum, (notice,))


def _from_eigenvectors(run: Context, spectrum: Spectrum) -> Labelling:
    """Run k-means. Then go on directly if that was asked for, or if the labels are arbitrary."""
    L = run.problem.L
    options = run.options
    run.problem.notices += spectral.convergence_notices(spectrum)
    with run.clock("k-means"):
        embedding = kmeans.embed(L, spectrum.vectors)
        goes_direct = _decide_on_direct(run, spectral.why_undetermined(L, spectrum, embedding))
        X = embedding.rows
        del embedding
        needs_no_start = goes_direct and suits(L.method)
        labels = None if needs_no_start else _kmeans(run, X, within_band=goes_direct)
        del X
    if goes_direct:
        return direct.label(run, labels, spectrum)
    if options.connected:
        labels = direct.connect(run, labels)
    if options.refine:
        labels = direct.refine(run, labels)
    return Labelling(labels, "spectral", spectrum)


def _kmeans(run: Context, X: Array, within_band: bool) -> Array:
    L = run.problem.L
    rng = np.random.default_rng(run.options.random_state)
    n_init = None if run.options.n_init == "auto" else run.options.n_init
    if not within_band:
        return kmeans.cluster_rows(L, X, run.k, n_init, rng, by_library=run.options.assembles)
    centres = kmeans.find_centres(L, X, run.k, n_init, rng)
    return kmeans.fill_empty(L, balanced_kmeans(L, X, centres, run.band, rng), run.k)


def _decide_on_direct(run: Context, why_undetermined: str | None) -> bool:
    """Tell whether the direct algorithm is to finish, and give notice of any doubt."""
    algorithm = run.options.algorithm
    if why_undetermined is None:
        return algorithm == "direct"
    # The direct algorithm cannot use the user's own pair weights.
    if algorithm == "spectral" or run.options.pair_weights is not None:
        run.problem.notices.append(
            f"the labels are not determined by the graph: {why_undetermined}"
        )
        return False
    _note_going_direct(run, why_undetermined)
    return True


def _note_going_direct(run: Context, reason: str) -> None:
    if run.options.algorithm != "direct":
        run.problem.notices.append(
            f"the eigenvectors do not determine the labels ({reason}), so the cost was "
            "minimised directly; algorithm='spectral' gives the paper's method regardless"
        )
