"""Excel and OpenDocument workbooks: one sheet, holding an edge list or a labelled matrix."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from bisect import bisect_right
from dataclasses import replace
from typing import Any

from gpuedge._errors import InputError, require, warn
from gpuedge._graph.graph import Graph
from gpuedge._read import names as known
from gpuedge._read.formats.delimited import from_reading
from gpuedge._read.formats.markup import refuse_entities
from gpuedge._read.isolated import parse_apart
from gpuedge._read.request import Request, listing
from gpuedge._read.source import Source, damage
from gpuedge._read.text.accounting import Reading
from gpuedge._read.text.weighing import read_table

_OLD_EXCEL = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
_PARTS = (b"xl/workbook.", b"META-INF/manifest.xml")
_CELL = re.compile(rb"""<(?:\w{1,9}:)?c r=["']([A-Z]{1,3})(\d{1,9})["'][^<>]{0,99}(?<!/)>""")
LETTERS = 26


def detect(source: Source) -> bool:
    is_zip = source.data.startswith(b"PK\x03\x04")
    return source.data.startswith(_OLD_EXCEL) or (is_zip and any(p in source.data for p in _PARTS))


def read(source: Source, request: Request) -> Graph:
    return from_reading(load(source, request), request)


def load(source: Source, request: Request, is_of_vertices: bool = False) -> Reading:
    """Return the table on the sheet that is meant."""
    require("python_calamine", "excel", "Reading a workbook")
    size = len(source.data) if source.data.startswith(_OLD_EXCEL) else _check_parts(source.data)
    sheets = parse_apart("workbooks", source.data, size, "the workbook")

    def read_sheet(name: str) -> Reading:
        text, lines = sheets[name]
        own = replace(request, delimiter=",")
        reading = read_table(text, own, lambda n: f"row {bisect_right(lines, n)}", is_of_vertices)
        reading.table.kind = f"sheet {name!r}"
        return reading

    names = list(sheets)
    if len(names) > 1 and request.member is None:
        names = _likeliest(sheets, read_sheet, is_of_vertices)
    return read_sheet(request.choose_member(names, "sheet"))


def _likeliest(sheets: dict[str, Any], read_sheet: Any, is_of_vertices: bool) -> list[str]:
    """List the sheets that are plainly wanted, or else all that have two columns."""
    plain = []
    possible = []
    for name in sheets:
        try:
            with warnings.catch_warnings(action="ignore"):
                table, is_matrix, *_ = read_sheet(name)
        except InputError:  # it may still be the one that is meant
            possible.append(name)
            continue
        columns = list(table.columns)
        has_places = known.coordinate_columns(columns)
        if has_places if is_of_vertices else is_matrix or known.endpoint_pairs(columns):
            plain.append(name)
        elif len(columns) > 1 and not has_places and known.plain(columns[0]) != "id":
            possible.append(name)
    if len(plain) == 1:
        longer = [
            name for name in possible if len(sheets[name].lines) > len(sheets[plain[0]].lines)
        ]
        if longer:
            warn(f"sheet {plain[0]!r} was read, and not {listing(longer)}: see --member (member=)")
    return plain or possible or list(sheets)


def _check_parts(data: bytes) -> int:
    """Refuse entities, and cells so far apart that the parser could not hold the rectangle.

    Returns the unpacked size.
    """
    from gpuedge._read.isolated.workbooks import CELLS_PER_VALUE, FAR_CELLS, SPARE_CELLS

    with damage(), zipfile.ZipFile(io.BytesIO(data)) as archive:
        for info in archive.infolist():
            if info.filename.endswith(".xml"):
                refuse_entities(content := archive.read(info))
                places = _CELL.findall(content)
                width = max(map(_column_number, {letters for letters, _ in places}), default=0)
                height = max((int(row) for _, row in places), default=0)
                if width * height > SPARE_CELLS + CELLS_PER_VALUE * len(places):
                    raise InputError(FAR_CELLS)
        return sum(info.file_size for info in archive.infolist())


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * LETTERS**i for i, letter in enumerate(reversed(letters)))
