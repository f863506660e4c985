"""What each worker runs: number the vertices, trade edges, cluster, describe, and trade back."""

from __future__ import annotations

import time
import zlib
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
import pyarrow
from distributed import Reschedule, get_worker, secede

from gpuedge._backends.backend import Backend
from gpuedge._backends.host import cpu_backend
from gpuedge._eigen.spectrum import Spectrum
from gpuedge._eigen.vectors import Stored
from gpuedge._errors import InputError, WorkerLostError, keeping_notices
from gpuedge._graph.parallel import Repeats, count_repeats
from gpuedge._pipeline import devices, footprint, policy
from gpuedge._pipeline.findings import Findings
from gpuedge._problem.edges import Edges
from gpuedge._problem.options import Options
from gpuedge._progress import STEP, Stopwatch, listening
from gpuedge.dask._worker import numbering
from gpuedge.dask._worker.cores import host_threads
from gpuedge.dask._worker.heap import reusing_freed_memory
from gpuedge.dask._worker.mail import Communicator
from gpuedge.dask._worker.plugin import Streams
from gpuedge.dask._worker.shard import Shard
from gpuedge.dask._worker.tables import Description, describe

T = TypeVar("T")

PROGRESS_TOPIC = "gpuedge"
STEP_SECONDS = 1.0
"""Steps are reported no more often than this."""
MEMBERSHIPS = "memberships"
"""Among a task's outputs. The others are the labels of its partitions, by their numbers."""
FINGERPRINT_ROWS = 1_000
RESCHEDULE_SECONDS = 0.1


@dataclass(frozen=True)
class Plan:
    """What one task of a job is told."""

    job: str
    addresses: list[str]
    n_threads: int
    directed: bool
    options: Options
    """With only this task's share of any `vertex_importance`."""
    is_for_labels: bool
    """Otherwise it is for the eigenpairs that a direct run left out."""


class Fingerprint(NamedTuple):
    """Enough of a partition to notice that it has changed, or is in another order."""

    n_rows: int
    checksum: int

    @classmethod
    def of(cls, partition: Any) -> Fingerprint:
        """Take it of the columns that make the edges."""
        rows = numbering.on_the_host(partition.iloc[:: len(partition) // FINGERPRINT_ROWS + 1])
        hashes = pd.util.hash_pandas_object(rows, index=False).to_numpy()
        return cls(len(partition), zlib.crc32(hashes.tobytes()))


class Report(NamedTuple):
    """What a task tells the client. What is large stays among its job's outputs."""

    findings: Findings
    description: Description
    partitions: list[Fingerprint]
    n_vertices: int
    id_type: np.dtype
    bytes_sent: dict[str, int]


def work(plan: Plan, *partitions: Any) -> Report | Spectrum | None:
    """Take part in one clustering, given this worker's run of the input's partitions."""
    secede()  # this task waits for others, so it must not keep them from starting
    with reusing_freed_memory(), closing(Communicator(plan.job, plan.addresses)) as comm:
        counts = comm.all_gather(sum(map(len, partitions)))
        if not sum(counts):
            raise InputError("the graph has no edges")
        with listening(_reporter(plan.job) if comm.rank == 0 else lambda message: None):
            try:
                return _work(comm, plan, partitions, counts)
            except RecursionError as error:
                # Dask cannot send so long a traceback, and its client would wait for ever.
                raise error.with_traceback(None) from None


def _work(
    comm: Communicator, plan: Plan, partitions: Sequence[Any], counts: list[int]
) -> Report | Spectrum | None:
    options = plan.options
    n_jobs = options.n_jobs or host_threads(plan.n_threads, plan.addresses)
    plan = replace(plan, options=replace(options, n_jobs=n_jobs))
    host = cpu_backend(sum(counts), n_jobs)
    backend = _choose_backend(comm, options, sum(counts), host)
    clock = Stopwatch(host.synchronize)
    with clock("sharding"), host.active():
        graph = numbering.check_rows(comm, partitions, sum(counts[: comm.rank]))
        rows, own_ids = numbering.number_vertices(comm, graph)
        del graph
        moves_stars = (
            plan.is_for_labels and options.algorithm == "direct" and options.method.makes_regions
        )
        shard = Shard(host, rows, keep_stars=moves_stars)
        del rows
        host.trim()
        pyarrow.default_memory_pool().release_unused()
    sent = {"sharding": comm.bytes_sent}

    if not plan.is_for_labels:
        return _on_shard(backend, shard, own_ids, plan, _solve_deferred)
    findings, labels = _on_shard(backend, shard, own_ids, plan, _cluster)
    findings.settings["n_jobs"] = options.n_jobs  # the user's own, for a run that is repeated
    if not options.merge_parallel:
        repeats = count_repeats(host, shard.edges.source, shard.edges.target, plan.directed)
        findings.notices += Repeats(
            *map(sum, zip(*comm.all_gather(repeats), strict=True))
        ).notices()
    with clock("tables"), host.active():
        description, memberships = describe(shard, own_ids, plan.directed, findings, labels)
    by_partition = np.split(shard.to_rows(labels), np.cumsum([*map(len, partitions)])[:-1])
    comm.job.outputs = {MEMBERSHIPS: memberships, **dict(enumerate(by_partition))}
    findings.timings = {"sharding": 0.0} | findings.timings | clock.seconds
    sent["clustering"] = comm.bytes_sent - sent["sharding"]
    fingerprints = [Fingerprint.of(partition) for partition in partitions]
    n_vertices = shard.edges.vertices.ranges.total
    return Report(findings, description, fingerprints, n_vertices, own_ids.dtype, sent)


def _cluster(edges: Edges, options: Options) -> tuple[Findings, np.ndarray]:
    outcome = policy.cluster(edges, options, may_defer=False)  # a worker keeps no state
    return outcome.findings, edges.backend.to_host(outcome.labels)


def _solve_deferred(edges: Edges, options: Options) -> Spectrum | None:
    spectrum = policy.solve_deferred(edges, options).spectrum
    return spectrum and replace(spectrum, vectors=Stored(np.empty((0, 0))))  # they stay here


def _on_shard(
    backend: Backend,
    shard: Shard,
    own_ids: np.ndarray,
    plan: Plan,
    job: Callable[[Edges, Options], T],
) -> T:
    vertices, source, target, weight = shard.edges
    n = len(vertices.numbers)
    importance = plan.options.vertex_importance
    if importance is not None:
        importance = numbering.importance_at(vertices, own_ids, importance)

    def work(backend: Backend) -> T:
        s, t, w, nu = (
            None if array is None else backend.asarray(array)
            for array in (source, target, weight, importance)
        )
        return job(Edges(backend, shard.team(backend), s, t, w, n, plan.directed, nu), plan.options)

    return devices.run_on(backend, work, footprint.to_build(len(source)))


def _choose_backend(comm: Communicator, options: Options, n_edges: int, host: Backend) -> Backend:
    """Take a GPU if one was asked for, or if every worker has one and enough to do."""
    if options.device.startswith("cuda"):
        return devices.cuda_backend(options.device)
    wanted = options.device == "auto" and n_edges >= devices.GPU_EDGES * comm.size
    with keeping_notices() as own_notices:
        gpu = devices.usable_gpu() if wanted else None
    have_gpus, notices = zip(*comm.all_gather((gpu is not None, own_notices)), strict=True)
    host.notices += dict.fromkeys(chain(*notices))
    return gpu if gpu and all(have_gpus) else host


def _reporter(job: str) -> Callable[[str], None]:
    """Return a listener that passes progress to the scheduler, where the client looks for it."""
    worker = get_worker()
    last_sent = 0.0

    def report(message: str) -> None:
        nonlocal last_sent
        now = time.monotonic()
        if not message.startswith(STEP) or now - last_sent >= STEP_SECONDS:
            last_sent = now
            worker.log_event(PROGRESS_TOPIC, {"job": job, "message": message, "at": now})

    return report


def hand_over(job: str, address: str, output: Any) -> Any:
    """Give Dask one of the outputs that a task left on the worker at `address`.

    This may run anywhere, so that if Dask asks again after a loss, it fails and does not wait.
    """
    streams = Streams.current()
    own = streams.jobs.get(job)
    if own is None:
        raise WorkerLostError(f"this result was lost with worker {address}: cluster again")
    if streams.address != address:  # it was stolen, or its worker is paused
        time.sleep(RESCHEDULE_SECONDS)
        raise Reschedule
    return own.outputs[output]
