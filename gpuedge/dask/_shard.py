"""What each worker runs: number the vertices, trade edges, cluster, and trade labels back."""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow
from distributed import get_worker, secede

from gpuedge._backends.backend import Backend
from gpuedge._errors import InputError, RowError, WorkerLostError
from gpuedge._graph.graph import Graph
from gpuedge._graph.ids import library
from gpuedge._graph.repeats import Repeats, count_repeats
from gpuedge._labels.multilevel.cycle import suits
from gpuedge._pipeline import devices, footprint
from gpuedge._pipeline.cluster import cluster
from gpuedge._pipeline.edges import Edges, check_importance, is_by_id
from gpuedge._pipeline.findings import Findings
from gpuedge._pipeline.options import Options
from gpuedge.dask import _partition
from gpuedge.dask._mail import Communicator, ask, boxes
from gpuedge.dask._team import Workers


@dataclass(frozen=True)
class Plan:
    """What every task of a job is told."""

    job: str
    addresses: list[str]
    columns: list[Any]
    directed: bool
    options: Options


class Report(NamedTuple):
    """What a task tells the client. Its labels stay in its mailbox."""

    findings: Findings
    lengths: list[int]
    n_vertices: int
    bytes_sent: dict[str, int]


def work(plan: Plan, *partitions: Any) -> Report:
    """Take part in one clustering."""
    secede()  # this task waits for others, so it must not keep them from starting
    comm = Communicator(get_worker(), plan.job, plan.addresses)
    options = plan.options
    start = time.perf_counter()
    lengths = [len(part) for part in partitions]
    counts = comm.all_gather(sum(lengths))
    if not sum(counts):
        raise InputError("the graph has no edges")
    host = devices.cpu_backend(sum(counts), options.n_jobs or comm.worker.state.nthreads)
    backend = _choose_backend(comm, options, sum(counts)) or host
    try:
        graph = _local_graph(partitions, plan)
    except RowError as error:
        raise RowError(error.fault, error.row + sum(counts[: comm.rank])) from None

    with host.active():
        number, n, importance = _number_vertices(comm, graph.vertices, options.vertex_importance)
        columns: list[Any] = [number[graph._source], number[graph._target], graph._weight]
        del graph, number
        owner = _owners(comm, host, options, n, *columns)
        ptr, order = host.indexing.group(owner, comm.size)
        for i in range(2 if columns[2] is None else 3):
            received = comm.all_to_all(np.split(columns[i][order], ptr[1:-1]))
            columns[i] = np.concatenate(received)
            senders = np.cumsum([len(part) for part in received])
        del owner, received
        names, common = _localize(comm, host, columns, n)
        # Rows arrive in any order, and the solver misses the cache less if neighbours adjoin.
        by_source = host.indexing.group(columns[0], len(names)).members
        columns = [None if column is None else column[by_source] for column in columns]
        host.trim()
        pyarrow.default_memory_pool().release_unused()
    own_repeats = count_repeats(columns[0], columns[1], plan.directed)
    repeats = Repeats(*map(sum, zip(*comm.all_gather(own_repeats), strict=True)))
    sharding_seconds = time.perf_counter() - start
    sharding_bytes = comm.bytes_sent

    def solve(backend: Backend) -> tuple[Findings, np.ndarray]:
        source, target, weight, nu = (
            None if array is None else backend.asarray(array)
            for array in (*columns, None if importance is None else importance[names])
        )
        team = Workers(comm, backend, backend.asarray(names), common)
        found = cluster(
            Edges(backend, team, source, target, weight, len(names), plan.directed, nu), options
        )
        return found.findings, backend.to_host(found.labels)

    findings, own_labels = devices.run_on(
        backend, solve, footprint.to_build(len(columns[0]), len(names))
    )
    arrived = np.empty(len(by_source), "int32")
    labels = np.empty(len(order), "int32")
    arrived[by_source] = own_labels
    labels[order] = np.concatenate(comm.all_to_all(np.split(arrived, senders[:-1])))
    comm.box.labels = np.split(labels, np.cumsum(lengths)[:-1])
    findings.timings = {"sharding": sharding_seconds, **findings.timings}
    if not options.merge_parallel:
        findings.notices += repeats.notices()
    sent = {"sharding": sharding_bytes, "clustering": comm.bytes_sent - sharding_bytes}
    return Report(findings, lengths, n, sent)


def _owners(
    comm: Communicator,
    host: Backend,
    options: Options,
    n: int,
    source: np.ndarray,
    target: np.ndarray,
    weight: np.ndarray | None,
) -> np.ndarray:
    """Return the rank that each edge is to go to."""
    if comm.size == 1:
        return np.zeros_like(source)
    priority = None
    if options.algorithm == "direct" and suits(options.method):  # which moves whole stars
        priority = _partition.star_priority(comm, source, target, weight, n)
    return _partition.owners(comm, host, source, target, n, priority)


def _choose_backend(comm: Communicator, options: Options, n_edges: int) -> Backend | None:
    """Return a GPU if one was asked for, or if every worker has one and enough to do."""
    if options.device.startswith("cuda"):
        return devices.cuda_backend(options.device)
    wanted = options.device == "auto" and n_edges >= devices.GPU_EDGES * comm.size
    gpu = devices.usable_gpu() if wanted else None
    return gpu if all(comm.all_gather(gpu is not None)) else None


def _local_graph(partitions: tuple[Any, ...], plan: Plan) -> Graph:
    """Check this worker's rows as any graph is checked."""
    import pandas as pd

    frames = [part.to_pandas() if library(part) == "cudf" else part for part in partitions]
    columns = [
        pd.concat([frame[name] for frame in frames], ignore_index=True) for name in plan.columns
    ]
    return Graph(*columns)


def _number_vertices(
    comm: Communicator, ids: np.ndarray, importance: Any
) -> tuple[np.ndarray, int, np.ndarray | None]:
    """Number all workers' ids in ascending order, by a sample sort. Also look up ν."""
    kinds = {
        str(kind) for kind in comm.all_gather(ids.dtype if len(ids) else None) if kind is not None
    }
    ids = ids.astype(kinds.pop() if len(kinds) == 1 else object)
    try:
        order = np.argsort(ids, kind="stable")
        ids = ids[order]
        sample = np.sort(np.concatenate(comm.all_gather(ids[:: len(ids) // 1000 + 1].copy())))
    except TypeError:
        raise InputError("on a cluster, ids must be all integers or all text") from None
    splitters = sample[np.arange(1, comm.size) * len(sample) // comm.size]
    asked = comm.all_to_all(np.split(ids, np.searchsorted(ids, splitters)))
    own, codes = np.unique(np.concatenate(asked), return_inverse=True)
    counts = comm.all_gather(len(own))
    if (n := sum(counts)) >= 2**31 - 2:
        raise InputError(f"{n:,} vertices are more than int32 can number")
    codes = (codes + sum(counts[: comm.rank])).astype("int32")
    number = np.empty(len(ids), "int32")
    number[order] = np.concatenate(
        comm.all_to_all(np.split(codes, np.cumsum([len(part) for part in asked])[:-1]))
    )
    if is_by_id(importance):
        importance = np.concatenate(
            comm.all_gather(check_importance(importance, len(own), lambda: own))
        )
    return number, n, None if importance is None else check_importance(importance, n, lambda: own)


def _localize(
    comm: Communicator, host: Backend, columns: list[Any], n: int
) -> tuple[np.ndarray, dict[int, np.ndarray]]:
    """Renumber the ends locally, in place. Return their team numbers, and who else holds them."""
    held = np.zeros(n, bool)
    held[columns[0]] = held[columns[1]] = True
    place = host.indexing.renumber(held)
    columns[:2] = place[columns[0]], place[columns[1]]
    shared = host.indexing.where(
        held & (_partition.reduce(comm, held.astype("uint16"), np.add) > 1)
    )
    others = {
        rank: theirs for rank, theirs in enumerate(comm.all_gather(shared)) if rank != comm.rank
    }
    return host.indexing.where(held), {
        rank: place[theirs[held[theirs]]] for rank, theirs in others.items()
    }


def fetch_labels(job: str, address: str, number: int) -> np.ndarray:
    """Hand one partition's labels to Dask. If Dask has to ask again, they are gone."""
    worker = get_worker()
    reachable = job in boxes(worker)  # the task may have been moved, but only while the job is open
    found = (
        ask(worker, [(address, "gpuedge_labels", {"job": job, "number": number})])
        if reachable
        else [None]
    )
    if found[0] is None:
        raise WorkerLostError(f"these labels were lost with worker {address}: cluster again")
    return np.array(found[0])
