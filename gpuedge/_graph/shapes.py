"""The edges' own lines. A column of them is kept as it came: WKB, text or Shapely's objects.

Text is WKT, or WKB in hexadecimal, as PostGIS exports it.
"""

from __future__ import annotations

import importlib.util
import re
from types import ModuleType
from typing import Any, Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpuedge._backends.placement import device_of, namespace
from gpuedge._errors import InputError, require
from gpuedge._graph.arrow import from_array, is_text
from gpuedge._graph.graph import Graph, are_edges
from gpuedge._graph.ids import library

SRID_PREFIX = r"^\s*SRID=(\d+);"
"""PostGIS puts this before WKT."""
HEX_PREFIX = r"^\s*(\\x|0x)"
"""Databases may put this before hexadecimal bytes."""
_HEX = re.compile(r"(?:\\x|0x)?(0[01][0-9a-f]{16})[0-9a-f]{24}", re.I)
"""The first nine bytes of a shape, which is at least as long as a point."""
HAS_SRID = 0x20000000
EXTENDED_FLAGS = 0xE0000000
"""PostGIS marks heights, measures and a reference system in the top bits of a shape's type."""
ALL_ROWS = slice(None)


class HexHeader(NamedTuple):
    """What the start of a shape in hexadecimal says."""

    is_line: bool
    srid: int | None


def hex_header(cell: str) -> HexHeader | None:
    """Read the start of a cell as hexadecimal WKB. Return None if it is no such thing."""
    if (found := _HEX.match(cell.lstrip())) is None:
        return None
    start = bytes.fromhex(found[1])
    order: Literal["little", "big"] = "little" if start[0] else "big"
    flagged = int.from_bytes(start[1:5], order)
    # The types 1 to 7 are points, lines, polygons, their multiples, and collections.
    thousands, kind = divmod(flagged & ~EXTENDED_FLAGS, 1000)
    if thousands > 3 or not 1 <= kind <= 7:
        return None
    return HexHeader(
        kind in (2, 5), int.from_bytes(start[5:], order) if flagged & HAS_SRID else None
    )


def stated_crs(cell: str) -> str | None:
    """Return the reference system that PostGIS has written into a shape, if any."""
    if header := hex_header(cell):
        return f"EPSG:{header.srid}" if header.srid else None
    found = re.match(SRID_PREFIX, cell)
    return f"EPSG:{found[1]}" if found else None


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
        text = pc.replace_substring_regex(column, f"{SRID_PREFIX}|{HEX_PREFIX}", "")
        text = pc.utf8_trim_whitespace(text)
        is_hex = np.asarray(pc.starts_with(text, "0").fill_null(False))
        cells = text.to_numpy(zero_copy_only=False)
        shapes = shapely.from_wkt(np.where(is_hex, None, cells), on_invalid="ignore")
        shapes[is_hex] = shapely.from_wkb(cells[is_hex], on_invalid="ignore")
        return shapes
    values = np.fromiter(column, object) if isinstance(column, list) else np.array(column, object)
    is_other = ~shapely.is_geometry(values)
    text = [value if isinstance(value, str) else None for value in values[is_other]]
    values[is_other] = as_shapes(pa.array(text, pa.large_string()))
    return values


def has_measures(shapes: np.ndarray) -> np.ndarray:
    """Mark the shapes that have M values. An older GEOS drops those as it reads."""
    shapely = get_shapely()
    return shapely.has_m(shapes) if shapely.geos_version >= (3, 12) else np.zeros(len(shapes), bool)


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
    if library(column) == "cupy":
        with device_of(column):
            return column[namespace(column).asarray(rows)]
    return column.take(rows) if hasattr(column, "take") else [column[row] for row in rows]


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
    is_placed = np.isfinite(ends).all(axis=(1, 2)) & are_edges(graph)[chosen][missing]
    shapes[missing[is_placed]] = shapely.linestrings(ends[is_placed])
    return shapes


def wkb_of(graph: Graph) -> Any:
    """Return `shapes_of` as Arrow's bytes. Those of a layer are passed on as they were read."""
    column = own_column(graph)
    return column if is_wkb(column) and not column.null_count else as_wkb(shapes_of(graph))
