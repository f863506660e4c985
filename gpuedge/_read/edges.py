"""From a table with a row for each edge to a graph."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow.compute as pc

from gpuedge._errors import InputError, RowError, warn
from gpuedge._graph.arrow import first_true, from_strings, is_text
from gpuedge._graph.graph import Graph
from gpuedge._graph.metadata import InputTable
from gpuedge._graph.shapes import take_rows
from gpuedge._read import names as known
from gpuedge._read import one_way, skipping
from gpuedge._read.cells import as_ids, looks_numeric
from gpuedge._read.direction import Declared, declared_in, is_directed, settle
from gpuedge._read.one_way import Ways
from gpuedge._read.places import add_places_and_names
from gpuedge._read.request import Request, listing
from gpuedge._read.roles import choose_ends, read_weights
from gpuedge._read.table import Table

MOST_STRAYS = 3
"""So few words among ids that are otherwise all numbers are likely to be no ids."""


def to_graph(
    table: Table,
    request: Request,
    *,
    directed: Declared = None,
    is_sure: bool = False,
    ends: tuple[Any, Any] | None = None,
    weight: Any = "auto",
    vertices: Any = None,
    coordinates: Any = None,
    ways: Ways | None = None,
    has_lines: bool = False,
    with_places: bool = False,
) -> Graph:
    """Build the graph. The keywords are what the format says; the user's `request` wins.

    `is_sure` says that the format cannot call edges undirected by mistake. `vertices` must list
    every id, and `coordinates` follow them. `ways` take the place of `directed`. A table
    `with_places` is searched for the coordinates and names of its ends.
    """
    source, target = choose_ends(table, request, ends)
    others = [name for name in table.columns if name not in (source, target)]
    with table.rows_named():
        if ways is None and request.oneway_column is not None and request.directed is not False:
            ways = one_way.find_ways(table, request, is_of_links=True)
        declared = None if ways else declared_in(table, others, directed)
        is_skipped = _rows_to_skip(table, request, (source, target), ways)
        rows = None if is_skipped is None else skipping.stand_ins(is_skipped)
        try:
            graph = graph_of_ids(table, (source, target), rows, vertices, coordinates)
        except RowError as error:
            if " is missing" not in error.fault or request.skip_incomplete:
                raise
            is_incomplete = skipping.lack_an_end(table, (source, target))
            raise skipping.with_the_remedy(error, is_incomplete, has_lines) from None
        weights = read_weights(table, request, others, weight, rows)
    graph._weight = weights.values
    graph._directed = is_directed(declared, request)
    if vertices is not None and graph.n_vertices > len(vertices):
        raise InputError(
            f"{len(vertices):,} vertices are declared, but the edges use "
            f"{graph.n_vertices - len(vertices):,} more"
        )

    told = f"{table.kind}{table.skipped}"
    graph._provenance.ends = (str(source), str(target))
    if is_skipped is not None:
        told += skipping.skip(graph, is_skipped)
    told += f"; source {source!r}, target {target!r}, {weights.told}"
    if with_places and table.named:
        told += add_places_and_names(graph, table, (source, target), request)
    # Ends that were skipped or turned round are no longer the user's columns.
    is_altered = is_skipped is not None or bool(ways and (ways.of_row == one_way.AGAINST).any())
    graph._table = _input_table(table, (source, target, weights.name), is_altered)
    graph._table.decimal = request.decimal
    direction = one_way.direct(graph, ways) if ways else settle(graph, declared, request, is_sure)
    graph._provenance.summary = f"{told}; {direction}"
    return graph


def _rows_to_skip(
    table: Table, request: Request, ends: tuple[Any, Any], ways: Ways | None
) -> np.ndarray | None:
    is_skipped = np.zeros(1, bool) if ways is None else ways.of_row == one_way.CLOSED
    if request.skip_incomplete:
        is_skipped = is_skipped | skipping.lack_an_end(table, ends)
    return is_skipped if is_skipped.any() else None


def graph_of_ids(
    table: Table,
    ends: tuple[Any, Any],
    rows: np.ndarray | None = None,
    vertices: Any = None,
    coordinates: Any = None,
) -> Graph:
    """Return the graph of two columns, or of some `rows` of them."""
    ids = [table.columns[name] for name in ends]
    if rows is not None:
        ids = [take_rows(column, rows) for column in ids]
    is_typed_in = not table.parsed and all(map(is_text, ids)) and vertices is None
    if is_typed_in:
        ids = as_ids(ids, ("source", "target"), as_typed=True)
        _refuse_second_header(table, ids, *ends)
    elif not table.parsed and all(map(is_text, [*ids, vertices])):
        *ids, vertices = as_ids([*ids, vertices], ("source", "target", "vertex id"))
    graph = Graph(ids[0], ids[1], vertices=vertices, coordinates=coordinates)
    if is_typed_in:
        _notice_strays(graph)
    return graph


def _input_table(table: Table, roles: tuple[Any, Any, Any], is_altered: bool) -> InputTable:
    """Keep the columns. Those of the source, target and weight are the graph's, unless altered."""
    usual = ("source", "target", "weight")
    better = dict(zip(roles, usual, strict=True))
    names = {
        name: str(name) if table.named else better.get(name, f"column {name}")
        for name in table.columns
    }
    if is_altered:
        columns = {names[name]: cells for name, cells in table.columns.items()}
        return table_as_given(replace(table, columns=columns), names.get(roles[2]))
    columns = {
        names[name]: None if name in roles else cells for name, cells in table.columns.items()
    }
    own = (names[roles[0]], names[roles[1]], names.get(roles[2], "weight"))
    return _kept(table, own, columns)


def table_as_given(table: Table, weight: Any) -> InputTable:
    """Keep every column, for a graph whose ends are none of them and so get names of their own."""
    columns = {str(name): cells for name, cells in table.columns.items()}
    source, target = (known.free_name(end, columns, "edge_") for end in ("source", "target"))
    names = (source, target, str(weight or "weight"))
    return _kept(table, names, columns)


def _kept(table: Table, names: tuple[str, str, str], columns: dict[str, Any]) -> InputTable:
    return InputTable(names, columns, not table.parsed, european=table.european, index=table.index)


def _refuse_second_header(table: Table, ids: list[Any], source: Any, target: Any) -> None:
    if table.named and table.where is not None and is_text(ids[0]):
        names = from_strings([str(source), str(target)])
        both = pc.and_(*(pc.equal(column, name) for column, name in zip(ids, names, strict=True)))
        if pc.any(both).as_py():
            raise RowError("the header is repeated here", first_true(both))


def _notice_strays(graph: Graph) -> None:
    """Point out ids that look like those of a second header or of a row of totals."""
    ids = graph._ids
    if not is_text(ids):
        return
    totals = ids.filter(pc.is_in(pc.ascii_lower(ids), from_strings(known.total_words())))
    words = ids.filter(pc.invert(pc.ascii_is_decimal(ids)))
    if len(totals):
        warn(f"{listing(totals.to_pylist())} was taken as a vertex; remove any rows of sums")
    elif 0 < len(words) <= min(MOST_STRAYS, len(ids) - len(words) - 1):
        strays = [
            word for word in words.to_pylist() if not (word.isascii() and looks_numeric(word))
        ]
        if strays:
            warn(f"all ids are numbers but {listing(strays)}; remove any rows that are no edges")
