"""Which way a table's records run, and both arcs for those that run both ways."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np

from gpuedge._backends.placement import to_numpy
from gpuedge._errors import InputError, warn
from gpuedge._graph.graph import Graph
from gpuedge._graph.shapes import take_rows
from gpuedge._read import names as known
from gpuedge._read.request import Request
from gpuedge._read.table import Table

Declared: TypeAlias = bool | np.ndarray | None
"""Whether records are directed: all alike, or each, (n_records,); or None if nothing is said."""

_TYPES = {"directed": True, "undirected": False, "mutual": False}
_TRUTHS = _TYPES | dict.fromkeys(["true", "1", "1.0", "yes", "", "none", "nan"], True)
_TRUTHS |= dict.fromkeys(["false", "0", "0.0", "no"], False)
_WORDS = {"type": _TYPES, "directed": _TRUTHS}
"""By the column's name."""
NOTICED_EDGES = 10**5
"""A larger undirected graph is not searched for pairs that are listed both ways."""


def declared_in(table: Table, others: list[Any], default: Declared) -> Declared:
    """Return what a table says, or else the `default`. If all records agree, return just that."""
    name = direction_column(table, others)
    declared = default if name is None else directions_in(table, name)
    if isinstance(declared, np.ndarray) and not 0 < declared.sum() < len(declared):
        return bool(declared.all())
    return declared


def direction_column(table: Table, others: list[Any]) -> Any:
    """Find Gephi's Type column, or GMNS's `directed`, by its first cells. Return None if none."""
    for name in others:
        words = _WORDS.get(known.plain(name))
        if words and {cell.lower() for cell in table.sample(name)} <= set(words):
            return name
    return None


def directions_in(table: Table, name: Any) -> np.ndarray:
    """Return whether such a column calls each record directed, (n_records,)."""
    words = _WORDS[known.plain(name)]
    values, code = table.distinct(name)
    return np.array([words.get(value.strip().lower(), True) for value in values], bool)[code]


def is_directed(declared: Declared, request: Request) -> bool:
    """Return the graph's direction. The user's word wins."""
    if request.directed is not None:
        return request.directed
    if isinstance(declared, np.ndarray):
        raise InputError(
            "some edges are directed and some are not: choose --directed or --undirected "
            "(directed=); with the first, those that are not run both ways"
        )
    return declared is not False


def settle(graph: Graph, declared: Declared, request: Request, is_sure: bool) -> str:
    """Add any return arcs to a graph of records, and return words for the summary.

    Many files call themselves undirected by mistake. Unless the format `is_sure`, one that lists a
    pair both ways is taken for such a file.
    """
    word = "directed" if graph.directed else "undirected"
    if request.directed is None:
        may_be_mistaken = declared is False and not is_sure and graph.n_edges <= NOTICED_EDGES
        if may_be_mistaken and (n := _count_mirrored(graph)):
            warn(
                f"the graph is declared undirected, yet {n:,} pairs are listed both ways and count "
                "twice; if its edges have directions, pass --directed (directed=True)"
            )
        return f"{word} {'by default' if declared is None else 'as declared'}"
    if not graph.directed or not request.is_file or declared is None or declared is True:
        return f"{word} as asked"
    if declared is False and not is_sure and _count_mirrored(graph):
        return "directed as asked, and as listed, since some pairs are listed both ways"
    is_two_way = np.logical_not(declared) & (graph._source != graph._target)
    _add_return_arcs(graph, is_two_way)
    return f"directed as asked, with both arcs for {np.count_nonzero(is_two_way):,} two-way edges"


def _count_mirrored(graph: Graph) -> int:
    s = to_numpy(graph._source).astype("int64")
    t = to_numpy(graph._target).astype("int64")
    return len(np.intersect1d((s << 32 | t)[s < t], t << 32 | s))


def _add_return_arcs(graph: Graph, is_two_way: np.ndarray) -> None:
    """Follow each two-way record with its reverse, which repeats its other columns."""
    rows = np.repeat(np.arange(graph.n_edges), 1 + is_two_way)
    is_return = np.r_[False, rows[1:] == rows[:-1]][: len(rows)]
    source = graph._source[rows]
    target = graph._target[rows]
    graph._source = np.where(is_return, target, source)
    graph._target = np.where(is_return, source, target)
    graph._skipped = None if graph._skipped is None else graph._skipped[rows]
    graph._weight = None if graph._weight is None else graph._weight[rows]
    columns = graph._table.columns
    for name, cells in columns.items():
        columns[name] = None if cells is None else take_rows(cells, rows)
