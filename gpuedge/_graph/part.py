"""Some of a graph's edges, as a graph."""

from __future__ import annotations

import numpy as np

from gpuedge._graph.arrow import from_array
from gpuedge._graph.graph import Graph, Origin
from gpuedge._graph.shapes import own_column, take_rows


def part_of(whole: Graph, rows: np.ndarray) -> Graph:
    """Return some rows of a host graph, with their weights, places, shapes and names."""
    s = whole._source[rows]
    t = whole._target[rows]
    used = np.unique(np.r_[s, t])
    ids = whole.vertices
    xy = None if whole.coordinates is None else whole.coordinates[used]
    weight = None if whole._weight is None else whole._weight[rows]
    part = Graph(ids[s], ids[t], weight, whole.directed, vertices=ids[used], coordinates=xy)

    given = whole._origin
    origin = Origin(geographic=given.geographic, crs=given.crs, prefers_names=given.prefers_names)
    if given.two_way is not None and given.two_way[rows].any():
        origin.two_way = given.two_way[rows]
    if given.vertex_names is not None:
        old_code = np.empty(part.n_vertices, "int32")
        old_code[part._source] = s
        old_code[part._target] = t
        origin.vertex_names = given.vertex_names.take(from_array(old_code))
    if given.geometry is not None:
        origin.geometry = "geometry"
        origin.columns = dict.fromkeys(origin.names[: 2 if weight is None else 3])
        origin.columns["geometry"] = take_rows(own_column(whole), rows)
    part._origin = origin
    return part
