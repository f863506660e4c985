"""Starting a sharded clustering, and watching over it."""

from __future__ import annotations

import os
import time
import uuid
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import dask.array
import dask.dataframe
import numpy as np
import pyarrow
import pyarrow.dataset
from distributed import Client, Future, default_client, wait

from gpuedge import _defaults as defaults
from gpuedge._docstrings import fill_docstring
from gpuedge._errors import DeviceError, InputError, WorkerLostError, warn
from gpuedge._explain.record import Record
from gpuedge._graph.graph import Graph
from gpuedge._pipeline.edges import check_method
from gpuedge._pipeline.findings import Findings
from gpuedge._pipeline.options import Options
from gpuedge._read.dispatch import read_graph
from gpuedge.dask._mail import close_box, open_box
from gpuedge.dask._result import Outline, ShardedResult
from gpuedge.dask._shard import Plan, Report, fetch_labels, work

POLL_SECONDS = 0.5
STARTUP_SECONDS = 600


def connected(client: Client | None) -> Client:
    """Return the client given or the current one, once it has a worker."""
    try:
        client = client or default_client()
    except ValueError:
        raise InputError(
            "there is no Dask client: start one with distributed.Client(), or pass client="
        ) from None
    try:
        client.wait_for_workers(1, STARTUP_SECONDS)
    except TimeoutError:
        raise WorkerLostError(f"the cluster has had no worker for {STARTUP_SECONDS} s") from None
    return client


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
    **options: Any,
) -> ShardedResult:
    """Cluster one graph that is sharded over all of a cluster's workers.

    Parameters
    ----------
    edges : dask.dataframe.DataFrame, or path of a Parquet data set
        One row per edge, in any order.
    $n_clusters $method
    client : distributed.Client, optional
        By default, the current one.
    directed : bool, optional
        By default, what the data declares, and otherwise True.
    source, target : column, optional
        The columns of the ends. By default, they are found by their usual names.
    weight : column, "auto" or None
        "auto" looks for the usual names. None ignores weights.
    **options
        As in `gpuedge.cluster_edges`, without `pair_weights`, `verbose` and `solver`.
        An array of `vertex_importance` follows the ids in ascending order.

    Returns
    -------
    ShardedResult
        Its `labels` are a Dask array of shape (n_edges,), in input order.

    Examples
    --------
    >>> import distributed, gpuedge.dask
    >>> client = distributed.Client(n_workers=4)  # doctest: +SKIP
    >>> result = gpuedge.dask.cluster_edges("roads.parquet", 16)  # doctest: +SKIP
    >>> result.write("labels.parquet")  # doctest: +SKIP
    """
    chosen = Options(n_clusters, method, **options)
    start = time.perf_counter()
    if chosen.pair_weights is not None or chosen.solver != "auto":
        raise InputError(
            "pair_weights, and the solvers 'lobpcg' and 'eigsh', need the whole graph in one "
            "process"
        )
    if chosen.verbose:
        raise InputError("verbose is for one process; each worker logs its progress to 'gpuedge'")
    client = connected(client)
    addresses = sorted(client.nthreads())
    frame, head = _open(edges, client, len(addresses))
    sample = read_graph(head, directed=directed, source=source, target=target, weight=weight)
    if sample._origin.is_joined or sample._origin.two_way is not None:
        raise InputError("sharding needs columns for the ends, and a row for each direction")
    check_method(chosen, sample.directed)
    *ends, weight_name = sample._origin.names
    names = ends if sample._weight is None else [*ends, weight_name]
    columns = [_column(head, name) for name in names]
    plan = Plan("", addresses, columns, sample.directed, chosen)

    try:
        reports, labels = _run(client, frame, plan)
        failure = (
            ""
            if reports[0].findings.converged or reports[0].findings.device == "cpu"
            else "the GPUs' result failed the residual check"
        )
    except DeviceError as error:
        if chosen.device != "auto":
            raise
        failure = str(error)
    if failure and chosen.device == "auto":
        warn(f"{failure}; finishing on the CPUs")
        reports, labels = _run(client, frame, replace(plan, options=replace(chosen, device="cpu")))

    first = reports[0]
    outline = Outline(len(labels), first.n_vertices, sample.directed, _origin(sample, edges))
    record = Record.of(first.findings, outline, labels)
    record.timings["total"] = time.perf_counter() - start
    for notice in record.notices:
        warn(notice)
    sent = {
        stage: sum(report.bytes_sent[stage] for report in reports) for stage in first.bytes_sent
    }

    def solve_deferred() -> Findings:
        default_run = replace(chosen, algorithm="auto", refine=False, connected=False, balance=None)
        workers = sorted(connected(client).nthreads())
        (first, *_), _ = _run(client, frame, replace(plan, addresses=workers, options=default_run))
        if not first.findings.converged:
            warn("the eigensolver did not converge; see the residuals")
        return first.findings

    return ShardedResult(record, frame, client, len(addresses), sent, solve_deferred)


def _column(head: Any, name: str) -> Any:
    return next(column for column in head.columns if str(column) == name)


def _origin(sample: Graph, edges: Any) -> Any:
    files = (os.path.abspath(edges),) if isinstance(edges, str | os.PathLike) else ()
    return replace(sample._origin, files=files, columns={}, index=None)


def _open(edges: Any, client: Client, n_workers: int) -> tuple[Any, Any]:
    """Return a frame with a partition for every worker, and its first rows."""
    if isinstance(edges, str | os.PathLike):
        try:
            head = pyarrow.dataset.dataset(edges, partitioning="hive").head(200).to_pandas()
            frame = dask.dataframe.read_parquet(edges)
            if frame.npartitions < n_workers:
                frame = dask.dataframe.read_parquet(edges, split_row_groups=True)
        except (OSError, pyarrow.ArrowException) as error:
            raise InputError(
                f"{edges}: this cannot be read as a Parquet data set ({error!r})"
            ) from error
    elif isinstance(edges, dask.dataframe.DataFrame):
        # Computed once, so that labels match their rows even if a second run would reorder them.
        frame = client.persist(edges)
        head = client.compute(frame.head(200, npartitions=-1, compute=False)).result()
    else:
        raise TypeError(
            f"edges must be a Dask DataFrame or a Parquet path, not a {type(edges).__name__}"
        )
    return (
        frame if frame.npartitions >= n_workers else frame.repartition(npartitions=n_workers)
    ), head


def _run(client: Client, frame: Any, plan: Plan) -> tuple[list[Report], Any]:
    """Run one task on each worker. Each reads a run of partitions, so rank order is row order."""
    plan = replace(plan, job=uuid.uuid4().hex)
    parts = frame[plan.columns].to_delayed()
    parts += [dask.delayed(frame._meta[plan.columns])] * (len(plan.addresses) - len(parts))
    shares = np.array_split(np.arange(len(parts)), len(plan.addresses))
    tasks: list[Future] = []
    try:
        client.run(open_box, plan.job, workers=plan.addresses, on_error="ignore")
        for address, share in zip(plan.addresses, shares, strict=True):
            own = client.compute(
                [parts[i] for i in share], workers=address, allow_other_workers=True
            )
            tasks.append(client.submit(work, plan, *own, workers=address, pure=False))
        del own
        _watch(client, tasks, plan.addresses)
        reports: list[Report] = client.gather(tasks)
        # If its worker dies later, such a task fails elsewhere, rather than wait for ever.
        pieces = [
            (
                client.submit(
                    fetch_labels,
                    plan.job,
                    address,
                    number,
                    workers=address,
                    allow_other_workers=True,
                ),
                length,
            )
            for address, report in zip(plan.addresses, reports, strict=True)
            for number, length in enumerate(report.lengths)
        ]
        _watch(client, [future for future, _ in pieces], plan.addresses)
    finally:
        with suppress(OSError):
            client.cancel(tasks)
            client.run(close_box, plan.job, on_error="ignore")
    pieces = pieces[: frame.npartitions]  # without the empty ones that only kept workers busy
    return reports, dask.array.concatenate(
        [dask.array.from_delayed(future, (length,), "int32") for future, length in pieces]
    )


def _watch(client: Client, tasks: list[Future], addresses: Sequence[str]) -> None:
    """Wait for tasks, and raise the first real cause of a failure."""
    while True:
        with suppress(TimeoutError), client.as_current():
            wait(tasks, POLL_SECONDS)
        if all(task.status == "finished" for task in tasks):
            return
        if lost := set(addresses) - set(client.nthreads()):
            raise WorkerLostError(
                f"worker {min(lost)} was lost, and its shard with it. If it ran out of memory, use "
                "more workers; nothing was written"
            )
        for task in tasks:
            if task.status == "error":
                task.result()
            if task.status in ("cancelled", "lost"):
                raise WorkerLostError(
                    "the cluster dropped a task of this job, or the edges that it needed"
                )
