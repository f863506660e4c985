"""The whole method, step by step, for one process or for each of a team."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from gpuedge._backends.backend import Backend
from gpuedge._backends.structures import Array
from gpuedge._eigen.spectrum import Spectrum
from gpuedge._eigen.vectors import Vectors
from gpuedge._labels import direct, kmeans
from gpuedge._labels.band import Band
from gpuedge._labels.starts import balanced_kmeans
from gpuedge._operators.cost import Costs, costs, random_ncost
from gpuedge._operators.flow import FlowOperator
from gpuedge._pipeline import footprint, spectral
from gpuedge._pipeline.edges import Edges
from gpuedge._pipeline.findings import Findings
from gpuedge._pipeline.numbering import label_input_edges, number_by_size
from gpuedge._pipeline.options import Options
from gpuedge._pipeline.problem import Problem, prepare
from gpuedge._pipeline.strategy import Strategy, choose_strategy
from gpuedge._progress import Stopwatch


class Outcome(NamedTuple):
    """What the whole team found, with this process's part of the large arrays."""

    backend: Backend
    findings: Findings
    labels: Array
    """One for each of this process's input edges."""
    vectors: Vectors | None
    """The eigenvectors on the operator's rows, if any were found."""
    row_of_edge: Array | None
    """Each input edge's row in those, or -1. None if the rows are the input's edges."""


@dataclass(frozen=True)
class _Context:
    """What every step needs."""

    problem: Problem
    k: int
    options: Options
    clock: Stopwatch

    @property
    def band(self) -> Band:
        return Band.around_even(self.problem.L, self.k, self.options.balance)


class _Labelling(NamedTuple):
    """A label for each row of the operator, using all k; and how they came about."""

    labels: Array
    algorithm: Literal["spectral", "direct"]
    spectrum: Spectrum | None


def cluster(edges: Edges, options: Options) -> Outcome:
    """Cluster the edges. The back end must be active."""
    clock = Stopwatch(edges.backend.synchronize)
    with clock("build"):
        problem = prepare(edges, options)

    spectrum = (
        _spectrum_up_to_best_gap(problem, options, clock) if options.n_clusters == "auto" else None
    )
    k = len(spectrum.values) if spectrum else options.n_clusters
    problem.check_count(k, "n_clusters")
    strategy = choose_strategy(problem, k, options, clock)
    labels, algorithm, spectrum = _follow(strategy, _Context(problem, k, options, clock), spectrum)

    with clock("cost"):
        by_old_label = costs(problem.L, labels, k)
        numbering = number_by_size(edges, label_input_edges(edges, problem, labels, k), k)
        cost_of_random_labels = random_ncost(problem.L, k)
    findings = Findings(
        sizes=numbering.sizes,
        costs=Costs(*(column[numbering.old_label] for column in by_old_label)),
        random_ncost=cost_of_random_labels,
        algorithm=algorithm,
        device=edges.backend.device,
        settings=options.as_plain_values(),
        set_aside=problem.set_aside,
        timings=clock.seconds,
        notices=[*problem.notices, *edges.backend.notices],
    )
    if spectrum is None:
        return Outcome(edges.backend, findings, numbering.labels, None, None)
    findings.eigenvalues = spectrum.values
    findings.residuals = spectrum.residuals
    findings.converged = spectrum.converged
    findings.n_iter = spectrum.n_iter
    findings.operator = spectrum.operator
    return Outcome(edges.backend, findings, numbering.labels, spectrum.vectors, problem.row_of_edge)


def _spectrum_up_to_best_gap(problem: Problem, options: Options, clock: Stopwatch) -> Spectrum:
    """Choose K, by keeping the eigenpairs before the most telling gap."""
    with clock("eigenvectors"):
        spectrum = spectral.lowest_pairs(
            problem, min(options.max_clusters, problem.L.total), options
        )
    k, is_clear = spectral.suggest_k(spectrum)
    if not is_clear:
        problem.notices.append(
            f"the graph suggests no number of clusters up to {len(spectrum.values)}: no gap in "
            f"the spectrum stands out, and {k} was taken as the least unlikely"
        )
    return spectrum.first(k)


def _follow(strategy: Strategy, run: _Context, spectrum: Spectrum | None) -> _Labelling:
    """Take the steps of a strategy. `spectrum` holds the eigenpairs, if choosing K found them."""
    L = run.problem.L
    if strategy is Strategy.ONE_EDGE_EACH:
        labels = L.backend.xp.arange(L.size, dtype="int32") + L.team.offset(L.size)
        return _Labelling(labels, "direct", spectrum)
    if strategy is Strategy.WHOLE_COMPONENTS:
        return _from_components(run)
    if strategy is Strategy.EIGENVECTORS:
        return _from_eigenvectors(run, spectrum or _eigenpairs(run))
    if strategy is Strategy.LOCALIZED:
        _note_going_direct(run, "they live on a few edges and vanish on the rest")
    return _Labelling(_minimize_directly(run, start=None), "direct", spectrum)


def _eigenpairs(run: _Context) -> Spectrum:
    with run.clock("eigenvectors"):
        return spectral.lowest_pairs(run.problem, run.k, run.options)


def _from_components(run: _Context) -> _Labelling:
    groups = spectral.group_components(run.problem, run.k)
    spectrum = _eigenpairs(run)
    run.problem.notices.append(
        f"the graph has {run.problem.n_components:,} components, more than the {run.k} "
        "clusters asked for; whole components were grouped to even volumes"
    )
    if run.options.algorithm == "direct":
        return _Labelling(_minimize_directly(run, start=groups), "direct", spectrum)
    return _Labelling(groups, "spectral", spectrum)


def _from_eigenvectors(run: _Context, spectrum: Spectrum) -> _Labelling:
    """Run k-means. Then go on directly if that was asked for, or if the labels are arbitrary."""
    L = run.problem.L
    options = run.options
    run.problem.notices += spectral.convergence_notices(spectrum)
    with run.clock("k-means"):
        embedding = kmeans.embed(L, spectrum.vectors)
        goes_direct = _decide_on_direct(run, spectral.why_undetermined(L, spectrum, embedding))
        X = embedding.rows
        del embedding
        rng = np.random.default_rng(options.random_state)
        n_init = None if options.n_init == "auto" else options.n_init
        centres = kmeans.find_centres(L, X, run.k, n_init, rng)
        if goes_direct:
            labels = balanced_kmeans(L, X, centres, run.band, rng)
        else:
            labels = kmeans.label_all_rows(L, X, centres)
        labels = kmeans.fill_empty(L, labels, run.k)
        del X
    if goes_direct:
        return _Labelling(_minimize_directly(run, start=labels), "direct", spectrum)
    if options.refine:
        labels = _refine(run, labels)
    return _Labelling(labels, "spectral", spectrum)


def _decide_on_direct(run: _Context, why_undetermined: str | None) -> bool:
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


def _note_going_direct(run: _Context, reason: str) -> None:
    if run.options.algorithm != "direct":
        run.problem.notices.append(
            f"the eigenvectors do not determine the labels ({reason}), so the cost was "
            "minimised directly; algorithm='spectral' gives the paper's method regardless"
        )


def _minimize_directly(run: _Context, start: Array | None) -> Array:
    L = run.problem.L
    assert isinstance(L, FlowOperator)
    single_edges = not direct.moves_trails(L.method)
    footprint.require(L.backend, footprint.to_move(L, run.k, single_edges), L)
    with run.clock("direct"):
        band = run.band
        labels = direct.minimize(L, band, run.options.seed, start)
    volume = L.network.totals(labels, L.mass, run.k)
    if band.violation(volume).any():
        shares = volume / volume.mean()
        run.problem.notices.append(
            f"single edges are too heavy for the band: cluster volumes run from "
            f"{shares.min():.3g} to {shares.max():.3g} times an even share"
        )
    return labels


def _refine(run: _Context, labels: Array) -> Array:
    # The promise is that NCost never rises, so this is normalised even if the eigenproblem was not.
    L = FlowOperator(run.problem.L.network, run.problem.L.method, normalized=True)
    footprint.require(L.backend, footprint.to_move(L, run.k, single_edges=True), L)
    with run.clock("refine"):
        band = Band.around_even(L, run.k, run.options.balance)
        return direct.refine(L, labels, band, run.options.seed)
