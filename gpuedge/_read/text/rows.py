"""Splitting text into columns: Arrow where the rows are regular, Python's csv where not."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any, TypeAlias

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from gpuedge._errors import InputError
from gpuedge._graph.arrow import from_strings
from gpuedge._read.table import Table, require_dense

Row: TypeAlias = tuple[int, list[str]]
"""A line number, and the cells there."""
Place: TypeAlias = Callable[[int], str]
"""Words a line number for a message."""

SPACE = " "
"""As a delimiter: any run of spaces and tabs."""
LONGEST_CELL = 2**31 - 1

_WORD = re.compile(r'"((?:[^"]|"")*+)"(?!\S)|\S+')


def as_line(line: int) -> str:
    """The `Place` of a text file."""
    return f"line {line}"


def blank_out(text: bytes, starts: bytes) -> bytes:
    """Empty the lines that begin with one of some characters, keeping line numbers."""
    if not any(bytes([start]) in text for start in starts):
        return text
    return re.sub(rb"\n[ \t]*+[" + re.escape(starts) + rb"][^\n]*", b"\n", b"\n" + text)[1:]


def words(line: str) -> list[str]:
    """Split at white space, keeping quoted names whole."""
    if '"' not in line:
        return line.split()
    return [m[0] if m[1] is None else m[1].replace('""', '"') for m in _WORD.finditer(line)]


def records(
    text: str, delimiter: str, strict: bool = True, line: int = 1, place: Place = as_line
) -> Iterator[Row]:
    """Yield each row that is not blank, with the number of its first line, counted from `line`."""
    if delimiter == SPACE:
        numbered = enumerate(map(words, io.StringIO(text)), line)
        yield from ((n, cells) for n, cells in numbered if any(map(str.strip, cells)))
        return
    if delimiter != "\t" and '" ' in text:  # spaces after a closing quote are no part of the name
        mark = re.escape(delimiter)
        text = re.sub(rf'(?<=[^"{mark}\n]") ++(?=[{mark}\n]|\Z)', "", text)
    if len(text) > csv.field_size_limit():  # the limit is the process's, so it is only ever raised
        csv.field_size_limit(LONGEST_CELL)
    reader = csv.reader(
        io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict
    )
    first = line
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield line, cells
            line = first + reader.line_num
    except csv.Error as error:
        raise InputError(
            f"{place(line)}: a quotation mark is not closed where it should be ({error})"
        ) from None


def offset_of(text: bytes, n_lines: int) -> int:
    """Return where the text goes on after some lines."""
    start = 0
    for _ in range(n_lines):
        start = text.find(b"\n", start) + 1 or len(text)
    return start


def split(
    text: bytes,
    delimiter: str,
    names: list[str],
    kind: str,
    skip: int = 0,
    least: int = 0,
    place: Place = as_line,
) -> Table:
    """Return the text after `skip` lines as named columns of text.

    A row of fewer cells is filled with blanks, unless it has under `least`.
    """
    start = offset_of(text, skip)

    def slowly() -> Iterator[Row]:
        return records(text[start:].decode(), delimiter, line=skip + 1, place=place)

    width = len(names)
    columns = _by_arrow(text, start, delimiter, width)
    columns = columns or _by_python(slowly(), width, least, place)
    return Table(
        dict(zip(names, columns, strict=True)),
        kind,
        european=delimiter == ";",
        where=lambda row: place(next(islice(slowly(), row, None))[0]),
    )


def _by_arrow(text: bytes, start: int, delimiter: str, width: int) -> list[Any] | None:
    quoted = text.find(b'"', start) >= 0
    if quoted and (delimiter == SPACE or b'\n "' in text or b'%b "' % delimiter.encode() in text):
        return None
    if quoted and b'  "' in text:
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


def _by_python(rows: Iterator[Row], width: int, least: int, place: Place) -> list[Any]:
    flat: list[str] = []
    n_given = 0
    for line, cells in rows:
        n_given += len(cells)
        if len(cells) != width:
            if len(cells) < least or any(map(str.strip, cells[width:])):
                fields = "one field" if len(cells) == 1 else f"{len(cells):,} fields"
                raise InputError(f"{place(line)} has {fields}, where {width:,} are expected")
            require_dense(len(flat), n_given)
            cells = cells[:width] + [""] * (width - len(cells))
        flat += cells
    return [from_strings(flat[i::width]) for i in range(width)]
