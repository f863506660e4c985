"""Measuring edges."""

from __future__ import annotations

import numpy as np

from gpuedge._graph.crs import crs_of, on_the_ground
from gpuedge._graph.graph import Graph, are_edges
from gpuedge._graph.lines import lines_in
from gpuedge._graph.shapes import own_column


def measure_lengths(graph: Graph) -> np.ndarray:
    """Return the length of each edge of a host graph that has coordinates, (n_edges,).

    That is in metres on the ground if the reference system is known. An edge with no shape is
    straight, and its length is NaN if an end has no place.
    """
    crs = crs_of(graph)
    places = on_the_ground(np.asarray(graph.coordinates), crs)
    length = _norms(places.take(graph._source, axis=0) - places.take(graph._target, axis=0))
    if (column := own_column(graph)) is not None:
        lines = lines_in(column)
        steps = _norms(np.diff(on_the_ground(lines.xy, crs), axis=0))
        length[lines.feature] = np.bincount(lines.feature, lines.sum_steps(steps))[lines.feature]
    return np.where(are_edges(graph), length, 0.0)


def _norms(rows: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))
