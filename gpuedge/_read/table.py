"""What every reader makes first: named columns, with a row for each record."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from gpuedge._backends.placement import to_numpy
from gpuedge._errors import InputError, RowError
from gpuedge._graph.arrow import from_array, from_strings, is_text, to_array, whole
from gpuedge._graph.ids import library
from gpuedge._read.cells import as_numbers, as_text, is_missing, looks_numeric

SAMPLE_CELLS = 200
SPARE_VERTICES = 10**7
"""A header may declare this many vertices beyond those that its edges could touch."""
SPARE_CELLS = 5_000_000
BLANKS_PER_CELL = 50
"""A table may have that many blank cells, and this many more for each that the file gives."""


@dataclass
class Table:
    """Columns with one row per edge. Where the file gave no names they are "1", "2", ...

    With `parsed` false, cells are still text and ids that are integers become so.
    """

    columns: dict[Any, Any]
    kind: str
    named: bool = True
    parsed: bool = False
    european: bool = False
    where: Callable[[int], str] | None = None
    skipped: str = ""
    """What was left out, as `counted` words it."""
    has_default_weight: bool = False
    """Whether the format gives 1 to an edge that has no weight."""
    index: Any = None
    """The index of the user's pandas frame."""

    @property
    def n_rows(self) -> int:
        """The length of the first column."""
        return len(next(iter(self.columns.values())))

    def sample(self, name: Any) -> list[str]:
        """Return a column's first cells as text."""
        column = self.columns[name]
        column = column.head(SAMPLE_CELLS) if hasattr(column, "head") else column[:SAMPLE_CELLS]
        return ["" if cell is None else str(cell).strip() for cell in _cells(column)]

    def may_be_text(self, name: Any) -> bool:
        """Tell, without looking at its cells, whether a column on the host could hold words."""
        column = self.columns[name]
        if library(column) == "pyarrow":
            return is_text(column)
        kind = getattr(getattr(column, "dtype", None), "kind", "O")
        return kind in "OUT" and library(column) != "cudf"

    def numeric(self, name: Any) -> bool:
        """Tell whether most of a column is numbers."""
        cells = [cell for cell in self.sample(name) if cell]
        return 2 * sum(map(looks_numeric, cells)) >= max(len(cells), 1)

    def numbers(self, name: Any, decimal: str | None) -> np.ndarray:
        """Return a column as floats, (n_rows,), with NaN where a number is missing."""
        column = _on_host(self.columns[name])
        if not len(column):
            return np.zeros(0)
        if library(column) != "pyarrow":
            cells = to_numpy(column)
            if cells.dtype.kind in "iuf":
                return cells.astype(float)
        elif pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
            return to_array(whole(column).cast(pa.float64(), safe=False).fill_null(np.nan))
        elif is_text(column) and not self.european and decimal != ",":
            with suppress(pa.ArrowInvalid, RowError):  # the quick way, if no cell is blank
                return to_array(column.cast(pa.float64()))
        values, code = self.distinct(name)
        is_absent = np.array([is_missing(value) for value in values], bool)
        filled = from_strings(["0" if no else v for v, no in zip(values, is_absent, strict=True)])
        try:
            parsed = as_numbers(filled, f"value in column {name!r}", decimal, self.european)
        except RowError as error:
            raise RowError(error.fault, int((code == error.row).argmax())) from None
        return np.where(is_absent, np.nan, parsed)[code]

    def distinct(self, name: Any) -> tuple[list[str], np.ndarray]:
        """Return a column's distinct cells as text, blank if missing; and each row's index."""
        column = _on_host(self.columns[name])
        if library(column) == "pyarrow" and not (
            pa.types.is_nested(column.type) or "binary" in str(column.type)
        ):
            encoded = whole(column.cast(pa.large_string())).dictionary_encode("encode")
            values = [cell or "" for cell in encoded.dictionary.to_pylist()]
            if pa.types.is_floating(column.type):
                values = ["" if value == "nan" else value for value in values]
            return values, to_array(encoded.indices).astype("int32", copy=False)
        if library(column) == "pandas" and column.dtype != object:
            code, found = column.factorize(use_na_sentinel=False)
            return [as_text(cell) for cell in found], code.astype("int32")
        place: dict[str, int] = {}
        code = [place.setdefault(as_text(cell), len(place)) for cell in _cells(column)]
        return list(place), np.array(code, "int32")

    def describe(self, error: RowError) -> str:
        """Word a fault in a row, with its place in the file if that is known."""
        return str(error) if self.where is None else f"{self.where(error.row)}: {error.fault}"

    @contextmanager
    def rows_named(self) -> Iterator[None]:
        """Reword a fault in a row so that it names the place in the file."""
        try:
            yield
        except RowError as error:
            if self.where is None:
                raise
            raise InputError(self.describe(error)) from None


def _on_host(column: Any) -> Any:
    if library(column) == "cupy":
        return to_numpy(column)
    return column.to_arrow() if library(column) in ("cudf", "polars") else column


def _cells(column: Any) -> list[Any]:
    column = _on_host(column)
    return list(column.to_pylist() if library(column) == "pyarrow" else column)


class Layer(NamedTuple):
    """A table, with its column of shapes and their reference system if it has any."""

    table: Table
    geometry: Any = None
    crs: Any = None


def from_lists(kind: str, columns: dict[str, Any], noun: str = "edge") -> Table:
    """Make a table of a parser's output: lists of text, or NumPy or Arrow arrays."""
    arrow = {name: from_strings(c) if isinstance(c, list) else c for name, c in columns.items()}
    arrow = {name: from_array(c) if isinstance(c, np.ndarray) else c for name, c in arrow.items()}
    return Table(arrow, kind, where=lambda row: f"{noun} number {row + 1}")


def counted(skipped: dict[str, int]) -> str:
    """Word the numbers of things that were left out, for the summary."""
    parts = [f"{count:,} {thing}{'s' * (count > 1)}" for thing, count in skipped.items() if count]
    return f", without {' and '.join(parts)}" if parts else ""


def numbered(count: int, n_edges: int, first: int = 1) -> np.ndarray:
    """Return the vertices that a header declares."""
    if not 0 <= count <= 2 * n_edges + SPARE_VERTICES:
        raise InputError(
            f"the header claims {count:,} vertices, far more than {n_edges:,} edges can touch"
        )
    return np.arange(first, first + count)


def require_count(found: int, declared: int, what: str = "edges") -> None:
    """Refuse a file whose header and body disagree."""
    if found != declared:
        hint = ": is the file truncated?" if found < declared else ""
        raise InputError(f"the header declares {declared:,} {what}, but there are {found:,}{hint}")


def require_dense(n_cells: int, n_given: int) -> None:
    """Refuse a table whose blanks would take memory out of all proportion to the file."""
    if n_cells > SPARE_CELLS + BLANKS_PER_CELL * n_given:
        raise InputError(
            f"the records have so many different fields that a table of them would be {n_cells:,} "
            "cells, nearly all blank"
        )
