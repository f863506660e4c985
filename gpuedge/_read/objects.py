"""Graphs that are already in memory."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpuedge._backends.placement import device_of, namespace
from gpuedge._errors import InputError, warn
from gpuedge._graph.graph import Graph
from gpuedge._graph.ids import library
from gpuedge._read.edges import to_graph
from gpuedge._read.frames import columns_of, geo_frame, index_columns
from gpuedge._read.matrix import from_matrix
from gpuedge._read.networks import from_igraph, from_networkx
from gpuedge._read.request import Request
from gpuedge._read.streets.build import from_layer, from_table
from gpuedge._read.table import Table


def from_object(data: Any, request: Request) -> Graph:
    """Read anything that `read_graph` takes, other than a file."""
    kinds = {kind.__module__.partition(".")[0] for kind in type(data).__mro__}
    if "networkx" in kinds:
        return from_networkx(data, request)
    if "igraph" in kinds:
        return from_igraph(data, request)
    if hasattr(data, "tocoo"):
        return from_matrix(data, request, "sparse matrix")
    if hasattr(data, "edge_index"):
        return _from_edge_index(data.edge_index, getattr(data, "edge_weight", None), request)
    if isinstance(data, tuple) and len(data) == 2 and getattr(data[0], "ndim", 1) == 2:
        return _from_edge_index(data[0], data[1], request)
    if layer := geo_frame(data):
        graph = from_layer(layer.table, request, layer.geometry, layer.crs)
        graph._table.index_columns = tuple(map(str, index_columns(data)))
        return graph
    if (columns := columns_of(data)) is not None:
        return _from_columns(data, columns, request)
    if isinstance(data, tuple) and len(data) in (2, 3) and not isinstance(data[0], tuple):
        return _by_position([column for column in data if column is not None], request)
    if hasattr(data, "shape") and "dask" not in library(data):
        return from_array(_untensor(data), request, library(data) == "torch")
    if isinstance(data, list | tuple):
        if (
            not all(isinstance(edge, list | tuple | np.ndarray) for edge in data)
            or len({len(e) for e in data}) > 1
        ):
            raise InputError(
                "a list of edges must hold (source, target) or (source, target, weight) throughout"
            )
        if len(data) == 2 and len(data[0]) > 3:
            return _by_position(list(data), request)
        return _by_position(
            [list(column) for column in zip(*data, strict=True)] or [[], []], request
        )
    raise TypeError(
        f"cannot make a graph of a {type(data).__name__}: give a file name, a Graph, a table, a "
        "sparse matrix, an array of edges, or a NetworkX or igraph graph"
    )


def _from_edge_index(edge_index: Any, weight: Any, request: Request) -> Graph:
    if edge_index.shape[0] != 2:
        raise InputError(f"an edge_index must have shape (2, M), not {tuple(edge_index.shape)}")
    columns = list(_untensor(edge_index))
    return _by_position(columns if weight is None else [*columns, _untensor(weight)], request)


def _untensor(x: Any) -> Any:
    if library(x) == "torch":
        return x.detach().cpu().numpy()
    with device_of(x):
        return namespace(x).asarray(x)


def _by_position(columns: list[Any], request: Request) -> Graph:
    if len(columns) not in (2, 3):
        raise InputError(
            f"an edge is a source, a target and perhaps a weight, not {len(columns)} values"
        )
    table = Table(
        dict(zip(("source", "target", "weight"), columns, strict=False)), "arrays", parsed=True
    )
    return to_graph(table, request, weight="weight" if len(columns) == 3 else None)


def from_array(A: Any, request: Request, is_index: bool = False) -> Graph:
    """Read an (M, 2) or (M, 3) array, a (2, M) `edge_index`, or a dense adjacency matrix."""
    if A.dtype.names:
        return _from_columns(None, {name: A[name] for name in A.dtype.names}, request)
    if A.ndim != 2:
        raise InputError(
            f"an array of edges must have shape (M, 2), (M, 3) or (2, M), not {A.shape}"
        )
    n_rows, width = A.shape
    if request.format == "matrix" or n_rows == width > 3:
        return from_matrix(A, request, "adjacency matrix")
    if request.format == "edge_index" or (n_rows == 2 and (is_index or width not in (2, 3))):
        return _by_position([A[i] for i in range(n_rows)], request)
    if request.format is None and A.shape in ((2, 2), (2, 3), (3, 3)):
        warn(
            f"an array of shape {A.shape} was read as one edge per row; format='edges', "
            "'edge_index' or 'matrix' settles it"
        )
    return _by_position([A[:, i] for i in range(width)], request)


def _from_columns(data: Any, columns: dict[Any, Any], request: Request) -> Graph:
    if library(data) == "pandas" and request.source is None:
        square = len(data) == len(columns) and set(data.index) == set(columns)
        if square and (
            request.format == "matrix" or len(data) > 3 or isinstance(data.index[0], str)
        ):
            graph = from_matrix(data[list(data.index)].to_numpy(), request, "labelled matrix")
            graph._ids = np.fromiter(data.index, object, len(data))
            return graph
    if not all(
        hasattr(column, "__len__") and not isinstance(column, Mapping | set)
        for column in columns.values()
    ):
        raise TypeError("a mapping must hold columns, such as {'source': [...], 'target': [...]}")
    named = not all(isinstance(name, int) for name in columns)
    index = data.index if library(data) == "pandas" else None
    with device_of(*columns.values()):
        return from_table(Table(columns, "table", named, parsed=True, index=index), request)
