"""Whole jobs on one process: each checks the graph, picks a device, and does its work there."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any, NamedTuple

from gpuedge._backends.backend import Backend
from gpuedge._backends.structures import Array
from gpuedge._eigen.spectrum import Spectrum
from gpuedge._eigen.vectors import Vectors
from gpuedge._errors import warn
from gpuedge._graph.graph import Graph
from gpuedge._graph.repeats import count_repeats
from gpuedge._labels import kmeans
from gpuedge._operators.cost import costs, random_ncost
from gpuedge._pipeline import choosing_k, devices, spectral
from gpuedge._pipeline.cluster import cluster
from gpuedge._pipeline.edges import Edges, check_method, upload
from gpuedge._pipeline.findings import Findings
from gpuedge._pipeline.options import Options
from gpuedge._pipeline.outcome import Outcome
from gpuedge._pipeline.problem import Problem, prepare
from gpuedge._pipeline.split import split
from gpuedge._pipeline.strategy import eigenvectors_vanish
from gpuedge._progress import Stopwatch, announce


class Clustering(NamedTuple):
    """A finished run, with its large arrays on the device that the graph came from."""

    findings: Findings
    labels: Array
    eigenvectors: Callable[[], Array] | None
    """Builds the (n_edges, K) block, which is large and seldom wanted."""


class ScanTable(NamedTuple):
    """Columns with a row for each K, and the K that stands out, if one does."""

    columns: dict[str, Any]
    suggested: int | None


def run_clustering(graph: Graph, options: Options) -> Clustering:
    """Cluster a graph. The notices are in the findings, and are not yet given."""
    clustering = _run(graph, options, lambda edges: cluster(edges, options))
    if not options.merge_parallel:
        repeats = count_repeats(graph._source, graph._target, graph.directed)
        clustering.findings.notices += repeats.notices()
    return clustering


def run_split(graph: Graph, options: Options, parents: Array, n_parts: int) -> Clustering:
    """Cut each cluster of the labels `parents` into `n_parts`, and otherwise do the same."""
    return _run(
        graph, options, lambda edges: split(edges, options, edges.backend.asarray(parents), n_parts)
    )


def _run(graph: Graph, options: Options, job: Callable[[Edges], Outcome]) -> Clustering:
    check_method(options, graph.directed)
    start = time.perf_counter()

    def work(backend: Backend) -> Outcome:
        return job(upload(backend, graph, options))

    def converged(outcome: Outcome) -> bool:
        return outcome.findings.converged

    outcome = devices.run(graph, options, work, converged, options.expects_kmeans)
    backend, findings, labels, vectors, row_of_edge = outcome
    labels = devices.beside_graph(graph, labels)
    findings.timings["total"] = time.perf_counter() - start
    if vectors is None:
        return Clustering(findings, labels, None)
    return Clustering(findings, labels, _builder(graph, backend, vectors, row_of_edge))


def _builder(
    graph: Graph, backend: Backend, vectors: Vectors, row_of_edge: Array | None
) -> Callable[[], Array]:
    def eigenvectors() -> Array:
        block = spectral.input_eigenvectors(backend, vectors, row_of_edge)
        return devices.beside_graph(graph, block)

    return eigenvectors


def run_deferred(graph: Graph, options: Options, findings: Findings) -> Callable[[], Array] | None:
    """Solve the eigenproblem that the direct algorithm had no need of, and add it to the findings.

    Returns what builds the eigenvectors, or None if they would say nothing about most edges.
    """

    def work(backend: Backend) -> tuple[Problem, Spectrum | None]:
        problem = prepare(upload(backend, graph, options), options)
        if eigenvectors_vanish(problem, findings.k, options, Stopwatch(backend.synchronize)):
            return problem, None
        announce("eigenvectors")
        return problem, spectral.lowest_pairs(problem, findings.k, options)

    def converged(solved: tuple[Problem, Spectrum | None]) -> bool:
        _, spectrum = solved
        return spectrum is None or spectrum.converged

    problem, spectrum = devices.run(graph, options, work, converged)
    findings.is_deferred = False
    if spectrum is None:
        return None
    findings.note_spectrum(spectrum)
    for notice in spectral.solver_notices(spectrum, options):
        findings.notices.append(notice)
        warn(notice)
    return _builder(graph, problem.L.backend, spectrum.vectors, problem.record_rows)


def run_embedding(graph: Graph, options: Options) -> tuple[Array, Array]:
    """Return the lowest ``options.n_clusters`` eigenvalues, and their (n_edges, K) vectors."""

    def solve(problem: Problem) -> Spectrum:
        problem.check_count(options.n_clusters, "n_components")
        return spectral.lowest_pairs(problem, options.n_clusters, options)

    def pairs(problem: Problem, spectrum: Spectrum) -> tuple[Array, Array]:
        backend = problem.L.backend
        block = spectral.input_eigenvectors(backend, spectrum.vectors, problem.record_rows)
        return spectrum.values, block

    values, vectors = _with_spectrum(graph, options, solve, pairs, runs_kmeans=False)
    return devices.beside_graph(graph, values), devices.beside_graph(graph, vectors)


def run_scan(graph: Graph, options: Options) -> ScanTable:
    """Cluster spectrally for every K up to ``options.max_clusters``, from one eigensolve."""

    def solve(problem: Problem) -> Spectrum:
        count = min(options.max_clusters, problem.L.total)
        return spectral.pairs_to_cluster(problem, count, options)

    def table(problem: Problem, spectrum: Spectrum) -> ScanTable:
        counts = list(range(1, len(spectrum.values) + 1))
        rows = [_try_k(problem, spectrum.first(k), options) for k in counts]
        ncosts, determined, n_major = zip(*rows, strict=True)
        columns = {
            "n_clusters": counts,
            "eigenvalue": spectrum.values,
            "gap": choosing_k.gaps(spectrum),
            "ncost": list(ncosts),
            "random_ncost": [random_ncost(problem.L, k) for k in counts],
            "determined": list(determined),
        }
        k, is_clear = choosing_k.suggest_k(spectrum, lambda k: n_major[k - 1])
        return ScanTable(columns, k if is_clear and determined[k - 1] else None)

    return _with_spectrum(graph, options, solve, table, runs_kmeans=True)


def _try_k(problem: Problem, spectrum: Spectrum, options: Options) -> tuple[float, bool, int]:
    """Run k-means. Return its NCost, whether that is determined, and its major clusters."""
    L = problem.L
    k = len(spectrum.values)
    embedding = kmeans.embed(L, spectrum.vectors)
    labels = spectral.quick_labels(problem, embedding, options)
    ncost = float(costs(L, labels, k).ratios(L.method).sum())
    is_determined = spectral.why_undetermined(L, spectrum, embedding) is None
    return ncost, is_determined, spectral.count_major_clusters(L, embedding, labels)


class _Solved(NamedTuple):
    value: Any
    converged: bool
    notices: list[str]


def _with_spectrum(
    graph: Graph,
    options: Options,
    solve: Callable[[Problem], Spectrum],
    use: Callable[[Problem, Spectrum], Any],
    runs_kmeans: bool,
) -> Any:
    """Find eigenpairs by `solve`, give the notices, and return what `use` makes of them."""
    check_method(options, graph.directed)

    def work(backend: Backend) -> _Solved:
        with backend.using_most_kernels():
            problem = prepare(upload(backend, graph, options), options, for_speed=True)
            announce("eigenvectors")
            spectrum = solve(problem)
        value = use(problem, spectrum)
        notices = [*problem.notices, *spectral.solver_notices(spectrum, options), *backend.notices]
        return _Solved(value, spectrum.converged, notices)

    solved = devices.run(graph, options, work, lambda solved: solved.converged, runs_kmeans)
    for notice in solved.notices:
        warn(notice)
    return solved.value
