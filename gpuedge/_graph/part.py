"""Some of a graph's edges, as a graph."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gpuedge._graph.arrow import from_array
from gpuedge._graph.graph import Graph
from gpuedge._graph.metadata import Geography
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

    part._geography = Geography(whole.crs, whole._geography.geographic)
    if whole._two_way is not None and whole._two_way[rows].any():
        part._two_way = whole._two_way[rows]
    if (names := whole._naming.vertex_names) is not None:
        old_code = np.empty(part.n_vertices, "int32")
        old_code[part._source] = s
        old_code[part._target] = t
        part._naming = replace(whole._naming, vertex_names=names.take(from_array(old_code)))
    if whole._geography.geometry is not None:
        part._geography.geometry = "geometry"
        part._table.columns = dict.fromkeys(part._table.names[: 2 if weight is None else 3])
        part._table.columns["geometry"] = take_rows(own_column(whole), rows)
    return part
