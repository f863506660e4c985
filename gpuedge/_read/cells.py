"""Turning columns of text into ids and numbers."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpuedge._errors import RowError
from gpuedge._graph.arrow import first_true, from_array, from_strings, to_array
from gpuedge._graph.shapes import hex_header

NUMBER = r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?"
_LOOSE = re.compile(r"[-+\u2212]?(\d[\d.,'\u2019\u00a0\u202f ]*|[.,]\d+)([eE][-+]?\d+)?")
SPREADSHEET_ERRORS = ("#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!")
_MARKS = r"na|n/a|nan|<na>|null|none|nil|\\n|#n/a|[-.?–—]|--|\.\.\.?"
_MISSING = re.compile(f"({_MARKS})?", re.I)
MISSING_PATTERN = rf"(?i)^\s*({_MARKS})?\s*$"
_WHOLE = r"-?(0|[1-9]\d*)(\.0*|,0{1,2})?|-?\d(\.\d+)?(e\+\d\d|E\+0\d)"
"""An integer as pandas, NumPy or R may write it: 2, 2.0 or 2e+00."""
_ROUNDED = r"\d([.,]\d{1,5})?E\+[1-9]\d"
"""A spreadsheet shows a long number so, and saves what it shows."""
_SURE_POINT = r".*,.*\..*|.*,.*,.*"
_SURE_COMMA = r".*\..*,.*|[-+]?\d+(\.\d{3}){2,}"
"""Numbers whose marks for thousands give the decimal mark away."""
_UNCLEAR = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"
_WKT = re.compile(r"\s*(SRID=\d+;)?(MULTI)?(POINT|LINESTRING|POLYGON)[ ZM]*(\(|EMPTY)", re.I)
_LINE = re.compile(r"(SRID=\d+;)?\s*(MULTI)?LINESTRING\s*(Z|M|ZM)?\s*(\(|EMPTY)", re.I)
_NO_ID = re.compile(r"[][=;{}()<>]|^[-+]?\d*\.\d+$")
"""Punctuation of other formats, and fractions."""
ADJACENCY_ADVICE = "if each line lists a vertex and its neighbours, pass --format adjlist"
FIRST_CELLS = 100
"""A quick look at these spares most columns a slow one at all."""


def looks_numeric(cell: str) -> bool:
    """Tell whether a cell is a number in some country's spelling."""
    return _LOOSE.fullmatch(cell.strip()) is not None


def looks_like_wkt(cell: str) -> bool:
    """Tell whether a cell begins as a shape does, in WKT or hexadecimal WKB."""
    return _WKT.match(cell) is not None or hex_header(cell) is not None


def looks_like_line(cell: str) -> bool:
    """Tell whether that shape is a line."""
    header = hex_header(cell)
    return _LINE.match(cell) is not None if header is None else header.is_line


def could_be_adjacency(rows: Iterable[Sequence[str]]) -> bool:
    """Tell whether rows could each list a vertex and its neighbours: ids alone, and none twice."""
    listed = [filled for cells in rows if (filled := [c.strip() for c in cells if c.strip()])]
    if len({cells[0] for cells in listed}) < len(listed):
        return False
    if any(len(set(cells[1:])) < len(cells[1:]) for cells in listed):
        return False
    return not any(_NO_ID.search(cell[:100]) for cells in listed for cell in cells)


def as_text(cell: Any) -> str:
    """Return any value as text, which is blank if the value is missing."""
    text = str(cell)
    is_missing = cell is None or (not isinstance(cell, str) and text in ("nan", "<NA>", "NaT"))
    return "" if is_missing else text


def _matches(column: Any, pattern: str) -> Any:
    return pc.match_substring_regex(column, f"^({pattern})$")


def _any(mask: Any) -> bool:
    return bool(pc.any(mask).as_py())


def is_missing(cell: str) -> bool:
    """Tell whether a cell is blank, or holds one of the usual marks for a missing number."""
    return _MISSING.fullmatch(cell.strip()) is not None


def as_ids(columns: list[Any], roles: tuple[str, ...], as_typed: bool = False) -> list[Any]:
    """Return integers if every id is written as one in the usual way, and otherwise text.

    Ids that are `as_typed` in a table, and not declared, may have been through pandas, R or a
    spreadsheet. There 2.0 is 2 if all are whole numbers, and marks of missing values are errors.
    """
    columns = [pc.utf8_trim_whitespace(column) for column in columns]
    for column, role in zip(columns, roles, strict=True):
        if column.null_count or pc.min(pc.binary_length(column)).as_py() == 0:
            raise RowError(
                f"the {role} is missing",
                first_true(pc.or_kleene(column.is_null(), _matches(column, ""))),
            )
    numbers = []
    for column in columns:
        if as_integers(column[:FIRST_CELLS]) is None or (number := as_integers(column)) is None:
            return _as_typed(columns, roles) if as_typed else columns
        numbers.append(number)
    return numbers


def _as_typed(columns: list[Any], roles: tuple[str, ...]) -> list[Any]:
    for column, role in zip(columns, roles, strict=True):
        if _any(is_marked := pc.starts_with(column, "#")):
            is_error = pc.is_in(column, from_strings(SPREADSHEET_ERRORS))
            _refuse(column, pc.and_(is_marked, is_error), role, "is missing")
    # A column of numbers may have missing values, whatever the other column holds.
    spelled = f"{_WHOLE}|{_ROUNDED}"
    are_whole = []
    for column, role in zip(columns, roles, strict=True):
        if not pc.all(_matches(column[:FIRST_CELLS], f"{spelled}|(?i:{_MARKS})")).as_py():
            are_whole.append(False)
            continue
        is_number = _matches(column, spelled)
        is_mark = _matches(column, f"(?i:{_MARKS})")
        has_numbers = any(_any(_matches(each[:FIRST_CELLS], spelled)) for each in columns)
        are_whole.append(has_numbers and pc.all(pc.or_(is_number, is_mark)).as_py())
        if are_whole[-1]:
            _refuse(column, is_mark, role, "is missing")
            _refuse(column, _matches(column, _ROUNDED), role, "was rounded by a spreadsheet")
    if not all(are_whole):
        return columns
    plain = [pc.replace_substring_regex(column, r"[.,]0*$", "") for column in columns]
    numbers = [as_integers(column) for column in plain]
    for i in (i for i, number in enumerate(numbers) if number is None):
        values = to_array(pc.replace_substring(plain[i], ",", ".").cast(pa.float64()))
        if (abs(values) >= 2**53).any() or (values % 1).any():
            return columns
        numbers[i] = from_array(values.astype("int64"))
    return numbers


def _refuse(column: Any, is_faulty: Any, role: str, fault: str) -> None:
    if _any(is_faulty):
        row = first_true(is_faulty)
        raise RowError(f"the {role} {fault} ({column[row].as_py()!r})", row)


def as_integers(column: Any) -> Any:
    """Return a text column as integers, if that alters no cell: 007 and +7 are not 7."""
    try:
        numbers = column.cast(pa.int64())
    except pa.ArrowInvalid:
        return None
    return numbers if numbers.cast(column.type).equals(column) else None


def as_numbers(
    column: Any, role: str, decimal: str | None = None, european: bool = False
) -> np.ndarray:
    """Parse numbers with either decimal mark, and refuse those that could be read both ways.

    `european` says that the file's style, such as semicolons, suggests decimal commas.
    """
    if decimal != "," and not european:
        try:
            return to_array(column.cast(pa.float64()), role)
        except pa.ArrowInvalid:
            pass
    text = _without_spaces(column)
    decimal = decimal or decimal_mark(text, role, european)
    thousands = "," if decimal == "." else "."
    grouped = _matches(text, rf"[-+]?[1-9]\d{{0,2}}([{thousands}]\d{{3}})+([{decimal}]\d*)?")
    stray = pc.and_not(pc.match_substring(text, thousands), grouped)
    text = pc.replace_substring(pc.replace_substring(text, thousands, ""), decimal, ".")
    if _any(
        faulty := pc.or_kleene(text.is_null(), pc.or_(stray, pc.invert(_matches(text, NUMBER))))
    ):
        cell = (column[row := first_true(faulty)].as_py() or "").strip()
        raise RowError(
            f"the {role} {cell[:40]!r} is not a finite number"
            if cell
            else f"the {role} is missing",
            row,
        )
    return to_array(text.cast(pa.float64()), role)


def _without_spaces(column: Any) -> Any:
    """Drop spaces and apostrophes, around numbers and between their thousands."""
    text = pc.replace_substring(pc.utf8_trim_whitespace(column), "\u2212", "-")
    return pc.replace_substring_regex(text, r"(\d)['\x{2019}\x{a0}\x{202f} ](\d{3})", r"\1\2")


def telling_numbers(column: Any) -> list[str]:
    """Return a few cells that tell `decimal_mark` all that the whole column would."""
    text = _without_spaces(column)
    text = text.filter(pc.match_substring_regex(text, "[.,]"))
    unclear = _matches(text, _UNCLEAR)
    kinds = [_matches(text, _SURE_POINT), _matches(text, _SURE_COMMA)]
    for mark in ".,":
        is_marked = pc.match_substring(text, mark)
        kinds += [is_marked, pc.and_not(is_marked, unclear)]
    return [text[first_true(kind)].as_py() for kind in kinds if _any(kind)]


def decimal_mark(text: Any, role: str, european: bool) -> str:
    """Tell whether a column of numbers, with no spaces in them, has decimal points or commas."""
    if _any(_matches(text, _SURE_POINT)):
        return "."
    if _any(_matches(text, _SURE_COMMA)):
        return ","
    marked = {mark: pc.match_substring(text, mark) for mark in ".,"}
    unclear = _matches(text, _UNCLEAR)
    for mark in ",.":
        if _any(pc.and_not(marked[mark], unclear)):
            return mark
    if _any(marked[","]) or (european and _any(marked["."])):
        cell = text[row := first_true(unclear)].as_py()
        raise RowError(
            f"the {role} {cell!r} could have a decimal mark or a thousands separator: set "
            "--decimal (decimal=) to '.' or ','",
            row,
        )
    return "."
