"""The places and names that a table of trips gives beside the ids of its ends."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpuedge._backends.placement import on_gpu
from gpuedge._errors import InputError, warn
from gpuedge._graph.arrow import from_array, from_strings
from gpuedge._graph.graph import Graph, any_end, are_edges
from gpuedge._read import names as known
from gpuedge._read.request import Request
from gpuedge._read.table import Table

MOST_SAMPLED = 2**18
"""A vertex's median place is taken over this many ends of the table's, and one more of its own."""


def add_places_and_names(
    graph: Graph, table: Table, ends: tuple[Any, Any], request: Request
) -> str:
    """Use columns such as "start_lat" and "end_station_name". Return words for the summary."""
    names = [name for name in table.columns if name not in ends]
    if on_gpu(any_end(graph)):
        return ""
    if pair := known.columns_of_ends(names, ends, "name"):
        (first, of_source), (second, of_target) = map(table.distinct, pair)
        name_vertices(graph, [*first, *second], np.r_[of_source, of_target + len(first)])
    axes = known.coordinates_of_ends(names, ends)
    if axes is None:
        return ""
    try:
        with table.rows_named():
            x, y = (
                np.concatenate([table.numbers(name, request.decimal) for name in axis])
                for axis in axes
            )
    except InputError as error:
        warn(f"the places in {axes[0][0]!r} and the like were not used: {error}")
        return ""
    _place(graph, x, y, in_degrees="lat" in known.plain(axes[1][0]))
    return "" if graph.coordinates is None else f", placed by {axes[0][0]!r} and the like"


def _vertex_of_each_end(graph: Graph) -> np.ndarray:
    """Return the sources and then the targets, with -1 for a row that is no edge."""
    return np.where(np.tile(are_edges(graph), 2), np.r_[graph._source, graph._target], -1)


def _place(graph: Graph, x: np.ndarray, y: np.ndarray, in_degrees: bool) -> None:
    """Put each vertex at the median of its places, as a bicycle's own GPS scatters them."""
    vertex = _vertex_of_each_end(graph)
    is_known = (vertex >= 0) & np.isfinite(x + y)
    if in_degrees:
        is_known &= (x != 0) | (y != 0)  # what a receiver with no fix reports
    rows = np.flatnonzero(is_known)
    if not len(rows):
        return
    any_row = np.full(graph.n_vertices, -1)
    any_row[vertex[rows]] = rows
    rows = np.union1d(rows[:: 1 + len(rows) // MOST_SAMPLED], any_row[any_row >= 0])
    counts = np.bincount(vertex[rows], minlength=graph.n_vertices)
    middle = (np.cumsum(counts) - counts + (counts - 1) // 2)[counts > 0]
    graph._coordinates = np.full((graph.n_vertices, 2), np.nan)
    for axis, values in enumerate((x[rows], y[rows])):
        graph._coordinates[counts > 0, axis] = values[np.lexsort((values, vertex[rows]))][middle]
    graph._geography.geographic = True if in_degrees else None


def name_vertices(graph: Graph, names: list[str], code: np.ndarray) -> None:
    """Give each vertex its first name in ``names[code]``, which has sources and then targets."""
    vertex = _vertex_of_each_end(graph)
    is_named = np.array([bool(name.strip()) for name in names], bool)[code] & (vertex >= 0)
    if not is_named.any():
        return
    name_of_vertex = np.full(graph.n_vertices, len(names))
    name_of_vertex[vertex[is_named][::-1]] = code[is_named][::-1]
    graph._naming.vertex_names = from_strings([*map(str.strip, names), ""]).take(
        from_array(name_of_vertex)
    )
