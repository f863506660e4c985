"""Filling sparse rows, merging them, and copying them."""

from __future__ import annotations

from collections.abc import Sequence

from gpuedge._backends.backend import Backend
from gpuedge._backends.portable import Launches
from gpuedge._backends.structures import Array, Csr
from gpuedge._partition.multilevel.kernels import contraction, structures
from gpuedge._partition.multilevel.kernels.structures import Rows, Table


def empty_table(backend: Backend) -> Table:
    """Return a table of no rows, for a kernel that will not use it."""
    xp = backend.xp
    return Table(xp.empty(0, "int64"), xp.empty(0, "int32"), xp.empty(0, "int64"))


def no_rows(backend: Backend) -> Rows:
    """Return rows in the same way."""
    start, column, value = empty_table(backend)
    return Rows(start, column, column, value)


def new_table(backend: Backend, most_entries: Array, n_columns: int) -> Table:
    """Return an empty table, given the entries that each row may need at most."""
    xp = backend.xp
    n = len(most_entries)
    start = xp.zeros(n + 1, "int64")
    Launches.on(backend).for_each(structures.size_rows, n, most_entries, n_columns, start)
    xp.cumsum(start, out=start)
    n_places = int(start[-1])
    return Table(start, xp.zeros(n_places, "int32"), xp.zeros(n_places, "int64"))


def as_rows(backend: Backend, table: Table) -> Rows:
    """Turn a filled table into rows, in place."""
    length = backend.xp.empty(len(table.start) - 1, "int32")
    launch = Launches.on(backend).for_each
    launch(structures.close_gaps, len(length), table, length, work=len(table.key))
    return Rows(table.start, length, table.key, table.value)


def merged(
    backend: Backend, parts: Sequence[Rows], new_row: Array, n: int, n_columns: int | None = None
) -> Rows:
    """Add row u of each part to ``new_row[u]``, of n, or drop it if that is -1.

    Unless there are `n_columns`, the columns are rows too. Then they move with them, and the
    diagonal is dropped.
    """
    launch = Launches.on(backend).for_each
    n_entries = backend.xp.zeros(n, "int64")
    for rows in parts:
        launch(contraction.count_entries, len(new_row), rows, new_row, n_entries)
    table = new_table(backend, n_entries, n_columns or n)
    for rows in parts:
        arguments = (rows, new_row, n_columns is None, table)
        launch(contraction.move_entries, len(new_row), *arguments, work=len(rows.column))
    return as_rows(backend, table)


def repeated(backend: Backend, rows: Rows, n_copies: int, column_step: int) -> Rows:
    """Put copies of some rows one below another, with no gaps, each moved by a `column_step`."""
    xp = backend.xp
    n = len(rows.length)
    stop = xp.cumsum(rows.length, dtype="int64")
    n_entries = n_copies * int(stop[-1]) if n else 0
    copies = Rows(
        start=xp.empty(n_copies * n, "int64"),
        length=xp.empty(n_copies * n, "int32"),
        column=xp.empty(n_entries, "int32"),
        value=xp.empty(n_entries, "int64"),
    )
    arguments = (n, rows, stop, column_step, copies)
    Launches.on(backend).for_each(contraction.copy_row, n_copies * n, *arguments, work=n_entries)
    return copies


def from_csr(A: Csr) -> Rows:
    """Return the rows of a matrix of integers."""
    return Rows(A.indptr, A.lengths.astype("int32"), A.indices, A.data)


def to_csr(backend: Backend, rows: Rows) -> Csr:
    """Return rows as a matrix."""
    _, length, column, value = repeated(backend, rows, 1, 0)
    return Csr(backend.indexing.offsets(length), column, value)
