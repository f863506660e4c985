"""What `balance_by` counts on each edge, and how long the edges are."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from gpuedge._backends.placement import to_numpy
from gpuedge._errors import InputError, RowError, warn
from gpuedge._graph.crs import crs_of, seem_degrees
from gpuedge._graph.graph import Graph, are_edges, check_weights
from gpuedge._graph.lengths import measure_lengths
from gpuedge._read import names as known
from gpuedge._read.request import listing
from gpuedge._read.table import Table

LENGTH = "length"
EDGES = "edges"
UNNAMED = "load"
"""What tables call numbers that came as an array."""


def measure_of(graph: Graph, balance_by: Any) -> tuple[str, np.ndarray]:
    """Return a name for tables, and a size for each edge, (n_edges,)."""
    if isinstance(balance_by, str):
        name = str(balance_by)
        size = _by_name(graph, name)
    else:
        name = UNNAMED
        size = to_numpy(check_weights(balance_by, graph.n_edges, "balance_by"))
    size = np.where(are_edges(graph), size, 0.0)
    if not (is_sound := np.isfinite(size) & (size >= 0)).all():
        row = int(is_sound.argmin())
        fault = "is missing" if np.isnan(size[row]) else f"is {size[row]:g}"
        raise RowError(f"balance_by needs numbers from 0 up, but the {name} {fault}", row)
    return name, size


def known_lengths(graph: Graph) -> np.ndarray | None:
    """Return each edge's length in any one unit, or None. The unknown ones get the median."""
    with suppress(InputError):
        length = _by_name(graph, LENGTH)
        is_known = np.isfinite(length) & (length >= 0)
        if length[is_known].any():
            return np.where(is_known, length, np.median(length[is_known]))
    return None


def edge_column(graph: Graph, name: str) -> np.ndarray | None:
    """Return the numbers in a column of the edges, with NaN for blanks; or None if it has none."""
    table = graph._table
    if (found := _find(list(table.columns), name)) is not None and table.columns[found] is not None:
        return _numbers(table.columns, found, graph)
    if graph._weight is not None and _find([table.names[2]], name) is not None:
        return graph._weight.copy()
    return None


def _by_name(graph: Graph, name: str) -> np.ndarray:
    if (values := edge_column(graph, name)) is not None:
        return values
    of_vertices = graph._attributes.vertex_columns or {}
    if (found := _find(list(of_vertices), name)) is not None:
        return _shared_among_edges(graph, np.nan_to_num(_numbers(of_vertices, found, graph)), name)
    if name == EDGES:
        return np.ones(graph.n_edges)
    if name == LENGTH and graph.coordinates is not None:
        if crs_of(graph) is None and seem_degrees(graph):
            warn(
                "lengths were measured as if x and y were in one unit; if they are degrees, say so "
                "with --crs EPSG:4326 (crs=)"
            )
        return measure_lengths(graph)
    if name == LENGTH:
        raise InputError(
            "balance_by='length' needs such a column, or shapes or coordinates to measure: give "
            "those with --nodes (nodes=), or name the column"
        )
    choices = [*graph._table.columns, *of_vertices]
    raise InputError(
        f"balance_by={name!r} is no column of the edges or vertices, nor 'length' or 'edges'"
        + (f"; the columns are {listing(choices)}" if choices else "")
    )


def _find(names: list[Any], wanted: str) -> Any:
    if wanted in names:
        return wanted
    return next((name for name in names if known.plain(name) == known.plain(wanted)), None)


def _numbers(columns: dict[Any, Any], name: Any, graph: Graph) -> np.ndarray:
    table = Table({name: columns[name]}, "table", european=graph._table.european)
    return table.numbers(name, graph._table.decimal)


def _shared_among_edges(graph: Graph, values: np.ndarray, name: str) -> np.ndarray:
    """Give each end of an edge an equal part of its vertex's value."""
    if values.min() < 0:
        vertex = graph.vertices[values.argmin()]
        raise InputError(
            f"balance_by needs numbers from 0 up, but the {name} of vertex {vertex} is "
            f"{values.min():g}"
        )
    ends = np.array([graph._source, graph._target])
    degree = np.bincount(ends[:, are_edges(graph)].ravel(), minlength=graph.n_vertices)
    return (values / np.maximum(degree, 1))[ends].sum(axis=0)
