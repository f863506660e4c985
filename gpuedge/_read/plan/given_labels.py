"""The labels that `fixed` and `init` give a graph's edges."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from gpuedge._errors import InputError, RowError
from gpuedge._graph.graph import Graph, are_edges
from gpuedge._graph.ids import library
from gpuedge._graph.matching import shared_edges
from gpuedge._read.labels import read_bare_labels, read_labelled_like
from gpuedge._read.plan.measures import edge_column
from gpuedge._read.request import listing
from gpuedge._read.table import Table


class Earlier(NamedTuple):
    """Labels of another host graph's edges, or with no graph, of the new one's."""

    graph: Graph | None
    labels: Any


def fixed_labels(graph: Graph, fixed: Any) -> np.ndarray:
    """Return the label that each edge must have, or -1, given a column's name or the labels."""
    if isinstance(fixed, str):
        name = fixed
        if (fixed := edge_column(graph, name)) is None:
            columns = listing(list(graph._table.columns))
            raise InputError(f"fixed={name!r} is no column of the edges; those are {columns}")
    return _whole_numbers(graph, fixed, "fixed")


def earlier_labels(graph: Graph, init: Any) -> np.ndarray:
    """Return the label that each edge had, or -1, given those or an `Earlier`."""
    if not isinstance(init, Earlier):
        init = Earlier(None, init)
    labels = _whole_numbers(init.graph or graph, init.labels, "init")
    if init.graph is not None:
        rows, earlier_rows = shared_edges(graph, init.graph)
        matched = np.full(graph.n_edges, -1, "int32")
        matched[rows] = labels[earlier_rows]
        labels = matched
    if labels.max() < 0:
        raise InputError("init has a label for none of the graph's edges: are their ids the same?")
    return labels


def read_earlier(file: Any, graph: Graph) -> Earlier:
    """Read `init` from a file of edges and their labels, or of a label for each of a graph's."""
    other = None
    if (labels := read_bare_labels(file, graph)) is None:
        other, labels = read_labelled_like(graph, lambda: file)
    if words := [name for name in labels.names if isinstance(name, str)]:
        raise InputError(f"init must hold clusters' numbers, not {listing(words[:3])}")
    return Earlier(other, np.array([*labels.names, -1])[labels.codes])


def _whole_numbers(graph: Graph, labels: Any, name: str) -> np.ndarray:
    """Check a label for each edge. Missing ones become -1."""
    if library(labels) == "polars":
        labels = labels.to_arrow()
    if not hasattr(labels, "__len__") or getattr(labels, "ndim", 1) != 1:
        raise TypeError(f"{name} must have one label for each edge, not be {type(labels).__name__}")
    if len(labels) != graph.n_edges:
        raise InputError(f"{name} has {len(labels):,} labels for {graph.n_edges:,} edges")
    values = Table({name: labels}, "table").numbers(name, None)
    values = np.where(np.isnan(values) | ~are_edges(graph), -1, values)
    is_sound = (values == np.floor(values)) & (values >= -1) & (values < 2**31)
    if not is_sound.all():
        row = int(is_sound.argmin())
        raise RowError(f"{name} must hold clusters' numbers or -1, not {values[row]:g}", row)
    return values.astype("int32")
