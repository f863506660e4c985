"""`gpuedge cluster` with --workers or --scheduler."""

from __future__ import annotations

import logging
import shutil
import signal
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any

import click

import gpuedge.dask
from gpuedge._backends.threads import default_threads
from gpuedge._cli.outputs import STANDARD_OUTPUT, Outputs
from gpuedge._errors import InputError, WorkerLostError, warn
from gpuedge._problem.options import Options
from gpuedge._progress import announce
from gpuedge._read.dispatch import read_graph
from gpuedge.dask import _output
from gpuedge.dask._client import check_options, cluster_input

NEVER = "100 weeks"
LOCAL_SETTINGS = {
    # Otherwise the cluster closes a worker that happens to be restarting 15 s after a loss.
    "distributed.deploy.lost-worker-timeout": NEVER,
}
"""Dask's configuration, for the cluster that --workers starts."""


def cluster_sharded(
    file: str,
    workers: int | None,
    scheduler: str | None,
    reading: dict[str, Any],
    options: Options,
    outputs: Outputs,
    notices: list[str],
) -> str:
    """Cluster on Dask, write the outputs, and return what to print."""
    if workers and scheduler:
        raise click.UsageError("give --workers or --scheduler, not both")
    if outputs.stability:
        raise click.UsageError("--stability needs the graph in one process")
    check_options(options)
    nodes = reading.pop("nodes")
    # The workers write tables. Whatever else is asked for is made from the gathered graph.
    table = outputs.output if _is_a_table(outputs.output) else None
    others = replace(outputs, output=None) if table else outputs
    if table and table != STANDARD_OUTPUT:
        _output.check_place(table, [file])
    inputs = [file, nodes or file]
    (outputs if table == STANDARD_OUTPUT else others).check(inputs, k=options.n_clusters)
    files = (others.output, others.plot, others.report, others.regions, others.vertex_labels)
    gathers = any((*files, others.save, nodes))
    of_nodes = {name: reading.pop(name) for name in ("node_id", "node_name", "crs") if nodes}

    announce("starting workers" if workers else "connecting")
    with _client(workers, scheduler) as client:
        sharded = cluster_input(file, reading, options, client)
        try:
            _write_table(sharded, table)
        except WorkerLostError as error:
            warn(f"{error}; starting again")
            sharded = cluster_input(file, reading, options, client)
            _write_table(sharded, table)
        sharded.notices[:] = notices
        if not gathers:
            return outputs.describe(sharded)
        announce("gathering")
        result = sharded.compute()
    if nodes:
        graph = read_graph(result.graph, nodes=nodes, **of_nodes)
        result = gpuedge.Result(replace(result._record, given=graph), None)
    others.check(list(result.graph._provenance.files), result.graph)
    others.write_files(result)
    return outputs.describe(result)


def _is_a_table(output: str | None) -> bool:
    if output is None:
        return False
    is_a_folder = Path(output).suffix.lower() in ("", ".parquet", ".pq")
    return is_a_folder or _output.delimiter_of(output) is not None


def _write_table(result: gpuedge.dask.ShardedResult, output: str | None) -> None:
    announce("writing")
    if output == STANDARD_OUTPUT:
        with tempfile.TemporaryFile() as draft:  # what has gone down a pipe cannot be taken back
            result._write_text(draft, ",")
            draft.seek(0)
            shutil.copyfileobj(draft, sys.stdout.buffer)
        sys.stdout.buffer.flush()
    elif output:
        result.write(output)


@contextmanager
def _client(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    import dask
    from distributed import Client

    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    with ExitStack() as stack:
        if workers is None:
            try:
                client = stack.enter_context(Client(scheduler))
            except (OSError, ValueError) as error:
                message = f"cannot reach a Dask scheduler at {scheduler} ({error})"
                raise InputError(message) from error
        else:
            stack.enter_context(dask.config.set(LOCAL_SETTINGS))
            with _holding_back_interrupts():
                client = stack.enter_context(Client(**_local_cluster(workers)))
        yield client


def _local_cluster(workers: int) -> dict[str, Any]:
    return {
        "n_workers": workers,
        "threads_per_worker": max(default_threads() // workers, 1),
        "host": "127.0.0.1",
        "dashboard_address": None,
        "silence_logs": logging.CRITICAL,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }


@contextmanager
def _holding_back_interrupts() -> Iterator[None]:
    """Block SIGINT here for a while, and for good in the threads and processes that start.

    A terminal sends Ctrl-C to the workers too, and each would print a traceback.
    """
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # which unblocks it, in whichever thread calls this first
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
