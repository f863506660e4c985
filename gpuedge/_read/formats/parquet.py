"""Parquet tables, and GeoParquet layers."""

from __future__ import annotations

import json
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from gpuedge._backends import memory
from gpuedge._errors import InputError, TooLargeError, require
from gpuedge._graph.crs import refuse_linked
from gpuedge._graph.graph import Graph
from gpuedge._graph.shapes import as_wkb, has_geo_extra
from gpuedge._read.names import distinct, endpoint_pairs
from gpuedge._read.request import Request
from gpuedge._read.source import Source, check_expansion
from gpuedge._read.streets.build import from_layer, from_table
from gpuedge._read.table import Layer, Table

SPARE_ROWS = 10**7
ROWS_PER_BYTE = 50
"""Past that many rows, a file this dense repeats a few values and is no graph."""
SPARE_CELLS = 5 * SPARE_ROWS
CELLS_PER_BYTE = 200
CELL_BYTES = 8
TEXT_ALLOWANCE = 4
"""Repeated text packs very well, so it may expand this many times further than other data."""


def detect(source: Source) -> bool:
    return source.data.startswith(b"PAR1\x15")


def read(source: Source, request: Request) -> Graph:
    return from_any_layer(load(source), request)


def from_any_layer(layer: Layer, request: Request) -> Graph:
    """Make the graph of a table that may have a column of shapes."""
    table, geometry, crs = layer
    if geometry is None:
        return from_table(table, request)
    return from_layer(table, request, geometry, crs)


def load(source: Source) -> Layer:
    """Load all columns."""
    import pyarrow.parquet

    try:
        metadata = pyarrow.parquet.read_metadata(pa.BufferReader(source.data))
        _check_size(metadata, len(source.data))
        # Text is first read as each distinct value once, so that its size can be measured.
        schema = metadata.schema.to_arrow_schema()
        words = [f.name for f in schema if f.type in (pa.string(), pa.large_string())]
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(source.data), read_dictionary=words)
        loaded = file.read()
        loaded.validate(full=True)
        _check_repeats(loaded, len(source.data))
        loaded = loaded.cast(schema)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError) as error:
        raise InputError(f"the Parquet data is truncated or damaged ({error})") from error
    return as_layer(loaded, "Parquet", source, "read_parquet")


def _check_size(metadata: Any, n_bytes: int) -> None:
    groups = [metadata.row_group(i) for i in range(metadata.num_row_groups)]
    n_rows = max(metadata.num_rows, sum(group.num_rows for group in groups))
    n_cells = n_rows * metadata.num_columns
    is_too_dense = n_rows > SPARE_ROWS + ROWS_PER_BYTE * n_bytes
    is_too_dense |= n_cells > SPARE_CELLS + CELLS_PER_BYTE * n_bytes
    if is_too_dense or CELL_BYTES * n_cells > memory.available():
        raise TooLargeError(f"the Parquet file expands to {n_rows:,} rows, too many to hold")
    check_expansion(sum(group.total_byte_size for group in groups), n_bytes)


def _check_repeats(loaded: Any, n_bytes: int) -> None:
    """Refuse a table in which a long text is repeated out of all proportion to the file."""
    size = 0
    for column in loaded.columns:
        is_coded = pa.types.is_dictionary(column.type)
        if is_coded and column.type.value_type in (pa.string(), pa.large_string()):
            for chunk in column.chunks:
                size += pc.sum(pc.binary_length(chunk.dictionary).take(chunk.indices)).as_py() or 0
    check_expansion(size // TEXT_ALLOWANCE, n_bytes)


def as_layer(loaded: Any, kind: str, source: Source, by_geopandas: str) -> Layer:
    """Make a layer of an Arrow table. `by_geopandas` names the reader of other shapes than WKB."""
    _check_repeats(loaded, len(source.data))
    columns = dict(zip(distinct(loaded.column_names), loaded.columns, strict=True))
    metadata = loaded.schema.metadata or {}
    if b"geo" not in metadata or (endpoint_pairs(list(columns)) and not has_geo_extra()):
        return Layer(Table(columns, kind, parsed=True))
    try:
        geo = json.loads(metadata[b"geo"])
        name = geo["primary_column"]
        about = geo["columns"][name]
        crs = about.get("crs", "OGC:CRS84")  # the standard's default; null means unknown
        crs = json.dumps(crs) if isinstance(crs, dict) else crs
        refuse_linked(crs or "")
        if about["encoding"] == "WKB":
            columns[name] = columns[name].cast(pa.large_binary())
        else:
            read_frame = getattr(require("geopandas", "geo", "Reading GeoArrow"), by_geopandas)
            columns[name] = as_wkb(read_frame(pa.BufferReader(source.data))[name])
    except (LookupError, TypeError, ValueError, AttributeError, pa.ArrowException) as error:
        raise InputError(f"the geometry cannot be read ({error})") from error
    table = Table(columns, f"Geo{kind}", parsed=True, where=lambda row: f"feature number {row + 1}")
    return Layer(table, name, crs)
