"""Excel workbooks: one sheet, holding an edge list or a labelled matrix."""

from __future__ import annotations

import io
import re
import zipfile
from collections import Counter
from typing import Any

from gpuedge._errors import InputError, require
from gpuedge._graph.arrow import from_strings
from gpuedge._graph.graph import Graph
from gpuedge._read import names as known
from gpuedge._read.formats.markup import refuse_entities
from gpuedge._read.layout import Layout, Row, filled, find_layout, find_matrix
from gpuedge._read.matrix import from_cells
from gpuedge._read.request import Request
from gpuedge._read.source import Source
from gpuedge._read.streets.build import from_table
from gpuedge._read.table import Table

SPARE_CELLS = 5_000_000
"""Blank cells that a sheet's rectangle may have. The reader allocates every one."""


def detect(source: Source) -> bool:
    return source.data.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in source.data


def read(source: Source, request: Request) -> Graph:
    sheet, found = cells(source, request)
    sample = found[:200]
    if request.format != "edges" and (matrix := find_matrix(sample, request)):
        return from_cells(table(found, matrix._replace(header=None), ""), matrix.header, request)
    counts = Counter(cell.strip() for _, row in found for cell in row[:2])
    layout = find_layout(sample, request, lambda cell: counts[cell.strip()] > 1)
    return from_table(table(found, layout, f"sheet {sheet!r}"), request)


def table(found: list[Row], layout: Layout, kind: str) -> Table:
    """Make columns of the rows below the header."""
    body = [(line, row) for line, row in found if line > layout.skip]
    columns = {
        name: from_strings([row[i] for _, row in body]) for i, name in enumerate(layout.names)
    }
    return Table(columns, kind, layout.header is not None, where=lambda row: f"row {body[row][0]}")


def cells(source: Source, request: Request) -> tuple[str, list[Row]]:
    """Return the name of the sheet meant, and its rows that are neither blank nor comments."""
    calamine = require("python_calamine", "excel", "Reading a workbook")
    try:
        _check_size(source.data)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(source.data))
        sheets = {name: _rows(book.get_sheet_by_name(name)) for name in book.sheet_names}
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib and calamine each fail in their own ways
        raise InputError(f"the workbook is damaged ({error})") from error
    names = [name for name, found in sheets.items() if found and len(found[0][1]) > 1]
    if request.member not in names:
        names = [
            n for n in names if any(known.endpoint_pairs(row) for _, row in sheets[n][:20])
        ] or names
    return (name := request.choose_member(names, "sheet")), sheets[name]


def _rows(sheet: Any) -> list[Row]:
    found = [
        (line, [_text(cell) for cell in row])
        for line, row in enumerate(sheet.to_python(skip_empty_area=False), 1)
    ]
    found = [
        (line, row)
        for line, row in found
        if filled(row) and not (row[0].startswith("# ") and filled(row) == 1)
    ]
    used = (
        [i for i in range(len(found[0][1])) if any(row[i].strip() for _, row in found)]
        if found
        else []
    )
    return [(line, row[used[0] : used[-1] + 1]) for line, row in found]


def _text(cell: Any) -> str:
    """Excel has only floats, so 7.0 is the id 7."""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def _check_size(data: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for info in archive.infolist():
            if info.filename.endswith(".xml"):
                with archive.open(info) as member:
                    refuse_entities(content := member.read(info.file_size + 1))
                places = re.findall(
                    rb"""<(?:\w+:)?c [^>]*?\br=["']([A-Z]+)(\d+)["'][^>]*(?<!/)>""", content
                )
                width = max(
                    (
                        sum((c - 64) * 26**i for i, c in enumerate(letters[::-1]))
                        for letters in {p[0] for p in places}
                    ),
                    default=0,
                )
                if (
                    width * max((int(p[1]) for p in places), default=0)
                    > 4 * len(places) + SPARE_CELLS
                ):
                    raise InputError("a sheet has cells far away from its table: clear them")
