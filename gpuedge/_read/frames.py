"""The columns of data frames."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from gpuedge._errors import InputError
from gpuedge._graph.ids import library
from gpuedge._read import names as known
from gpuedge._read.table import Layer, Table


def columns_of(data: Any) -> dict[Any, Any] | None:
    """Return the columns of a pandas, Polars, Arrow or cuDF table, a stream, or a mapping."""
    if library(data) == "pyarrow" and hasattr(data, "column_names"):
        return dict(zip(known.distinct(data.column_names), data.columns, strict=True))
    if library(data) == "polars" and hasattr(data, "collect_schema"):
        return columns_of(data.lazy().collect().to_arrow())
    if hasattr(data, "columns") and hasattr(data, "iloc") and library(data) != "dask":
        if len(set(data.columns)) < len(data.columns):
            raise InputError("the table has two columns of one name")
        return {name: data[name] for name in data.columns}
    if hasattr(data, "__arrow_c_stream__") and library(data) not in ("pandas", "dask"):
        return _from_stream(data)
    return dict(data) if isinstance(data, Mapping) and library(data) != "networkx" else None


def _from_stream(data: Any) -> dict[Any, Any] | None:
    """Read whatever offers Arrow's stream interface, such as a DuckDB relation, to its end."""
    import pyarrow as pa

    try:
        stream = pa.chunked_array(data)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"this {type(data).__name__} could not be read: {error}") from error
    is_a_table = pa.types.is_struct(stream.type)
    return columns_of(pa.Table.from_struct_array(stream)) if is_a_table else None


def index_columns(frame: Any) -> dict[Any, Any]:
    """Return the named levels of a pandas index, such as OSMnx's u, v and key, as columns."""
    names = frame.index.names
    if None in names or set(names) & set(getattr(frame, "columns", ())):
        return {}
    return {name: frame.index.get_level_values(name).to_series() for name in names}


def geo_frame(data: Any) -> Layer | None:
    """Return a GeoDataFrame or GeoSeries as a layer, and None for anything else."""
    if library(data) != "geopandas":
        return None
    frame = data if hasattr(data, "columns") else data.to_frame("geometry")
    if frame.active_geometry_name is None:
        return None
    columns = index_columns(frame) | (columns_of(frame) or {})
    table = Table(columns, "GeoDataFrame", parsed=True, index=frame.index)
    return Layer(table, frame.active_geometry_name, frame.crs)
