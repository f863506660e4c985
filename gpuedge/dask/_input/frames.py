"""Edges that Dask can read itself, or that the client holds."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from typing import Any

import dask.dataframe
import pyarrow
import pyarrow.dataset

from gpuedge._errors import InputError
from gpuedge._graph.graph import Graph, Origin, on_host
from gpuedge._read.objects import from_object
from gpuedge._read.request import Request
from gpuedge._write.table import input_frame
from gpuedge.dask._watch import Watch

SAMPLE_ROWS = 200


@dataclass
class Input:
    """A graph's rows, partition by partition, and what is known of them before the run."""

    frame: Any
    columns: list[Any]
    """The source, the target, and any weight."""
    directed: bool
    origin: Origin
    row_bytes: float
    """In memory, going by the first rows."""
    as_written: Any = None
    """For text files: `frame`, with its other columns still as their text."""
    graph: Graph | None = None
    """The whole, if the client has read it."""


def from_parquet(paths: Any, request: Request, watch: Watch) -> Input:
    """Open a Parquet data set, with a partition for each worker if it has enough row groups."""
    try:
        head = pyarrow.dataset.dataset(paths, partitioning="hive").head(SAMPLE_ROWS).to_pandas()
        frame = dask.dataframe.read_parquet(paths)
        if frame.npartitions < len(watch.workers):
            frame = dask.dataframe.read_parquet(paths, split_row_groups=True)
    except (OSError, pyarrow.ArrowException) as error:
        raise InputError(
            f"{paths}: this cannot be read as a Parquet data set ({error!r})"
        ) from error
    found = _going_by(head, frame, request, watch)
    found.origin.files = tuple(map(os.path.abspath, paths if isinstance(paths, list) else [paths]))
    return found


def from_frame(frame: Any, request: Request, watch: Watch) -> Input:
    """Compute a frame once, so that labels match their rows even if a second run would not."""
    frame = watch.client.persist(frame)
    [head] = watch.compute([frame.head(SAMPLE_ROWS, npartitions=-1, compute=False)])
    return _going_by(head, frame, request, watch)


def _going_by(head: Any, frame: Any, request: Request, watch: Watch) -> Input:
    """Choose the columns from the first rows."""
    sample = from_object(head, request)
    by_name = {str(column): column for column in head.columns}
    columns = [by_name[name] for name in _roles(sample)]
    if frame.npartitions < len(watch.workers):
        frame = frame.repartition(npartitions=len(watch.workers))
    origin = replace(sample._origin, columns={}, index=None)
    return Input(frame, columns, sample.directed, origin, bytes_per_row(head))


def from_graph(graph: Graph, watch: Watch) -> Input:
    """Deal out a graph that the client holds."""
    roles = _roles(graph)
    rows = input_frame(on_host(graph)).reset_index(drop=not graph._origin.index_columns)
    frame = dask.dataframe.from_pandas(rows, npartitions=len(watch.workers))
    return Input(frame, roles, graph.directed, graph._origin, 0.0, graph=graph)


def _roles(graph: Graph) -> list[str]:
    """Return the names of the columns that make the edges."""
    if graph._origin.is_joined or graph._origin.two_way is not None:
        raise InputError("sharding needs columns for the ends, and a row for each direction")
    source, target, weight = graph._origin.names
    return [source, target] if graph._weight is None else [source, target, weight]


def bytes_per_row(rows: Any) -> float:
    """Return the memory of a pandas or cuDF frame's average row."""
    return float(rows.memory_usage(index=False, deep=True).sum()) / max(len(rows), 1)
