"""Telling, from a table's first rows, where its header is and what kind of table it is."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from gpuedge._errors import InputError
from gpuedge._read import names as known
from gpuedge._read.cells import looks_numeric
from gpuedge._read.request import Request, listing

Row = tuple[int, list[str]]
"""A line number, and the cells there."""

TITLE_ROWS = 20


class Layout(NamedTuple):
    """The column names, if there are any, and the lines to skip to reach the data."""

    header: list[str] | None
    skip: int
    width: int

    @property
    def names(self) -> list[str]:
        """The header, or positions in its place."""
        if self.header is None:
            return [str(i + 1) for i in range(self.width)]
        return known.distinct(self.header + [""] * (self.width - len(self.header)))


def filled(cells: list[str]) -> int:
    """Count cells up to the last that is not blank."""
    return max((i + 1 for i, cell in enumerate(cells) if cell.strip()), default=0)


def usual_width(rows: list[Row]) -> int:
    """Return the commonest number of cells, which is the later rows' in a tie."""
    return Counter(len(cells) for _, cells in reversed(rows)).most_common(1)[0][0]


def _names_columns(cells: list[str], request: Request) -> bool:
    asked = [
        known.plain(name)
        for name in (request.source, request.target)
        if isinstance(name, str) and not name.isdecimal()
    ]
    if asked and set(asked) <= set(map(known.plain, cells)):
        return True
    return bool(known.endpoint_pairs(cells)) or (len(cells) > 1 and known.plain(cells[0]) == "id")


def _after_title(rows: list[Row], width: int, slack: int = 0) -> list[Row]:
    """Drop leading rows of words that do not have the table's shape."""
    for i, (_, cells) in enumerate(rows[:TITLE_ROWS]):
        content = [cell for cell in cells if cell.strip()]
        if all(map(looks_numeric, content)) or (
            len(content) > 1 and width - slack <= len(cells) <= width
        ):
            return rows[i:]
    return rows


def find_layout(rows: list[Row], request: Request, is_id: Callable[[str], bool]) -> Layout:
    """Find an edge list's header. `is_id` tells whether a cell's text comes again below."""
    for line, cells in rows[:TITLE_ROWS] if request.header is not False else ():
        if _names_columns(cells, request):
            # In a graph of letters, "u,v" is just an edge.
            if (
                all(len(cell.strip()) == 1 for cell in cells[:2])
                and any(map(is_id, cells[:2]))
                and not request.header
            ):
                break
            return Layout(cells, line, len(cells))
        if all(looks_numeric(cell) for cell in cells if cell.strip()):
            break
    width = usual_width(rows)
    (line, first), *below = _after_title(rows, width)
    header = _is_header(first, below, is_id) if request.header is None else request.header
    return Layout(first, line, width) if header else Layout(None, line - 1, width)


def _is_header(first: list[str], below: list[Row], is_id: Callable[[str], bool]) -> bool:
    if not below or any(map(looks_numeric, first)):
        return False
    numeric = [
        all(looks_numeric(cells[i]) for _, cells in below if i < len(cells))
        for i in range(len(first))
    ]
    if any(map(is_id, first[:2])):
        return False
    if any(is_number and cell.strip() for is_number, cell in zip(numeric, first, strict=True)):
        return True
    raise InputError(
        f"the first row, {listing(first)}, could be column names or an edge: pass --header or "
        "--no-header (header=)"
    )


def find_matrix(rows: list[Row], request: Request) -> Layout | None:
    """Recognise an adjacency matrix with labels along the top and down the side."""
    width = usual_width(rows)
    (line, top), *below = _after_title(rows, width, slack=1)
    if request.format != "matrix" and (
        request.source is not None or _names_columns(top[1:], request)
    ):
        return None
    cornered = len(top) == width and not looks_numeric(top[0])
    labels = [cell.strip() for cell in (top[1:] if cornered else top)]
    side = [cells[0].strip() for _, cells in below]
    amounts = all(
        looks_numeric(cell) or cell.strip() in ("", "-")
        for _, cells in below[:5]
        for cell in cells[1:]
    )
    shaped = len(labels) == width - 1 >= 2 and len(set(side)) == len(side) > 1
    alike = 2 * len(set(side) & set(labels)) > len(side) and not _like_edges(top, cornered)
    if shaped and (request.format == "matrix" or (amounts and alike)):
        return Layout(labels, line, width)
    square = amounts and all(map(looks_numeric, top)) and len(rows) == min(width, len(rows)) >= 3
    if request.format == "matrix":
        return Layout(None, line - 1, width)
    if square and (len(rows) == width > 3 or width > 20):
        raise InputError(
            "this could be an adjacency matrix with no labels, or a list of edges: pass "
            "--format matrix or --format edges (format=)"
        )
    return None


def _like_edges(top: list[str], cornered: bool) -> bool:
    """A headerless "a, b, 1" also has a word in its corner; labels are all of one kind."""
    return (
        cornered
        and len({looks_numeric(cell) for cell in top[1:] if known.plain(cell) != "total"}) > 1
    )
