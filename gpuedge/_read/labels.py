"""Labels that gpuedge wrote, or that came from elsewhere."""

from __future__ import annotations

import io
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpuedge._errors import InputError
from gpuedge._graph.graph import Graph
from gpuedge._read import names as known
from gpuedge._read.dispatch import naming, read_graph
from gpuedge._read.formats import gis
from gpuedge._read.request import Request
from gpuedge._read.source import open_source

COLUMN = "cluster"
_ROW_BY_ROW: dict[str, Any] = {"split_lines": False, "skip_incomplete": True}
"""A file of labels has a row for each edge already, and keeps the rows that were skipped."""
_NPY = b"\x93NUMPY"
_SEPARATOR = re.compile(rb"[^\s,;|][ ,;|\t]+[^\s,;|]")
_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})([.,]\d+)?([eE][-+]?\d{1,2})?")
_MISSING = ("", "na", "nan", "n/a", "#n/a")
"""As R, pandas and spreadsheets write it."""


class Labels(NamedTuple):
    """Each edge's cluster as a number from 0, or -1; and the clusters as the user calls them."""

    codes: np.ndarray
    names: list[Any]


def encode_labels(values: list[Any]) -> Labels:
    """Number labels of any kind, in ascending order. Blanks and negative numbers are none."""
    meaning = {value: _label(value) for value in set(values)}
    distinct = set(meaning.values()) - {None}
    names = sorted(distinct, key=lambda name: (isinstance(name, str), name))
    number = {name: code for code, name in enumerate(names)}
    code_of = {value: number.get(name, -1) for value, name in meaning.items()}
    return Labels(np.fromiter(map(code_of.__getitem__, values), "int32", len(values)), names)


def _label(value: Any) -> Any:
    text = str(value).strip()
    if value is None or text.lower() in _MISSING:
        return None
    if not _NUMBER.fullmatch(text):
        return text
    number = float(text.replace(",", "."))  # NumPy's savetxt writes -1 as -1.000e+00
    if number < 0:
        return None
    return int(number) if number.is_integer() else text


def labels_in(graph: Graph, column: str) -> Labels:
    """Return the labels in a column of the table that a graph was read from."""
    columns = {name: cells for name, cells in graph._table.columns.items() if cells is not None}
    name = known.find(list(graph._table.columns), column, "label")
    if name not in columns:
        raise InputError(
            f"column {name!r} was taken for the edges' ends or weights, so it cannot hold labels; "
            "name those with --source, --target, and --weight or --unweighted"
        )
    cells = columns[name]
    return encode_labels(cells.to_pylist() if hasattr(cells, "to_pylist") else list(cells))


def read_labelled(file: Any, column: str = COLUMN, **reading: Any) -> tuple[Graph, Labels]:
    """Read a table of edges with a column of labels. `reading` is for `read_graph`."""
    graph = read_graph(file, weight=None, **_ROW_BY_ROW | reading)
    with naming(file):
        return graph, labels_in(graph, column)


def read_labelled_like(
    graph: Graph, opened: Callable[[], Any], column: str = COLUMN
) -> tuple[Graph, Labels]:
    """Do the same for a file that may call the ends what a graph does. It may be `opened` twice."""
    source, target, _ = graph._table.names
    try:
        return read_labelled(opened(), column, source=source, target=target)
    except InputError:
        return read_labelled(opened(), column)


def read_bare_labels(file: Any, graph: Graph) -> Labels | None:
    """Read a label for each of a graph's edges: npy, or one to a line. Return None for a table."""
    with naming(file):
        source = open_source(file, Request())
        if source.data.startswith(_NPY):
            values = _array(source.data).tolist()
        elif (
            source.data.startswith((b"PAR1", b"PK"))
            or gis.detect(source)
            or _SEPARATOR.search(source.text)
        ):
            return None
        else:
            values = [line.strip('" ,;|\t') for line in source.text.decode().rstrip().split("\n")]
            if len(values) == graph.n_edges + 1 and not _NUMBER.fullmatch(values[0]):
                del values[0]  # a heading
        if len(values) != graph.n_edges:
            hint = ": these may be labels of vertices" if len(values) == graph.n_vertices else ""
            raise InputError(f"it has {len(values):,} labels for {graph.n_edges:,} edges{hint}")
        return encode_labels(values)


def _array(data: bytes) -> np.ndarray:
    try:
        array = np.load(io.BytesIO(data), allow_pickle=False)
    except (ValueError, EOFError, MemoryError) as error:
        raise InputError(f"this is not an array of labels, or is damaged ({error})") from error
    if array.ndim != 1:
        raise InputError(f"labels must have one dimension, and these have shape {array.shape}")
    return array
