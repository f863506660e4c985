"""From a table with a row for each edge to a graph."""

from __future__ import annotations

from typing import Any

import pyarrow.compute as pc

from gpuedge._errors import InputError, RowError, warn
from gpuedge._graph.arrow import first_true, from_strings, is_text
from gpuedge._graph.graph import Graph
from gpuedge._graph.metadata import InputTable
from gpuedge._read import names as known
from gpuedge._read.cells import as_ids, looks_numeric
from gpuedge._read.direction import Declared, declared_in, is_directed, settle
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
) -> Graph:
    """Build the graph. The keywords are what the format says; the user's `request` wins.

    `is_sure` says that the format cannot call edges undirected by mistake. `vertices` must list
    every id, and `coordinates` follow them.
    """
    source, target = choose_ends(table, request, ends)
    others = [name for name in table.columns if name not in (source, target)]
    declared = declared_in(table, others, directed)
    with table.rows_named():
        ids = [table.columns[source], table.columns[target]]
        is_typed_in = not table.parsed and all(map(is_text, ids)) and vertices is None
        if is_typed_in:
            ids = as_ids(ids, ("source", "target"), as_typed=True)
            _refuse_second_header(table, ids, source, target)
        elif not table.parsed and all(map(is_text, [*ids, vertices])):
            *ids, vertices = as_ids([*ids, vertices], ("source", "target", "vertex id"))
        weights = read_weights(table, request, others, weight)
        direction = is_directed(declared, request)
        graph = Graph(
            ids[0], ids[1], weights.values, direction, vertices=vertices, coordinates=coordinates
        )
    if vertices is not None and graph.n_vertices > len(vertices):
        raise InputError(
            f"{len(vertices):,} vertices are declared, but the edges use "
            f"{graph.n_vertices - len(vertices):,} more"
        )
    if is_typed_in:
        _notice_strays(graph)

    graph._table = _input_table(table, source, target, weights.name)
    graph._provenance.summary = (
        f"{table.kind}{table.skipped}; source {source!r}, target {target!r}, {weights.told}; "
        f"{settle(graph, declared, request, is_sure)}"
    )
    return graph


def _input_table(table: Table, source: Any, target: Any, weight: Any) -> InputTable:
    roles = (str(source), str(target), "weight" if weight is None else str(weight))
    columns = {
        str(name): None if name in (source, target, weight) else cells
        for name, cells in table.columns.items()
    }
    if not table.named:
        better = dict(zip(roles, ("source", "target", "weight"), strict=True))
        columns = {better.get(name, f"column {name}"): cells for name, cells in columns.items()}
        roles = ("source", "target", "weight")
    return InputTable(roles, columns, unparsed=not table.parsed)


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
        strays = [word for word in words.to_pylist() if not looks_numeric(word)]
        if strays:
            warn(f"all ids are numbers but {listing(strays)}; remove any rows that are no edges")
