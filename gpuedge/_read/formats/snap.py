"""SNAP: an edge list under comments that give its direction and size."""

from __future__ import annotations

import re
from dataclasses import replace

from gpuedge._graph.graph import Graph
from gpuedge._read.edges import to_graph
from gpuedge._read.formats.numbers import COUNT
from gpuedge._read.request import Request
from gpuedge._read.source import Source
from gpuedge._read.table import require_count
from gpuedge._read.text.weighing import read_table

KIND = "SNAP"
_COUNTS = re.compile(rf"^#[ \t]*+Nodes:\s*+\d++\s++Edges:\s*+{COUNT}", re.M | re.I)
_DIRECTION = re.compile(r"^#[ \t]*+(un)?directed graph", re.M | re.I)


def detect(source: Source) -> bool:
    return bool(_COUNTS.search(source.head) or _DIRECTION.search(source.head))


def read(source: Source, request: Request) -> Graph:
    table = read_table(source.text, replace(request, format="edges")).table
    table.kind = KIND
    check_count(source, len(next(iter(table.columns.values()))))
    return to_graph(table, request, directed=declared_direction(source))


def declared_direction(source: Source) -> bool | None:
    """Return whether the comments call the graph directed, or None if they do not say."""
    direction = _DIRECTION.search(source.head)
    return not direction[1] if direction else None


def check_count(source: Source, n_rows: int) -> None:
    """Refuse a file whose comments give another number of edges."""
    counts = _COUNTS.search(source.head)
    if counts and n_rows != 2 * int(counts[1]):  # some count a two-way pair as one edge
        require_count(n_rows, int(counts[1]))
