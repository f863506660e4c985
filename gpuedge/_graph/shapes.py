"""The edges' own lines. A column of them is kept as it came: WKB, WKT or Shapely's objects."""

from __future__ import annotations

import importlib.util
from types import ModuleType
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpuedge._errors import InputError, require
from gpuedge._graph.arrow import from_array, is_text
from gpuedge._graph.graph import Graph
from gpuedge._graph.ids import library

SRID_PREFIX = r"^\s*SRID=(\d+);"
"""PostGIS puts this before WKT."""
ALL_ROWS = slice(None)


def get_shapely() -> ModuleType:
    """Import Shapely, or say how to install it."""
    return require("shapely", "geo", "Working with the shapes of lines")


def has_geo_extra() -> bool:
    """Tell whether shapes can be understood. If not, a column of WKT is text like any other."""
    return all(importlib.util.find_spec(name) for name in ("shapely", "pyproj"))


def is_wkb(column: Any) -> bool:
    """Tell whether a column is Arrow's bytes."""
    return library(column) == "pyarrow" and column.type in (pa.binary(), pa.large_binary())


def as_shapes(column: Any) -> np.ndarray:
    """Return Shapely's objects, with None for what is missing or cannot be parsed."""
    shapely = get_shapely()
    if is_wkb(column):
        return shapely.from_wkb(column.to_numpy(zero_copy_only=False), on_invalid="ignore")
    if is_text(column):
        text = pc.replace_substring_regex(column, SRID_PREFIX, "")
        return shapely.from_wkt(text.to_numpy(zero_copy_only=False), on_invalid="ignore")
    values = np.fromiter(column, object) if isinstance(column, list) else np.array(column, object)
    is_other = ~shapely.is_geometry(values)
    text = [value if isinstance(value, str) else None for value in values[is_other]]
    values[is_other] = as_shapes(pa.array(text, pa.large_string()))
    return values


def as_wkb(column: Any) -> Any:
    """Return a column of shapes as Arrow's bytes."""
    if is_wkb(column):
        return column
    return pa.array(get_shapely().to_wkb(as_shapes(column), flavor="iso"), pa.large_binary())


def as_wkt(column: Any) -> Any:
    """Return a column of shapes as Arrow's text, with every digit."""
    if is_text(column):
        return column
    text = get_shapely().to_wkt(as_shapes(column), rounding_precision=-1)
    return pa.array(text, pa.large_string())


def take_rows(column: Any, rows: np.ndarray) -> Any:
    """Return some rows of a column of any kind."""
    if library(column) == "pyarrow":
        return column.take(from_array(rows))
    return [column[row] for row in rows] if isinstance(column, list) else column.take(rows)


def own_column(graph: Graph) -> Any:
    """Return the column that holds a graph's shapes, or None."""
    name = graph._geography.geometry
    return None if name is None else graph._table.columns[name]


def require_place(graph: Graph) -> None:
    """Refuse to put a graph on a map if it has no coordinates."""
    if graph.coordinates is None:
        raise InputError("a map layer needs coordinates: give them with --nodes (nodes=)")


def shapes_of(graph: Graph, rows: np.ndarray | None = None) -> np.ndarray:
    """Return a line for each of a host graph's edges, or for some.

    An edge with no shape of its own is straight, or None if an end has no coordinates.
    """
    shapely = get_shapely()
    require_place(graph)
    chosen = ALL_ROWS if rows is None else rows
    source = graph._source[chosen]
    target = graph._target[chosen]
    shapes = np.full(len(source), None)
    if (column := own_column(graph)) is not None:
        shapes = as_shapes(column if rows is None else take_rows(column, rows))
    missing = np.flatnonzero(shapely.is_missing(shapes))
    ends = np.asarray(graph.coordinates)[np.c_[source[missing], target[missing]]]
    is_placed = np.isfinite(ends).all(axis=(1, 2))
    shapes[missing[is_placed]] = shapely.linestrings(ends[is_placed])
    return shapes


def wkb_of(graph: Graph) -> Any:
    """Return `shapes_of` as Arrow's bytes. Those of a layer are passed on as they were read."""
    column = own_column(graph)
    return column if is_wkb(column) and not column.null_count else as_wkb(shapes_of(graph))
