"""Adjacency matrices: ``A[i, j]`` is the edge from i to j."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpuedge._backends.placement import device_of, namespace
from gpuedge._errors import InputError, RowError, warn
from gpuedge._graph.arrow import from_array, from_strings, to_array
from gpuedge._graph.graph import Graph, check_weights
from gpuedge._read import names as known
from gpuedge._read.cells import MISSING_PATTERN, as_numbers
from gpuedge._read.edges import to_graph
from gpuedge._read.request import Request, listing
from gpuedge._read.table import Table, counted, numbered

SUM_ROUNDING = 1e-9
FEWEST_SUMMED = 4
"""An unnamed last row and column count as margins only if they sum at least this many."""


def from_matrix(A: Any, request: Request, kind: str, first: int = 0) -> Graph:
    """Read a square matrix, sparse or dense, on either device. Stored entries are edges."""
    if len(A.shape) != 2 or A.shape[0] != A.shape[1]:
        raise InputError(f"an adjacency matrix must be square, not of shape {tuple(A.shape)}")
    with device_of(A):
        columns = _entries(A, request, first)
    vertices = numbered(A.shape[0], len(columns["source"]), first)
    return to_graph(Table(columns, kind, parsed=True), request, vertices=vertices)


def _entries(A: Any, request: Request, first: int) -> dict[str, Any]:
    if hasattr(A, "tocoo"):
        coo = A.tocoo()
        i = coo.row
        j = coo.col
        values = coo.data
        if A.format == "bsr":  # its blocks are padded with zeros that nobody stored
            i, j, values = (column[values != 0] for column in (i, j, values))
    else:
        i, j = A.nonzero()
        values = A[i, j]
    i, j, values = _one_triangle(i, j, values, request)
    return {"source": i + first, "target": j + first, "weight": values}


def _one_triangle(i: Any, j: Any, values: Any, request: Request) -> tuple[Any, Any, Any]:
    """Asked for as undirected, a symmetric matrix lists each edge twice."""
    if request.directed is not False or not len(i):
        return i, j, values
    xp = namespace(i)
    by_row, by_column = (xp.lexsort(xp.stack(keys)) for keys in ((j, i), (i, j)))
    if all(bool((a[by_row] == b[by_column]).all()) for a, b in ((i, j), (j, i), (values, values))):
        return i[i <= j], j[i <= j], values[i <= j]
    return i, j, values


def label_key(label: str) -> str:
    """Reduce a label to what R and spreadsheets leave of it.

    R puts dots for other signs and an X before a digit. A spreadsheet drops leading zeros.
    """
    text = re.sub(r"^[Xx](?=[\d.])", "", unicodedata.normalize("NFKC", label).strip())
    text = re.sub(r"^0*(\d+?)([.,]0+)?$", r"\1", text) if len(text) < 30 else text
    return known.plain(text) or text


def from_cells(table: Table, labels: list[str] | None, request: Request) -> Graph:
    """Read a matrix of text. With `labels` along the top, its first column has the rows'."""
    columns = list(table.columns.values())
    side = None if labels is None else [cell.strip() for cell in columns.pop(0).to_pylist()]
    n = len(columns[0])
    cells = pa.chunked_array([chunk for c in columns for chunk in getattr(c, "chunks", [c])])
    encoded = cells.combine_chunks().dictionary_encode()  # most cells of a matrix are alike
    code = to_array(encoded.indices)
    distinct = pc.replace_substring_regex(encoded.dictionary, MISSING_PATTERN, "0")
    with table.rows_named():
        try:
            values = as_numbers(distinct, "entry", request.decimal, table.european)
            check_weights(values, len(values), "entry")
        except RowError as error:
            raise RowError(error.fault, int((code == error.row).argmax()) % n) from None
    A = values[code].reshape(len(columns), n).T
    if labels is None or side is None:
        return from_matrix(A, request, f"adjacency matrix{table.skipped}")
    return from_labelled(A, side, labels, request, table.skipped)


def from_labelled(
    A: np.ndarray, side: list[str], top: list[str], request: Request, skipped: str = ""
) -> Graph:
    """Read a dense matrix with a label for each row and column. `skipped` is for the summary."""
    A, side, top, n_margins = _without_margins(A, side, top)
    if all(re.fullmatch(r"-?(0|[1-9]\d*)(\.0+)?", label) for label in (*side, *top)):
        side, top = ([label.partition(".")[0] for label in labels] for labels in (side, top))
    for labels in (side, top):
        if "" in labels:
            raise InputError("the matrix has a row or column with no label")
        if twice := [label for label, count in Counter(labels).items() if count > 1]:
            raise InputError(f"the matrix has the label {twice[0]!r} twice on one side")
    top = _as_on_the_side(top, side)
    _notice_unmatched(side, top)

    place = {name: number for number, name in enumerate(dict.fromkeys(side + top))}
    i, j = A.nonzero()
    columns = np.array([place[name] for name in top], "int64")
    i, j, values = _one_triangle(i, columns[j], A[i, j], request)
    vertices = from_strings(list(place))
    source, target = (vertices.take(from_array(end)) for end in (i, j))
    table = Table({"source": source, "target": target, "weight": values}, "labelled matrix")
    table.kind += ", from rows to columns"
    table.skipped = skipped + counted({"margin": n_margins})
    return to_graph(table, request, vertices=vertices)


def _without_margins(
    A: np.ndarray, side: list[str], top: list[str]
) -> tuple[np.ndarray, list[str], list[str], int]:
    """Drop rows and columns of totals: by their names, or a last pair that sums the others."""
    is_margin_row, is_margin_column = (
        np.array([known.is_total(label) for label in labels], bool) for labels in (side, top)
    )
    # pandas calls its margins "All", whatever it has put in them.
    is_margin_row[-1:] |= side[-1:] == ["All"]
    is_margin_column[-1:] |= top[-1:] == ["All"]
    if min(A.shape) > FEWEST_SUMMED:
        row_sums = np.allclose(A[:-1, :-1].sum(axis=0), A[-1, :-1], SUM_ROUNDING, 0)
        column_sums = np.allclose(A[:-1, :-1].sum(axis=1), A[:-1, -1], SUM_ROUNDING, 0)
        if A[:-1, :-1].any():
            is_margin_row[-1] |= row_sums and (column_sums or side[-1] not in top)
            is_margin_column[-1] |= column_sums and (row_sums or top[-1] not in side)
    dropped = [side[i] for i in np.flatnonzero(is_margin_row)]
    dropped += [top[i] for i in np.flatnonzero(is_margin_column)]
    if not dropped:
        return A, side, top, 0
    warn(f"the matrix's totals, {listing(list(dict.fromkeys(dropped)))}, were left out")
    side = [side[i] for i in np.flatnonzero(~is_margin_row)]
    top = [top[i] for i in np.flatnonzero(~is_margin_column)]
    return A[~is_margin_row][:, ~is_margin_column], side, top, len(dropped)


def _as_on_the_side(top: list[str], side: list[str]) -> list[str]:
    """Respell the columns' labels that differ from one row's only as `label_key` allows."""
    on_top = set(top)
    on_side = set(side)
    lone_rows = [label for label in side if label not in on_top]
    lone_columns = [label for label in top if label not in on_side]
    n_alike = Counter(map(label_key, [*lone_rows, *lone_columns]))
    row_of = {label_key(label): label for label in lone_rows}
    respelled = {
        label: row_of[key]
        for label in lone_columns
        if (key := label_key(label)) in row_of and n_alike[key] == 2
    }
    if respelled:
        column, row = next(iter(respelled.items()))
        warn(
            f"{len(respelled):,} labels differ between the columns and the rows, as {column!r} and "
            f"{row!r} do; each pair was taken as one vertex"
        )
    return [respelled.get(label, label) for label in top]


def _notice_unmatched(side: list[str], top: list[str]) -> None:
    on_top = set(top)
    on_side = set(side)
    lone_rows = [label for label in side if label not in on_top]
    lone_columns = [label for label in top if label not in on_side]
    if not on_top & on_side or not lone_columns:
        return
    if lone_rows:
        warn(
            f"the labels differ between the rows ({listing(lone_rows, 3)}) and the columns "
            f"({listing(lone_columns, 3)}), and were taken as different vertices"
        )
    elif side == top[: len(side)]:
        warn(f"the matrix has no rows for {listing(lone_columns, 3)}: is the file truncated?")
