"""The variables of a MATLAB file that could be graphs, as plain arrays."""

from __future__ import annotations

import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matio
import numpy as np

MOST_DEPTH = 3
"""Of structs within structs."""


def parse(data: bytes) -> dict[str, Any]:
    """Return matrices, and a dict for each graph object. A struct's are named as "Problem.A".

    The key "", which no variable has, marks a MATPOWER case.
    """
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        (path := Path(folder, "graph.mat")).write_bytes(data)
        variables = matio.load_from_mat(str(path))
    found = dict(found for name, value in variables.items() for found in _candidates(name, value))
    structs = (
        getattr(getattr(value, "dtype", None), "names", None) for value in variables.values()
    )
    if any({"bus", "branch"} <= set(names or ()) for names in (variables, *structs)):
        found[""] = "MATPOWER"
    return found


def _candidates(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    dtype = getattr(value, "dtype", None)
    if getattr(value, "classname", "") in ("digraph", "graph"):
        yield name, _graph_object(value)
    elif _is_matrix(value):
        getattr(value, "check_format", lambda: None)()  # bad offsets would be followed blindly
        yield name, value
    elif getattr(dtype, "names", None) and value.size == 1 and name.count(".") < MOST_DEPTH:
        for field in value.dtype.names:
            yield from _candidates(f"{name}.{field}", value.ravel()[0][field])


def _is_matrix(value: Any) -> bool:
    shape: tuple[int, ...] = getattr(value, "shape", ())
    numeric = getattr(getattr(value, "dtype", None), "kind", "O") in "biuf"
    return numeric and len(shape) == 2 and shape[0] > 1 and shape[1] in (shape[0], 2, 3)


def _graph_object(G: Any) -> dict[str, Any]:
    stored = getattr(G.properties.get("Underlying"), "properties", {})
    return {
        "class": G.classname,
        "nodes": _columns(G.properties.get("NodeProperties")),
        "edges": _columns(G.properties.get("EdgeProperties")),
        **{name: np.ravel(stored[name]).astype("int64") for name in ("Ir", "Jc") if name in stored},
    }


def _columns(frame: Any) -> dict[str, np.ndarray]:
    """Return a MATLAB table's columns, with cells of characters as plain text."""
    columns = {str(name): frame[name].to_numpy() for name in getattr(frame, "columns", ())}
    return {
        name: np.array(["".join(map(str, np.ravel(cell))) for cell in column], object)
        if column.dtype == object
        else column
        for name, column in columns.items()
    }
