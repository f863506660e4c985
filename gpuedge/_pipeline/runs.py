"""Whole jobs on one process: each checks the graph, picks a device, and does its work there."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from gpuedge._backends.placement import on_gpu
from gpuedge._backends.structures import Array
from gpuedge._eigen.spectrum import Spectrum
from gpuedge._errors import warn
from gpuedge._graph.graph import Graph, any_end, beside_graph, on_host
from gpuedge._graph.parallel import count_repeats
from gpuedge._pipeline import choosing_k, devices, policy, self_test, spectral
from gpuedge._pipeline.context import Context
from gpuedge._pipeline.outcome import Outcome, eigenvectors_of
from gpuedge._problem.edges import Edges, check_method, upload
from gpuedge._problem.options import Options
from gpuedge._problem.plan import Plan

T = TypeVar("T")


def run_clustering(graph: Graph, options: Options, plan: Plan | None = None) -> Outcome:
    """Cluster a graph. The notices are in the findings, and are not yet given."""

    def job(edges: Edges) -> Outcome:
        if plan is None:
            outcome = policy.cluster(edges, options)
        else:
            from gpuedge._pipeline import planning  # SciPy is slow to import

            outcome = planning.cluster(edges, options, plan)
        if not options.merge_parallel:
            source = edges.source[: edges.n_records]
            target = edges.target[: edges.n_records]
            repeats = count_repeats(edges.backend, source, target, graph.directed)
            outcome.findings.notices += repeats.notices()
        return outcome

    return _label(graph, options, job)


def run_split(
    graph: Graph, options: Options, plan: Plan | None, parents: Array, n_parts: int
) -> Outcome:
    """Cut each cluster of the labels `parents` into `n_parts`, and otherwise do the same."""
    from gpuedge._pipeline.split import split  # which imports `planning`

    def job(edges: Edges) -> Outcome:
        return split(edges, options, plan, edges.backend.asarray(parents), n_parts)

    return _label(graph, options, job)


def _label(graph: Graph, options: Options, job: Callable[[Edges], Outcome]) -> Outcome:
    start = time.perf_counter()
    if options.planning:
        outcome = _run(on_host(graph), replace(options, device="cpu"), job)
        if options.device.startswith("cuda") or (
            options.device == "auto" and on_gpu(any_end(graph))
        ):
            outcome.findings.notices.append(f"the CPU was used, as {options.planning[0]} needs it")
    else:
        outcome = _run(graph, options, job)
    labels = beside_graph(graph, outcome.labels)
    outcome.findings.timings["total"] = time.perf_counter() - start
    return outcome._replace(labels=labels)


def run_deferred(
    graph: Graph, options: Options, unfinished: Context | None
) -> tuple[Spectrum | None, Callable[[], Array] | None]:
    """Finish a run's eigenproblem, or else solve it anew. Also return what builds its vectors."""

    def attempt(device: str) -> Context:
        if unfinished and device == options.device:
            return devices.run_on(unfinished.L.backend, lambda _: policy.finish(unfinished), 0)
        anew = replace(options, device=device)
        return _run(graph, anew, lambda edges: policy.solve_deferred(edges, anew))

    run = devices.with_fallback(attempt, options.device)
    return run.spectrum, eigenvectors_of(run)


def run_embedding(graph: Graph, options: Options) -> tuple[Array, Array]:
    """Return the lowest ``options.n_clusters`` eigenvalues, and their (n_edges, K) vectors."""

    def pairs(run: Context) -> tuple[Array, Array]:
        run.problem.check_count(run.k, "n_components")
        spectrum = spectral.lowest_pairs(run)
        build = eigenvectors_of(run)
        assert build is not None
        return spectrum.values, build()

    values, vectors = _study(graph, options, pairs, with_kmeans=False)
    return beside_graph(graph, values), beside_graph(graph, vectors)


def run_scan(graph: Graph, options: Options) -> tuple[dict[str, Any], int | None]:
    """Cluster spectrally for every K up to ``options.max_clusters``: see `choosing_k.scan`."""
    return _study(graph, options, choosing_k.scan, with_kmeans=True)


def _study(graph: Graph, options: Options, step: Callable[[Context], T], with_kmeans: bool) -> T:
    """Return what a step that solves the eigenproblem makes of it, and give the notices."""

    def job(edges: Edges) -> tuple[Context, T]:
        run = Context.start(edges, options)
        self_test.require_spectral(run, with_kmeans)
        return run, step(run)

    run, value = _run(graph, options, job)
    of_the_solver = spectral.solver_notices(run.spectrum, options)
    for notice in (*run.problem.notices, *of_the_solver, *run.L.backend.notices):
        warn(notice)
    return value


def _run(graph: Graph, options: Options, job: Callable[[Edges], T]) -> T:
    check_method(options, graph.directed)
    return devices.run(graph, options, lambda backend: job(upload(backend, graph, options)))
