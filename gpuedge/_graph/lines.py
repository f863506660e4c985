"""The points of a column of lines, as plain arrays.

Shapely's objects for a million lines take longer to make than their file takes to read. So the
commonest WKB is taken apart, and put together, as bytes.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpuedge._graph.arrow import from_array, to_array, whole
from gpuedge._graph.shapes import as_shapes, get_shapely, has_measures, is_wkb

# A line in WKB (OGC 06-103r4, section 8.2): a byte for little-endian, a type, a count, the points.
HEADER = np.dtype([("order", "u1"), ("type", "<u4"), ("n_points", "<u4")])
LITTLE_ENDIAN = 1
LINESTRING = 2
Z_AND_M = np.array([1000, 2000])
"""What heights and measures each add to the type."""
POINT_BYTES = 16
LARGEST_COORDINATE = 1e100
"""Anything larger is as good as infinite, since distances are squared."""
ONE_PART = b"\x01\x05\x00\x00\x00\x01\x00\x00\x00"
"""The header of a MultiLineString that only wraps one line, as databases often store them."""


class Lines(NamedTuple):
    """Every part of every feature that is a line, in the order of the features."""

    xy: np.ndarray
    """(n_points, 2)."""
    bounds: np.ndarray
    """(n_lines + 1,): line i has the points from ``bounds[i]`` up to ``bounds[i + 1]``."""
    feature: np.ndarray
    """(n_lines,): the row that each came from."""
    zm: np.ndarray | None = None
    """(n_points, 2): heights and measures, NaN where there are none; or None if none has any."""

    @property
    def first(self) -> np.ndarray:
        """Each line's first point, as an index into `xy`."""
        return self.bounds[:-1]

    @property
    def last(self) -> np.ndarray:
        """Each line's last point."""
        return self.bounds[1:] - 1

    def line_of_point(self) -> np.ndarray:
        """Return the line that each point is on, (n_points,)."""
        return np.repeat(np.arange(len(self.feature), dtype="int32"), np.diff(self.bounds))

    def stretches(self, first: np.ndarray, last: np.ndarray, feature: np.ndarray) -> Lines:
        """Return new lines, each of the points from a `first` to a `last`. They may overlap."""
        points, bounds = ranges(first, last + 1)
        zm = None if self.zm is None else self.zm[points]
        return Lines(self.xy.take(points, axis=0), bounds, feature, zm)

    def take(self, chosen: np.ndarray) -> Lines:
        """Return some of the lines."""
        return self.stretches(self.first[chosen], self.last[chosen], self.feature[chosen])

    def sum_steps(self, steps: np.ndarray) -> np.ndarray:
        """Add up, along each line, (n_points - 1,) values for the way from a point to the next."""
        within = np.append(steps, 0.0)
        within[self.last] = 0.0
        return np.add.reduceat(within, self.first) if len(self.feature) else np.zeros(0)

    def as_wkb(self) -> Any:
        """Return a LineString for each line, as Arrow's bytes."""
        if self.zm is None:
            return _wkb(self.xy, self.bounds, LINESTRING)
        has_axis = ~np.isnan(self.zm[self.first])
        types = LINESTRING + has_axis @ Z_AND_M
        groups = []
        for kind in np.unique(types):
            alike = self.take(np.flatnonzero(types == kind))
            more = np.asarray(alike.zm)[:, has_axis[np.argmax(types == kind)]]
            groups.append(_wkb(np.c_[alike.xy, more], alike.bounds, kind))
        place = np.argsort(np.argsort(types, kind="stable"))
        return pa.concat_arrays(groups).take(from_array(place))


def ranges(start: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the numbers of several ranges one after another, and the bounds of each among them."""
    counts = stop - start
    bounds = np.r_[0, np.cumsum(counts)]
    numbers = np.repeat(start - bounds[:-1], counts)
    numbers += np.arange(bounds[-1])
    return numbers, bounds


def lines_in(column: Any) -> Lines:
    """Take a column of shapes apart. A feature that is no line has no part.

    Nor has one with a point that is not finite.
    """
    with np.errstate(invalid="ignore", over="ignore"):
        lines = _all_lines_in(column)
        if not len(lines.xy) or max(-lines.xy.min(), lines.xy.max()) < LARGEST_COORDINATE:
            return lines
        is_sound = (abs(lines.xy) < LARGEST_COORDINATE).all(axis=1)
    faulty = lines.feature[lines.line_of_point()[~is_sound]]
    return lines.take(np.flatnonzero(~np.isin(lines.feature, faulty)))


def _all_lines_in(column: Any) -> Lines:
    if not is_wkb(column):
        return _by_shapely(as_shapes(column), np.arange(len(column)))
    wkb = whole(column.cast(pa.large_binary()))
    is_wrapped = pc.starts_with(wkb, ONE_PART)
    if pc.any(is_wrapped).as_py():
        wkb = pc.if_else(is_wrapped, _after(wkb, len(ONE_PART)), wkb)
    is_plain = _is_plain(wkb)
    if is_plain.all():
        return _from_bytes(wkb, np.arange(len(wkb)))

    plain_rows = np.flatnonzero(is_plain)
    other_rows = np.flatnonzero(~is_plain)
    plain = _from_bytes(wkb.take(from_array(plain_rows)), plain_rows)
    others = _by_shapely(as_shapes(wkb.take(from_array(other_rows))), other_rows)
    both = Lines(
        xy=np.r_[plain.xy, others.xy],
        bounds=np.r_[plain.first, others.bounds + len(plain.xy)],
        feature=np.r_[plain.feature, others.feature],
        zm=None if others.zm is None else np.r_[np.full_like(plain.xy, np.nan), others.zm],
    )
    return both.take(np.argsort(both.feature, kind="stable"))


def _after(wkb: Any, n_bytes: int) -> Any:
    return pc.binary_replace_slice(wkb, 0, n_bytes, b"")


def _content(cells: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the bytes of an Arrow column, and the bounds of its cells among them."""
    _, offsets, content = cells.buffers()
    bounds = np.frombuffer(offsets, "int64", len(cells) + 1, 8 * cells.offset)
    return np.frombuffer(content or b"", "uint8")[bounds[0] : bounds[-1]], bounds - bounds[0]


def _is_plain(wkb: Any) -> np.ndarray:
    """Mark the whole, little-endian lines that have x and y alone."""
    content, bounds = _content(wkb)
    sizes = np.diff(bounds)
    is_plain = (sizes >= HEADER.itemsize + 2 * POINT_BYTES) & to_array(wkb.is_valid())
    if is_plain.any():
        windows = np.lib.stride_tricks.sliding_window_view(content, HEADER.itemsize)
        headers = windows[bounds[:-1][is_plain]].view(HEADER).ravel()
        stated = HEADER.itemsize + POINT_BYTES * headers["n_points"].astype("int64")
        is_line = (headers["order"] == LITTLE_ENDIAN) & (headers["type"] == LINESTRING)
        is_plain[is_plain] = is_line & (sizes[is_plain] == stated)
    return is_plain


def _from_bytes(wkb: Any, rows: np.ndarray) -> Lines:
    content, bounds = _content(_after(wkb, HEADER.itemsize))
    return Lines(content.view("<f8").reshape(-1, 2), bounds // POINT_BYTES, rows)


def _by_shapely(shapes: np.ndarray, rows: np.ndarray) -> Lines:
    shapely = get_shapely()
    kinds = shapely.GeometryType
    kind = shapely.get_type_id(shapes)
    single = np.flatnonzero(np.isin(kind, [kinds.LINESTRING, kinds.LINEARRING]))
    multiple = np.flatnonzero(kind == kinds.MULTILINESTRING)
    parts, of_multiple = shapely.get_parts(shapes[multiple], return_index=True)
    owner = np.r_[single, multiple[of_multiple]]
    lines = np.r_[shapes[single], parts]
    order = np.argsort(owner, kind="stable")
    order = order[~shapely.is_empty(lines[order])]
    lines = lines[order]

    has_m = bool(has_measures(lines).any())
    has_more = has_m or bool(shapely.has_z(lines).any())
    points = shapely.get_coordinates(lines, include_z=has_more, include_m=has_m)
    zm = None
    if has_more:
        zm = np.full((len(points), 2), np.nan)
        zm[:, : points.shape[1] - 2] = points[:, 2:]
    bounds = np.r_[0, np.cumsum(shapely.get_num_coordinates(lines))]
    return Lines(np.ascontiguousarray(points[:, :2]), bounds, rows[owner[order]], zm)


def _wkb(points: np.ndarray, bounds: np.ndarray, kind: int) -> Any:
    headers = np.empty(len(bounds) - 1, HEADER)
    headers["order"] = LITTLE_ENDIAN
    headers["type"] = kind
    headers["n_points"] = np.diff(bounds)
    return pc.binary_join_element_wise(
        _cells(headers, HEADER.itemsize * np.arange(len(bounds))),
        _cells(points, points.shape[1] * points.itemsize * bounds),
        _cells(np.zeros(0), np.zeros(2))[0],  # nothing goes between the two
    )


def _cells(content: np.ndarray, bounds: np.ndarray) -> Any:
    arrays = (bounds.astype("int64"), np.ascontiguousarray(content).view("uint8"))
    return pa.Array.from_buffers(
        pa.large_binary(), len(bounds) - 1, [None, *map(pa.py_buffer, arrays)]
    )
