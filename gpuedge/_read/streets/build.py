"""Choosing how a table's lines make a graph: by columns for the ends, or by joining them."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np

from gpuedge._errors import InputError, warn
from gpuedge._graph.crs import check_crs, set_crs, short_name
from gpuedge._graph.graph import Graph, are_edges
from gpuedge._graph.lines import lines_in
from gpuedge._graph.shapes import has_geo_extra, stated_crs
from gpuedge._read import names as known
from gpuedge._read.cells import looks_like_line, looks_like_wkt
from gpuedge._read.direction import direction_column
from gpuedge._read.edges import to_graph
from gpuedge._read.one_way import Ways, find_ways
from gpuedge._read.places import name_vertices
from gpuedge._read.request import Request
from gpuedge._read.streets.ends import Ends, fault_in, feature_ends
from gpuedge._read.streets.joining import by_joining
from gpuedge._read.streets.placing import meet_unnamed, place, share_that_meet
from gpuedge._read.table import Layer, Table

_FIRM_ENDS = re.compile(r"u|src|source(id)?|origin|tail|.*(node|junction|vertex|bus).*")
"""In a layer, any other such column is as often a cross street, a house number or a date."""
MEETING_SHARE = 0.9
"""It is taken only if this share of the lines with one id there also have a point in common."""
_STREET_NAMES = "name street streetname stname fullname roadname"
_LISTED = re.compile(r"""\[(['"])(.*?)\1[,\]]""")
"""The first of the names that OSMnx lists for a street that it has merged from several."""


def from_table(table: Table, request: Request, crs: Any = None) -> Graph:
    """Read a table of edges, which may have a column of lines as WKT or hexadecimal WKB."""
    geometry = wkt_column(table)
    if geometry is None:
        return to_graph(table, request, ways=ways_in_table(table, request), with_places=True)
    crs = crs or next(filter(None, map(stated_crs, table.sample(geometry))), None)
    if request.joins_lines or not has_ends(table, request, geometry):
        return from_layer(table, request, geometry, crs)
    is_of_lines = any(map(looks_like_line, table.sample(geometry)))
    ways = ways_in_table(table, request, has_lines=is_of_lines)
    graph = to_graph(table, request, ways=ways, has_lines=is_of_lines, with_places=not is_of_lines)
    # The graph's own columns follow its edges, of which a two-way link may have made two.
    kept = Table(graph._table.columns, "", where=lambda row: f"edge number {row + 1}")
    name = str(geometry) if table.named else f"column {geometry}"
    is_usable = is_of_lines and kept.columns.get(name) is not None
    note_shapes(graph, kept, name if is_usable else None, request.crs or crs)
    return graph


def ways_in_table(table: Table, request: Request, has_lines: bool = False) -> Ways | None:
    """Read the one-way streets of a table, unless it has a column for which rows are directed."""
    names = list(table.columns)
    if request.oneway_column is None and (not table.named or direction_column(table, names)):
        return None
    has_nodes = any("node" in known.plain(first) for first, _ in known.usual_pairs(names))
    with table.rows_named():
        return find_ways(table, request, is_of_links=has_lines or has_nodes)


def has_ends(table: Table, request: Request, geometry: Any) -> bool:
    """Tell whether a table with a column of WKT is read by its other columns, not as a layer."""
    if request.source is not None or request.target is not None:
        return True
    others = [name for name in table.columns if name != geometry]
    return bool(known.usual_pairs(others)) if table.named else len(others) > 1


def wkt_column(table: Table) -> Any:
    """Return the first column of lines as text, or else of other shapes, or None."""
    found = [name for name in table.columns if table.may_be_text(name)]
    found = [name for name in found if any(map(looks_like_wkt, table.sample(name)))]
    lines = [name for name in found if any(map(looks_like_line, table.sample(name)))]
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
        column = table.columns[geometry]
        # A blank stands for a straight line, in GMNS and OSMnx.
        _place_by_lines(
            graph, table, geometry, feature_ends(lines_in(column), column), "is missing"
        )
        if graph._geography.geometry and graph._naming.vertex_names is None:
            _name_by_streets(graph)


def from_layer(table: Table, request: Request, geometry: Any, crs: Any) -> Graph:
    """Read a layer whose column `geometry` holds lines."""
    crs = request.crs or crs
    crs = check_crs(crs) if crs else None
    table = replace(table, kind=f"{table.kind} in {short_name(crs)}" if crs else table.kind)
    column = table.columns[geometry]
    if not len(column):
        raise InputError("the layer has no features")
    lines = lines_in(column)
    ends = feature_ends(lines, column)
    with table.rows_named():
        if not ends.is_line.any():
            raise fault_in(column, np.arange(len(column)))
        ways = find_ways(table, request, is_of_links=True)

    is_named = request.source is not None or request.target is not None
    pair = None if is_named or request.joins_lines else _columns_for_ends(table, ends)
    if is_named or pair:
        one_edge_each = replace(request, is_file=False)
        graph = to_graph(table, one_edge_each, ends=pair, ways=ways, has_lines=True)
        _place_by_lines(graph, table, geometry, ends)
    else:
        graph = by_joining(Layer(table, geometry, crs), lines, ends, ways, request)
    set_crs(graph, crs)
    _name_by_streets(graph)
    return graph


def _columns_for_ends(table: Table, ends: Ends) -> tuple[Any, Any] | None:
    pairs = known.endpoint_pairs(list(table.columns))
    pairs = [pair for pair in pairs if any(table.sample(pair[0]))]
    firm = [each for each in pairs if _FIRM_ENDS.fullmatch(known.plain(each[0]))]
    loose = [each for each in pairs if each not in firm]
    # In OSMnx's undirected layers, it is `from` and `to` that follow the line, not u and v.
    return next(iter([each for each in loose if _lines_meet(table, each, ends)] + firm), None)


def _lines_meet(table: Table, pair: tuple[Any, Any], ends: Ends) -> bool:
    try:
        trial = Graph(*(table.columns[name] for name in pair))
    except (InputError, TypeError):
        return False
    return share_that_meet(trial._source, trial._target, ends) >= MEETING_SHARE


def _place_by_lines(
    graph: Graph, table: Table, geometry: Any, ends: Ends, harmless: str | None = None
) -> None:
    """Put vertices that have no coordinates where their lines meet, and say if they do not."""
    is_edge = are_edges(graph)
    if len(faulty := np.flatnonzero(is_edge & ~ends.is_line)):
        error = fault_in(table.columns[geometry], faulty)
        if not (harmless and harmless in error.fault):
            warn(f"{table.describe(error)}; such edges are kept, by the ids of their ends")
    if not (is_edge & ends.is_line).any():
        return
    graph._geography.geometry = str(geometry)
    if graph.coordinates is not None:
        return
    ends = ends._replace(first=np.where(is_edge[:, None], ends.first, np.nan))
    placing = place(graph._source, graph._target, graph.n_vertices, ends)
    graph._coordinates = placing.xy

    if graph.directed and (n_reversed := np.count_nonzero(placing.is_reversed)):
        graph._provenance.summary += f"; {n_reversed:,} lines are drawn from target to source"
    columns = " and ".join(map(repr, graph._provenance.ends))
    remedy = "to go by the lines alone, pass --tolerance 0 (tolerance=0)"
    if placing.is_astray.any():
        warn(
            f"the ids in {columns} contradict {np.count_nonzero(placing.is_astray):,} of the "
            f"{graph.n_edges:,} lines, which end far from others with the same id; {remedy}"
        )
    elif meet_unnamed(graph.n_vertices, ends):
        warn(f"no id in {columns} occurs twice, though the lines meet; {remedy}")


def _name_by_streets(graph: Graph) -> None:
    """Call each vertex after a street that meets there, which tells more than a number does."""
    table = Table(graph._table.columns, "")
    column = next(iter(known.matching(table.columns, _STREET_NAMES)), None)
    if column is None or table.columns[column] is None or table.numeric(column):
        return
    names, code = table.distinct(column)
    names = [found[2] if (found := _LISTED.match(name)) else name for name in names]
    name_vertices(graph, names, np.tile(code, 2))
    graph._naming.are_streets = True
