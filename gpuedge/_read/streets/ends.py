"""The first and last point of each line, and what is wrong with a feature that has none."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.lib.stride_tricks import sliding_window_view

from gpuedge._errors import RowError, warn
from gpuedge._graph.arrow import is_text, whole
from gpuedge._graph.shapes import as_shapes, get_shapely, is_wkb, take_rows

# The plainest WKB: a byte for little-endian, the type LineString, a count, and then x and y pairs.
PLAIN_LINE = (1, 2, 0, 0, 0)
HEADER_BYTES = 9
POINT_BYTES = 16


class Ends(NamedTuple):
    """Two arrays of shape (n_features, 2). They hold NaN for a feature that is no line."""

    first: np.ndarray
    last: np.ndarray

    def faulty_rows(self) -> np.ndarray:
        """List the features that lack an end."""
        return np.flatnonzero(~np.isfinite(self.first + self.last).all(axis=1))


def line_ends(column: Any) -> Ends:
    """Return the ends of each feature in a column of shapes."""
    ends = Ends(np.full((len(column), 2), np.nan), np.full((len(column), 2), np.nan))
    others = np.arange(len(column))
    if is_wkb(column):
        others = _read_plain_lines(whole(column.cast(pa.large_binary())), ends)
        column = take_rows(column, others)
    if len(others):
        ends.first[others], ends.last[others] = _by_shapely(as_shapes(column))
    return ends


def _read_plain_lines(wkb: Any, ends: Ends) -> np.ndarray:
    """Fill in the ends of plain lines straight from their bytes, and list the other features.

    Making Shapely's objects for this takes three times as long as reading a GeoPackage does.
    """
    _, offsets, content = wkb.buffers()
    bounds = np.frombuffer(offsets, "int64", len(wkb) + 1, 8 * wkb.offset)
    rows = np.flatnonzero(np.diff(bounds) >= HEADER_BYTES + 2 * POINT_BYTES)
    if not len(rows):
        return np.arange(len(wkb))
    data = np.frombuffer(content, "uint8")
    header = sliding_window_view(data, HEADER_BYTES)[bounds[rows]]
    n_points = header[:, len(PLAIN_LINE) :].copy().view("<u4").ravel().astype("int64")
    is_whole = np.diff(bounds)[rows] == HEADER_BYTES + POINT_BYTES * n_points
    rows = rows[is_whole & (header[:, : len(PLAIN_LINE)] == PLAIN_LINE).all(axis=1)]
    points = sliding_window_view(data, POINT_BYTES)
    ends.first[rows] = points[bounds[rows] + HEADER_BYTES].view("<f8")
    ends.last[rows] = points[bounds[rows + 1] - POINT_BYTES].view("<f8")
    return ends.faulty_rows()


def _by_shapely(shapes: np.ndarray) -> Ends:
    shapely = get_shapely()
    kinds = shapely.GeometryType
    line_kinds = [kinds.LINESTRING, kinds.LINEARRING, kinds.MULTILINESTRING]
    is_line = np.isin(shapely.get_type_id(shapes), line_kinds) & ~shapely.is_empty(shapes)
    lines = _with_parts_in_order(shapes[is_line])
    points = shapely.get_coordinates(lines)
    counts = shapely.get_num_coordinates(lines)
    stops = np.cumsum(counts)
    ends = Ends(np.full((len(shapes), 2), np.nan), np.full((len(shapes), 2), np.nan))
    ends.first[is_line] = points[stops - counts]
    ends.last[is_line] = points[stops - 1]
    return ends


def _with_parts_in_order(lines: np.ndarray) -> np.ndarray:
    """Merge each feature's parts where they make one line, in their own direction if they agree."""
    shapely = get_shapely()
    rows = np.flatnonzero(shapely.get_num_geometries(lines) > 1)
    rows = rows[shapely.is_valid(lines[rows])]
    for directed in (True, False):
        merged = shapely.line_merge(lines[rows], directed=directed)
        is_one = shapely.get_num_geometries(merged) == 1
        lines[rows[is_one]] = merged[is_one]
        rows = rows[~is_one]
    if len(rows):
        warn(
            f"{len(rows):,} features have parts that do not make one line; each is one edge, from "
            "the start of its first part to the end of its last"
        )
    return lines


def fault_in(column: Any, rows: np.ndarray) -> RowError:
    """Say what is wrong with the first of some features that lack an end."""
    cell = take_rows(column, rows[:1])
    [shape] = as_shapes(cell)
    if shape is None:
        content = cell[0].as_py() if is_wkb(cell) or is_text(cell) else next(iter(cell))
        is_absent = not isinstance(content, str | bytes) or not content.strip()
        fault = "is missing" if is_absent else "is damaged, or has under two points"
    elif shape.is_empty:
        fault = "is empty"
    elif "Line" in shape.geom_type:
        fault = "has coordinates that are not finite"
    else:
        fault = f"is a {shape.geom_type}, not a line"
    others = f"; {len(rows) - 1:,} more features are no lines either" if len(rows) > 1 else ""
    return RowError(f"the geometry {fault}{others}", int(rows[0]))
