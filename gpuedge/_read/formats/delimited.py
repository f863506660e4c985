"""CSV, TSV and white-space tables: edge lists, GMNS links and labelled matrices."""

from __future__ import annotations

import re

from gpuedge._errors import InputError, warn
from gpuedge._graph.graph import Graph
from gpuedge._read.matrix import from_cells
from gpuedge._read.request import Request
from gpuedge._read.source import Source
from gpuedge._read.streets.build import from_table
from gpuedge._read.table import Table
from gpuedge._read.text.accounting import Reading
from gpuedge._read.text.weighing import read_table

_MARKUP = re.compile(r'\s*+(<[?!a-zA-Z][^\n,;\t>]*+>\s*?[<\n]|[{\[]\s*+["{\[])')
FEWEST_COUNTED = 4
"""With fewer edges, a first row could match their number by chance."""


def detect(source: Source) -> bool:
    return True


def read(source: Source, request: Request) -> Graph:
    refuse_markup(source)
    text = source.text
    prj = source.companion(".prj") if "LINESTRING" in source.head else None  # as GDAL writes it
    return from_reading(read_table(text, request), request, prj and prj.decode(errors="replace"))


def refuse_markup(source: Source) -> None:
    """Refuse a file that no other reader took, but that is no table either."""
    if _MARKUP.match(source.head):
        raise InputError("this is XML, HTML or JSON, and not of a graph format that gpuedge reads")


def from_reading(reading: Reading, request: Request, crs: object = None) -> Graph:
    """Make the graph of a table, whichever kind it turned out to be."""
    table = reading.table
    if reading.is_matrix:
        return from_cells(table, reading.labels, request)
    first_row = doubtful_first_row(table, request)
    graph = from_table(table, request, crs)
    if first_row:
        notice_counts(first_row, graph.n_vertices, graph.n_edges)
    return graph


def doubtful_first_row(table: Table, request: Request) -> list[str] | None:
    """Return the first cells of a table that was only guessed to have no header, or else None."""
    if table.named or request.header is not None:
        return None
    return [next(iter(table.sample(name)), "") for name in list(table.columns)[:3]]


def notice_counts(cells: list[str], n_vertices: int, n_edges: int) -> None:
    """Give a notice if the first row is "N M" or "N N M" for the rows below it."""
    n_others = n_edges - 1
    if n_others < FEWEST_COUNTED or str(n_others) not in cells[1:] or not cells[0].isdecimal():
        return
    if len(cells[0]) < 12 and abs(int(cells[0]) - n_vertices) <= 2:
        warn(
            f"the first row, {' '.join(cells)}, was taken as an edge, but could be the numbers "
            "of vertices and edges; if it is, pass --header (header=True)"
        )
