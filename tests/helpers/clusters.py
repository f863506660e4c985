"""Real local clusters, whose workers are threads, or processes that are bound to loopback."""

import logging
import time
from contextlib import contextmanager

import pandas as pd
import pytest

from tests.helpers import devices  # noqa: F401  # any harness must come before Dask's CuPy

distributed = pytest.importorskip("distributed")

import dask  # noqa: E402
import dask.dataframe as dd  # noqa: E402

import gpuedge.dask  # noqa: E402

# A local cluster closes any worker that is absent 15 s after one of its name was lost. That can be
# the next test's, in mid-restart, which would then wait in vain for it to come back.
NO_CLOSING = {"distributed.deploy.lost-worker-timeout": "100 weeks"}


def wait_until(condition, seconds=200):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@contextmanager
def local_cluster(processes, memory_limit=0):
    """Yield a function that resizes the one cluster, since a new process takes seconds to start."""
    with (
        dask.config.set(NO_CLOSING),
        distributed.Client(
            n_workers=0,
            threads_per_worker=1,
            processes=processes,
            memory_limit=memory_limit,
            host="127.0.0.1" if processes else None,
            dashboard_address=None,
            set_as_default=False,
            silence_logs=logging.CRITICAL,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as client,
    ):

        def resize(n):
            # A thread that was closed has no nanny to bring it back.
            closed = [k for k, w in client.cluster.workers.items() if "clos" in w.status.name]
            client.cluster.scale(n + len(closed))
            wait_until(lambda: len(client.nthreads()) == n)
            return client

        yield resize


def shuffled(graph):
    columns = {"source": graph.source, "target": graph.target} | (
        {} if graph.weight is None else {"weight": graph.weight}
    )
    return pd.DataFrame(columns).sample(frac=1, random_state=0, ignore_index=True)


def sharded(client, frame, *arguments, parts=5, **options):
    result = gpuedge.dask.cluster_edges(
        dd.from_pandas(frame, npartitions=parts), *arguments, client=client, **options
    )
    return result, client.compute(result.labels).result()


def open_jobs(client):
    def count(dask_worker):
        plugin = dask_worker.plugins.get("gpuedge-streams")
        return len(plugin.jobs) if plugin else 0

    return sum(client.run(count).values())
