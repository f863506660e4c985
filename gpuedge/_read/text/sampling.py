"""How a table would be laid out if it had one separator, going by its first rows."""

from __future__ import annotations

from collections import Counter
from itertools import islice

from gpuedge._read.cells import looks_numeric
from gpuedge._read.text import comments, headers, rows
from gpuedge._read.text.comments import Shape
from gpuedge._read.text.layout import Evidence, Layout, filled
from gpuedge._read.text.rows import Row

SAMPLE_ROWS = 200
MOST_COLUMNS = 30_000
"""A square matrix so wide would be gigabytes of text."""


def usual_width(sample: list[Row]) -> int:
    """Return the commonest number of cells, which is the later rows' in a tie."""
    return Counter(len(cells) for _, cells in reversed(sample)).most_common(1)[0][0]


def _sample(text: bytes, delimiter: str) -> list[Row]:
    start = text.rfind(b"\n", 0, len(text) - len(text.lstrip())) + 1
    line = text.count(b"\n", 0, start) + 1
    found = rows.records(text[start:].decode(errors="replace"), delimiter, strict=False, line=line)
    return list(islice(found, SAMPLE_ROWS))


def find_layout(head: bytes, delimiter: str, evidence: Evidence) -> Layout | None:
    """Read the first whole lines of a text. Return None if they hold no table."""
    if b'"' not in head and head.count(delimiter.encode()) > MOST_COLUMNS * (head.count(b"\n") + 1):
        return None  # as below, but before the cells are made
    unmarked = _sample(rows.blank_out(head, b"#%"), delimiter)
    if len(unmarked) < 2 and not any(looks_numeric(cells[0]) for _, cells in unmarked):
        unmarked = _sample(comments.without_sure_comments(head), delimiter)  # ids such as "#tag"
    if not unmarked or max(len(cells) for _, cells in unmarked) > MOST_COLUMNS:
        return None
    # Titles come first, so the later half speaks for the table.
    shape = Shape.of(unmarked[len(unmarked) // 2 :], usual_width(unmarked))
    sample = _sample(comments.remove_comments(head, delimiter, shape).text, delimiter) or unmarked
    request = evidence.request
    # Positions that the user gives count the blank columns too.
    indent = _indent(sample) if request.source is None and request.target is None else 0
    if indent:
        sample = [(line, cells[min(indent, _count_blank(cells)) :]) for line, cells in sample]
        shape = Shape.of(sample[len(sample) // 2 :], shape.width - indent)

    layout = headers.find_header(sample, delimiter, shape, evidence)
    if not layout.is_recognised and not layout.titles and request.header is not False:
        layout = headers.with_header_in_comment(head, sample, layout, evidence) or layout
    layout.indent = indent
    if layout.header is None:
        headers.judge_headerless(layout, evidence)
    elif not layout.is_matrix:
        headers.judge_header(layout, evidence)
    return layout


def _indent(sample: list[Row]) -> int:
    """Count the blank columns to the left of the table. A title may stand in them."""
    is_late = [2 * i >= len(sample) - 1 for i in range(len(sample))]
    own = (
        cells for (_, cells), late in zip(sample, is_late, strict=True) if late or filled(cells)[1:]
    )
    return min(map(_count_blank, own))


def _count_blank(cells: list[str]) -> int:
    return next(i for i, cell in enumerate(cells) if cell.strip())
