"""The true course of each edge, where it has one, as points to draw."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpuedge._graph.graph import Graph
from gpuedge._graph.shapes import get_shapely, shapes_of

GAP = np.full((1, 2), np.nan)


class Courses(NamedTuple):
    """Edge p runs along ``points[starts[p]:starts[p + 1]]``, from its source to its target.

    A row of NaN ends each of its parts, where Matplotlib and the report both lift the pen.
    """

    points: np.ndarray
    starts: np.ndarray

    def joined(self, rows: np.ndarray) -> np.ndarray:
        """Return the points of some edges, one after another."""
        lengths = np.diff(self.starts)[rows]
        shift = self.starts[rows] - (np.cumsum(lengths) - lengths)
        return self.points[np.arange(lengths.sum()) + np.repeat(shift, lengths)]

    def each(self, rows: np.ndarray) -> list[np.ndarray]:
        """Return the points of each of some edges."""
        return [self.points[self.starts[row] : self.starts[row + 1] - 1] for row in rows.tolist()]


def courses_of(graph: Graph, scale: np.ndarray) -> Courses | None:
    """Return a host graph's courses with x and y times `scale`, or None if it has no shapes."""
    if graph._geography.geometry is None:
        return None
    shapely = get_shapely()
    shapes = shapes_of(graph)
    shapes[shapely.get_dimensions(shapes) != 1] = None
    parts, edge = shapely.get_parts(shapes, return_index=True)
    lengths = shapely.get_num_coordinates(parts)
    points = np.insert(shapely.get_coordinates(parts), np.cumsum(lengths), GAP, axis=0)
    starts = np.r_[0, np.cumsum(np.bincount(edge, lengths + 1, len(shapes)))].astype("int64")
    return Courses(_from_source(graph, points, starts) * scale, starts)


def _from_source(graph: Graph, points: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Reverse the lines that were drawn from their target, as one-way streets can be."""
    lengths = np.diff(starts)
    first = np.r_[points, GAP][starts[:-1]]
    to_source, to_target = (
        np.hypot(*(first - np.asarray(graph.coordinates)[end]).T)
        for end in (graph._source, graph._target)
    )
    last_point = starts[1:] - 2
    place = np.arange(len(points))
    is_reversed = np.repeat(to_target < to_source, lengths)
    is_reversed[starts[1:][lengths > 0] - 1] = False  # the gap stays at the end
    return points[
        np.where(is_reversed, np.repeat(starts[:-1] + last_point, lengths) - place, place)
    ]
