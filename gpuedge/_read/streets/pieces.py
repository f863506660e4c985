"""A row for each piece of a layer that was split, with its feature's columns."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from gpuedge._backends.backend import Backend
from gpuedge._errors import InputError
from gpuedge._graph.arrow import from_array, whole
from gpuedge._graph.crs import is_in_degrees
from gpuedge._graph.lines import Lines
from gpuedge._graph.shapes import as_wkb, take_rows
from gpuedge._read import names as known
from gpuedge._read.request import Request, listing
from gpuedge._read.streets.junctions import spread
from gpuedge._read.table import Table

_ADDITIVE = re.compile(
    r"(?!max|min|speed)[a-z]{0,8}len(g|gth)?(m|km|mi|ft|met[er]+s|feet|miles)?"
    r"|stlength\w*|dist(ance)?(m|km|mi|ft)?|km|miles|met[er]+s|feet|(reverse)?costs?|traveltime"
)
"""The plain names of what adds up along a street: lengths, and the costs of driving it."""
PROPORTIONAL = 0.05
"""A column of any name is a length if half its values are within this of one scale of the lines."""
FEWEST_COMPARED = 10


class Rows(NamedTuple):
    """A table of pieces; the feature of each row; and the columns that the pieces share out."""

    table: Table
    feature: np.ndarray
    shared: list[Any]

    @property
    def told(self) -> str:
        """Words for the summary."""
        return f", sharing out {listing(self.shared, 4)}" if self.shared else ""


def rows_of_pieces(
    table: Table, geometry: Any, pieces: Lines, request: Request, crs: str | None
) -> Rows:
    """Repeat each feature's row for its pieces. A feature that has no line keeps one row."""
    n_pieces = np.bincount(pieces.feature, minlength=table.n_rows)
    feature = np.repeat(np.arange(table.n_rows), np.maximum(n_pieces, 1))
    is_piece = n_pieces[feature] > 0
    shapes = pieces.as_wkb()
    if not is_piece.all():
        with np.errstate(invalid="ignore", over="ignore"):
            others = as_wkb(take_rows(table.columns[geometry], np.flatnonzero(n_pieces == 0)))
        shapes = pa.concat_arrays([shapes, whole(others.cast(pa.large_binary()))])
        shapes = shapes.take(from_array(np.argsort(np.argsort(~is_piece, kind="stable"))))

    amounts = _additive_columns(table, geometry, pieces, request, crs)
    replaced = {geometry: shapes}
    if amounts:
        share = np.ones(len(feature))
        share[is_piece] = _shares(pieces, n_pieces, crs)
        for name, values in amounts.items():
            replaced[name] = pa.array(values[feature] * share, from_pandas=True)
    columns = {
        name: replaced[name] if name in replaced else take_rows(cells, feature)
        for name, cells in table.columns.items()
    }
    columns[known.free_name("feature", columns, "input_")] = from_array(feature + 1)

    where = table.where or (lambda row: f"feature number {row + 1}")
    index = None if table.index is None else table.index.take(feature)
    rows = replace(table, columns=columns, index=index, where=lambda row: where(int(feature[row])))
    return Rows(rows, feature, list(amounts))


def _lengths(lines: Lines, crs: str | None) -> np.ndarray:
    """Measure lines on a plane, in any unit. That is enough to compare those that lie close."""
    in_degrees = is_in_degrees(crs)

    def steps(rows: slice) -> np.ndarray:
        start = lines.xy[rows]
        dx, dy = (lines.xy[1:][rows] - start).T
        if in_degrees:
            dx = dx * np.cos(np.radians(start[:, 1]))
        return np.sqrt(dx * dx + dy * dy)

    return lines.sum_steps(Backend().tasks.build_vector(steps, len(lines.xy) - 1))


def _shares(pieces: Lines, n_pieces: np.ndarray, crs: str | None) -> np.ndarray:
    lengths = _lengths(pieces, crs)
    totals = np.bincount(pieces.feature, lengths)[pieces.feature]
    return np.divide(lengths, totals, out=1 / n_pieces[pieces.feature], where=totals > 0)


def _additive_columns(
    table: Table, geometry: Any, pieces: Lines, request: Request, crs: str | None
) -> dict[Any, np.ndarray]:
    """Return the numbers in the columns that are named like lengths, or that follow the lines'."""
    sample = np.sort(spread(table.n_rows))
    starts, stops = (np.searchsorted(pieces.feature, sample, side) for side in ("left", "right"))
    sampled = pieces.take(np.concatenate([*map(np.arange, starts, stops)]))
    lengths = np.bincount(sampled.feature, _lengths(sampled, crs), table.n_rows)[sample]

    amounts = {}
    for name, cells in table.columns.items():
        if name == geometry:
            continue
        try:
            few = replace(table, columns={name: take_rows(cells, sample)})
            values = few.numbers(name, request.decimal)
            if _ADDITIVE.fullmatch(known.plain(name)) or _are_proportional(values, lengths):
                amounts[name] = table.numbers(name, request.decimal)
        except InputError:
            continue  # it holds words
    return {name: values for name, values in amounts.items() if np.isfinite(values).any()}


def _are_proportional(values: np.ndarray, lengths: np.ndarray) -> bool:
    is_known = (values > 0) & np.isfinite(values) & (lengths > 0)
    if np.count_nonzero(is_known) < FEWEST_COMPARED:
        return False

    def scatter(x: np.ndarray) -> float:
        return float(np.median(abs(np.log(x) - np.median(np.log(x)))))

    # Among lines of one length, any constant would pass for a length.
    do_vary = scatter(lengths[is_known]) > 2 * PROPORTIONAL
    return do_vary and scatter(values[is_known] / lengths[is_known]) < PROPORTIONAL
