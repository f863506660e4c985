"""Coordinates and names for the vertices, from a second file, table or layer."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from gpuedge._errors import InputError, warn
from gpuedge._graph.arrow import from_array, from_strings, is_text, to_array
from gpuedge._graph.crs import check_crs, crs_of, match_places, reprojected, set_crs
from gpuedge._graph.graph import Graph, on_host
from gpuedge._graph.ids import as_column
from gpuedge._graph.shapes import as_shapes, get_shapely
from gpuedge._read import names as known
from gpuedge._read.cells import as_ids
from gpuedge._read.formats import feather, gis, parquet, spreadsheet
from gpuedge._read.frames import columns_of, geo_frame
from gpuedge._read.request import Request, listing
from gpuedge._read.source import Source, open_source
from gpuedge._read.streets.build import wkt_column
from gpuedge._read.table import Layer, Table, require_count
from gpuedge._read.text import rows
from gpuedge._read.text.weighing import read_table

_DIMACS = re.compile(r"^p +aux +sp +co +(\d+)", re.M)
_COMPANIONS = {r"\.gr$": ".co", r"_(net|flow)\.tntp$": "_node.tntp", r"^link\.csv$": "node.csv"}
DIMACS_UNITS = 1e6
"""The Challenge's files are in millionths of a degree."""


class Vertices(NamedTuple):
    """What a table says, with an entry for each of its rows. Any but the ids may be None."""

    ids: np.ndarray
    xy: np.ndarray | None
    names: Any = None
    geographic: bool | None = None
    crs: str | None = None
    amounts: dict[str, np.ndarray] | None = None
    """The other columns of numbers, such as demands."""


def companion(source: Source) -> Source | None:
    """Open the file of coordinates that DIMACS, TNTP and GMNS keep beside their edges."""
    for pattern, replacement in _COMPANIONS.items():
        name, found = re.subn(pattern, replacement, os.path.basename(source.name))
        if found:
            return source.beside(name)
    return None


def attach(graph: Graph, nodes: Any, request: Request) -> None:
    """Give a graph the coordinates and names in a file, a table, or a mapping from id to (x, y)."""
    if isinstance(nodes, str | os.PathLike):
        nodes = open_source(nodes, Request(encoding=request.encoding))
        graph._provenance.files += tuple(nodes.used)
    given = _read(nodes, request)
    if given.xy is not None and graph._geography.geometry and (own_crs := crs_of(graph)):
        source_crs = given.crs or ("EPSG:4326" if given.geographic else own_crs)
        given = given._replace(xy=reprojected(given.xy, source_crs, own_crs))
    row = (
        _match_places(graph, given, request)
        if graph._geography.is_joined
        else _match_ids(graph, given)
    )

    taken = []
    if given.xy is not None and not graph._geography.is_joined:
        taken.append("coordinates")
        before = np.asarray(graph.coordinates if graph._geography.geometry else np.nan)
        graph._coordinates = np.where(row[:, None] >= 0, given.xy[row], before)
        if not (graph._geography.geometry and graph._geography.crs):
            graph._geography.geographic = given.geographic
            graph._geography.crs = None
            set_crs(graph, given.crs)
    if given.names is not None:
        taken.append("names")
        padded = from_strings([*given.names, ""])
        graph._naming.vertex_names = padded.take(from_array(row % len(padded)))
        graph._naming.prefers_names = request.node_name is not None
        graph._naming.are_streets = False
    if given.amounts:
        taken += [] if taken else ["columns"]
        amounts = {name: np.append(values, np.nan)[row] for name, values in given.amounts.items()}
        columns = {name: pa.array(values, from_pandas=True) for name, values in amounts.items()}
        graph._attributes.vertex_columns = columns | (graph._attributes.vertex_columns or {})
    if isinstance(nodes, Source):
        graph._provenance.summary += f"; {' and '.join(taken)} from {nodes.name}"


def notice_unplaced(graph: Graph) -> None:
    """Count the vertices that have no position, where others have one."""
    xy = graph.coordinates
    if xy is not None and (missing := np.count_nonzero(~np.isfinite(xy[:, 0] + xy[:, 1]))):
        warn(f"{missing:,} of {len(xy):,} vertices have no coordinates")


def _match_ids(graph: Graph, given: Vertices) -> np.ndarray:
    """Return each vertex's row in the table, or -1."""
    ids = given.ids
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
    return found


def _match_places(graph: Graph, given: Vertices, request: Request) -> np.ndarray:
    """Do the same by position. Vertices that came of joining lines have no ids to go by."""
    if given.xy is None or given.names is None:
        raise InputError("the lines have no columns of ids, so only named points can add to them")
    rows = match_places(np.asarray(graph.coordinates), given.xy, crs_of(graph), request.tolerance)
    if (rows < 0).all():
        raise InputError("none of its points lies at the end of a line: see --tolerance")
    return rows


def read_sites(sites: Any) -> Vertices:
    """Read a few places, such as depots. They need no ids if they have points, and the reverse."""
    table, geometry, crs = _layer(sites)
    columns = list(table.columns)
    if not table.named and len(columns) == 2 and all(map(table.numeric, columns)):
        table = replace(table, columns=dict(zip("xy", table.columns.values(), strict=True)))
        table.named = True
    has_points = geometry or known.coordinate_columns(list(table.columns)) or wkt_column(table)
    name = known.name_column(columns) or next(iter(known.matching(columns, "depot")), None)
    if not table.named and len(columns) == 2:
        name = columns[1]
    has_ids = known.matching(columns, "nodeid id osmid node vertex")
    if has_points and not has_ids:
        numbered = {"id": np.arange(table.n_rows)} | table.columns
        found = _from_table(
            replace(table, columns=numbered), geometry, crs, Request(node_name=name)
        )
        return found._replace(ids=np.full(table.n_rows, None))
    return _from_table(table, geometry, crs, Request(node_name=name), may_be_bare=True)


def _read(nodes: Any, request: Request) -> Vertices:
    if isinstance(nodes, Mapping) and not known.coordinate_columns(list(nodes)):
        xy = np.array(list(nodes.values()), float).reshape(len(nodes), 2)
        return Vertices(np.fromiter(nodes, object), xy)
    if isinstance(nodes, Source) and (header := _DIMACS.search(nodes.head)):
        return _dimacs(nodes, int(header[1]), request)
    return _from_table(*_layer(nodes), request)


def _dimacs(nodes: Source, count: int, request: Request) -> Vertices:
    text = rows.blank_out(nodes.text, b"cp")
    table = rows.split(text, rows.SPACE, ["v", "id", "x", "y"], "DIMACS")
    require_count(len(table.columns["id"]), count, "vertices")
    found = _from_table(table, None, None, request)
    largest = abs(np.asarray(found.xy)).max(axis=0, initial=0) / DIMACS_UNITS
    if (largest <= (180, 90)).all() and largest.max() > 1:
        return found._replace(xy=np.asarray(found.xy) / DIMACS_UNITS, geographic=True)
    return found


def _from_table(
    table: Table, geometry: Any, crs: Any, request: Request, may_be_bare: bool = False
) -> Vertices:
    columns = list(table.columns)
    axes = known.coordinate_columns(columns) if table.named else tuple(columns[1:3])
    if geometry is None and not axes:
        geometry = wkt_column(table)
    others = [name for name in columns if name != geometry and name not in (axes or ())]
    if request.node_id is None:
        id_column = known.id_column(others or columns)
    else:
        id_column = known.find(columns, request.node_id, "id")
    if request.node_name is None:
        # In a point layer with no ids, the names are all that there is.
        name_column = known.name_column([n for n in others if n != id_column or geometry])
    else:
        name_column = known.find(columns, request.node_name, "name")
    amounts = {}
    for name in others if table.named else ():
        if name not in (id_column, name_column) and table.numeric(name):
            with suppress(InputError):
                amounts[str(name)] = table.numbers(name, request.decimal)
    has_places = geometry is not None or len(axes or ()) == 2
    if not (has_places or name_column is not None or amounts or may_be_bare):
        raise InputError(
            "vertices need an id, and x and y, lon and lat, or a name; the columns are "
            f"{listing(columns)}"
        )

    xy = None
    with table.rows_named():
        ids = table.columns[id_column]
        ids = to_array(
            as_ids([ids], ("id",), as_typed=not table.parsed)[0]
            if is_text(ids)
            else as_column(ids, "id")
        )
        if geometry is not None:
            xy = _points(table.columns[geometry])
        elif axes and len(axes) == 2:
            xy = np.column_stack([table.numbers(axis, request.decimal) for axis in axes])
    names = None
    if name_column is not None:
        distinct, code = table.distinct(name_column)
        names = [distinct[each] for each in code.tolist()] if any(distinct) else None
    in_degrees = geometry is None and axes and known.plain(axes[-1]).startswith("lat")
    return Vertices(ids, xy, names, True if in_degrees else None, crs and check_crs(crs), amounts)


def _points(column: Any) -> np.ndarray:
    """Return the centre of each shape, so that zones serve as well as points."""
    shapely = get_shapely()
    centres = shapely.centroid(as_shapes(column))
    xy = np.full((len(centres), 2), np.nan)
    points, row = shapely.get_coordinates(centres, return_index=True)
    xy[row] = points
    return xy


def _layer(nodes: Any) -> Layer:
    if not isinstance(nodes, Source):
        if layer := geo_frame(nodes):
            return layer
        if (columns := columns_of(nodes)) is None:
            raise TypeError(
                f"nodes must be a file, a table or a mapping, not a {type(nodes).__name__}"
            )
        return Layer(Table(columns, "table", parsed=True))
    if gis.detect(nodes):
        return gis.load(nodes, Request(), "Point")
    if parquet.detect(nodes):
        return parquet.load(nodes)
    if feather.detect(nodes):
        return feather.load(nodes)
    return Layer(_table(nodes))


def _table(nodes: Source) -> Table:
    if spreadsheet.detect(nodes):
        return spreadsheet.load(nodes, Request(), is_of_vertices=True).table
    text = nodes.text
    if nodes.suffix == ".tntp" or re.search(r"[ \t];[ \t]*+\n", nodes.head):
        text = text.replace(b"\t", b" ").replace(b";", b"")
    return read_table(text, Request(), is_of_vertices=True).table
