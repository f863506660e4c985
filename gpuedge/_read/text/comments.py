"""Telling comments from rows that only begin as comments do."""

from __future__ import annotations

import re
from typing import NamedTuple

from gpuedge._read.cells import SPREADSHEET_ERRORS, is_missing, looks_numeric
from gpuedge._read.text.rows import Row, records

MARKS = "#%"
_MARKED = re.compile(rb"\n[ \t]*+([#%][^\n]*)")
_SURE = re.compile(r"[#%](?:[\s#%]|\Z)")
"""A mark that stands apart. "#tag" may be a name."""


class Shape(NamedTuple):
    """What a table's rows are like: their number of cells, and which of those are numbers."""

    width: int
    numeric: frozenset[int]

    @classmethod
    def of(cls, rows: list[Row], width: int) -> Shape:
        """Find the columns that have numbers, and otherwise only missing values."""
        numbers = set()
        others = set()
        for _, cells in rows:
            for i, cell in enumerate(cells[:width]):
                if looks_numeric(cell):
                    numbers.add(i)
                elif not is_missing(cell):
                    others.add(i)
        return cls(width, frozenset(numbers - others))

    def fits(self, cells: list[str], first: int = 0) -> bool:
        """Tell whether a row has this width, and numbers where they belong, from `first` on."""
        wanted = (i for i in self.numeric if i >= first)
        return len(cells) == self.width and all(looks_numeric(cells[i]) for i in wanted)


class Uncommented(NamedTuple):
    """A text whose comments are blank lines."""

    text: bytes
    n_comments: int
    doubtful: list[int]
    """The lines of those that could be edges."""


def without_sure_comments(text: bytes) -> bytes:
    """Blank the lines whose mark stands apart."""
    return re.sub(rb"\n[ \t]*+[#%](?=[\s#%]|\Z)[^\n]*", b"\n", b"\n" + text)[1:]


def remove_comments(text: bytes, delimiter: str, shape: Shape, first_line: int = 1) -> Uncommented:
    """Blank the comments. `first_line` is the number of the text's first line in its file."""
    if b"#" not in text and b"%" not in text:
        return Uncommented(text, 0, [])
    text = b"\n" + text
    kept = []
    doubtful = []
    kept_from = 1
    seen_to = 0
    line = first_line - 1
    n_quotes = 0
    for found in _MARKED.finditer(text):
        line += text.count(b"\n", seen_to, found.start(1))
        n_quotes += text.count(b'"', seen_to, found.start(1))
        seen_to = found.start(1)
        if n_quotes % 2 and delimiter != " ":  # this is inside a cell of several lines
            continue
        content = found[1].decode(errors="replace")
        cells = content.split(None if delimiter == " " else delimiter)
        if '"' in content:
            _, cells = next(records(content, delimiter, strict=False))
        could_be_edge = shape.fits(cells, first=1) and len(cells) > 1
        if cells[0].strip().upper() in SPREADSHEET_ERRORS and len(cells) > 1:
            continue
        if 0 not in shape.numeric and len(cells) == shape.width and not _SURE.match(content):
            continue
        is_switched_off = looks_numeric(cells[0].lstrip(MARKS))
        if could_be_edge and not is_switched_off and cells[0].strip(MARKS + " ") + cells[1].strip():
            doubtful.append(line)
        kept.append(text[kept_from : found.start(1)])
        kept_from = seen_to = found.end()
    return Uncommented(b"".join([*kept, text[kept_from:]]), len(kept), doubtful)
