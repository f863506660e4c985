"""Cutting lines at the junctions along them.

Lines meet only where they share a point, so a bridge stays apart from the road under it. Points at
one place have one site, which is the index of one of them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpuedge._graph.crs import in_metres
from gpuedge._graph.lines import Lines, ranges
from gpuedge._graph.shapes import as_shapes, get_shapely
from gpuedge._read.streets.junctions import Junctions, coinciding, merged, numbered, pairs_within

PROBE = 1e-6
"""A step in the coordinates' units, by which their scale in metres is measured."""


class Pieces(NamedTuple):
    """Lines that meet only at their ends, and the vertices there."""

    lines: Lines
    junctions: Junctions


def split(lines: Lines, site: np.ndarray, tolerance: float | None, crs: str | None) -> Pieces:
    """Cut lines at their junctions, given each point's site.

    With a `tolerance`, points of different lines are joined if they are so near, and so is an end
    with a line that passes it by.
    """
    if tolerance:
        site = _sites_within(lines, site, tolerance, crs)
        lines = _with_points_at_loose_ends(lines, site, tolerance, crs)
        site = _sites_within(lines, coinciding(lines.xy), tolerance, crs)
    cuts = find_cuts(lines, site)
    is_first = np.zeros(len(site), bool)
    is_first[cuts] = True
    is_last = is_first.copy()
    is_first[lines.first] = True
    is_last[lines.last] = True
    first = np.flatnonzero(is_first)
    last = np.flatnonzero(is_last)
    n_pieces = 1 + np.diff(np.searchsorted(cuts, lines.bounds))
    pieces = lines.stretches(first, last, np.repeat(lines.feature, n_pieces))
    return Pieces(pieces, numbered(lines.xy, site[first], site[last]))


def find_cuts(lines: Lines, site: np.ndarray) -> np.ndarray:
    """List the inner points of lines that are at junctions, in ascending order.

    A site is a junction if a line ends there, or if lines pass it between different neighbours. So
    two that run together, as a street's two directions do, are cut only where they part.
    """
    # A line visits a site once, however many points in a row it has there.
    is_visit = np.r_[True, site[1:] != site[:-1]]
    is_visit[lines.first] = True
    point = None if is_visit.all() else np.flatnonzero(is_visit)
    visited = site if point is None else site[point]
    bounds = lines.bounds if point is None else np.searchsorted(point, lines.bounds)
    is_end = np.zeros(len(visited), bool)
    is_end[bounds[:-1]] = True
    is_end[bounds[1:] - 1] = True

    is_shared = np.zeros(len(site), bool)
    is_shared[site[site != np.arange(len(site), dtype=site.dtype)]] = True
    inner = np.flatnonzero(is_shared[visited] & ~is_end)
    at = visited[inner]
    before = visited[inner - 1].astype("int64")
    after = visited[inner + 1]
    neighbours = np.minimum(before, after) * len(site) + np.maximum(before, after)
    some_neighbours = np.empty(len(site), "int64")
    some_neighbours[at] = neighbours

    is_junction = np.zeros(len(site), bool)
    is_junction[visited[is_end]] = True
    is_junction[at[some_neighbours[at] != neighbours]] = True
    cuts = inner[is_junction[at]]
    return cuts if point is None else point[cuts]


def _sites_within(lines: Lines, site: np.ndarray, tolerance: float, crs: str | None) -> np.ndarray:
    """Merge sites that are near, unless they are only the close points of one line's own curve."""
    distinct = np.flatnonzero(site == np.arange(len(site)))
    pairs = distinct[pairs_within(in_metres(lines.xy[distinct], crs), tolerance)]
    is_end = np.zeros(len(site), bool)
    is_end[site[lines.first]] = True
    is_end[site[lines.last]] = True
    line = lines.line_of_point()
    may_join = (line[pairs[:, 0]] != line[pairs[:, 1]]) | is_end[pairs].all(axis=1)
    return merged(site, pairs[may_join], lines.xy)


def _with_points_at_loose_ends(
    lines: Lines, site: np.ndarray, tolerance: float, crs: str | None
) -> Lines:
    """Give a line a point where it passes the end of another, which meets nothing else."""
    line = lines.line_of_point()
    # An end is loose if no other line has a point at its site.
    is_met = np.zeros(len(site), bool)
    is_met[site[line != line[site]]] = True
    ends = np.r_[lines.first, lines.last]
    ends = ends[~is_met[site[ends]]]
    end, start = _segments_near(lines, ends, tolerance, crs)

    # The foot of the perpendicular from p to the segment a b is a + t (b - a).
    p, a, b = (in_metres(lines.xy[points], crs) for points in (end, start, start + 1))
    with np.errstate(invalid="ignore", divide="ignore"):
        t = ((p - a) * (b - a)).sum(axis=1) / ((b - a) ** 2).sum(axis=1)
        gap = np.linalg.norm(a + t[:, None] * (b - a) - p, axis=1)
    near = np.flatnonzero((t > 0) & (t < 1) & (gap <= tolerance))
    near = near[np.argsort(gap[near], kind="stable")]
    near = near[np.unique(end[near], return_index=True)[1]]  # the nearest to each end
    near = near[np.lexsort((t[near], start[near]))]
    start = start[near]

    def with_feet(values: np.ndarray) -> np.ndarray:
        feet = values[start] + t[near, None] * (values[start + 1] - values[start])
        return np.insert(values, start + 1, feet, axis=0)

    bounds = lines.bounds + np.searchsorted(start, lines.bounds)
    zm = None if lines.zm is None else with_feet(lines.zm)
    return Lines(with_feet(lines.xy), bounds, lines.feature, zm)


def _segments_near(
    lines: Lines, ends: np.ndarray, tolerance: float, crs: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """Pair some ends with the first point of each segment of the other lines that may be near."""
    shapely = get_shapely()
    xy = lines.xy[ends]
    inward = -PROBE * np.where(xy < 0, -1, 1)  # which never passes a pole
    moved = (in_metres(xy + inward * axis, crs) - in_metres(xy, crs) for axis in np.eye(2))
    metres_per_unit = np.column_stack([np.linalg.norm(each, axis=1) for each in moved]) / PROBE
    reach = tolerance / np.maximum(metres_per_unit, PROBE)
    boxes = shapely.box(*(xy - reach).T, *(xy + reach).T)
    asking, line = shapely.STRtree(as_shapes(lines.as_wkb())).query(boxes, predicate="intersects")
    is_other = line != np.searchsorted(lines.bounds, ends[asking], "right") - 1
    start, bounds = ranges(lines.first[line[is_other]], lines.last[line[is_other]])
    return np.repeat(ends[asking[is_other]], np.diff(bounds)), start
