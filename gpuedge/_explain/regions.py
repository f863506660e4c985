"""A polygon for each cluster: the land that is nearer to its streets than to any others."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import ndimage

from gpuedge._errors import InputError
from gpuedge._explain.record import LabelledEdges
from gpuedge._graph.shapes import get_shapely, require_place, shapes_of

MOST_POINTS = 40_000
"""About so many points stand for the streets. Their Voronoi cells take most of the time."""
MOST_PER_EDGE = 8
GRID_SIZES = (32, 64, 128, 256, 512, 1024, 2048)
"""Cells across, in the grids by which edges far from any border are passed over."""
OUTLINE_CELLS = 128
"""Across the grid whose occupied cells give the outline."""
OUTLINE_MARGIN = 1.5
"""Cells. That is more than a diagonal, so no street lies outside."""
OUTLINE_SLACK = 0.08
"""Shapely's ratio for a concave hull: 1 is convex, and less follows the coast more closely."""
FINEST_STEP = 2e-6
"""Of the map's size. Points are rounded to this, and then shaken by up to half of it: the Voronoi
cells can come out crossed where points nearly coincide, or lie on one circle as in a grid."""


def region_polygons(edges: LabelledEdges) -> np.ndarray:
    """Return k multipolygons that do not overlap, in the graph's own coordinates."""
    shapely = get_shapely()
    graph = edges.graph
    require_place(graph)
    xy = np.asarray(graph.coordinates)
    middle = (xy[graph._source] + xy[graph._target]) / 2
    rows = np.flatnonzero((edges.labels >= 0) & np.isfinite(middle[:, 0] + middle[:, 1]))
    if not len(rows):
        raise InputError("no labelled edge has coordinates")
    middle = middle[rows]

    # Work in a unit square, where a step east is as long as a step north.
    corner = np.array([axis.min() for axis in middle.T])
    east = np.cos(np.radians(middle[:, 1].mean())) if graph._geography.geographic else 1.0
    extent = (np.array([np.nanmax(axis) - np.nanmin(axis) for axis in xy.T]) * (east, 1)).max()
    scale = np.array([east, 1.0]) / (extent or 1.0)
    middle = (middle - corner) * scale

    outermost = rows[_one_per_cell(_cells(middle, OUTLINE_CELLS), OUTLINE_CELLS)]
    rows = rows[_near_borders(middle, edges.labels[rows])]
    lines = shapes_of(graph, rows)
    points, line = _points_along(lines)
    points = np.round((points - corner) * scale / FINEST_STEP) * FINEST_STEP
    points, first = np.unique(points, axis=0, return_index=True)
    points += np.random.default_rng(0).random(points.shape) * (FINEST_STEP / 2)
    labels = edges.labels[rows[line[first]]]

    reach = shapely.get_coordinates(np.r_[lines, shapes_of(graph, outermost)])
    outline = _outline((reach - corner) * scale)
    diagram = shapely.voronoi_polygons(shapely.multipoints(points), extend_to=outline, ordered=True)
    cells = shapely.get_parts(diagram) if len(points) > 1 else np.array([outline])
    polygons = [_merged(cells[labels == cluster], outline) for cluster in range(edges.k)]
    return shapely.transform(polygons, lambda unit: unit / scale + corner)


def _cells(points: np.ndarray, size: int) -> np.ndarray:
    """Return the number of each point's cell, in a grid of `size` by `size` on the unit square."""
    column, row = np.clip((points * size).astype("int32"), 0, size - 1).T
    return column * size + row


def _one_per_cell(cell: np.ndarray, size: int) -> np.ndarray:
    chosen = np.full(size * size, -1)
    chosen[cell] = np.arange(len(cell))
    return chosen[chosen >= 0]


def _near_borders(points: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """List the points that can decide a border, and one for each cell of those that cannot."""
    kept = []
    undecided = np.arange(len(points))
    for size in GRID_SIZES:
        if len(undecided) <= MOST_POINTS // MOST_PER_EDGE:
            break
        cell = _cells(points[undecided], size)
        least = np.full(size * size, labels.max(), labels.dtype)
        most = np.zeros(size * size, labels.dtype)
        np.minimum.at(least, cell, labels[undecided])
        np.maximum.at(most, cell, labels[undecided])
        least = ndimage.minimum_filter(least.reshape(size, size), 3).ravel()
        most = ndimage.maximum_filter(most.reshape(size, size), 3).ravel()
        is_inland = least[cell] == most[cell]
        kept.append(undecided[is_inland][_one_per_cell(cell[is_inland], size)])
        undecided = undecided[~is_inland]
    return np.concatenate([*kept, undecided])


def _points_along(lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return (n, 2) points, and each one's line. None is at an end, which other clusters share."""
    shapely = get_shapely()
    count = int(np.clip(MOST_POINTS // len(lines), 1, MOST_PER_EDGE))
    shares = (np.arange(count) + 0.5) / count
    points = shapely.line_interpolate_point(lines[:, None], shares, normalized=True).ravel()
    xy, index = shapely.get_coordinates(points, return_index=True)
    return xy, index // count


def _outline(points: np.ndarray) -> Any:
    shapely = get_shapely()
    _, first = np.unique(np.floor(points * OUTLINE_CELLS) @ (1, 1j), return_index=True)
    hull = shapely.concave_hull(shapely.multipoints(points[first]), ratio=OUTLINE_SLACK)
    return shapely.buffer(hull, OUTLINE_MARGIN / OUTLINE_CELLS, quad_segs=4)


def _merged(cells: np.ndarray, outline: Any) -> Any:
    """Join Voronoi cells, and cut off what lies outside the outline."""
    shapely = get_shapely()
    try:
        whole = shapely.coverage_union_all(cells)
    except shapely.errors.GEOSException:  # rounding has left the cells crossed after all
        whole = None
    if not shapely.is_valid(whole):
        whole = shapely.union_all(shapely.make_valid(cells))
    parts = shapely.get_parts(shapely.intersection(whole, outline))
    return shapely.MultiPolygon(list(parts[shapely.area(parts) > 0]))
