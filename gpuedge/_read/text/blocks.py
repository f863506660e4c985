"""Cutting a file of edges into blocks of rows, which can be read apart and by the same rules."""

from __future__ import annotations

import mmap
import os
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, NamedTuple

from gpuedge._errors import IndivisibleError, InputError
from gpuedge._read.request import Request
from gpuedge._read.source import Source, open_source
from gpuedge._read.text.accounting import Reading, split_all
from gpuedge._read.text.layout import Layout
from gpuedge._read.text.weighing import choose_layout

LONGEST_QUOTE = 2**16
"""Bytes. A block goes on while a quotation is open, but a mark that is not closed by then is one
such as in 5" pipe."""
FIRST_BYTES = 2**12
"""These tell plain text from what is packed, or in UTF-16."""


class Block(NamedTuple):
    """Some whole rows of a file."""

    path: str
    layout: Layout | None = None
    """None if the block is the whole file, which may then be packed, and in any encoding."""
    start: int = 0
    stop: int = 0
    lines_before: int = 0
    is_last: bool = True

    def read(self, request: Request) -> Reading:
        """Split the rows into columns of text."""
        if self.layout is None:
            return choose_layout(open_source(self.path, request).text, request)[1]
        layout = self.layout
        if self.start:
            layout = replace(layout, skip=0, titles=[], notices=[])
        return split_all(self.text(request), layout, self._place, self.is_last)

    def text(self, request: Request) -> bytes:
        """Return the lines as UTF-8. A code page cannot be guessed from a part of the file."""
        with open(self.path, "rb") as file:
            file.seek(self.start)
            data = file.read(self.stop - self.start)
        try:
            if not data.isascii():
                data.decode(request.encoding or "utf-8")
        except UnicodeDecodeError as error:
            place = self._place(data.count(b"\n", 0, error.start) + 1)
            raise (InputError if request.encoding else IndivisibleError)(
                f"{place} is not valid {request.encoding or 'UTF-8'}: set --encoding (encoding=)"
            ) from None
        return Source(self.path, data, request.encoding).text

    def _place(self, line: int) -> str:
        return f"line {self.lines_before + line}"


def cut(path: str, request: Request, size: int) -> list[Block]:
    """Return blocks of about `size` bytes; or just one, if the file is small or no plain text."""
    with open(path, "rb") as file:
        if os.path.getsize(path) < 2 * size or not _is_plain(file.read(FIRST_BYTES), request):
            return [Block(path)]
        file.seek(0)
        blocks = list(_spans(path, file, size))
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as whole:
            layout, _ = choose_layout(blocks[0].text(request), request, whole=whole)
    return [block._replace(layout=layout) for block in blocks]


def _is_plain(start: bytes, request: Request) -> bool:
    """Tell whether every line feed ends a line, and the separator is one byte."""
    has_plain_lines = b"\0" not in start and b"\r" not in start.replace(b"\r\n", b"").rstrip()
    try:
        is_like_ascii = b'\n"'.decode(request.encoding or "ascii") == '\n"'
    except (LookupError, UnicodeError):
        return False
    return has_plain_lines and is_like_ascii and len((request.delimiter or "").encode()) <= 1


def _spans(path: str, file: IO[bytes], size: int) -> Iterator[Block]:
    total = os.path.getsize(path)
    lines_before = 0
    while (start := file.tell()) < total:
        # The last block is never short, so that it has all of any footer.
        data = file.read(size if total - start >= 2 * size else -1) + file.readline()
        n_quotes = data.count(b'"')
        n_lines = data.count(b"\n")
        limit = min(file.tell() + LONGEST_QUOTE, total)
        while n_quotes % 2 and file.tell() < limit:
            n_quotes += file.readline().count(b'"')
            n_lines += 1
        yield Block(path, None, start, file.tell(), lines_before, file.tell() >= total)
        lines_before += n_lines
