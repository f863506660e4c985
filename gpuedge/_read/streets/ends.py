"""The first and last point of each feature, and what is wrong with one that has none."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from gpuedge._errors import RowError
from gpuedge._graph.arrow import is_text
from gpuedge._graph.lines import Lines
from gpuedge._graph.shapes import as_shapes, get_shapely, is_wkb, take_rows


class Ends(NamedTuple):
    """Two arrays of shape (n_features, 2). They hold NaN for a feature that is no line."""

    first: np.ndarray
    last: np.ndarray
    n_broken: int
    """Features whose parts do not make one line."""

    @property
    def is_line(self) -> np.ndarray:
        """Mark the features that have both ends."""
        return np.asarray(np.isfinite(self.first[:, 0]))


def feature_ends(lines: Lines, column: Any) -> Ends:
    """Return the ends of each feature of a column of shapes, given the lines in it.

    Parts that make one line are merged. Others run from the start of the first to the last's end.
    """
    n_parts = np.bincount(lines.feature, minlength=len(column))
    rows = np.flatnonzero(n_parts)
    stop = np.cumsum(n_parts)[rows]
    first = np.full((len(column), 2), np.nan)
    last = np.full((len(column), 2), np.nan)
    first[rows] = lines.xy.take(lines.first[stop - n_parts[rows]], axis=0)
    last[rows] = lines.xy.take(lines.last[stop - 1], axis=0)

    rows = np.flatnonzero(n_parts > 1)
    if len(rows):
        shapely = get_shapely()
        shapes = as_shapes(take_rows(column, rows))
        is_left = shapely.is_valid(shapes)
        for directed in (True, False):  # in the parts' own direction, if they agree
            shapes[~is_left] = None
            merged = shapely.line_merge(shapes, directed=directed)
            is_one = shapely.get_type_id(merged) == shapely.GeometryType.LINESTRING
            first[rows[is_one]] = shapely.get_coordinates(shapely.get_point(merged[is_one], 0))
            last[rows[is_one]] = shapely.get_coordinates(shapely.get_point(merged[is_one], -1))
            is_left &= ~is_one
        rows = rows[is_left]
    return Ends(first, last, len(rows))


def fault_in(column: Any, rows: np.ndarray) -> RowError:
    """Say what is wrong with the first of some features that lack an end."""
    cell = take_rows(column, rows[:1])
    with np.errstate(invalid="ignore", over="ignore"):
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
    count = f"; {len(rows):,} of the {len(column):,} features have no line"
    return RowError(f"the geometry {fault}{count}", int(rows[0]))
