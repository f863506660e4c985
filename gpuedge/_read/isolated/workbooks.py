"""The sheets of a workbook, each as comma-separated text."""

from __future__ import annotations

import csv
import io
from typing import Any, NamedTuple

import python_calamine

from gpuedge._errors import InputError

SPARE_CELLS = 5_000_000
CELLS_PER_VALUE = 4
"""A sheet's rectangle may have that many blank cells, and this many for each value."""
FAR_CELLS = "a sheet has cells far away from its table: clear them"


class Sheet(NamedTuple):
    """A sheet's text, and the line of that on which each of its rows begins."""

    text: bytes
    lines: list[int]


def parse(data: bytes) -> dict[str, Sheet]:
    """Return the sheets that are not empty, by name."""
    book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
    return {name: _as_text(sheet) for name, sheet in sheets.items() if sheet.start is not None}


def _as_text(sheet: Any) -> Sheet:
    first_row, _ = sheet.start
    text = io.StringIO()
    text.write("\n" * first_row)
    lines = list(range(1, first_row + 1))
    writer = csv.writer(text, lineterminator="\n")
    line = first_row + 1
    n_values = 0
    for row in sheet.to_python():
        cells = [_cell(value) for value in row]
        n_values += len(cells) - cells.count("")
        lines.append(line)
        line += 1 + sum(cell.count("\n") for cell in cells)
        writer.writerow(cells if any(cells) else ())
    if sheet.height * sheet.width > SPARE_CELLS + CELLS_PER_VALUE * n_values:
        raise InputError(FAR_CELLS)
    return Sheet(text.getvalue().encode(errors="replace"), lines)


def _cell(value: Any) -> str:
    """A spreadsheet has only floats, so 7.0 is the id 7."""
    is_whole = isinstance(value, float) and value.is_integer()
    return str(int(value) if is_whole else value).replace("\r", "").replace("\0", "")
