"""`cluster_edges`, for one graph that is sharded over a cluster's workers."""

from __future__ import annotations

import time
from typing import Any, Literal

from distributed import Client

from gpuedge import _defaults as defaults
from gpuedge._docstrings import fill_docstring
from gpuedge._errors import InputError, keeping_notices
from gpuedge._problem.edges import check_method
from gpuedge._problem.options import Options
from gpuedge._progress import announce, showing_progress
from gpuedge._read.formats.delimited import notice_counts
from gpuedge.dask._input.dispatch import open_input
from gpuedge.dask._input.frames import Input
from gpuedge.dask._job import Finished, run_on_some_device
from gpuedge.dask._result import ShardedResult
from gpuedge.dask._watch import Watch


@fill_docstring()
def cluster_edges(
    edges: Any,
    n_clusters: int | defaults.Auto,
    method: defaults.MethodLike = defaults.METHOD,
    *,
    client: Client | None = None,
    directed: bool | None = None,
    source: Any = None,
    target: Any = None,
    weight: Any = "auto",
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    **options: Any,
) -> ShardedResult:
    """Cluster one graph that is sharded over all of a cluster's workers.

    Parameters
    ----------
    edges : dask.dataframe.DataFrame, path, list of paths, or Graph
        One row per edge, in any order. The workers read Parquet, and CSV and its kin: a file, a
        folder, or a pattern such as ``"part-*.csv"``. Any other file is read here, with a notice.
    $n_clusters $method
    client : distributed.Client, optional
        By default, the current one.
    directed, source, target, weight, header, delimiter, decimal, encoding
        As in `gpuedge.read_graph`.
    **options
        As in `gpuedge.cluster_edges`, but for `pair_weights`, ``affinity="walk"``,
        ``operator="assembled"``, the solvers "lobpcg" and "eigsh", and a planner's options. An
        array of `vertex_importance` follows the ids in ascending order.

    Returns
    -------
    ShardedResult
        Its `labels` are a Dask array of shape (n_edges,), in input order.

    Raises
    ------
    WorkerLostError
        If workers are lost in three attempts, or stay paused for lack of memory.

    Examples
    --------
    >>> import distributed, gpuedge.dask
    >>> client = distributed.Client(n_workers=4)  # doctest: +SKIP
    >>> result = gpuedge.dask.cluster_edges("roads.parquet", 16)  # doctest: +SKIP
    >>> result.write("labels.parquet")  # doctest: +SKIP
    """
    columns = {"directed": directed, "source": source, "target": target, "weight": weight}
    text = {"header": header, "delimiter": delimiter, "decimal": decimal, "encoding": encoding}
    chosen = Options(n_clusters, method, **options)
    check_options(chosen)
    return cluster_input(edges, columns | text, chosen, client)


def check_options(options: Options) -> None:
    """Refuse what cannot be sharded."""
    if options.pair_weights is not None:
        raise InputError("pair_weights need the whole graph in one process")
    if options.affinity == "walk":
        raise InputError("affinity='walk' needs the whole graph in one process")
    if options.planning:
        raise InputError(f"{options.planning[0]} needs the whole graph in one process")
    if options.assembles:
        raise InputError("operator='assembled' needs the whole graph in one process")
    if options.solver != "auto":
        raise InputError(f"solver={options.solver!r} needs the whole graph in one process")


def cluster_input(
    edges: Any, reading: dict[str, Any], options: Options, client: Client | None
) -> ShardedResult:
    """Do the same, given arguments of `read_graph`, and options that are checked."""
    start = time.perf_counter()
    watch = Watch(client)
    opened: Input | None = None

    def attempt() -> tuple[Input, Finished]:
        nonlocal opened
        announce("reading")
        opened = opened or open_input(edges, reading, watch).for_method(options.method)
        check_method(options, opened.directed)
        return opened, run_on_some_device(watch, opened, options, for_labels=True)

    with showing_progress(options.verbose):
        rows, finished = watch.with_restarts(attempt)
    findings = finished.reports[0].findings
    with keeping_notices() as of_the_input:
        if rows.first_row:
            n_edges = sum(partition.n_rows for partition in finished.partitions)
            notice_counts(rows.first_row, finished.reports[0].n_vertices, n_edges)
    for notice in [*of_the_input, *findings.notices]:
        watch.notice(notice)
    findings.notices = watch.notices
    findings.timings["total"] = time.perf_counter() - start
    return ShardedResult(watch.client, rows, options, finished)
