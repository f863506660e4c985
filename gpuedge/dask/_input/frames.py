"""Edges in a Dask DataFrame, or in a graph that the client holds."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import dask
import dask.dataframe
import numpy as np
import pandas as pd

from gpuedge._errors import IndivisibleError, InputError, keeping_notices, warn
from gpuedge._graph.graph import Graph, on_host
from gpuedge._graph.metadata import Provenance
from gpuedge._operators.method import Method
from gpuedge._read.direction import direction_column, directions_in, is_directed
from gpuedge._read.objects import from_object
from gpuedge._read.request import Request
from gpuedge._read.streets.build import has_ends, ways_in_table, wkt_column
from gpuedge._read.table import Table
from gpuedge._write.table import input_frame
from gpuedge.dask._watch import Watch
from gpuedge.dask._worker.numbering import MIXED_IDS

SAMPLE_ROWS = 200
WHOLE_LAYER = "a layer's edges depend on all of its lines"


@dataclass
class Input:
    """A graph's rows, partition by partition, and what is known of them before the run."""

    frame: Any
    columns: list[Any]
    """The source, the target, and any weight."""
    directed: bool
    provenance: Provenance
    row_bytes: float
    """In memory, going by the first rows."""
    as_written: Any = None
    """For text files: `frame`, with its other columns still as their text."""
    graph: Graph | None = None
    """The whole, if the client has read it."""
    first_row: list[str] | None = None
    """Of a text file that was taken to have no header. It may yet turn out to be one."""

    def for_method(self, method: Method) -> Input:
        """Return the rows as a method takes them. For RGE, two-way streets make all undirected."""
        if self.graph is None or self.graph._two_way is None:
            return self
        if not method.regional:
            raise InputError(
                "PRE and DPE cannot shard a graph with both one-way and two-way streets: give it "
                "a row for each direction, or take the rows as they are with --no-oneway"
            )
        return replace(self, directed=False)


def from_frame(frame: Any, request: Request, watch: Watch) -> Input:
    """Compute a frame once, so that labels match their rows even if a second run would not."""
    frame = watch.client.persist(frame)
    [head] = watch.compute([frame.head(SAMPLE_ROWS, npartitions=-1, compute=False)])
    return going_by(head, frame, request, watch)


def going_by(head: Any, frame: Any, request: Request, watch: Watch) -> Input:
    """Choose the columns from the first rows, and the direction from all."""
    first_rows = _as_table(head)
    refuse_a_layer(first_rows, request)
    with keeping_notices() as notices:
        sample = from_object(head, replace(request, is_file=False, oneway=False))
        notice_one_way(first_rows, request)
    for notice in notices:
        watch.notice(notice)
    by_name = {str(column): column for column in head.columns}
    columns = [by_name[name] for name in _roles(sample)]
    others = [name for name in head.columns if name not in columns[:2]]
    directed = sample.directed
    if (name := direction_column(first_rows, others)) is not None:
        parts = [dask.delayed(_declared)(part, name) for part in frame[[name]].to_delayed()]
        directed = common_direction(set().union(*watch.compute(parts)), request)
    if frame.npartitions < len(watch.workers):
        frame = frame.repartition(npartitions=len(watch.workers))
    return Input(frame, columns, directed, sample._provenance, bytes_per_row(head))


def _as_table(rows: Any) -> Table:
    return Table({name: rows[name] for name in rows.columns}, "table", parsed=True)


def _declared(rows: Any, name: Any) -> set[bool]:
    return set(directions_in(_as_table(rows.drop_duplicates()), name).tolist())


def common_direction(declared: set[bool | None], request: Request) -> bool:
    """Return the graph's direction, given what its rows say. None stands for saying nothing."""
    if request.is_file and request.directed and False in declared:
        raise IndivisibleError("some rows run both ways, and each would have to become two")
    if len(declared) > 1 and False in declared:
        return is_directed(np.array([True, False]), request)
    return is_directed(next(iter(declared), None), request)


def refuse_a_layer(table: Table, request: Request) -> None:
    """Refuse a part of a table whose edges are made by joining its lines of WKT."""
    geometry = wkt_column(table)
    if geometry is not None and not has_ends(table, request, geometry):
        raise IndivisibleError(WHOLE_LAYER)


def notice_one_way(table: Table, request: Request) -> None:
    """Say so if one process would take directions from some of these rows' columns."""
    with keeping_notices():
        ways = ways_in_table(table, request)
    if ways:
        warn(
            f"the workers take each row as one arc, so {ways.told} was not used; for one-way "
            "streets, give them what read_graph makes of the table"
        )


def from_graph(graph: Graph, watch: Watch) -> Input:
    """Deal out a graph that the client holds."""
    if graph._skipped is not None:
        raise InputError("rows that were skipped cannot be sharded: remove them from the input")
    roles = _roles(graph)
    host = on_host(graph)
    rows = input_frame(host).reset_index(drop=not graph._table.index_columns)
    if roles[0] not in rows:  # a layer's lines were joined, or turned round
        rows = rows.assign(
            **dict(zip(roles, (host.source, host.target, host.weight), strict=False))
        )
    rows = rows.infer_objects()
    # Dask turns other objects into text, by which 1 and "1" would become one vertex.
    kinds = {pd.api.types.infer_dtype(rows[end]) for end in roles[:2]}
    if len(kinds) > 1 or not kinds <= {"integer", "string", "empty"}:
        raise InputError(MIXED_IDS)
    frame = dask.dataframe.from_pandas(rows, npartitions=len(watch.workers))
    return Input(frame, roles, graph.directed, graph._provenance, 0.0, graph=graph)


def _roles(graph: Graph) -> list[str]:
    """Return the names of the columns that make the edges."""
    source, target, weight = graph._table.names
    return [source, target] if graph._weight is None else [source, target, weight]


def bytes_per_row(rows: Any) -> float:
    """Return the memory of a pandas or cuDF frame's average row."""
    return float(rows.memory_usage(index=False, deep=True).sum()) / max(len(rows), 1)
