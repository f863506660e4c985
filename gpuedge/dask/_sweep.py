"""Many runs on one graph, each on a single worker."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

from distributed import Client

from gpuedge import _defaults as defaults
from gpuedge._errors import warn
from gpuedge._explain.record import Record
from gpuedge._graph.graph import Graph, from_codes, on_host
from gpuedge._pipeline.findings import Findings
from gpuedge._pipeline.runs import run_clustering
from gpuedge._problem.edges import check_method
from gpuedge._problem.options import Options
from gpuedge._read import as_graph
from gpuedge._result import Result
from gpuedge._result.again import kept_importance
from gpuedge.dask._watch import Watch
from gpuedge.dask._worker.cores import host_threads
from gpuedge.dask._worker.heap import reusing_freed_memory


def sweep(
    graph: Any,
    n_clusters: Any,
    method: Any = defaults.METHOD,
    random_state: Any = defaults.RANDOM_STATE,
    *,
    client: Client | None = None,
    **options: Any,
) -> list[Result]:
    """Cluster one graph for every combination of method, K and seed.

    Each worker gets a copy of the graph, so it must fit on one.

    Parameters
    ----------
    graph : Graph, or anything that `gpuedge.read_graph` takes
        The edges.
    n_clusters, method, random_state : a value or a list of values
        Each as in `gpuedge.cluster_edges`.
    client : distributed.Client, optional
        By default, the current one.
    **options
        As in `gpuedge.cluster_edges`.

    Returns
    -------
    list of Result
        By method, then K, then seed, each with its `settings`, and without eigenvectors.

    Examples
    --------
    >>> runs = gpuedge.dask.sweep(graph, [8, 16], ["rge", "dpe"], range(4))  # doctest: +SKIP
    >>> [(run.settings["method"], run.n_clusters, run.ncost) for run in runs]  # doctest: +SKIP
    """
    choices = (
        x if isinstance(x, Iterable) and not isinstance(x, str | Mapping) else [x]
        for x in (method, n_clusters, random_state)
    )
    runs = [Options(k, name, random_state=seed, **options) for name, k, seed in product(*choices)]
    graph = on_host(as_graph(graph))
    watch = Watch(client)
    for run in runs:
        check_method(run, graph.directed)
    bare = from_codes(graph._source, graph._target, graph._weight, graph.directed, graph._ids)
    bare._two_way = graph._two_way
    bare._skipped = graph._skipped

    def attempt() -> list[tuple[Findings, Any]]:
        client = watch.client
        copies = client.scatter(bare, workers=list(watch.workers), broadcast=True, hash=False)
        tasks = [client.submit(_one, copies, run, watch.workers, pure=False) for run in runs]
        return watch.gather(tasks)

    found = watch.with_restarts(attempt)
    for notice in dict.fromkeys(notice for findings, _ in found for notice in findings.notices):
        warn(notice)
    records = [Record.of(findings, graph, labels) for findings, labels in found]
    for record, run in zip(records, runs, strict=True):
        record.importance = kept_importance(graph, run)
        record.pair_weights = run.pair_weights
    return [Result(record, None) for record in records]


def _one(graph: Graph, options: Options, workers: dict[str, int]) -> tuple[Findings, Any]:
    n_jobs = options.n_jobs or host_threads(min(workers.values()), workers)
    with reusing_freed_memory():
        run = run_clustering(graph, replace(options, n_jobs=n_jobs))
    return run.findings, run.labels
