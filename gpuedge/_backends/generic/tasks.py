"""Cutting rows into pieces, and running independent work."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np

from gpuedge._backends.generic import Operations
from gpuedge._backends.structures import Array

T = TypeVar("T")
TERMS_AT_ONCE = 128
"""Of a sum over pieces. With hundreds of columns, each term is half a megabyte."""


class Tasks(Operations):
    """Runs everything in turn, on the caller's thread."""

    n_threads = 1
    piece_values = 2**17
    """Values in one piece of a block: a megabyte, which stays in cache."""
    least_piece_rows = 1024
    """However wide the block, fewer rows would spend their time in Python."""

    def map(self, work: Callable[[Any], T], items: Iterable[Any]) -> list[T]:
        """Apply `work` to independent items, and return the results in order."""
        return [work(item) for item in items]

    def submit(self, work: Callable[[], T]) -> Callable[[], T]:
        """Start work that sends no messages, and return a function that waits for its result."""
        result = work()
        return lambda: result

    def map_rows(self, work: Callable[[slice], T], n: int, width: int = 1) -> list[T]:
        """Run `work` on each piece of n rows of `width` values, so that temporaries stay small.

        The pieces depend on the shape alone, and there is always at least one.
        """
        return self.map(work, self._pieces(n, width))

    def _pieces(self, n: int, width: int) -> list[slice]:
        step = max(self.piece_values // max(width, 1), self.least_piece_rows)
        return [slice(start, min(start + step, n)) for start in range(0, max(n, 1), step)]

    def sum_rows(self, work: Callable[[slice], Array], n: int, width: int = 1) -> np.ndarray:
        """Add up the results of `map_rows`, in order, and bring the total to the host."""
        pieces = self._pieces(n, width)
        total: list[Array] = []
        for start in range(0, len(pieces), TERMS_AT_ONCE):
            first, *rest = total + self.map(work, pieces[start : start + TERMS_AT_ONCE])
            total = [sum(rest, first)]
        return self.backend.to_host(total[0])

    def build_vector(self, formula: Callable[[slice], Array], n: int) -> Array:
        """Return n float64 values, which `formula` works out piece by piece."""
        vector = self.xp.empty(n)

        def fill(rows: slice) -> None:
            vector[rows] = formula(rows)

        self.map_rows(fill, n)
        return vector
