"""Adjacency matrices: ``A[i, j]`` is the edge from i to j."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpuedge._backends.placement import device_of, namespace
from gpuedge._errors import InputError, RowError
from gpuedge._graph.arrow import from_array, from_strings
from gpuedge._graph.graph import Graph
from gpuedge._read import names as known
from gpuedge._read.cells import as_numbers
from gpuedge._read.request import Request
from gpuedge._read.table import Table, numbered, to_graph


def from_matrix(A: Any, request: Request, kind: str, first: int = 0) -> Graph:
    """Read a square matrix, sparse or dense, on either device. Stored entries are edges."""
    if len(A.shape) != 2 or A.shape[0] != A.shape[1]:
        raise InputError(f"an adjacency matrix must be square, not of shape {tuple(A.shape)}")
    with device_of(A):
        columns = _entries(A, request, first)
    vertices = numbered(A.shape[0], len(columns["source"]), first)
    return to_graph(Table(columns, kind, parsed=True), request, vertices=vertices)


def _entries(A: Any, request: Request, first: int) -> dict[str, Any]:
    if hasattr(A, "tocoo"):
        coo = A.tocoo()
        i = coo.row
        j = coo.col
        values = coo.data
        if A.format == "bsr":  # its blocks are padded with zeros that nobody stored
            i, j, values = (column[values != 0] for column in (i, j, values))
    else:
        i, j = A.nonzero()
        values = A[i, j]
    i, j, values = _one_triangle(i, j, values, request)
    return {"source": i + first, "target": j + first, "weight": values}


def _one_triangle(i: Any, j: Any, values: Any, request: Request) -> tuple[Any, Any, Any]:
    """Asked for as undirected, a symmetric matrix lists each edge twice."""
    if request.directed is not False or not len(i):
        return i, j, values
    xp = namespace(i)
    by_row, by_column = (xp.lexsort(xp.stack(keys)) for keys in ((j, i), (i, j)))
    if all(bool((a[by_row] == b[by_column]).all()) for a, b in ((i, j), (j, i), (values, values))):
        return i[i <= j], j[i <= j], values[i <= j]
    return i, j, values


def from_cells(table: Table, labels: list[str] | None, request: Request) -> Graph:
    """Read a matrix of text. With `labels` along the top, its first column has the rows'."""
    columns = list(table.columns.values())
    side = None if labels is None else [cell.strip() for cell in columns.pop(0).to_pylist()]
    n = len(columns[0])
    cells = pa.chunked_array([chunk for c in columns for chunk in getattr(c, "chunks", [c])])
    cells = pc.replace_substring_regex(cells, r"^\s*-?\s*$", "0")
    with table.rows_named():
        try:
            A = as_numbers(cells, "entry", request.decimal, table.european).reshape(-1, n).T
        except RowError as error:
            raise RowError(error.fault, error.row % n) from None
    if labels is None or side is None:
        return from_matrix(A, request, "adjacency matrix")
    for names in (labels, side):
        if len(set(names)) < len(names):
            raise InputError("the matrix has a label twice on one side")
        if total := [
            name for name in names if known.plain(name) in ("total", "totals", "sum", "grandtotal")
        ]:
            raise InputError(
                f"the matrix has a row or column {total[0]!r}, which is not a vertex: remove it"
            )
    place = {name: number for number, name in enumerate(dict.fromkeys(side + labels))}
    i, j = A.nonzero()
    i, j, values = _one_triangle(i, np.array([place[name] for name in labels])[j], A[i, j], request)
    vertices = from_strings(list(place))
    edges = {
        "source": vertices.take(from_array(i)),
        "target": vertices.take(from_array(j)),
        "weight": values,
    }
    return to_graph(
        Table(edges, "labelled matrix, from rows to columns"), request, vertices=vertices
    )
