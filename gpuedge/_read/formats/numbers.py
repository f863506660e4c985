"""What the formats with a counted header and numbered vertices have in common."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from gpuedge._errors import InputError, RowError
from gpuedge._graph.arrow import to_array
from gpuedge._graph.graph import Graph
from gpuedge._read.cells import as_numbers
from gpuedge._read.edges import to_graph
from gpuedge._read.request import Request
from gpuedge._read.table import Table, numbered, require_count
from gpuedge._read.text import rows

COUNT = r"([0-9]{1,18})(?![0-9])"
"""A header's number. Python refuses to read one of thousands of digits."""
AFTER_COMMENTS = r"(?:\s++|c\b[^\n]*+)*+"
"""What DIMACS and PACE allow before their header. No step is ever taken back, so it is linear."""
_FIRST_ROW = re.compile(rb"\s*+([^\n]*+)")


def header(pattern: str, text: bytes, what: str) -> tuple[re.Match[bytes], int]:
    """Return the first line that matches, and how many lines end with it."""
    if not (found := re.search(rb"^[ \t]*+" + pattern.encode(), text, re.M | re.I)):
        raise InputError(f"the header line {what} is missing")
    return found, text.count(b"\n", 0, found.end()) + 1


def first_row(text: bytes, skip: int) -> list[bytes]:
    """Return the words of the first line that has any, after `skip` lines."""
    found = _FIRST_ROW.match(text, rows.offset_of(text, skip))
    return found[1].split() if found else []


def body(text: bytes, skip: int, names: list[str], kind: str, least: int) -> Table:
    """Split the lines after the header into the `least` to all of `names` that they have."""
    width = max(len(first_row(text, skip)), least)
    return rows.split(text, rows.SPACE, names[:width], kind, skip)


def counted_graph(
    table: Table, request: Request, n: int, m: int, directed: bool, **more: Any
) -> Graph:
    """Check a table against its header's n vertices, numbered from 1, and m edges."""
    ends = list(table.columns)[:2]
    require_count(len(table.columns[ends[0]]), m)
    vertices = numbered(n, m)
    with table.rows_named():
        for name in ends:
            table.columns[name] = in_range(table.columns[name], n)
    return to_graph(
        table, request, directed=directed, ends=(ends[0], ends[1]), vertices=vertices, **more
    )


def in_range(column: Any, n: int) -> np.ndarray:
    """Return vertex numbers, which must be whole and from 1 to n."""
    values = to_array(column) if str(column.type) == "int64" else as_numbers(column, "vertex", ".")
    if (faulty := ~((values >= 1) & (values <= n) & (values == np.floor(values)))).any():
        row = int(faulty.argmax())
        raise RowError(f"there is no vertex {values[row]:.15g}: the header declares 1 to {n}", row)
    return values.astype("int32")
