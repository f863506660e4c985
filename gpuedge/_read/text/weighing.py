"""The one step that decides how a table is read.

Each separator gives a reading. Those are ranked by their evidence, and the best is taken only if it
accounts for every line of the text: as a row, the header, a title, a comment or a footer.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

from gpuedge._errors import InputError, warn
from gpuedge._read.cells import ADJACENCY_ADVICE, could_be_adjacency, looks_numeric
from gpuedge._read.request import Request
from gpuedge._read.text.accounting import Reading, split_all
from gpuedge._read.text.comments import without_sure_comments
from gpuedge._read.text.layout import LONGEST_ID, SEPARATORS, Evidence, Layout, filled, recurrence
from gpuedge._read.text.rows import SPACE, Place, as_line
from gpuedge._read.text.sampling import MOST_COLUMNS, find_layout

STAND_IN = "\x1f"
"""Takes the place of a separator of several characters."""
HEAD_BYTES = 2**18
HEAD_LINES = 4
"""The readings are found from at least that much text, and this many lines, after any comments."""
SPLIT_SHARE = 0.5
"""A separator is no rival unless this share of the rows have it."""
_FIRST_UNMARKED = re.compile(rb"^[ \t]*+[^#%\n]", re.M)
_CUT_SHAPE = re.compile(r"(LINESTRING|POINT|POLYGON)[ ZM]*(\([^)]*)?$|^SRID=\d+$", re.I)


def read_table(
    text: bytes, request: Request, place: Place = as_line, is_of_vertices: bool = False
) -> Reading:
    """Decide how a text is laid out, and split it so. `place` words a line number."""
    _, reading = choose_layout(text, request, place, is_of_vertices)
    for notice in reading.notices:
        warn(notice)
    return reading


def choose_layout(
    text: bytes,
    request: Request,
    place: Place = as_line,
    is_of_vertices: bool = False,
    whole: Any = None,
) -> tuple[Layout, Reading]:
    """Do the same, but keep the notices. If the text is only a file's start, `whole` maps it."""
    delimiters = [each for each in SEPARATORS if each.encode() in text or each == SPACE]
    if stated := re.match(rb'"?sep=([^\n"])"?[;,]*(?=\n)', text):
        text = text[stated.end() :]
        delimiters = [stated[1].decode(errors="replace")]
    if request.delimiter is not None:
        delimiters = [request.delimiter]
    if len(delimiters[0].encode()) > 1:
        text = text.replace(delimiters[0].encode(), STAND_IN.encode())
        delimiters = [STAND_IN]

    head = _head(text)
    whole = text if whole is None else whole
    layouts = []
    for delimiter in delimiters:
        evidence = Evidence(request, recurrence(whole, delimiter), place, is_of_vertices)
        layouts.append(find_layout(head, delimiter, evidence))
    found = [layout for layout in layouts if layout is not None]
    if not without_sure_comments(head).strip() or (not found and not _FIRST_UNMARKED.search(head)):
        raise InputError("there are only comments and blank lines in the file")
    viable = [layout for layout in found if _splits_the_rows(layout)]
    if not viable:  # one column, which is enough for WKT
        only = "\t" if request.delimiter is None else delimiters[0]
        evidence = Evidence(request, recurrence(whole, only), place, is_of_vertices)
        lone = find_layout(head, only, evidence)
        if lone is None or (len(found) < len(layouts) and b"LINESTRING" not in head):
            raise InputError(f"the table has no rows, or more than {MOST_COLUMNS:,} columns")
        viable = [lone]

    best = _best(viable)
    layout, reading = _accounting_for_all(text, best, viable, place)
    if layout.doubt:
        raise InputError(layout.doubt)
    return layout, reading


def _head(text: bytes) -> bytes:
    first = _FIRST_UNMARKED.search(text)
    start = first.start() if first else 0
    stop = start
    for _ in range(HEAD_LINES):
        stop = text.find(b"\n", stop) + 1 or len(text)
    stop = text.find(b"\n", max(stop - 1, start + HEAD_BYTES)) + 1 or len(text)
    # Of the comments above the table, only the last can be its header.
    last_comment = text.rfind(b"\n", 0, len(text[:start].rstrip())) + 1
    return without_sure_comments(text[:last_comment]) + text[last_comment:stop]


def _splits_the_rows(layout: Layout) -> bool:
    body = [cells for _, cells in layout.body]
    first_cells = (cell for cells in body[:HEAD_LINES] for cell in cells)
    if any(")" not in cell and _CUT_SHAPE.search(cell[:LONGEST_ID]) for cell in first_cells):
        return False  # this separator cuts a shape in WKT apart
    if not body:
        return layout.is_recognised
    return sum(len(filled(cells)) > 1 for cells in body) >= SPLIT_SHARE * len(body) or (
        layout.is_recognised and all(len(cells) > 1 for cells in body)
    )


def _is_regular(layout: Layout) -> bool:
    return all(len(cells) == layout.shape.width for _, cells in layout.body)


def _best(viable: list[Layout]) -> list[Layout]:
    """Keep the readings with the strongest evidence, by one kind of it after another."""
    tests: list[Callable[[Layout], float]] = [
        lambda own: own.is_recognised,
        lambda own: all(_explains(own, other) for other in viable if other is not own),
        lambda own: -sum(cell.count('"') for _, cells in own.body for cell in cells),
        _is_regular,
        lambda own: -len(own.titles),
        _shares_ids,
    ]
    best = viable
    for test in tests:
        scores = [test(layout) for layout in best] if len(best) > 1 else [0]
        best = [layout for layout, score in zip(best, scores, strict=True) if score == max(scores)]
    return best


def _shares_ids(layout: Layout) -> bool:
    """Tell whether the first two columns have an id in common, as a graph's ends do."""
    pairs = [cells for _, cells in layout.body if len(cells) > 1]
    return not {cells[0].strip() for cells in pairs}.isdisjoint(cells[1].strip() for cells in pairs)


def _agree(one: Layout, other: Layout) -> bool:
    """Tell whether two readings give the same cells, wherever the first finds several."""
    cells_of = {line: filled(cells) for line, cells in other.body}
    return all(
        [cell.strip() for cell in filled(cells)] == cells_of.get(line)
        for line, cells in one.body
        if len(cells) > 1
    )


def _explains(own: Layout, other: Layout) -> bool:
    """Tell whether another reading's separator has an innocent part to play in this one."""
    if other.delimiter == SPACE:  # names have spaces, unless those make the better table
        return (own.delimiter == "\t" and _agree(own, other)) or not (
            _is_regular(other) and other.width > own.width and _explains(other, own)
        )
    if own.delimiter == SPACE and other.delimiter == "\t":
        are_numbers = len(own.shape.numeric) == own.width
        is_weight = other.width == 2 and 1 in other.shape.numeric and 0 not in other.shape.numeric
        return _agree(other, own) or are_numbers or (is_weight and _shares_ids(own))
    if other.delimiter == "\t":
        return False
    mark = other.delimiter
    found = [(i, cell) for _, cells in own.body for i, cell in enumerate(cells) if mark in cell]
    if own.delimiter == "\t":
        return True
    if own.delimiter == SPACE:  # a decimal comma, or anything within quotes
        return all(" " in cell or (i > 1 and looks_numeric(cell)) for i, cell in found)
    if mark == ",":
        return all(looks_numeric(cell) or "," not in cell.replace(", ", "") for _, cell in found)
    return all(i > 1 for i, _ in found)  # a list in a further column


def _accounting_for_all(
    text: bytes, best: list[Layout], viable: list[Layout], place: Place
) -> tuple[Layout, Reading]:
    """Return the one of the best readings that fits the whole text, or say why there is none."""
    fitting: list[tuple[Layout, Reading]] = []
    faults = []
    for layout in best:
        if not any(_agree(taken, layout) for taken, _ in fitting):
            try:
                fitting.append((layout, split_all(text, layout, place)))
            except InputError as error:
                faults.append(error)
    if len(fitting) == 1:
        return fitting[0]
    if fitting:
        raise InputError(
            f"the columns could be parted by {_named([layout for layout, _ in fitting])}: say "
            "which with --delimiter (delimiter=)"
        )
    first = best[0]
    advice = ""
    rivals = [layout for layout in viable if not _agree(first, layout) and _is_regular(layout)]
    if rivals and not first.is_recognised:
        advice += f"; if the columns are parted by {_named(rivals)}, pass --delimiter (delimiter=)"
    is_ragged = first.header is None and "expected" in str(faults[0])
    if is_ragged and could_be_adjacency(cells for _, cells in first.body):
        advice += f"; {ADJACENCY_ADVICE}"
    raise InputError(f"{faults[0]}{advice}")


def _named(layouts: list[Layout]) -> str:
    return " or ".join(f"{SEPARATORS[layout.delimiter]}s" for layout in layouts)
