"""Parquet tables, and GeoParquet layers."""

from __future__ import annotations

import json

import pyarrow as pa

from gpuedge._backends import memory
from gpuedge._errors import InputError, TooLargeError, require
from gpuedge._graph.graph import Graph
from gpuedge._graph.shapes import as_wkb, has_geo_extra
from gpuedge._read.names import distinct, endpoint_pairs
from gpuedge._read.request import Request
from gpuedge._read.source import Source
from gpuedge._read.streets.build import from_layer, from_table
from gpuedge._read.table import Layer, Table

ROWS_PER_BYTE = 50
"""Past ten million rows, a file this dense repeats a few values and is no graph."""


def detect(source: Source) -> bool:
    return source.data.startswith(b"PAR1\x15")


def load(source: Source) -> Layer:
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
    metadata = loaded.schema.metadata or {}
    if b"geo" not in metadata or (endpoint_pairs(list(columns)) and not has_geo_extra()):
        return Layer(Table(columns, "Parquet", parsed=True))
    try:
        geo = json.loads(metadata[b"geo"])
        name = geo["primary_column"]
        about = geo["columns"][name]
        crs = about.get("crs", "OGC:CRS84")  # the standard's default; null means unknown
        if about["encoding"] == "WKB":
            columns[name] = columns[name].cast(pa.large_binary())
        else:
            geopandas = require("geopandas", "geo", "Reading GeoArrow")
            columns[name] = as_wkb(geopandas.read_parquet(pa.BufferReader(source.data))[name])
    except (LookupError, TypeError, ValueError, AttributeError, pa.ArrowException) as error:
        raise InputError(f"the GeoParquet's geometry cannot be read ({error})") from error
    table = Table(columns, "GeoParquet", parsed=True, where=lambda row: f"feature number {row + 1}")
    return Layer(table, name, json.dumps(crs) if isinstance(crs, dict) else crs)


def read(source: Source, request: Request) -> Graph:
    table, geometry, crs = load(source)
    if geometry is None:
        return from_table(table, request)
    return from_layer(table, request, geometry, crs)
