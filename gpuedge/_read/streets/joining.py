"""A graph of lines that are joined where they meet: at their ends, or after splitting them."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpuedge._errors import InputError, RowError, warn
from gpuedge._graph.graph import Graph, from_codes
from gpuedge._graph.lines import Lines
from gpuedge._graph.metadata import Geography
from gpuedge._read import one_way
from gpuedge._read.edges import table_as_given
from gpuedge._read.one_way import Ways
from gpuedge._read.request import Request
from gpuedge._read.roles import read_weights
from gpuedge._read.skipping import SKIP_FLAG, skip, stand_ins
from gpuedge._read.streets.diagnosis import Fault, Islands
from gpuedge._read.streets.ends import Ends, fault_in
from gpuedge._read.streets.junctions import Junctions, coinciding, join
from gpuedge._read.streets.pieces import rows_of_pieces
from gpuedge._read.streets.splitting import Pieces, find_cuts, split
from gpuedge._read.table import Layer

SPLIT_FLAG = "--split-lines (split_lines=True)"


def by_joining(
    layer: Layer, lines: Lines, ends: Ends, ways: Ways | None, request: Request
) -> Graph:
    """Make an edge of each feature, or of each piece of one. The layer's `crs` is checked."""
    table, geometry, crs = layer
    is_line = ends.is_line
    if not is_line.all() and not request.skip_incomplete:
        error = fault_in(table.columns[geometry], np.flatnonzero(~is_line))
        fault = f"{error.fault}: leave them without a label with {SKIP_FLAG}"
        raise InputError(table.describe(RowError(fault, error.row)))

    joined = _join_or_split(lines, ends, request, crs)
    if isinstance(joined, Junctions):
        junctions = joined
        told = "lines joined at their ends"
    else:
        junctions = joined.junctions
        rows = rows_of_pieces(table, geometry, joined.lines, request, crs)
        told = f"{len(is_line):,} features split at their junctions{rows.told}"
        table = rows.table
        is_line = is_line[rows.feature]
        ways = ways and ways._replace(of_row=ways.of_row[rows.feature])
    if request.tolerance:
        told += f", within {request.tolerance:g}{' m' if crs else ''}"

    is_skipped = ~is_line if ways is None else ~is_line | (ways.of_row == one_way.CLOSED)
    graph, weight, told_weight = _graph_of(junctions, Layer(table, geometry), is_line, request)
    told += skip(graph, is_skipped)
    direction = _DIRECTIONS[request.directed] if ways is None else one_way.direct(graph, ways)
    graph._provenance.summary = f"{table.kind}{table.skipped}; {told}, {told_weight}; {direction}"
    graph._geography = Geography(geometry=str(geometry), is_joined=True)
    graph._table = table_as_given(table, weight)
    return graph


_DIRECTIONS = {
    True: "directed as drawn, as asked",
    False: "undirected as asked",
    None: "undirected, as no column gives directions",
}


def _graph_of(
    junctions: Junctions, layer: Layer, is_line: np.ndarray, request: Request
) -> tuple[Graph, Any, str]:
    """Return the graph, the column of its weights, and words about that for the summary."""
    table = layer.table
    source, target, xy = junctions
    rows = None
    if not is_line.all():
        rows = stand_ins(~is_line)
        edge = (np.cumsum(is_line) - 1)[rows]
        source = source[edge]
        target = target[edge]
    with table.rows_named():
        others = [name for name in table.columns if name != layer.geometry]
        weights = read_weights(table, request, others, rows=rows)
    graph = from_codes(
        source, target, weights.values, bool(request.directed), np.arange(len(xy)), xy
    )
    return graph, weights.name, weights.told


def _join_or_split(
    lines: Lines, ends: Ends, request: Request, crs: str | None
) -> Junctions | Pieces:
    """Keep each feature whole if that makes a network, unless the user has said which to do."""
    if request.split_lines is True:
        return _checked(split(lines, coinciding(lines.xy), request.tolerance, crs), crs)

    is_line = ends.is_line
    junctions = join(ends.first[is_line], ends.last[is_line], request.tolerance, crs)
    edge_of_line = (np.cumsum(is_line) - 1)[lines.feature]
    islands = Islands(junctions, lines._replace(feature=edge_of_line))
    site = coinciding(lines.xy)
    may_split = request.split_lines == "auto"
    if not (may_split and islands.need_splitting(site)):
        n_missed = int(np.count_nonzero(np.bincount(site[find_cuts(lines, site)])))
        fault = islands.fault(crs, would_splitting_help=bool(n_missed or ends.n_broken))
        if not (may_split and fault and fault.is_fatal):
            _report(fault)
            _notice_unsplit(n_missed if may_split else 0, ends.n_broken)
            return junctions
    pieces = _checked(split(lines, site, request.tolerance, crs), crs)
    warn(
        f"the {len(is_line):,} features meet along their lines, so they were split into "
        f"{len(pieces.lines.feature):,} edges; the labels and outputs are of those"
    )
    return pieces


def _checked(pieces: Pieces, crs: str | None) -> Pieces:
    each_its_own = pieces.lines._replace(feature=np.arange(len(pieces.lines.feature)))
    _report(Islands(pieces.junctions, each_its_own).fault(crs, would_splitting_help=False))
    return pieces


def _report(fault: Fault | None) -> None:
    if fault and fault.is_fatal:
        raise InputError(fault.message)
    if fault:
        warn(fault.message)


def _notice_unsplit(n_missed: int, n_broken: int) -> None:
    if n_missed:
        warn(
            f"{n_missed:,} junctions lie within lines and were missed, as each feature was kept "
            f"as one edge; {SPLIT_FLAG} joins the lines there too"
        )
    if n_broken:
        warn(
            f"{n_broken:,} features have parts that do not make one line; each is one edge, from "
            f"the start of its first part to the end of its last, unless you pass {SPLIT_FLAG}"
        )
