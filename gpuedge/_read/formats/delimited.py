"""CSV, TSV and white-space tables: edge lists, GMNS links and labelled matrices."""

from __future__ import annotations

import re

from gpuedge._errors import InputError, warn
from gpuedge._graph.graph import Graph
from gpuedge._read.matrix import from_cells
from gpuedge._read.request import Request
from gpuedge._read.source import Source
from gpuedge._read.streets.build import from_table
from gpuedge._read.text.accounting import Reading
from gpuedge._read.text.weighing import read_table

_MARKUP = re.compile(r'\s*+(<[?!a-zA-Z][^\n,;\t>]*+>\s*?[<\n]|[{\[]\s*+["{\[])')
FEWEST_COUNTED = 4
"""With fewer edges, a first row could match their number by chance."""


def detect(source: Source) -> bool:
    return True


def read(source: Source, request: Request) -> Graph:
    if _MARKUP.match(source.head):
        raise InputError("this is XML, HTML or JSON, and not of a graph format that gpuedge reads")
    text = source.text
    prj = source.companion(".prj") if "LINESTRING" in source.head else None  # as GDAL writes it
    return from_reading(read_table(text, request), request, prj and prj.decode(errors="replace"))


def from_reading(reading: Reading, request: Request, crs: object = None) -> Graph:
    """Make the graph of a table, whichever kind it turned out to be."""
    table = reading.table
    if reading.is_matrix:
        return from_cells(table, reading.labels, request)
    first_row = [next(iter(table.sample(name)), "") for name in list(table.columns)[:3]]
    graph = from_table(table, request, crs)
    if not table.named and request.header is None and _could_be_counts(first_row, graph):
        warn(
            f"the first row, {' '.join(first_row)}, was taken as an edge, but could be the numbers "
            "of vertices and edges; if it is, pass --header (header=True)"
        )
    return graph


def _could_be_counts(cells: list[str], graph: Graph) -> bool:
    """Tell whether a row is "N M" or "N N M" for the rows below it."""
    n_others = graph.n_edges - 1
    if n_others < FEWEST_COUNTED or str(n_others) not in cells[1:] or not cells[0].isdecimal():
        return False
    return len(cells[0]) < 12 and abs(int(cells[0]) - graph.n_vertices) <= 2
