"""CSV and its kin, read in blocks by the workers.

The first block decides the columns' roles. What depends on every row is then surveyed: whether ids
are numbers, the decimal mark, and the direction. Only after that can each block be given its types.
"""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import dask
import dask.dataframe
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gpuedge._errors import IndivisibleError, InputError, RowError, keeping_notices
from gpuedge._graph.arrow import from_array, from_strings, is_blank, is_text
from gpuedge._graph.graph import check_weights
from gpuedge._graph.metadata import Provenance
from gpuedge._read.cells import as_ids, as_numbers, decimal_mark, telling_numbers
from gpuedge._read.direction import declared_in
from gpuedge._read.dispatch import naming
from gpuedge._read.edges import graph_of_ids, to_graph
from gpuedge._read.formats import snap
from gpuedge._read.formats.delimited import doubtful_first_row
from gpuedge._read.request import Request, listing
from gpuedge._read.roles import choose_ends, choose_weight
from gpuedge._read.source import Source
from gpuedge._read.table import counted
from gpuedge._read.text.accounting import Reading
from gpuedge._read.text.blocks import Block, cut
from gpuedge._write.table import typed
from gpuedge.dask._input.frames import Input, common_direction, notice_one_way, refuse_a_layer
from gpuedge.dask._watch import Watch

SMALLEST_BLOCK = 2**20
"""Bytes. The first must hold enough rows to tell the layout by."""
LARGEST_BLOCK = 2**25
EXACT_INTEGERS = 10**15
"""Smaller ones lose nothing among floats."""
TEXT = pa.large_string()


class _Roles(NamedTuple):
    """The columns of the first file that has rows."""

    path: str
    names: list[str]
    ends: tuple[str, str]
    weight: str | None
    first_row: list[str] | None


class _Survey(NamedTuple):
    """What one block says about the whole."""

    n_rows: int
    n_bytes: int
    types: dict[str, set[Any]]
    """Those that each column could have, with nothing lost."""
    telling_weights: list[str]
    is_european: bool
    declared: set[bool | None]
    skipped: dict[str, int]
    notices: list[str]


def from_files(
    paths: list[str], request: Request, watch: Watch, snap_start: Source | None = None
) -> Input:
    """Survey files that the workers see, and return a frame that reads them.

    A SNAP file is such a table too, with facts in the comments at its `snap_start`.
    """
    request = replace(request, is_file=True)
    default = None
    if snap_start:
        request = replace(request, format="edges")
        default = snap.declared_direction(snap_start)
    even_share = sum(map(os.path.getsize, paths)) // len(watch.workers)
    size = min(max(even_share // 2, SMALLEST_BLOCK), LARGEST_BLOCK)
    blocks = list(chain(*watch.map(partial(_cut, request=request, size=size), paths)))
    roles = _find_roles(blocks, request, watch)
    surveys = watch.map(partial(_survey, request=request, roles=roles, default=default), blocks)
    for block, survey in zip(blocks, surveys, strict=True):
        for notice in survey.notices:
            watch.notice(f"{block.path}: {notice}" if len(paths) > 1 else notice)
    blocks = [block for block, survey in zip(blocks, surveys, strict=True) if survey.n_rows]

    n_rows = sum(survey.n_rows for survey in surveys)
    with naming(paths[0]):
        if snap_start:
            snap.check_count(snap_start, n_rows)
        directed = common_direction(set().union(*(survey.declared for survey in surveys)), request)
    request = replace(request, decimal=request.decimal or _decimal_mark(surveys))
    skipped = sum((Counter(survey.skipped) for survey in surveys), Counter())
    of_table = {"skipped": counted(skipped)} | ({"kind": snap.KIND} if snap_start else {})
    describe = partial(_describe, request=request, of_table=of_table, default=default)
    [(summary, names, notices)] = watch.map(describe, blocks[:1])
    for notice in notices:
        watch.notice(notice)
    new_names = dict(zip(roles.names, names, strict=True))
    if len(paths) > 1:
        summary = f"{len(paths):,} files of {summary}"
    provenance = Provenance(tuple(paths), summary)

    def frame_of(types: dict[str, Any]) -> Any:
        read = partial(_partition, request=request, roles=roles, types=types, names=new_names)
        meta = pa.schema([(new_names[name], types[name]) for name in roles.names]).empty_table()
        parts = [dask.delayed(partial(read, block), name="read")() for block in blocks]
        return dask.dataframe.from_delayed(parts, meta.to_pandas(), verify_meta=False)

    types = _common_types(surveys, roles)
    of_edges = [*roles.ends, *filter(None, [roles.weight])]
    as_written = {name: kind if name in of_edges else TEXT for name, kind in types.items()}
    row_bytes = sum(each.n_bytes for each in surveys) / n_rows
    columns = [new_names[name] for name in of_edges]
    found = Input(frame_of(types), columns, directed, provenance, row_bytes, frame_of(as_written))
    found.first_row = None if snap_start else roles.first_row
    return found


def _find_roles(blocks: list[Block], request: Request, watch: Watch) -> _Roles:
    for block in blocks:
        [roles] = watch.map(partial(_roles, request=request), [block])
        if roles is not None:
            return roles
    raise InputError(f"{blocks[0].path}: there are no edges in the file")


def _decimal_mark(surveys: list[_Survey]) -> str | None:
    """Return None if the mark is unclear. The blocks that make it so will then say where."""
    cells = [cell for survey in surveys for cell in survey.telling_weights]
    is_european = any(survey.is_european for survey in surveys)
    try:
        return decimal_mark(from_strings(cells), "weight", is_european) if cells else None
    except RowError:
        return None


def _common_types(surveys: list[_Survey], roles: _Roles) -> dict[str, Any]:
    types = {}
    for name in roles.names:
        possible = set.intersection(*(survey.types[name] for survey in surveys if survey.n_rows))
        types[name] = next(kind for kind in (pa.int64(), pa.float64(), TEXT) if kind in possible)
    return types


# The rest runs on the workers.


def _cut(path: str, request: Request, size: int) -> list[Block]:
    with naming(path):
        return cut(path, request, size)


@contextmanager
def _reading(block: Block, request: Request) -> Iterator[tuple[Reading, list[str]]]:
    """Yield a block's rows and the notices so far. Faults will name its file and their line."""
    with naming(block.path), keeping_notices() as notices:
        reading = block.read(request)
        if reading.is_matrix:
            raise IndivisibleError("it is a matrix")
        notices += reading.notices
        with reading.table.rows_named():
            yield reading, notices


def _roles(block: Block, request: Request) -> _Roles | None:
    with _reading(block, request) as (reading, _):
        table = reading.table
        if not table.n_rows:
            return None
        refuse_a_layer(table, request)
        ends = choose_ends(table, request, None)
        weight = choose_weight(table, request, [name for name in table.columns if name not in ends])
        first_row = doubtful_first_row(table, request)
        return _Roles(block.path, list(table.columns), ends, weight, first_row)


def _survey(block: Block, request: Request, roles: _Roles, default: bool | None) -> _Survey:
    with _reading(block, request) as (reading, notices):
        table = reading.table
        if set(table.columns) != set(roles.names):
            raise InputError(
                f"its columns are {listing(list(table.columns))}, but those of {roles.path} are "
                f"{listing(roles.names)}"
            )
        if not table.n_rows:
            return _Survey(0, 0, {}, [], False, set(), reading.skipped, notices)
        has_words = is_text(graph_of_ids(table, roles.ends)._ids)
        others = [name for name in roles.names if name not in roles.ends]
        types = {
            name: _possible_types(table.columns[name]) for name in others if name != roles.weight
        }
        types |= {name: {TEXT} if has_words else {pa.int64(), TEXT} for name in roles.ends}
        telling_weights = []
        if roles.weight is not None:
            types[roles.weight] = {pa.float64()}
            telling_weights = telling_numbers(table.columns[roles.weight])
        declared = declared_in(table, others, default)
        return _Survey(
            n_rows=table.n_rows,
            n_bytes=sum(column.nbytes for column in table.columns.values()),
            types=types,
            telling_weights=telling_weights,
            is_european=table.european,
            declared={True, False} if isinstance(declared, np.ndarray) else {declared},
            skipped=reading.skipped,
            notices=notices,
        )


def _possible_types(cells: Any) -> set[Any]:
    numbers = typed(cells)
    if is_text(numbers):
        return {pa.float64(), TEXT} if is_blank(cells).all() else {TEXT}
    is_exact = pc.max(pc.abs(numbers)).as_py() < EXACT_INTEGERS
    return {numbers.type, pa.float64(), TEXT} if is_exact else {numbers.type, TEXT}


def _describe(
    block: Block, request: Request, of_table: dict[str, Any], default: bool | None
) -> tuple[str, list[str], list[str]]:
    """Return one process's summary, column names and notices. `of_table` is of all blocks."""
    with _reading(block, request) as (reading, _), keeping_notices() as notices:
        graph = to_graph(replace(reading.table, **of_table), request, directed=default)
        notice_one_way(reading.table, request)
        return graph._provenance.summary, list(graph._table.columns), notices


def _partition(
    block: Block, request: Request, roles: _Roles, types: dict[str, Any], names: dict[str, str]
) -> pd.DataFrame:
    with _reading(block, request) as (reading, _):
        table = reading.table
        columns = {name: table.columns[name] for name in roles.names}
        ends = [pc.utf8_trim_whitespace(columns[name]) for name in roles.ends]
        if types[roles.ends[0]] != TEXT:
            ends = as_ids(ends, ("source", "target"), as_typed=True)
        columns |= dict(zip(roles.ends, ends, strict=True))
        if roles.weight is not None:
            weight = as_numbers(columns[roles.weight], "weight", request.decimal, table.european)
            columns[roles.weight] = from_array(check_weights(weight, len(weight)))
    return pa.table(
        {names[name]: _converted(cells, types[name]) for name, cells in columns.items()}
    ).to_pandas()


def _converted(cells: Any, kind: Any) -> Any:
    if is_text(cells) and kind != TEXT:
        cells = pc.if_else(pc.equal(cells, ""), pa.scalar(None, cells.type), cells)
    return cells.cast(kind)
