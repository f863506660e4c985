"""Parquet tables."""

from __future__ import annotations

import pyarrow as pa

from gpuedge._backends import memory
from gpuedge._errors import InputError, TooLargeError
from gpuedge._graph.graph import Graph
from gpuedge._read.names import distinct
from gpuedge._read.request import Request
from gpuedge._read.source import Source
from gpuedge._read.table import Table, to_graph

ROWS_PER_BYTE = 50
"""Past ten million rows, a file this dense repeats a few values and is no graph."""


def detect(source: Source) -> bool:
    return source.data.startswith(b"PAR1\x15")


def table(source: Source) -> Table:
    """Load all columns."""
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(source.data))
        n_rows = file.metadata.num_rows
        if (
            n_rows > 10**7 + ROWS_PER_BYTE * len(source.data)
            or 8 * n_rows * file.metadata.num_columns > memory.available()
        ):
            raise TooLargeError(f"the Parquet file expands to {n_rows:,} rows, too many to hold")
        loaded = file.read()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"the Parquet data is truncated or damaged ({error})") from error
    columns = dict(zip(distinct(loaded.column_names), loaded.columns, strict=True))
    return Table(columns, "Parquet", parsed=True)


def read(source: Source, request: Request) -> Graph:
    return to_graph(table(source), request)
