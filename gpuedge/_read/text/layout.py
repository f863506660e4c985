"""One reading of a table, and what it is judged by."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from itertools import islice

from gpuedge._read import names as known
from gpuedge._read.cells import looks_numeric
from gpuedge._read.request import Request
from gpuedge._read.text import rows
from gpuedge._read.text.comments import Shape
from gpuedge._read.text.rows import SPACE, Row

TITLE_ROWS = 20
SEPARATORS = {"\t": "tab", ";": "semicolon", ",": "comma", "|": "bar", SPACE: "space"}
"""From the rarest in ordinary text to the commonest."""
LONGEST_ID = 1_000
"""Bytes. A longer cell is not searched for, which would be slow."""


@dataclass
class Layout:
    """One reading of a table."""

    delimiter: str
    shape: Shape
    body: list[Row]
    """The first rows of data."""
    skip: int
    """The lines before those."""
    header: list[str] | None = None
    is_matrix: bool = False
    is_recognised: bool = False
    """Whether the header has names that mean something, or the labels of the rows."""
    indent: int = 0
    """Blank columns on the left, which `header` and `body` are without."""
    titles: list[Row] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    doubt: str | None = None
    """The question that the user must settle, if this reading is taken."""

    @property
    def width(self) -> int:
        """The number of columns."""
        return max(self.shape.width, len(self.header or ()))

    @property
    def top_is_a_row(self) -> bool:
        """Whether the header is as wide as the rows and begins with a number, so is no labels."""
        return self._top_is_full and looks_numeric((self.header or [""])[0])

    @property
    def _top_is_full(self) -> bool:
        return all(len(cells) <= len(self.header or ()) for _, cells in self.body[:TITLE_ROWS])

    @property
    def labels(self) -> list[str]:
        """The header as a matrix's labels: without any corner, or blanks at its end."""
        top = [cell.strip() for cell in self.header or [""]]
        labels = top[1:] if self._top_is_full or not top[0] else top
        while labels and not labels[-1]:
            labels.pop()
        return labels

    @property
    def names(self) -> list[str]:
        """The header, or positions in its place."""
        if self.header is None or self.is_matrix:
            return [str(i + 1) for i in range(self.width)]
        return known.distinct(self.header + [""] * (self.width - len(self.header)))


@dataclass
class Evidence:
    """What a layout is judged by, besides its own rows."""

    request: Request
    recurs: Callable[[str], bool]
    """Tells whether a cell's text stands twice in the whole table."""
    place: rows.Place
    is_of_vertices: bool = False


def filled(cells: list[str]) -> list[str]:
    """Return the cells that are not blank."""
    return [cell for cell in cells if cell.strip()]


def recurrence(text: bytes, delimiter: str) -> Callable[[str], bool]:
    """Return `Evidence.recurs` for a text."""
    border = rb'\s"' + re.escape(delimiter.encode())

    @cache
    def recurs(cell: str) -> bool:
        word = re.escape(cell.strip().encode())
        if not word or len(word) > LONGEST_ID:
            return False
        # The word comes first, so that the search can skip to it.
        pattern = rb"%b(?![^%b])(?<![^%b]%b)" % (word, border, border, word)
        return len(list(islice(re.finditer(pattern, text), 2))) > 1

    return recurs
