"""`gpuedge cluster` with --workers or --scheduler."""

from __future__ import annotations

import json
import logging
from pathlib import Path
from typing import Any

import click

import gpuedge.dask
from gpuedge._backends.threads import default_threads
from gpuedge._cli.outputs import STANDARD_OUTPUT, Outputs
from gpuedge._errors import InputError, warn
from gpuedge._progress import announce
from gpuedge.dask._result import check_folder


def cluster_sharded(
    file: str,
    workers: int | None,
    scheduler: str | None,
    reading: dict[str, Any],
    options: dict[str, Any],
    outputs: Outputs,
) -> str:
    """Cluster on Dask, write partitioned Parquet, and return what to print."""
    if workers and scheduler:
        raise click.UsageError("give --workers or --scheduler, not both")
    whole = (outputs.plot, outputs.report, outputs.regions, outputs.save, outputs.stability)
    if any(whole) or reading["nodes"]:
        raise click.UsageError(
            "--plot, --report, --regions, --save, --stability and --nodes need the graph in one "
            "process"
        )
    if outputs.output:
        suffix = Path(outputs.output).suffix.lower()
        if outputs.output == STANDARD_OUTPUT or suffix not in ("", ".parquet", ".pq"):
            raise InputError(
                f"{outputs.output}: workers write a folder of Parquet files; name it *.parquet"
            )
        check_folder(outputs.output, [file])
    edges, columns = _edges(file, reading)
    announce("starting workers" if workers else "connecting")
    with _client(workers, scheduler) as client:
        if not isinstance(edges, str):
            import dask.dataframe

            edges = dask.dataframe.from_pandas(edges, npartitions=max(len(client.nthreads()), 1))
        announce("clustering on the workers")
        result = gpuedge.dask.cluster_edges(edges, client=client, **columns, **options)
        if outputs.output:
            announce("writing")
            result.write(outputs.output)
        return json.dumps(outputs.json_object(result)) if outputs.as_json else result.summary()


def _edges(file: str, reading: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Leave Parquet for the workers to read. Any other format has to be read here."""
    path = Path(file)
    if (
        reading["format"] == "parquet"
        or path.suffix.lower() in (".parquet", ".pq")
        or (path.is_dir() and not (path / "link.csv").exists())
    ):
        return file, {name: reading[name] for name in ("source", "target", "weight", "directed")}
    from gpuedge._write.table import input_frame

    announce("reading")
    graph = gpuedge.read_graph(file, **reading)
    if graph._origin.names[0] not in graph._origin.columns or graph._origin.two_way is not None:
        raise InputError("sharding needs columns for the ends, and a row for each direction")
    warn(
        "this process holds the whole graph, since only Parquet is read by the workers "
        f"({graph._origin.summary})"
    )
    source, target, weight = graph._origin.names
    weighted = graph._weight is not None
    return input_frame(graph), {
        "source": source,
        "target": target,
        "weight": weight if weighted else None,
        "directed": graph.directed,
    }


def _client(workers: int | None, scheduler: str | None) -> Any:
    from distributed import Client

    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    if workers is None:
        try:
            return Client(scheduler)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {scheduler} ({error})") from error
    return Client(
        n_workers=workers,
        threads_per_worker=max(default_threads() // workers, 1),
        host="127.0.0.1",
        dashboard_address=None,
        silence_logs=logging.CRITICAL,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )
