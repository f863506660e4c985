"""The words of a text, found by whole-array steps: a loop over them would be ten times slower."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpuedge._caching import cached_property
from gpuedge._graph.arrow import from_array, scattered

QUOTE = ord('"')
NEWLINE = ord("\n")
SPACE = ord(" ")


class Words:
    """What white space parts, outside of double quotes.

    Parameters
    ----------
    text : bytes
        UTF-8.
    brackets : bytes
        Characters that are words by themselves. With any, a quotation may span lines, as in GML.
    first_line : int
        The number of the text's first line in its file.

    Attributes
    ----------
    starts, stops : arrays of shape (n_words,)
        Each word's bytes, with its quotes.
    """

    def __init__(self, text: bytes, brackets: bytes = b"", first_line: int = 1) -> None:
        self._text = text
        self._bytes = np.frombuffer(text, "uint8")
        self._first_line = first_line
        is_gap = self._bytes <= SPACE
        is_bare = None
        if b'"' in text:
            is_bare = ~np.logical_xor.accumulate(self._quotes(across_lines=bool(brackets)))
            is_gap &= is_bare
        # A word begins where a gap ends, and ends where one begins.
        is_gap = np.r_[True, is_gap, True]
        begins = is_gap[:-1] & ~is_gap[1:]
        ends = is_gap[1:] & ~is_gap[:-1]
        for bracket in brackets:
            at = np.flatnonzero(self._bytes == bracket)
            at = at if is_bare is None else at[is_bare[at]]
            for cut in (at[~is_gap[at]], at[~is_gap[at + 2]] + 1):
                begins[cut] = ends[cut] = True
        self.starts = np.flatnonzero(begins)
        self.stops = np.flatnonzero(ends)

    def _quotes(self, across_lines: bool) -> np.ndarray:
        """Mark the quotes that pair up. One that is left over in its line is a plain character."""
        is_quote = self._bytes == QUOTE
        if not across_lines:
            at = np.flatnonzero(is_quote)
            count = np.bincount(np.searchsorted(self._line_ends, at))
            is_quote[at[np.cumsum(count)[count % 2 == 1] - 1]] = False
        return is_quote

    def __len__(self) -> int:
        return len(self.starts)

    @cached_property
    def _line_ends(self) -> np.ndarray:
        return np.flatnonzero(self._bytes == NEWLINE)

    @cached_property
    def initials(self) -> np.ndarray:
        """(n_words,): the first byte of each."""
        return self._bytes[self.starts]

    def finals(self, words: np.ndarray) -> np.ndarray:
        """Return the last byte of each of some words."""
        return self._bytes[self.stops[words] - 1]

    @cached_property
    def bounds(self) -> np.ndarray:
        """(n_lines + 1,): line i, which may be blank, has the words from ``bounds[i]`` on."""
        return np.r_[0, np.searchsorted(self.starts, self._line_ends), len(self)]

    def filled_lines(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the first word, and the number of words, of each line that has any."""
        counts = np.diff(self.bounds)
        return self.bounds[:-1][counts > 0], counts[counts > 0]

    def line_of(self, word: int) -> int:
        """Return the number, in the file, of a word's line."""
        return self._first_line + int(np.searchsorted(self._line_ends, self.starts[word]))

    def text(self, words: np.ndarray, present: np.ndarray | None = None) -> Any:
        """Return some ascending words as Arrow, unquoted. Those not `present` are blank."""
        if present is not None:
            return scattered(self.text(words[present]), np.flatnonzero(present), len(words))
        starts = self.starts[words]
        stops = self.stops[words]
        is_quoted = (self._bytes[starts] == QUOTE) & (self._bytes[stops - 1] == QUOTE)
        is_quoted &= stops - starts > 1
        # An array of the words and of all that lies between them shares the text's memory.
        offsets = np.r_[0, np.c_[starts + is_quoted, stops - is_quoted].ravel()]
        buffers = [None, pa.py_buffer(offsets), pa.py_buffer(self._text)]
        spans = pa.Array.from_buffers(pa.large_string(), len(offsets) - 1, buffers)
        cells = spans.take(from_array(np.arange(1, len(spans), 2)))
        return pc.replace_substring(cells, '""', '"') if is_quoted.any() else cells
