"""One attempt at a sharded clustering: a task on each worker, and what they leave."""

from __future__ import annotations

import uuid
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import dask
import numpy as np
from distributed import Client, Future

from gpuedge._backends.placement import to_numpy
from gpuedge._eigen.spectrum import Spectrum
from gpuedge._errors import WorkerLostError
from gpuedge._pipeline.devices import with_fallback
from gpuedge._problem.edges import check_importance, is_by_id
from gpuedge._problem.options import Options
from gpuedge._progress import announce
from gpuedge.dask._input.frames import Input
from gpuedge.dask._watch import Watch
from gpuedge.dask._worker.plugin import JOB_PREFIX, Streams
from gpuedge.dask._worker.task import (
    MEMBERSHIPS,
    PROGRESS_TOPIC,
    Fingerprint,
    Plan,
    Report,
    hand_over,
    work,
)


class Finished(NamedTuple):
    """A job that all its workers saw through."""

    reports: list[Report]
    partitions: list[Fingerprint]
    labels: list[Future]
    """An array for each partition."""
    memberships: list[Future]
    """Those of each worker's range of vertices."""
    spectrum: Spectrum | None = None
    """All that a job which is not for labels finds. It has no vectors."""


def run_on_some_device(watch: Watch, edges: Input, options: Options, for_labels: bool) -> Finished:
    """Run a job on the workers' GPUs or CPUs, with the fallback of one process."""

    def attempt(device: str) -> Finished:
        return _run(watch, edges, replace(options, device=device), for_labels)

    return with_fallback(attempt, options.device, watch.notice)


def _run(watch: Watch, edges: Input, options: Options, for_labels: bool) -> Finished:
    client = watch.client
    try:
        client.register_plugin(Streams())
    except OSError as error:
        raise WorkerLostError(f"a worker was lost ({error})") from error
    job = f"{JOB_PREFIX}{uuid.uuid4().hex}"
    addresses = list(watch.workers)
    partitions = edges.frame[edges.columns].to_delayed()
    n_partitions = len(partitions)
    partitions += [dask.delayed(edges.frame._meta[edges.columns])] * (len(addresses) - n_partitions)
    # Each worker reads a run of partitions, so the order of the ranks is that of the rows.
    runs = np.array_split(np.arange(len(partitions)), len(addresses))
    importance = _shares(options.vertex_importance, len(addresses))
    tasks: list[Future] = []
    try:
        for rank, (address, n_threads) in enumerate(watch.workers.items()):
            own_options = replace(options, vertex_importance=importance[rank])
            plan = Plan(job, addresses, n_threads, edges.directed, own_options, for_labels)
            own = [partitions[i] for i in runs[rank]]
            own = client.compute(own, workers=address, allow_other_workers=True)
            tasks.append(client.submit(partial(work, plan), *own, workers=address, key=(job, rank)))
        del own
        progress = _Progress(client, job)
        watch.wait(tasks, addresses, progress.relay)
        progress.relay()
        reports = watch.fetch(tasks, addresses)
        if not for_labels:
            return Finished([], [], [], [], spectrum=reports[0])

        def claim(address: str, output: Any) -> Future:
            return client.submit(
                hand_over, job, address, output, workers=address, allow_other_workers=True
            )

        labels = [
            claim(a, i) for a, run in zip(addresses, runs, strict=True) for i in range(len(run))
        ]
        memberships = [claim(address, MEMBERSHIPS) for address in addresses]
        watch.wait([*labels, *memberships], addresses)
    finally:
        watch.release(tasks)
    fingerprints = [each for report in reports for each in report.partitions]
    return Finished(reports, fingerprints[:n_partitions], labels[:n_partitions], memberships)


def _shares(importance: Any, n: int) -> list[Any]:
    """Cut the user's ν into n parts, so that no worker gets it all."""
    if importance is None:
        return [None] * n
    if is_by_id(importance):
        items = list(dict(importance.items()).items())
        return [dict(items[i::n]) for i in range(n)]
    nu = check_importance(importance, len(importance), list)
    return np.array_split(to_numpy(nu), n)


class _Progress:
    """What a job's first worker has said."""

    def __init__(self, client: Client, job: str) -> None:
        self._client = client
        self._job = job
        self._latest: float | None = None

    def relay(self) -> bool:
        """Announce here what is new. Tell whether all the tasks have started."""
        for _, event in self._client.get_events(PROGRESS_TOPIC):
            if event["job"] == self._job and (self._latest is None or event["at"] > self._latest):
                self._latest = event["at"]
                announce(event["message"])
        return self._latest is not None
