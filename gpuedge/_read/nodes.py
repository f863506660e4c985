"""Coordinates from a second file or table."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow.compute as pc

from gpuedge._errors import InputError, warn
from gpuedge._graph.arrow import is_text, to_array
from gpuedge._graph.graph import Graph, on_host
from gpuedge._graph.ids import as_column
from gpuedge._read import names as known
from gpuedge._read import rows
from gpuedge._read.cells import as_ids, as_numbers, looks_numeric
from gpuedge._read.formats import delimited, parquet, spreadsheet
from gpuedge._read.layout import Layout, Row
from gpuedge._read.objects import columns_of
from gpuedge._read.request import Request, listing
from gpuedge._read.source import Source, open_source
from gpuedge._read.table import Table, require_count

_DIMACS = re.compile(r"^p +aux +sp +co +(\d+)", re.M)
_COMPANIONS = {r"\.gr$": ".co", r"_(net|flow)\.tntp$": "_node.tntp", r"^link\.csv$": "node.csv"}


def companion(source: Source) -> Source | None:
    """Open the file of coordinates that DIMACS, TNTP and GMNS keep beside their edges."""
    for pattern, replacement in _COMPANIONS.items():
        name, found = re.subn(pattern, replacement, os.path.basename(source.name))
        if found:
            return source.beside(name)
    return None


def attach(graph: Graph, nodes: Any, request: Request) -> None:
    """Give a graph the coordinates in a file, a table, or a mapping from id to (x, y)."""
    if isinstance(nodes, str | os.PathLike):
        nodes = open_source(nodes, Request(encoding=request.encoding))
        graph._origin.files += tuple(nodes.used)
    ids, xy, geographic = _read(nodes, request)
    own = on_host(graph).vertices
    if own.dtype.kind in "iu" and ids.dtype == own.dtype and len(ids):
        order = np.argsort(ids, kind="stable")
        found = order[np.minimum(np.searchsorted(ids[order], own), len(ids) - 1)]
        found[ids[found] != own] = -1
    else:  # one file's ids may all be integers where the other's are not
        place = {str(name): row for row, name in enumerate(ids.tolist())}
        found = np.array([place.get(str(name), -1) for name in own.tolist()], int)
    if (found < 0).all():
        raise InputError(
            f"none of its ids ({listing(ids[:3].tolist())}) is a vertex "
            f"({listing(own[:3].tolist())}); name the column of ids with --node-id (node_id=)"
        )
    if missing := int((found < 0).sum()):
        warn(f"{missing:,} of {len(own):,} vertices have no coordinates")
    graph._coordinates = np.where(found[:, None] >= 0, xy[found], np.nan)
    graph._origin.geographic = geographic
    graph._origin.summary += f"; coordinates from {nodes.name}" if isinstance(nodes, Source) else ""


def _read(nodes: Any, request: Request) -> tuple[np.ndarray, np.ndarray, bool | None]:
    if isinstance(nodes, Mapping) and not known.coordinate_columns(list(nodes)):
        return (
            np.fromiter(nodes, object),
            np.array(list(nodes.values()), float).reshape(len(nodes), 2),
            None,
        )
    header = _DIMACS.search(nodes.head) if isinstance(nodes, Source) else None
    if header:
        table = rows.split(
            rows.blank_out(nodes.text, b"cp"), rows.SPACE, ["v", "id", "x", "y"], "DIMACS"
        )
        require_count(len(table.columns["id"]), int(header[1]), "vertices")
    else:
        table = _table(nodes)
    names = list(table.columns)
    axes = known.coordinate_columns(names) if table.named else tuple(names[1:3])
    if not axes or len(axes) < 2:
        raise InputError(
            f"coordinates need an id, and x and y or lon and lat; the columns are {listing(names)}"
        )
    with table.rows_named():
        if request.node_id is None:
            id_column = known.id_column([name for name in names if name not in axes] or names)
        else:
            id_column = known.find(names, request.node_id, "id")
        ids = table.columns[id_column]
        ids = to_array(as_ids([ids], ("id",))[0] if is_text(ids) else as_column(ids, "id"))
        xy = np.column_stack([_axis(table.columns[axis], request) for axis in axes])
    if (
        header
        and (abs(xy).max(axis=0, initial=0) <= (180e6, 90e6)).all()
        and abs(xy).max(initial=0) > 1e6
    ):
        return ids, xy / 1e6, True  # the Challenge's files are in millionths of a degree
    return ids, xy, True if known.plain(axes[1]).startswith("lat") else None


def _axis(column: Any, request: Request) -> np.ndarray:
    if not is_text(column):
        return np.asarray(column, float)
    blank = to_array(pc.match_substring_regex(column, r"^\s*$"))
    values = as_numbers(
        pc.replace_substring_regex(column, r"^\s*$", "0"), "coordinate", request.decimal
    )
    return np.where(blank, np.nan, values)


def _table(nodes: Any) -> Table:
    if not isinstance(nodes, Source):
        if (columns := columns_of(nodes)) is None:
            raise TypeError(
                f"nodes must be a file, a table or a mapping, not a {type(nodes).__name__}"
            )
        return Table(columns, "table", parsed=True)
    if parquet.detect(nodes):
        return parquet.table(nodes)
    if spreadsheet.detect(nodes):
        cells = spreadsheet.cells(nodes, Request())[1]
        return spreadsheet.table(cells, _layout(cells), "")
    text = nodes.text
    if nodes.suffix == ".tntp" or re.search(r"\s;\s*\n", nodes.head):
        text = text.replace(b"\t", b" ").replace(b";", b"")
    text, delimiter, sample = delimited.prepare(text)
    layout = _layout(sample)
    table = rows.split(text, delimiter, layout.names, "", layout.skip)
    table.named = layout.header is not None
    return table


def _layout(sample: list[Row]) -> Layout:
    for line, cells in sample[:20]:
        if known.coordinate_columns(cells):
            return Layout(cells, line, len(cells))
    line, cells = sample[0]
    if len(cells) >= 3 and all(map(looks_numeric, cells[1:3])):
        return Layout(None, line - 1, len(cells))
    return Layout(cells, line, len(cells))
