"""Choosing how a table's lines make a graph: by columns for the ends, or by joining them."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np

from gpuedge._errors import InputError, warn
from gpuedge._graph.arrow import from_array, from_strings
from gpuedge._graph.crs import check_crs, set_crs, short_name
from gpuedge._graph.graph import Graph, check_weights, from_codes
from gpuedge._graph.metadata import Geography
from gpuedge._graph.shapes import SRID_PREFIX, has_geo_extra
from gpuedge._read import names as known
from gpuedge._read.cells import looks_like_wkt
from gpuedge._read.edges import to_graph
from gpuedge._read.request import Request
from gpuedge._read.roles import read_weights
from gpuedge._read.streets.ends import Ends, fault_in, line_ends
from gpuedge._read.streets.one_way import Directions, read_directions
from gpuedge._read.table import Table

_LINE = re.compile(r"(SRID=\d+;)?\s*(MULTI)?LINESTRING\s*(Z|M|ZM)?\s*(\(|EMPTY)", re.I)
_FIRM_ENDS = re.compile(r"u|src|source(id)?|origin|tail|.*(node|junction|vertex).*")
"""In a layer, any other such column is as often a cross street, a house number or a date."""
MEETING_SHARE = 0.9
"""It is taken only if this share of the lines with one id there also have a point in common."""
_STREET_NAMES = ("name", "street", "streetname", "stname", "fullname", "roadname")
_LISTED = re.compile(r"""\[(['"])(.*?)\1[,\]]""")
"""The first of the names that OSMnx lists for a street that it has merged from several."""


def from_table(table: Table, request: Request, crs: Any = None) -> Graph:
    """Read a table of edges, which may have a column of lines as WKT."""
    geometry = wkt_column(table)
    if geometry is None:
        return to_graph(table, request)
    srid = re.match(SRID_PREFIX, table.sample(geometry)[0])
    crs = crs or (srid and f"EPSG:{srid[1]}")
    if not has_ends(table, request, geometry):
        return from_layer(table, request, geometry, crs)
    is_of_lines = any(map(_LINE.match, table.sample(geometry)))
    graph = to_graph(table, request)
    # The graph's own columns follow its edges, of which a two-way link may have made two.
    kept = Table(graph._table.columns, "", where=lambda row: f"edge number {row + 1}")
    name = str(geometry) if table.named else f"column {geometry}"
    is_usable = is_of_lines and kept.columns.get(name) is not None
    note_shapes(graph, kept, name if is_usable else None, request.crs or crs)
    return graph


def has_ends(table: Table, request: Request, geometry: Any) -> bool:
    """Tell whether a table with a column of WKT is read by its other columns, not as a layer."""
    if request.source is not None or request.target is not None:
        return True
    others = [name for name in table.columns if name != geometry]
    return bool(known.usual_pairs(others)) if table.named else len(others) > 1


def wkt_column(table: Table) -> Any:
    """Return the first column of WKT lines, or else of other shapes, or None."""
    found = [name for name in table.columns if table.may_be_text(name)]
    found = [name for name in found if any(map(looks_like_wkt, table.sample(name)))]
    lines = [name for name in found if any(map(_LINE.match, table.sample(name)))]
    return next(iter(lines or found), None)


def note_shapes(graph: Graph, table: Table, geometry: Any, crs: Any) -> None:
    """Keep the lines and reference system of a graph that does not need them to be read."""
    if not has_geo_extra():
        return
    try:
        set_crs(graph, crs and check_crs(crs))
    except InputError as error:
        warn(f"{error}; it was not used")
    if geometry is not None:
        # A blank stands for a straight line, in GMNS and OSMnx.
        _place_by_lines(graph, table, geometry, line_ends(table.columns[geometry]), "is missing")
        if graph._geography.geometry and graph._naming.vertex_names is None:
            _name_by_streets(graph, table)


def from_layer(table: Table, request: Request, geometry: Any, crs: Any) -> Graph:
    """Read a layer whose column `geometry` holds lines."""
    crs = request.crs or crs
    crs = check_crs(crs) if crs else None
    table = replace(table, kind=f"{table.kind} in {short_name(crs)}" if crs else table.kind)
    ends = line_ends(table.columns[geometry])
    if not len(ends.first):
        raise InputError("the layer has no features")
    if len(faulty := ends.faulty_rows()) == len(ends.first):
        with table.rows_named():
            raise fault_in(table.columns[geometry], faulty)
    graph = _by_columns(table, request, geometry, ends) or _by_joining(
        table, request, geometry, ends, crs
    )
    set_crs(graph, crs)
    _name_by_streets(graph, table)
    if directions := read_directions(table, request, graph._source, graph._target):
        _direct(graph, table, directions)
    return graph


def _by_columns(table: Table, request: Request, geometry: Any, ends: Ends) -> Graph | None:
    """Use the columns for the ends, if there are any. A tolerance asks for joining instead."""
    pair = None
    if request.source is None and request.target is None:
        pairs = known.endpoint_pairs(list(table.columns)) if request.tolerance is None else []
        pairs = [pair for pair in pairs if any(table.sample(pair[0]))]
        firm = [each for each in pairs if _FIRM_ENDS.fullmatch(known.plain(each[0]))]
        loose = [each for each in pairs if each not in firm]
        # In OSMnx's undirected layers, it is `from` and `to` that follow the line, not u and v.
        pair = next(iter([each for each in loose if _lines_meet(table, each, ends)] + firm), None)
        if pair is None:
            return None
    graph = to_graph(table, replace(request, is_file=False), ends=pair)  # a feature is one edge
    _place_by_lines(graph, table, geometry, ends)
    return graph


def _lines_meet(table: Table, pair: tuple[Any, Any], ends: Ends) -> bool:
    """Tell whether ids recur in two columns, and mostly on lines that have an end in common."""
    try:
        trial = Graph(*(table.columns[name] for name in pair))
    except (InputError, TypeError):
        return False
    vertex = np.r_[trial._source, trial._target]
    line = np.tile(np.arange(trial.n_edges), 2)
    some_line = np.empty(trial.n_vertices, "int64")
    some_line[vertex] = line
    other = some_line[vertex]
    meet = [(a[line] == b[other]).all(axis=1) for a in ends for b in ends]
    meets = np.any(meet, axis=0)[line != other]
    return bool(len(meets) and meets.mean() >= MEETING_SHARE)


def _place_by_lines(
    graph: Graph, table: Table, geometry: Any, ends: Ends, harmless: str | None = None
) -> None:
    """Put vertices that have no coordinates at their lines' ends."""
    if len(faulty := ends.faulty_rows()):
        error = fault_in(table.columns[geometry], faulty)
        if not (harmless and harmless in error.fault):
            warn(f"{table.describe(error)}; such edges are kept, by the ids of their ends")
    if len(faulty) == graph.n_edges:
        return
    graph._geography.geometry = str(geometry)
    if graph.coordinates is None:
        graph._coordinates = np.full((graph.n_vertices, 2), np.nan)
        is_line = np.isfinite(ends.first + ends.last).all(axis=1)
        graph._coordinates[graph._target[is_line]] = ends.last[is_line]
        graph._coordinates[graph._source[is_line]] = ends.first[is_line]


def _by_joining(
    table: Table, request: Request, geometry: Any, ends: Ends, crs: str | None
) -> Graph:
    from gpuedge._read.streets.junctions import check_joined, join

    with table.rows_named():
        if len(faulty := ends.faulty_rows()):
            raise fault_in(table.columns[geometry], faulty)
        weights = read_weights(table, request, [n for n in table.columns if n != geometry])
        values = None if weights.name is None else check_weights(weights.values, len(ends.first))
    junctions = join(ends, request.tolerance, crs)
    check_joined(junctions, table.columns[geometry], crs)

    joined = "lines joined at their ends"
    if request.tolerance:
        joined += f", within {request.tolerance:g}{' m' if crs else ''}"
    direction = {
        True: "directed as drawn, as asked",
        False: "undirected as asked",
        None: "undirected, as there is no one-way column",
    }[request.directed]
    source, target, xy = junctions
    directed = bool(request.directed)
    graph = from_codes(source, target, values, directed, np.arange(len(xy)), xy)
    graph._provenance.summary = (
        f"{table.kind}{table.skipped}; {joined}, {weights.told}; {direction}"
    )
    graph._geography = Geography(geometry=str(geometry), is_joined=True)
    graph._table.unparsed = not table.parsed
    _keep_columns_as_given(graph, table, weights.name)
    return graph


def _keep_columns_as_given(graph: Graph, table: Table, weight: Any) -> None:
    """The graph's ends are not those of any column, so they get names that no column has."""
    columns = {str(name): cells for name, cells in table.columns.items()}
    source, target = (known.free_name(end, columns, "edge_") for end in ("source", "target"))
    graph._table.columns = columns
    graph._table.names = (source, target, str(weight or "weight"))


def _direct(graph: Graph, table: Table, directions: Directions) -> None:
    if (is_against := directions.is_against) is not None:
        source = np.where(is_against, graph._target, graph._source)
        graph._target = np.where(is_against, graph._source, graph._target)
        graph._source = source
    if is_against is not None or directions.is_two_way is not None:
        _keep_columns_as_given(graph, table, graph._table.names[2])
    graph._directed = directions.directed
    graph._two_way = directions.is_two_way
    before_direction, _, _ = graph._provenance.summary.rpartition("; ")
    graph._provenance.summary = f"{before_direction}; {directions.told}"


def _name_by_streets(graph: Graph, table: Table) -> None:
    """Call each vertex after a street that meets there, which tells more than a number does."""
    column = next((name for name in table.columns if known.plain(name) in _STREET_NAMES), None)
    if column is None or table.columns[column] is None:  # or it holds an end
        return
    names, code = table.distinct(column)
    names = [found[2] if (found := _LISTED.match(name)) else name for name in names]
    is_named = np.array([bool(name) for name in names])[code]
    name_of_vertex = np.full(graph.n_vertices, len(names))
    for end in (graph._target, graph._source):
        name_of_vertex[end[is_named]] = code[is_named]
    graph._naming.vertex_names = from_strings([*names, ""]).take(from_array(name_of_vertex))
