"""CSV, TSV and white-space tables: edge lists, GMNS links and labelled matrices."""

from __future__ import annotations

import re
from itertools import islice

from gpuedge._errors import InputError
from gpuedge._graph.graph import Graph
from gpuedge._read import names as known
from gpuedge._read import rows
from gpuedge._read.cells import looks_numeric
from gpuedge._read.layout import Row, find_layout, find_matrix, usual_width
from gpuedge._read.matrix import from_cells
from gpuedge._read.request import Request
from gpuedge._read.source import Source
from gpuedge._read.streets.build import from_table
from gpuedge._read.table import Table

SAMPLE_ROWS = 200
_KINDS = {"\t": "tab", ";": "semicolon", ",": "comma", "|": "bar", rows.SPACE: "space"}
_SURE_COMMENT = rb"(?=[\s#%]|\Z)"


def detect(source: Source) -> bool:
    return True


def read(source: Source, request: Request) -> Graph:
    if re.match(r'\s*(<[?!a-zA-Z][^\n,;\t]*>\s*(<|\n)|[{\[]\s*["{\[])', source.head):
        raise InputError("this is XML, HTML or JSON, and not of a graph format that gpuedge reads")
    text, delimiter, sample = prepare(source.text)
    if request.format != "edges" and (matrix := find_matrix(sample, request)):
        names = [str(i) for i in range(matrix.width)]
        return from_cells(
            rows.split(text, delimiter, names, "", matrix.skip), matrix.header, request
        )
    prj = source.companion(".prj") if b"LINESTRING" in text[: 2**16] else None  # as GDAL writes it
    table = edge_table(text, delimiter, sample, request)
    return from_table(table, request, prj and prj.decode(errors="replace"))


def edge_table(text: bytes, delimiter: str, sample: list[Row], request: Request) -> Table:
    """Split prepared text into columns, named by its header if it has one."""

    def comes_again(cell: str) -> bool:
        edge = rb'\s"' + re.escape(delimiter.encode())
        pattern = rb"(?<![^%b])%b(?![^%b])" % (edge, re.escape(cell.strip().encode()), edge)
        return bool(cell.strip()) and len(list(islice(re.finditer(pattern, text[: 2**24]), 2))) > 1

    layout = find_layout(sample, request, comes_again)
    table = rows.split(
        text, delimiter, layout.names, f"{_KINDS[delimiter]}-separated text", layout.skip
    )
    table.named = layout.header is not None
    return table


def prepare(text: bytes) -> tuple[bytes, str, list[Row]]:
    """Blank out comments; return the text, its delimiter and its first rows."""
    if stated := re.match(rb'"?sep=([\t;,|])"?(?=\n)', text):
        text = text[stated.end() :]
    if re.search(rb"\{('weight': [^,}]+)?\}\n", text[:4096]):  # NetworkX's write_edgelist
        text = re.sub(rb" \{(?:'weight':( [^,}]+))?\}", rb"\1", text)
    plain = rows.blank_out(text, b"#%", _SURE_COMMENT)
    delimiter = stated[1].decode() if stated else _delimiter(plain)
    sample = _sample(plain, delimiter)
    if not sample:
        raise InputError("there are only comments and blank lines in the file")
    width = usual_width(sample)

    # "#tag" may be a name, but not among ids that are numbers, or in a row of another shape.
    marked = [cells for _, cells in sample if cells[0].lstrip().startswith(("#", "%"))]
    others = [cells for _, cells in sample if cells not in marked]
    numeric = sum(looks_numeric(cells[0]) for cells in others) * 2 >= max(len(others), 1)
    if plain is not text or marked:
        if numeric or (others and any(len(cells) != width for cells in marked)):
            plain = rows.blank_out(plain, b"#%")
        plain = _uncomment_header(text, plain, delimiter, width)
    if not (sample := _sample(plain, delimiter)):
        raise InputError("there are only comments and blank lines in the file")
    return plain, delimiter, sample


def _uncomment_header(text: bytes, plain: bytes, delimiter: str, width: int) -> bytes:
    """Restore "# source target" if it is the last comment above rows that have no header."""
    blank = len(plain[:4096]) - len(plain[:4096].lstrip(b"\n"))
    comments = [line for line in text[:65536].split(b"\n")[:blank] if line.strip()]
    if not comments or any(
        known.endpoint_pairs(cells) for _, cells in _sample(plain, delimiter)[:1]
    ):
        return plain
    line = comments[-1].lstrip(b"#% \t")
    cells = next(rows.records(line.decode(errors="replace"), delimiter, strict=False), (0, []))[1]
    named = len(cells) == width and known.endpoint_pairs(cells)
    return b"\n" * (blank - 1) + line + plain[blank - 1 :] if named else plain


def _sample(text: bytes, delimiter: str) -> list[Row]:
    head = text[: 2**20]
    head = head[: head.rfind(b"\n") + 1] if len(head) < len(text) else head
    return list(islice(rows.records(head.decode(), delimiter, strict=False), SAMPLE_ROWS))


def _delimiter(text: bytes) -> str:
    """Return the delimiter that splits most rows alike. In a tie, the rarer in text wins."""
    shares = {}
    samples = {}
    for delimiter in _KINDS:
        if delimiter != rows.SPACE and delimiter.encode() not in text[: 2**20]:
            continue
        try:
            sample = samples[delimiter] = _sample(text, delimiter)
        except InputError:
            continue
        header = [cells for _, cells in sample[:1] if delimiter != rows.SPACE]
        if header and known.endpoint_pairs(header[0]) and len(sample[-1][1]) > 1:
            return delimiter
        if sample and (width := usual_width(sample)) > 1:
            # Titles come first, so the later half speaks for the file.
            later = sample[len(sample) // 2 :]
            shares[delimiter] = sum(
                len(cells) == width or (delimiter != rows.SPACE and len(cells) > 1)
                for _, cells in later
            ) / len(later)
    if not shares:
        return ","
    best = next(
        delimiter for delimiter, share in shares.items() if share >= 0.9 * max(shares.values())
    )
    if best in ",\t" and shares.get(rows.SPACE, 0) >= 0.9:
        # Spaces part the numbers of "1 2 0,5", and of "1 2<tab>3".
        spaced = samples[rows.SPACE][len(samples[rows.SPACE]) // 2 :]
        decimal = r"[-+]?\d+([.,]\d+)?([eE][-+]?\d+)?"
        numbers = all(
            re.fullmatch(decimal, cell)
            for _, cells in spaced
            for cell in cells[2 if best == "," else 0 :]
        )
        ends = not any("," in cell for _, cells in spaced for cell in cells[:2])
        if (
            numbers
            and ends
            and usual_width(spaced) > usual_width(samples[best])
            and not known.endpoint_pairs(samples[best][0][1])
        ):
            return rows.SPACE
    return best
