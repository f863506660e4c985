"""MATLAB files that hold a `digraph` or `graph` object, or an adjacency matrix."""

from __future__ import annotations

import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from gpuedge._errors import InputError, require
from gpuedge._graph.graph import Graph
from gpuedge._read.matrix import from_matrix
from gpuedge._read.objects import from_array
from gpuedge._read.request import Request
from gpuedge._read.source import Source
from gpuedge._read.table import Table, to_graph


def detect(source: Source) -> bool:
    return source.data.startswith((b"MATLAB 5.0 MAT-file", b"MATLAB 7.3 MAT-file"))


def read(source: Source, request: Request) -> Graph:
    matio = require("matio", "matlab", "Reading a .mat file")
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        (path := Path(folder, "graph.mat")).write_bytes(source.data)
        try:
            variables = matio.load_from_mat(str(path))
        except Exception as error:  # the parser fails in many ways, none of its own
            raise InputError(f"the MATLAB data is truncated or damaged ({error!r})") from error
    objects = [
        name for name, v in variables.items() if getattr(v, "classname", "") in ("digraph", "graph")
    ]
    matrices = [name for name, v in variables.items() if name not in objects and _is_matrix(v)]
    name = request.choose_member(
        matrices if request.member in matrices else objects or matrices, "variable"
    )
    if name in objects:
        return _from_object(
            variables[name], f"MATLAB {variables[name].classname} {name!r}", request
        )
    A = variables[name]
    return (
        from_matrix(A, request, f"MATLAB matrix {name!r}", first=1)
        if A.shape[0] == A.shape[1]
        else from_array(A, request)
    )


def _is_matrix(value: Any) -> bool:
    shape: tuple[int, ...] = getattr(value, "shape", ())
    numeric = getattr(getattr(value, "dtype", None), "kind", "O") in "biuf"
    return numeric and len(shape) == 2 and shape[0] > 1 and shape[1] in (shape[0], 2, 3)


def _from_object(G: Any, kind: str, request: Request) -> Graph:
    """Edges are stored by source, as compressed columns; a `graph` stores both directions."""
    stored = G.properties.get("Underlying")
    directed = G.classname == "digraph"
    parts = getattr(stored, "properties", {})
    if not {"Ir", "Jc"} <= set(parts):
        raise InputError(
            f"{kind} is stored in a way that gpuedge does not know: save its adjacency matrix"
        )
    target, ptr = (np.ravel(parts[name]).astype("int64") for name in ("Ir", "Jc"))
    if (
        not len(ptr)
        or ptr[0]
        or ptr[-1] != len(target)
        or (np.diff(ptr) < 0).any()
        or ((target < 0) | (target >= len(ptr) - 1)).any()
    ):
        raise InputError(f"{kind} is damaged")
    source = np.repeat(np.arange(len(ptr) - 1), np.diff(ptr))
    listed = slice(None) if directed else source <= target
    nodes, edges = (
        _columns(G.properties.get(name)) for name in ("NodeProperties", "EdgeProperties")
    )
    ids = nodes.get("Name", np.arange(1, len(ptr)))
    columns = {"source": ids[source[listed]], "target": ids[target[listed]]} | edges
    return to_graph(
        Table(columns, kind, parsed=True),
        request,
        directed=directed,
        ends=("source", "target"),
        vertices=ids,
    )


def _columns(frame: Any) -> dict[str, np.ndarray]:
    """Return a MATLAB table's columns, with cells of characters as plain text."""
    columns = {str(name): frame[name].to_numpy() for name in getattr(frame, "columns", ())}
    return {
        name: np.array(["".join(map(str, np.ravel(cell))) for cell in column], object)
        if column.dtype == object
        else column
        for name, column in columns.items()
    }
