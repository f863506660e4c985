"""The tables of a GTFS feed, and the values in them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from gpuedge._errors import InputError, RowError
from gpuedge._read import names as known
from gpuedge._read.request import Request, listing
from gpuedge._read.source import Source
from gpuedge._read.text.weighing import read_table


class FeedTable:
    """One of a feed's files. Its faults name that file, and the line."""

    def __init__(self, source: Source, name: str, request: Request) -> None:
        self._name = name
        with self._naming():
            own = Request(delimiter=request.delimiter, decimal=request.decimal)
            self.table = read_table(source.text, own, is_of_vertices=True).table
        self._columns = {known.plain(column): column for column in self.table.columns}

    @classmethod
    def beside(cls, source: Source, name: str, request: Request) -> FeedTable | None:
        """Open another file of a feed. Return None if it is absent, or has no rows."""
        try:
            found = source.beside(name)
        except InputError as error:
            if "is empty" in str(error):
                return None
            raise InputError(f"{name}: {error}") from None
        has_rows = found is not None and b"\n" in found.text.strip()
        return cls(found, name, request) if found and has_rows else None

    @contextmanager
    def _naming(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            fault = self.table.describe(error) if isinstance(error, RowError) else error
            raise InputError(f"{self._name}: {fault}") from None

    def has(self, column: str) -> bool:
        """Tell whether there is such a column."""
        return known.plain(column) in self._columns

    def column(self, name: str) -> Any:
        """Return the table's own spelling of a column that it must have."""
        if not self.has(name):
            columns = listing(list(self.table.columns))
            raise InputError(f"{self._name} has no column {name!r}; its columns are {columns}")
        return self._columns[known.plain(name)]

    def distinct(self, column: str) -> tuple[list[str], np.ndarray]:
        """Return a column's distinct cells without spaces around them, and each row's index."""
        values, code = self.table.distinct(self.column(column))
        place: dict[str, int] = {}
        new_code = [place.setdefault(value.strip(), len(place)) for value in values]
        return list(place), np.array(new_code, "int64")[code]

    def parsed(self, column: str, parse: Callable[[str], Any], expected: str) -> np.ndarray:
        """Return a column as an array. `parse` raises a ValueError or KeyError on a bad cell."""
        values, code = self.distinct(column)
        results = []
        for number, value in enumerate(values):
            try:
                results.append(parse(value))
            except (ValueError, KeyError, OverflowError):
                fault = f"the {column} {value[:40]!r} is not {expected}"
                self.refuse(RowError(fault, int((code == number).argmax())))
        return np.array(results)[code]

    def numbers(self, column: str, decimal: str | None) -> np.ndarray:
        """Return a column of floats, with NaN for a blank."""
        name = self.column(column)
        with self._naming():
            return self.table.numbers(name, decimal)

    def refuse(self, error: RowError) -> None:
        """Raise a fault in one of the rows."""
        with self._naming():
            raise error
