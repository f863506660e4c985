"""Splitting text into columns: Arrow where the rows are regular, Python's csv where not."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from gpuedge._errors import InputError
from gpuedge._graph.arrow import from_strings
from gpuedge._read.table import Table

SPACE = " "
"""As a delimiter: any run of spaces and tabs."""

_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|\S+')


def blank_out(text: bytes, starts: bytes, follow: bytes = b"") -> bytes:
    """Empty the lines that begin with one of some characters, keeping line numbers."""
    if not any(bytes([start]) in text for start in starts):
        return text
    return re.sub(
        rb"\n[ \t]*[" + re.escape(starts) + b"]" + follow + rb"[^\n]*", b"\n", b"\n" + text
    )[1:]


def words(line: str) -> list[str]:
    """Split at white space, keeping quoted names whole."""
    if '"' not in line:
        return line.split()
    return [m[0] if m[1] is None else m[1].replace('""', '"') for m in _WORD.finditer(line)]


def records(text: str, delimiter: str, strict: bool = True) -> Iterator[tuple[int, list[str]]]:
    """Yield each row that is not blank, with the number of its first line."""
    if delimiter == SPACE:
        yield from (
            (n, cells) for n, line in enumerate(text.split("\n"), 1) if (cells := words(line))
        )
        return
    if delimiter != "\t":  # spaces after a closing quote are stray, not part of the name
        text = re.sub(rf'(?<=[^"{delimiter}\n]") +(?=[{delimiter}\n]|\Z)', "", text)
    reader = csv.reader(
        io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict
    )
    line = 1
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"line {line}: a quotation mark is not closed where it should be ({error})"
        ) from None


def split(text: bytes, delimiter: str, names: list[str], kind: str, skip: int = 0) -> Table:
    """Return the text after `skip` lines as named columns of text."""
    start = 0
    for _ in range(skip):
        start = text.find(b"\n", start) + 1 or len(text)

    def slowly() -> Iterator[tuple[int, list[str]]]:
        return records("\n" * skip + text[start:].decode(), delimiter)

    columns = _by_arrow(text, start, delimiter, len(names)) or _by_python(slowly(), len(names))
    return Table(
        dict(zip(names, columns, strict=True)),
        kind,
        european=delimiter == ";",
        where=lambda row: f"line {next(islice(slowly(), row, None))[0]}",
    )


def _by_arrow(text: bytes, start: int, delimiter: str, width: int) -> list[Any] | None:
    quoted = text.find(b'"', start) >= 0
    if quoted and (delimiter == SPACE or re.search(rb'[\n%b] +"' % delimiter.encode(), text)):
        return None
    if delimiter == SPACE:
        text = text[start:].replace(b"\t", b" ")
        start = 0
        while b"  " in text:
            text = text.replace(b"  ", b" ")
        text = text.replace(b"\n ", b"\n").replace(b" \n", b"\n").strip(b" ")
    names = [str(i) for i in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(text)[start:],
            pyarrow.csv.ReadOptions(column_names=names),
            pyarrow.csv.ParseOptions(delimiter=delimiter),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        return None
    if quoted and table.num_rows != text.count(b"\n", start) + (not text.endswith(b"\n")):
        return None  # Arrow lets an open quotation mark swallow the lines after it
    # A blank first cell may be a blank row, which only the slow way drops.
    first = pc.utf8_trim_whitespace(table[0])
    return table.columns if pc.min(pc.binary_length(first)).as_py() else None


def _by_python(rows: Iterator[tuple[int, list[str]]], width: int) -> list[Any]:
    columns: list[list[str]] = [[] for _ in range(width)]
    for line, cells in rows:
        if any(cell.strip() for cell in cells[width:]):
            raise InputError(f"line {line} has {len(cells)} fields, where {width} are expected")
        for column, cell in zip(columns, cells + [""] * (width - len(cells)), strict=False):
            column.append(cell)
    return [from_strings(column) for column in columns]
