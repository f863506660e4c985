"""Splitting a whole text by one reading, so that every line is a row or is counted as skipped."""

from __future__ import annotations

import re
from typing import NamedTuple

from gpuedge._errors import InputError
from gpuedge._graph.arrow import is_blank
from gpuedge._read import names as known
from gpuedge._read.request import listing
from gpuedge._read.table import Table, counted
from gpuedge._read.text import rows
from gpuedge._read.text.comments import Shape, remove_comments
from gpuedge._read.text.layout import LONGEST_ID, SEPARATORS, Layout, filled, recurrence
from gpuedge._read.text.rows import Place

FOOTER_LINES = 5
TAIL_BYTES = 2**12
"""Of blank rows, which are passed over on the way up to a footer."""
_FOOTNOTE = re.compile(r".*: .*|\(.*\)|\*.*")


class Reading(NamedTuple):
    """A table; and if it is a matrix, the labels along its top, or None."""

    table: Table
    is_matrix: bool
    labels: list[str] | None
    skipped: dict[str, int]
    """The lines that are no rows, by their kind."""
    notices: list[str]


def split_all(text: bytes, layout: Layout, place: Place, is_the_end: bool = True) -> Reading:
    """Split the whole text by one layout. It may have a footer if it `is_the_end` of its file."""
    notices = list(layout.notices)
    start = rows.offset_of(text, layout.skip)
    above = text[:start]
    shape = layout.shape
    if layout.indent:
        shape = Shape(
            shape.width + layout.indent, frozenset(i + layout.indent for i in shape.numeric)
        )
    skipped = {"title line": len(layout.titles)}
    skipped["comment"] = len(re.findall(rb"^[ \t]*+[#%]", above, re.M))
    if text.find(b"#", start) >= 0 or text.find(b"%", start) >= 0:
        body = remove_comments(text[start:], layout.delimiter, shape, layout.skip + 1)
        text = above + body.text
        skipped["comment"] += body.n_comments
        if body.doubtful:
            notices.append(
                f"{place(body.doubtful[0])} was skipped as a comment, but has the shape of an edge "
                f"({len(body.doubtful):,} such in all); to keep it, put its first cell in quotes"
            )
    text, footer_notices = _without_footer(text, layout, place) if is_the_end else (text, [])
    skipped["footer line"] = len(footer_notices)

    margin = [f"\0{i}" for i in range(layout.indent)]
    names = margin + (_matrix_names(layout) if layout.is_matrix else layout.names)
    least = len(names) if layout.is_matrix else min(len(margin) + 2, len(names))
    if layout.is_matrix and layout.header is not None:
        least = len(margin) + _least_of_matrix(layout, len(names) - len(margin))
    kind = f"{SEPARATORS.get(layout.delimiter, 'delimiter')}-separated text"
    table = rows.split(text, layout.delimiter, names, kind, layout.skip, least, place)
    for name in margin:
        if not (is_empty := is_blank(table.columns.pop(name))).all():
            assert table.where is not None
            raise InputError(f"{table.where(int(is_empty.argmin()))} has a cell beside the table")
    table.named = layout.header is not None
    table.skipped = counted(skipped)
    labels = layout.labels if layout.is_matrix and table.named else None
    return Reading(table, layout.is_matrix, labels, skipped, notices + footer_notices)


def _matrix_names(layout: Layout) -> list[str]:
    if layout.header is not None:
        return [str(i) for i in range(len(layout.labels) + 1)]
    is_trailing = not any(cells[-1].strip() for _, cells in layout.body)
    return layout.names[:-1] if is_trailing and len(layout.body) != layout.width else layout.names


def _least_of_matrix(layout: Layout, width: int) -> int:
    """Return the cells that a row must have. Only in a lower triangle may it stop short."""
    lengths = [len(cells) for _, cells in layout.body]
    is_triangle = len(lengths) > 2 and lengths == list(range(lengths[0], lengths[0] + len(lengths)))
    return 1 if is_triangle and lengths[0] <= 2 else width


def _without_footer(text: bytes, layout: Layout, place: Place) -> tuple[bytes, list[str]]:
    """Cut off last lines of totals or notes. Return the text, and a notice for each."""
    recurs = recurrence(text, layout.delimiter)
    stop = len(text)
    notices: list[str] = []
    while len(notices) < FOOTER_LINES:
        tail_start = max(stop - TAIL_BYTES, 0)
        end = tail_start + len(text[tail_start:stop].rstrip(b"\n\t " + layout.delimiter.encode()))
        start = text.rfind(b"\n", 0, end) + 1
        line = text[start:end].decode(errors="replace")
        _, cells = next(rows.records(line, layout.delimiter, strict=False), (0, [""]))
        content = filled(cells)
        is_total = bool(content) and known.is_total(content[0]) and not layout.is_matrix
        is_note = len(content) == 1 and _FOOTNOTE.fullmatch(content[0][:LONGEST_ID].strip())
        if not (is_total or is_note) or line.count('"') % 2:  # or it ends a cell of several lines
            break
        if content.count(content[0]) == 1 and recurs(content[0]):  # it is a vertex after all
            break
        number = text.count(b"\n", 0, start) + 1
        if number <= layout.skip + 1:
            break
        what = "a row of totals" if is_total else "a note"
        notices.append(f"{place(number)}, {listing(content, 3)}, was skipped as {what}")
        stop = start
    return text[:stop], notices
