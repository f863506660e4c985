"""Rows that are no edges: those that lack an end or a line, and streets closed both ways.

They keep their place, so that labels still match the user's rows. In the graph's arrays each is a
self-loop that `Graph._skipped` marks, and it gets label -1.
"""

from __future__ import annotations

from itertools import compress
from typing import Any

import numpy as np

from gpuedge._backends.placement import device_of, namespace, to_numpy
from gpuedge._errors import InputError, RowError
from gpuedge._graph.graph import Graph, beside_graph
from gpuedge._read.cells import SPREADSHEET_ERRORS, is_missing, looks_numeric
from gpuedge._read.table import Table

SKIP_FLAG = "--skip-incomplete (skip_incomplete=True)"


def lack_an_end(table: Table, ends: tuple[Any, Any]) -> np.ndarray:
    """Mark the rows in which either of two columns has no id. "NA" is an id only among words."""
    columns = [table.distinct(name) for name in ends]
    has_numbers = any(looks_numeric(value) for values, _ in columns for value in values)
    is_incomplete = np.zeros(table.n_rows, bool)
    for values, code in columns:
        is_absent = np.array([not value.strip() for value in values], bool)
        if not table.parsed:
            is_mark = np.array([is_missing(value) for value in values], bool)
            if has_numbers and all(map(looks_numeric, compress(values, ~is_mark))):
                is_absent = is_mark
            is_absent |= np.array([value.strip() in SPREADSHEET_ERRORS for value in values], bool)
        is_incomplete |= is_absent[code]
    return is_incomplete


def with_the_remedy(error: RowError, is_incomplete: np.ndarray, has_lines: bool) -> RowError:
    """Add to a fault in a row how many rows lack an end, and what can be done about them."""
    count = np.count_nonzero(is_incomplete)
    fault = f"{error.fault}; {count:,} of the {len(is_incomplete):,} rows lack an end: "
    if has_lines:
        fault += "join the lines where they meet with --tolerance 0 (tolerance=0), or "
    return RowError(f"{fault}leave them without a label with {SKIP_FLAG}", error.row)


def stand_ins(is_skipped: np.ndarray) -> np.ndarray:
    """Return each row itself, or for a skipped one the last that is not. That adds no vertex."""
    if is_skipped.all():
        raise InputError("no row is a whole edge")
    rows = np.arange(len(is_skipped))
    rows[is_skipped] = np.argmin(is_skipped)
    return np.maximum.accumulate(rows)


def skip(graph: Graph, is_skipped: np.ndarray) -> str:
    """Make some of a graph's rows no edges, and return words for the summary."""
    if not is_skipped.any():
        return ""
    graph._skipped = is_skipped
    target = np.where(is_skipped, to_numpy(graph._source), to_numpy(graph._target))
    graph._target = beside_graph(graph, target)
    if graph._weight is not None:
        with device_of(graph._weight):
            graph._weight[namespace(graph._weight).asarray(is_skipped)] = 0.0
    return f", less {np.count_nonzero(is_skipped):,} incomplete or closed"
