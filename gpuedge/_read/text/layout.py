"""How a table would be laid out if it had one separator: its titles, its header and its kind.

This looks at the first rows. ``weighing.py`` compares the separators, and checks the whole text.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import islice

from gpuedge._read import names as known
from gpuedge._read.cells import is_missing, looks_numeric
from gpuedge._read.matrix import label_key
from gpuedge._read.request import Request, listing
from gpuedge._read.text import comments, rows
from gpuedge._read.text.comments import Shape
from gpuedge._read.text.rows import SPACE, Row

SAMPLE_ROWS = 200
TITLE_ROWS = 20
MOST_COLUMNS = 30_000
"""A square matrix so wide would be gigabytes of text."""
WIDEST_EDGE_LIST = 20
"""A table of numbers with more columns than this, and no names, may be a matrix."""
_TYPE_WORDS = re.compile(
    r"<?(int(eger)?|float|double|dbl|real|num(ber|eric)?|str(ing)?|text|chr|char|bool(ean)?|long"
    r"|object|(var)?char)\d*>?|[-=+: ]*",
    re.I,
)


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
    unmarked = _sample(rows.blank_out(head, b"#%"), delimiter)
    if len(unmarked) < 2 and not any(looks_numeric(cells[0]) for _, cells in unmarked):
        unmarked = _sample(comments.without_sure_comments(head), delimiter)  # ids such as "#tag"
    if not unmarked or max(len(cells) for _, cells in unmarked) > MOST_COLUMNS:
        return None
    # Titles come first, so the later half speaks for the table.
    shape = Shape.of(unmarked[len(unmarked) // 2 :], usual_width(unmarked))
    sample = _sample(comments.remove_comments(head, delimiter, shape).text, delimiter) or unmarked
    request = evidence.request
    indent = 0
    if request.source is None and request.target is None:
        indent = min(_count_blank(cells) for _, cells in sample[len(sample) // 2 :])
        indent = min(
            indent, *(_count_blank(cells) for _, cells in sample if filled(cells)[1:]), indent
        )
    if indent:
        sample = [(line, cells[min(indent, _count_blank(cells)) :]) for line, cells in sample]
        shape = Shape.of(sample[len(sample) // 2 :], shape.width - indent)

    layout = _find_header(sample, delimiter, shape, evidence)
    if not layout.is_recognised and not layout.titles and request.header is not False:
        layout = _with_header_in_comment(head, sample, layout, evidence) or layout
    layout.indent = indent
    if layout.header is None:
        _judge_headerless(layout, evidence)
    elif not layout.is_matrix:
        _judge_header(layout, evidence)
    return layout


def _count_blank(cells: list[str]) -> int:
    return next(i for i, cell in enumerate(cells) if cell.strip())


def _find_header(sample: list[Row], delimiter: str, shape: Shape, evidence: Evidence) -> Layout:
    """Look for a header that is recognised, and failing that for the table's first row."""
    for i, (line, cells) in enumerate(sample[:TITLE_ROWS]):
        below = sample[i + 1 :]
        layout = Layout(delimiter, shape, below, line, cells, titles=sample[:i], is_recognised=True)
        if _recognise(layout, evidence):
            return layout
        if _is_data(cells, shape, evidence):
            break

    is_title = (_is_title(cells, delimiter, shape, evidence) for _, cells in sample[:TITLE_ROWS])
    first = next((i for i, title in enumerate(is_title) if not title), 0)
    (line, cells), *below = sample[first:]
    layout = Layout(delimiter, shape, sample[first:], line - 1, titles=sample[:first])
    has_header = evidence.request.header
    if has_header is None:
        has_header = _is_header(layout, evidence)
    if has_header:
        return Layout(delimiter, shape, below, line, cells, titles=sample[:first])
    return layout


def _recognise(layout: Layout, evidence: Evidence) -> bool:
    """Tell whether a layout's header labels a matrix or names columns, and note which."""
    request = evidence.request
    if request.header is False:
        return False
    if not evidence.is_of_vertices and request.format != "edges" and request.source is None:
        layout.is_matrix = _labels_a_matrix(layout, request)
    if layout.is_matrix or request.format == "matrix":
        return layout.is_matrix
    return _names_columns(layout, evidence)


def _labels_a_matrix(layout: Layout, request: Request) -> bool:
    top = layout.header or []
    width = max((len(cells) for _, cells in layout.body[:TITLE_ROWS]), default=0)
    has_corner = not top[0].strip() or (len(top) >= width and not looks_numeric(top[0]))
    labels = filled(top[1:] if has_corner else top)
    body = [cells for _, cells in layout.body if len(cells) > 1]
    if len(labels) < 2 or len(body) < 2 or (not has_corner and len(top) >= width):
        return False
    side = [label_key(cells[0]) for cells in body]
    if request.format == "matrix":
        return len(labels) >= len(filled(body[0])) - 1
    amounts = [cell for cells in body[:5] for cell in cells[1:] if not is_missing(cell)]
    are_amounts = 2 * sum(map(looks_numeric, amounts)) > len(amounts) or not amounts
    # A headerless "a, b, 1" also has a word in its corner, but labels are all of one kind.
    kinds = {looks_numeric(label) for label in labels if not known.is_total(label)}
    n_shared = len(set(side) & set(map(label_key, labels)))
    is_whole = n_shared == len(labels) or not top[0].strip() or len(kinds) == 1
    are_distinct = len({cells[0] for cells in body}) == len(body)
    if not (are_amounts and are_distinct and is_whole and 2 * n_shared > len(side)):
        return False
    by_position = [str(i) for i in range(max(len(labels), len(side)))]
    if len(labels) < len(side) and [*labels, *side] == by_position[: len(labels)] + by_position:
        layout.doubt = _MATRIX_OR_EDGES
    return True


_MATRIX_OR_EDGES = (
    "this could be an adjacency matrix or a list of edges: pass --format matrix or --format edges "
    "(format=)"
)


def _names_columns(layout: Layout, evidence: Evidence) -> bool:
    cells = layout.header or []
    request = evidence.request
    shape = layout.shape
    plain = [known.plain(cell) for cell in cells]
    asked = [name for name in (request.source, request.target) if isinstance(name, str)]
    asked = [known.plain(name) for name in asked if not name.isdecimal()]
    if asked and set(asked) <= set(plain):
        return True
    if evidence.is_of_vertices:
        return bool(known.coordinate_columns(cells))
    pairs = known.endpoint_pairs(cells)
    if not pairs:
        return len(filled(cells)) > 1 and plain[0] == "id" and not evidence.recurs(cells[0])
    ends = pairs[0]
    is_a_sentence = len(cells) not in (shape.width, shape.width - 1) and set(ends) != set(cells[:2])
    if layout.delimiter == SPACE and is_a_sentence:
        return False
    over_numbers = [cells[i] for i in shape.numeric if i < len(cells) and cells[i].strip()]
    if request.header or not all(map(looks_numeric, over_numbers)):
        return True
    # Nothing but its words tells this row from the others, and "u,v" may be just an edge.
    if over_numbers or any(_is_like_the_ids(end, layout.body) for end in ends):
        return all(map(known.names_an_end, ends)) and not any(map(evidence.recurs, ends))
    return all(map(known.names_an_end, ends)) or not any(map(evidence.recurs, ends))


def _is_like_the_ids(name: str, body: list[Row]) -> bool:
    """Tell whether a name such as "node1" has namesakes such as "node7" below it."""
    stem = name.strip().rstrip("0123456789")
    ids = (cell.strip() for _, cells in body for cell in cells[:2])
    return stem != name.strip() and any(
        each.removeprefix(stem).isdecimal() for each in ids if each.startswith(stem)
    )


def _is_data(cells: list[str], shape: Shape, evidence: Evidence) -> bool:
    """Tell whether a row is surely one of the table's own."""
    content = filled(cells)
    if all(map(looks_numeric, content)) and len(content) > 1:
        return True
    if len(content) < 2 or not shape.fits(cells):
        return False
    return bool(shape.numeric - {1}) or any(map(evidence.recurs, content[:2]))


def _is_title(cells: list[str], delimiter: str, shape: Shape, evidence: Evidence) -> bool:
    content = filled(cells)
    if len(content) < 2:
        return shape.width > 1
    if len(cells) == shape.width or all(map(looks_numeric, content)):
        return False
    if len(cells) == shape.width - 1 and evidence.request.header:
        return False
    has_ids = all(looks_numeric(cells[i]) for i in shape.numeric if i < 2)
    is_edge = has_ids and (0 in shape.numeric or any(map(evidence.recurs, content[:2])))
    # In a table with separators, a short row of several cells is no sentence.
    return not is_edge and (
        delimiter == SPACE or len(cells) > shape.width or not has_ids or " " in cells[1]
    )


def _is_header(layout: Layout, evidence: Evidence) -> bool:
    """Judge a first row that has no known names."""
    (_, first), *below = layout.body
    if not below:  # a lone row of many words is a header that has lost its table
        return len(first) > 3 and not any(map(looks_numeric, first))
    numeric = Shape.of(below, layout.shape.width).numeric
    by_position = [str(i) for i in range(len(first))]
    if first == ["", *by_position[:-1]] or (first == by_position and not numeric & {0, 1}):
        return True  # pandas numbers the columns that have no names
    if any(map(looks_numeric, first)) or any(map(evidence.recurs, first[:2])):
        return False
    if any(i < len(first) and not is_missing(first[i]) for i in numeric) or evidence.is_of_vertices:
        return True
    if len(first) > 1:
        layout.doubt = (
            f"the first row, {listing(first)}, could be column names or an edge: pass --header or "
            "--no-header (header=)"
        )
    return "(" not in first[0] and len(first) == 1  # the name of a lone column of WKT


def _with_header_in_comment(
    head: bytes, sample: list[Row], plain: Layout, evidence: Evidence
) -> Layout | None:
    """Take "# source target" for the header, if it is the last comment above the rows."""
    first_line = sample[0][0]
    above = head[: rows.offset_of(head, first_line - 1)].strip().rpartition(b"\n")[2]
    text = above.decode(errors="replace").strip()
    for content in (text.lstrip(comments.MARKS + " \t"), text):
        _, cells = next(rows.records(content, plain.delimiter, strict=False), (0, []))
        layout = Layout(plain.delimiter, plain.shape, sample, first_line - 1, cells)
        layout.is_recognised = True
        if len(cells) == plain.width and _recognise(layout, evidence):
            return layout
    return None


def _judge_header(layout: Layout, evidence: Evidence) -> None:
    """Allow for R's row names, and for a second line of the header, such as types or units."""
    header = layout.header or []
    body = layout.body
    numbers = [cells[0] for _, cells in body]
    is_one_short = len(header) == layout.shape.width - 1 and any(cells[-1] for _, cells in body)
    if is_one_short and len(set(numbers)) == len(numbers) and numbers[:2] == ["1", "2"]:
        layout.header = ["", *header]
    if len(body) < 2:
        return
    (line, second), *below = body
    numeric = Shape.of(below, layout.width).numeric
    are_words = not any(map(looks_numeric, second))
    over_numbers = any(i < len(second) and not is_missing(second[i]) for i in numeric)
    are_types = all(_TYPE_WORDS.fullmatch(cell.strip()) for cell in second)
    is_new = not any(evidence.recurs(cell) for cell in second[:2] if second.count(cell) == 1)
    ids_are_numbers = bool(numeric & {0, 1})
    if are_words and is_new and ((over_numbers and ids_are_numbers) or are_types):
        layout.notices.append(
            f"{evidence.place(line)}, {listing(second, 4)}, is no edge, and was skipped"
        )
        layout.titles.append(body[0])
        layout.body = below
        layout.skip = below[0][0] - 1


def _judge_headerless(layout: Layout, evidence: Evidence) -> None:
    """Notice a bare matrix, and titles that may have been meant as more."""
    request = evidence.request
    body = [cells for _, cells in layout.body]
    width = layout.width
    is_square = len(body) == width and all(len(cells) == width for cells in body)
    if request.format == "matrix":
        layout.is_matrix = True
    elif request.format is None and request.source is None and not evidence.is_of_vertices:
        has_no_loops = is_square and all(row[i].strip("0. ") == "" for i, row in enumerate(body))
        is_wide = width > WIDEST_EDGE_LIST and len(body) <= width
        is_shaped = is_wide or (is_square and width > 3) or (has_no_loops and width == 3)
        if is_shaped and all(looks_numeric(cell) or is_missing(cell) for cell in body[0]):
            layout.doubt = _MATRIX_OR_EDGES
    for line, cells in layout.titles[-1:]:
        others = re.split(r"[\s,;|]+", " ".join(cells).strip())
        if len(others) == width and known.endpoint_pairs(others):
            layout.header = others
            layout.is_recognised = layout.delimiter == "\t"  # spaces would give the same cells
            layout.titles.pop()
            layout.notices.append(
                f"{evidence.place(line)} has other separators than the rows, and was taken as "
                "their header"
            )
        elif len(others) == width or (len(filled(cells)) > 1 and layout.delimiter != SPACE):
            layout.notices.append(
                f"{evidence.place(line)}, {listing(filled(cells), 4)}, does not have the shape of "
                "the rows, and was skipped as a title"
            )
