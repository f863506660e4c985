"""What a table's first rows are: titles, column names, a matrix's labels, or data."""

from __future__ import annotations

import re

from gpuedge._read import names as known
from gpuedge._read.cells import is_missing, looks_like_wkt, looks_numeric
from gpuedge._read.matrix import label_key
from gpuedge._read.request import Request, listing
from gpuedge._read.text import comments, rows
from gpuedge._read.text.comments import Shape
from gpuedge._read.text.layout import TITLE_ROWS, Evidence, Layout, filled
from gpuedge._read.text.rows import SPACE, Row

WIDEST_EDGE_LIST = 20
"""A table of numbers with more columns than this, and no names, may be a matrix."""
_TYPE_WORDS = re.compile(
    r"<?(int(eger)?|float|double|dbl|real|num(ber|eric)?|str(ing)?|text|chr|char|bool(ean)?|long"
    r"|object|(var)?char)\d*>?|[-=+: ]*",
    re.I,
)
EDGE_CELLS = 3
"""Two ends and a weight."""
JUDGED_ROWS = 5
"""Of a matrix, whose cells must be mostly numbers."""
_YEAR = re.compile(r"(19|20)\d\d")
_LETTERED = re.compile(r"[ _-][A-Za-z]")
MATRIX_OR_EDGES = (
    "this could be an adjacency matrix or a list of edges: pass --format matrix or --format edges "
    "(format=)"
)


def find_header(sample: list[Row], delimiter: str, shape: Shape, evidence: Evidence) -> Layout:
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
    labels = filled(layout.labels)
    body = [cells for _, cells in layout.body if len(cells) > 1]
    if len(labels) < 2 or len(body) < 2 or layout.top_is_a_row:
        return False
    side = [label_key(cells[0]) for cells in body]
    if request.format == "matrix":
        return len(labels) >= len(filled(body[0])) - 1
    amounts = [cell for cells in body[:JUDGED_ROWS] for cell in cells[1:] if not is_missing(cell)]
    are_amounts = 2 * sum(map(looks_numeric, amounts)) > len(amounts) or not amounts
    # A headerless "a, b, 1" also has a word in its corner, but labels are all of one kind.
    kinds = {looks_numeric(label) for label in labels if not known.is_total(label)}
    n_shared = len(set(side) & set(map(label_key, labels)))
    is_whole = n_shared == len(labels) or not top[0].strip() or len(kinds) == 1
    are_distinct = len({cells[0] for cells in body}) == len(body)
    if not (are_amounts and are_distinct and is_whole and 2 * n_shared > len(side)):
        return False
    if len(labels) < len(side) and labels == _positions(labels) and side == _positions(side):
        layout.doubt = MATRIX_OR_EDGES  # pandas numbers the rows and columns of any frame so
    return True


def _positions(cells: list[str]) -> list[str]:
    return [str(i) for i in range(len(cells))]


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
    if not all(_YEAR.fullmatch(cell.strip()) for cell in over_numbers):
        return all(map(known.names_an_end, ends)) and not any(map(evidence.recurs, ends))
    if any(_is_like_the_ids(end, layout.body) for end in ends):
        return False
    return all(map(known.names_an_end, ends)) or not any(map(evidence.recurs, ends))


def _is_like_the_ids(name: str, body: list[Row]) -> bool:
    """Tell whether a name such as "node1" or "Gate A" has namesakes such as "node7" below it."""
    stem = _stem(name)
    ids = (cell for _, cells in body for cell in cells[:2])
    return stem != name.strip() and any(_stem(each) == stem != each.strip() for each in ids)


def _stem(name: str) -> str:
    text = name.strip()
    return text[:-1] if _LETTERED.fullmatch(text[-2:]) else text.rstrip("0123456789")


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
    if not all(looks_numeric(cells[i]) for i in shape.numeric if i < 2):
        return True  # it has words where the ids are numbers
    if 0 in shape.numeric or any(map(evidence.recurs, content[:2])):
        return False
    # In a table with separators, a short row of single words is an edge that lacks something.
    return delimiter == SPACE or len(cells) > shape.width or " " in cells[1]


def _is_header(layout: Layout, evidence: Evidence) -> bool:
    """Judge a first row that has no known names."""
    (_, first), *below = layout.body
    if not below:  # a lone row of many words is a header that has lost its table
        return len(first) > EDGE_CELLS and not any(map(looks_numeric, first))
    numeric = Shape.of(below, layout.shape.width).numeric
    is_numbered = first == _positions(first) and not numeric & {0, 1}
    if is_numbered or first == ["", *_positions(first[1:])]:
        return True  # pandas numbers the columns that have no names
    shapes = (i for _, row in below for i, c in enumerate(row[: len(first)]) if looks_like_wkt(c))
    if (shape := next(shapes, None)) is not None:
        return bool(first[shape].strip()) and not looks_like_wkt(first[shape])
    if any(map(looks_numeric, first)) or any(map(evidence.recurs, first[:2])):
        return False
    if any(i < len(first) and not is_missing(first[i]) for i in numeric) or evidence.is_of_vertices:
        return True
    if len(first) > 1:
        layout.doubt = (
            f"the first row, {listing(first)}, could be column names or an edge: pass --header or "
            "--no-header (header=)"
        )
    return False


def with_header_in_comment(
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


def judge_header(layout: Layout, evidence: Evidence) -> None:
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
    are_words = not any(looks_numeric(cell) or looks_like_wkt(cell) for cell in second)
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


def judge_headerless(layout: Layout, evidence: Evidence) -> None:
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
        is_shaped = (
            is_wide or (is_square and width > EDGE_CELLS) or (has_no_loops and width == EDGE_CELLS)
        )
        if is_shaped and all(looks_numeric(cell) or is_missing(cell) for cell in body[0]):
            layout.doubt = MATRIX_OR_EDGES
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
