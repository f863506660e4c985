"""NumPy's npy and npz, and SciPy's sparse npz. Nothing is ever unpickled."""

from __future__ import annotations

import io

import numpy as np

from gpuedge._errors import InputError
from gpuedge._graph.graph import Graph
from gpuedge._read import names as known
from gpuedge._read.edges import to_graph
from gpuedge._read.matrix import from_matrix
from gpuedge._read.objects import from_array
from gpuedge._read.request import Request
from gpuedge._read.source import Source
from gpuedge._read.table import Table


def detect(source: Source) -> bool:
    return source.data.startswith((b"\x93NUMPY", b"PK\x03\x04"))


def read(source: Source, request: Request) -> Graph:
    if source.data.startswith(b"PK") and b"gpuedge.json" in source.data[:100]:
        raise InputError(
            "this is a saved result: open it with `gpuedge show` or gpuedge.load_result"
        )
    try:
        loaded = np.load(io.BytesIO(source.data), allow_pickle=False)
        arrays = {"": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
        if not all(isinstance(array, np.ndarray) for array in arrays.values()):
            raise ValueError("it holds other kinds of file")
        if {"format", "shape", "data"} <= set(arrays):
            import scipy.sparse

            matrix = scipy.sparse.load_npz(io.BytesIO(source.data))
            getattr(matrix, "check_format", lambda: None)()  # bad offsets would be followed blindly
    except Exception as error:  # NumPy's and zipfile's parsers fail in many ways
        raise InputError(
            f"the arrays are truncated, damaged or not plain numbers ({error})"
        ) from error
    if {"format", "shape", "data"} <= set(arrays):
        return from_matrix(matrix, request, "sparse npz")
    if "edge_index" in arrays and arrays["edge_index"].shape[:1] == (2,):
        s, t = arrays.pop("edge_index")
        arrays |= {"source": s, "target": t}
    columns = {name: array for name, array in arrays.items() if array.ndim == 1}
    if request.source is not None or (pairs := known.endpoint_pairs(list(columns))):
        first = (
            known.find(list(columns), request.source, "source")
            if request.source is not None
            else pairs[0][0]
        )
        alike = {
            n: a
            for n, a in columns.items()
            if len(a) == len(columns[first]) or known.weight_columns([n])
        }
        return to_graph(Table(alike, "npz", parsed=True), request)
    return from_array(arrays[request.choose_member(list(arrays), "array")], request)
