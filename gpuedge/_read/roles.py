"""Which of a table's columns are the ends, and which is the weight."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np
import pyarrow.compute as pc

from gpuedge._errors import InputError, RowError, warn
from gpuedge._graph.arrow import is_blank, is_text
from gpuedge._graph.graph import check_weights
from gpuedge._graph.shapes import take_rows
from gpuedge._read import names as known
from gpuedge._read.cells import (
    ADJACENCY_ADVICE,
    NUMBER,
    as_numbers,
    could_be_adjacency,
    looks_numeric,
)
from gpuedge._read.request import Request, listing
from gpuedge._read.table import Table

TIME_RANGES = ((6e8, 1e10), (6e11, 1e13), (6e14, 1e16), (6e17, 1e19))
"""Unix times from 1989 on: in seconds, and in their thousandths, millionths and billionths."""
_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
MOSTLY = 0.9
_WEIGHT_FLAGS = "--weight (weight=), or pass --unweighted (weight=None)"
_END_FLAGS = "--source and --target (source=, target=)"
_ALMOST_A_NUMBER = re.compile(r"[<>~≈$€£¥]\s?[\d.,]+|[\d.,]+\s?[%$€£¥]")


class Weights(NamedTuple):
    """The column that was taken and its numbers, or None for both; and words for the summary."""

    name: Any
    values: Any
    told: str


def choose_ends(table: Table, request: Request, ends: tuple[Any, Any] | None) -> tuple[Any, Any]:
    """Return the columns of the source and target. `ends` are those that the format gives."""
    names = list(table.columns)
    if len(names) < 2:
        raise InputError(
            f"an edge needs two columns, but there is only {listing(names) or 'none'}; if they "
            "are parted by something unusual, give it with --delimiter (delimiter=)"
        )
    asked = [
        None if wanted is None else known.find(names, wanted, role)
        for wanted, role in ((request.source, "source"), (request.target, "target"))
    ]
    if None in asked:
        guess = ends or _guess_ends(table, names, [name for name in asked if name is not None])
        guess = guess[::-1] if asked[0] == guess[1] or asked[1] == guess[0] else guess
        asked = [guess[i] if name is None else name for i, name in enumerate(asked)]
    if asked[0] == asked[1]:
        raise InputError(f"column {asked[0]!r} cannot be both the source and the target")
    return asked[0], asked[1]


def _guess_ends(table: Table, names: list[Any], asked: list[Any]) -> tuple[Any, Any]:
    pairs = known.endpoint_pairs(names) if table.named else []
    pairs = [pair for pair in pairs if set(asked) <= set(pair)] or pairs
    if len(pairs) == 1:
        return pairs[0]
    if not pairs and not asked and _is_of_vertices(table, names):
        raise InputError(
            "this is a table of vertices or coordinates, not of edges: give it as --nodes "
            f"(nodes=), or name the columns of the ends with {_END_FLAGS}"
        )
    half_named = table.named and len(names) > 2 and any(map(known.names_an_end, names))
    if not pairs and not half_named and (ends := _by_position(table, names)):
        first, second = ends
        is_backward = known.end_named(first) == 1 or known.end_named(second) == 0
        return (second, first) if table.named and is_backward else ends
    raise InputError(
        f"cannot tell which of the columns {listing(names)} are an edge's ends: name them with "
        f"{_END_FLAGS}{_another_format(table)}"
    )


def _another_format(table: Table) -> str:
    """Advise another format only if the cells bear it out."""
    names = list(table.columns)
    if table.named and all(map(table.numeric, names[1:])):
        return "; or if each row and column is a vertex, pass --format matrix"
    rows = zip(*map(table.sample, names), strict=True)
    return f"; {ADJACENCY_ADVICE}" if not table.named and could_be_adjacency(rows) else ""


def _is_of_vertices(table: Table, names: list[Any]) -> bool:
    if table.named:
        has_ids = known.plain(known.id_column(names)) in ("id", "nodeid", "osmid", "node")
        axes = known.coordinate_columns(names)
        if has_ids and (len(names) == 2 or axes):
            return True
        if not axes or not all(map(table.numeric, axes)):
            return False
        if known.plain(axes[0]) != "x":
            return len(names) < len(axes) + 2 or not _ids_recur(table, names)
    # Fractions that hardly ever recur are positions, and no ids.
    cells = table.sample(names[1]) if table.may_be_text(names[1]) else []
    n_fractions = sum(bool(re.fullmatch(r"-?\d+\.\d*[1-9]\d*(e[-+]?\d+)?", cell)) for cell in cells)
    return 2 * n_fractions > len(cells) > 1 and not _ids_recur(table, names)


def _ids_recur(table: Table, names: list[Any]) -> bool:
    first, second = (set(table.distinct(name)[0]) for name in names[:2])
    return 10 * len(first & second) >= len(second)


def _by_position(table: Table, names: list[Any]) -> tuple[Any, Any] | None:
    """Return the first two columns, unless the others give reason to doubt that."""
    spare = {*known.weight_columns(names)}
    spare |= {name for name in names if known.plain(name) in ("id", "index", "column1")}
    if len(names) - len(spare) >= 2:
        names = [name for name in names if name not in spare]
    first, second, *rest = names
    if not rest:
        return first, second
    is_numeric = {name: table.numeric(name) for name in names}
    if not is_numeric[first] and not is_numeric[second] and all(is_numeric[n] for n in rest):
        return first, second
    is_by_pandas = [str(name) for name in names] == [str(i) for i in range(len(names))]
    if (table.named and not is_by_pandas) or is_numeric[first] != is_numeric[second]:
        return None
    # In "a, relation, b" the second column is not an end.
    ids = set(table.sample(first))
    middle = set(table.sample(second))
    for later in (set(table.sample(name)) for name in rest if not is_numeric[name]):
        is_constant = len(middle) == 1 < len(later) and not is_numeric[second]
        if len(ids & later) > len(ids & middle) or is_constant:
            return None
    return first, second


def read_weights(
    table: Table,
    request: Request,
    others: list[Any],
    name: Any = "auto",
    rows: np.ndarray | None = None,
) -> Weights:
    """Choose and check the weights, among the columns that are `others` than the ends.

    If `rows` are given, each row gets the weight of that one.
    """
    is_guessed = name == "auto" and request.weight_column is None
    name = choose_weight(table, request, others, name)
    if name is None:
        unused = [other for other in others if table.numeric(other)]
        told = (
            f"unweighted (not taken as weights: {listing(unused, 4)})" if unused else "unweighted"
        )
        return Weights(None, None, told)

    told = f"weight {name!r}"
    values = table.columns[name] if rows is None else take_rows(table.columns[name], rows)
    try:
        if is_text(values):
            has_default = table.has_default_weight and known.plain(name) in ("weight", "value")
            if has_default and (n_blank := int(is_blank(values).sum())):
                values = pc.replace_substring_regex(values, "^$", "1")
                told += f" (1 on the {n_blank:,} edges that have none)"
            values = as_numbers(values, "weight", request.decimal, table.european)
        return Weights(name, check_weights(values, table.n_rows), told)
    except RowError as error:
        if not is_guessed or known.plain(name) == "weight" or "--decimal" in error.fault:
            raise
        guess = f"column {name!r} was taken for the weight: pick another with {_WEIGHT_FLAGS}"
        raise RowError(f"{error.fault}; {guess}", error.row) from None


def choose_weight(table: Table, request: Request, others: list[Any], name: Any = "auto") -> Any:
    """Return the column of weights, or None. `name` is what the format says."""
    if request.weight_column is not None:
        name = known.find(list(table.columns), request.weight_column, "weight")
    elif request.unweighted:
        name = None
    elif name == "auto":
        name = _named_weight(table, others) if table.named else _third_column(table, others)
    if name is not None and name not in others:
        raise InputError(f"column {name!r} cannot be both an end and the weight")
    return name


def _named_weight(table: Table, others: list[Any]) -> Any:
    alike = known.weight_columns(others)
    filled = [name for name in alike if any(table.sample(name)) or any(table.distinct(name)[0])]
    found = [name for name in filled if "weight" in known.plain(name) or table.numeric(name)]
    if len(found) > 1:
        raise InputError(
            f"any of {listing(found)} could be the weight: pick one with {_WEIGHT_FLAGS}"
        )
    if found:
        return found[0]
    if alike and table.sample(alike[0]):
        cells = [cell for cell in table.distinct(alike[0])[0] if not looks_numeric(cell)]
        cause = f"is not plain numbers ({listing(cells, 2)})" if alike[0] in filled else "is empty"
        warn(f"column {alike[0]!r} {cause}, so it was not used as the weight")
    elif hinted := [name for name in others if known.hints_at_weight(name) and table.numeric(name)]:
        warn(f"column {hinted[0]!r} was not used as the weight; ask for it with {_WEIGHT_FLAGS}")
    elif [str(name) for name in others] == ["2"] or [str(name) for name in others][1:] == ["2"]:
        return _third_column(table, others[-1:])  # pandas numbers the columns that have no names
    return None


def _third_column(table: Table, others: list[Any]) -> Any:
    if not others:
        return None
    name = others[0]
    cells = table.sample(name)
    if not table.numeric(name):
        if any(map(looks_numeric, cells)) or any(map(_ALMOST_A_NUMBER.fullmatch, cells)):
            warn(f"column {name} is not plain numbers, so it was not used as the weight")
        return None
    if sum(map(_looks_like_a_time, cells)) >= MOSTLY * len(cells):
        raise InputError(
            f"column {name} looks like times, not weights: confirm it with {_WEIGHT_FLAGS}"
        )
    if len(others) > 1:
        warn(
            f"the {len(table.columns)} columns have no names, and column {name} was taken as the "
            f"weight; pick another with {_WEIGHT_FLAGS}"
        )
    return name


def _looks_like_a_time(cell: str) -> bool:
    if not re.fullmatch(NUMBER, cell[:40]):
        return False
    value = float(cell[:40])
    return bool(_DATE.fullmatch(cell)) or any(low <= value < high for low, high in TIME_RANGES)
