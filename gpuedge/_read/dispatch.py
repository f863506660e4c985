"""`read_graph`: finding the format, and naming the file in whatever goes wrong."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from numbers import Real
from types import ModuleType
from typing import Any, Literal

from gpuedge._errors import IndivisibleError, InputError, MissingExtraError, TooLargeError, warn
from gpuedge._graph.crs import check_crs, set_crs
from gpuedge._graph.graph import Graph, from_codes, metadata_of, set_metadata
from gpuedge._read import nodes as coordinates
from gpuedge._read.formats import ALIASES, FORMATS
from gpuedge._read.formats.unsupported import refuse_known
from gpuedge._read.objects import from_object
from gpuedge._read.request import Request, listing
from gpuedge._read.source import Source, open_source
from gpuedge._read.text.layout import SEPARATORS


class UnreadableError(InputError, OSError):
    """A file cannot be opened."""


class NoSuchFileError(UnreadableError, FileNotFoundError):
    """A file does not exist."""


def read_graph(
    data: Any,
    *,
    directed: bool | None = None,
    weight: Any = "auto",
    source: Any = None,
    target: Any = None,
    nodes: Any = None,
    format: str | None = None,
    header: bool | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    member: str | None = None,
    all_ways: bool = False,
    node_id: Any = None,
    node_name: Any = None,
    crs: Any = None,
    tolerance: float | None = None,
    oneway: Any = None,
    delimiter: str | None = None,
    split_lines: bool | Literal["auto"] = "auto",
    skip_incomplete: bool = False,
    day: Any = None,
    hours: Any = None,
) -> Graph:
    """Read a graph from a file or an object, with one edge per record, in order.

    Parameters
    ----------
    data : path, open file, "-" or object
        A file of any format in ``docs/formats.md``, plain or packed; or a table, a
        GeoDataFrame, a sparse matrix, an (M, 2), (M, 3) or (2, M) array, a
        ``(source, target[, weight])`` tuple, or a NetworkX or igraph graph.
    directed : bool, optional
        By default, what the data declares, and otherwise True. With True, each two-way record of
        a file gives two arcs.
    weight : column, "auto" or None, default="auto"
        "auto" looks for the usual names. None ignores weights.
    source, target : column, optional
        A column is a name or a position; "1" and the integer 0 both mean the first.
    nodes : path, table, point layer or mapping, optional
        Coordinates and names by vertex id.
    format : str, optional
        By default it is found from the content and the name.
    header : bool, optional
        Whether a table's first row names its columns.
    decimal : {".", ","}, optional
        The decimal mark, where the numbers leave it open.
    encoding : str, optional
        The text encoding, if it is not Unicode.
    member : str, optional
        The layer, sheet, network, MATLAB variable or file of an archive, where there are several.
    all_ways : bool, default=False
        For OpenStreetMap: keep every highway, not only those that cars may use.
    node_id : column, optional
        The column of `nodes` that holds the vertices' ids, if its name is not a usual one.
    node_name : column, optional
        The column or attribute to call vertices by. By default, "name" or "label" stands in for
        ids that are not words.
    crs : str, int or pyproj.CRS, optional
        The reference system that the coordinates are in, such as "EPSG:32618". Nothing is moved.
    tolerance : float, optional
        Join lines whose ends are this near: in metres, or with no `crs` in the coordinates' units.
        By default they must coincide, and columns for the ends are preferred.
    oneway : column or False, optional
        The column that says which streets are one-way, if its name is not a usual one. False
        leaves every such column unread.
    delimiter : str, optional
        What parts a table's columns, where the text leaves it open. " " is any run of spaces and
        tabs. "tab", "space", "comma", "semicolon" and "bar" serve too.
    split_lines : bool or "auto", default="auto"
        Whether to cut lines at the points that they share, and make an edge of each piece. "auto"
        does so only if the features would not make a network otherwise.
    skip_incomplete : bool, default=False
        Whether to accept rows that lack an end, and features that have no line. They get label -1.
    day : datetime.date or str, optional
        For GTFS: count only the trips of a date, such as "2024-05-17", or of the busiest of some
        weekday, such as "friday". By default each trip of the timetable counts once.
    hours : pair or str, optional
        For GTFS: count only departures from one time up to another, as (7, 9.5) or "7:00-9:30".

    Returns
    -------
    Graph
        Nothing is merged, dropped or reordered. Lines that are split give an edge for each piece.

    Examples
    --------
    >>> import io, gpuedge
    >>> graph = gpuedge.read_graph(io.StringIO("From;To;Trips\\n007;7;2,5\\n7;8;1\\n"))
    >>> graph.source.tolist(), graph.weight.tolist()
    (['007', '7'], [2.5, 1.0])
    """
    given = {name: value for name, value in locals().items() if name not in ("data", "nodes")}
    request = check_request(Request(**given, has_nodes=nodes is not None))
    if isinstance(data, Graph):
        _check_applies(request, None)
        graph = _restate(data, request)
    elif isinstance(data, str | os.PathLike) or hasattr(data, "read"):
        graph = _read_file(data, request, find_nodes=nodes is None)
    else:
        _check_applies(request, None)
        graph = from_object(data, request)
    if (tolerance or request.split_lines is True) and not graph._geography.is_joined:
        asked = "--tolerance (tolerance=)" if tolerance else "--split-lines (split_lines=True)"
        raise InputError(f"{asked} is for a layer or table of lines, and this is none")
    if nodes is not None:
        with naming(nodes if isinstance(nodes, str | os.PathLike) else "nodes"):
            coordinates.attach(graph, nodes, request)
    if crs is not None:
        set_crs(graph, check_crs(crs))
    if nodes is not None or not isinstance(data, Graph):
        coordinates.notice_unplaced(graph)
    return graph


def check_request(request: Request) -> Request:
    """Refuse what cannot be meant, and give the format and the delimiter their one spelling."""
    if request.decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {request.decimal!r}")
    if not isinstance(request.weight, str | int | None):
        raise TypeError(
            "weight names a column; to give the values, use Graph(source, target, weight)"
        )
    format = request.format and request.format.lower().lstrip(".")
    format = format and ALIASES.get(format, format)
    if format not in (None, "matrix", "edge_index", *FORMATS):
        raise InputError(
            f"unknown format {format!r}: choose from {listing([*FORMATS, 'matrix'], 30)}"
        )
    tolerance = request.tolerance
    if tolerance is not None and not (isinstance(tolerance, Real) and 0 <= tolerance < math.inf):
        raise InputError(f"tolerance must be a distance of 0 or more, not {tolerance!r}")
    if not isinstance(request.split_lines, bool) and request.split_lines != "auto":
        raise InputError(f"split_lines must be True, False or 'auto', not {request.split_lines!r}")
    names_ends = request.source is not None or request.target is not None
    if names_ends and (tolerance or request.split_lines is True):
        raise InputError(
            "--source and --target name the ends, but --tolerance and --split-lines find them "
            "from the lines: give one kind or the other"
        )
    return replace(request, format=format, delimiter=_check_delimiter(request.delimiter))


def _check_applies(request: Request, reader: ModuleType | None) -> None:
    """Speak up about an option for one format, if the input has another or is no file."""
    if reader is not FORMATS["gtfs"] and (request.day is not None or request.hours is not None):
        raise InputError("--day and --hours (day=, hours=) are for a GTFS feed, and this is none")
    if reader is not FORMATS["osm"] and request.all_ways:
        warn("--all-ways (all_ways=) changes nothing, as this is no OpenStreetMap file")


def reader_of(source: Source, request: Request) -> ModuleType:
    """Return the module of the format that was asked for, or else of the first that fits."""
    if request.format in FORMATS:
        return FORMATS[request.format]
    refuse_known(source)
    return next(reader for reader in FORMATS.values() if reader.detect(source))


def _check_delimiter(delimiter: Any) -> str | None:
    if delimiter is None:
        return None
    if not isinstance(delimiter, str) or not delimiter or set(delimiter) & set('"\n\r\0'):
        raise InputError(
            f"delimiter must be text with no quote or line end in it, not {delimiter!r}"
        )
    by_name = {name: mark for mark, name in SEPARATORS.items()} | {r"\t": "\t"}
    return by_name.get(delimiter.lower(), delimiter)


def _restate(graph: Graph, request: Request) -> Graph:
    if request.oneway_column is not None or request.tolerance or request.split_lines is True:
        raise InputError("oneway, tolerance and split_lines cannot change a Graph: read it again")
    weight = None if request.unweighted else graph._weight
    directed = graph.directed if request.directed is None else request.directed
    new = from_codes(graph._source, graph._target, weight, directed, graph._ids, graph.coordinates)
    set_metadata(new, metadata_of(graph))
    new._two_way = graph._two_way if directed else None
    new._skipped = graph._skipped
    if request.unweighted:
        new._table.columns = {
            name: cells
            for name, cells in graph._table.columns.items()
            if name != graph._table.names[2] or cells is not None
        }
    return new


def _read_file(file: Any, request: Request, find_nodes: bool) -> Graph:
    with naming(file):
        source = open_source(file, request)
        member = None if source.is_member(request.member) else request.member
        request = replace(request, member=member, is_file=True)
        reader = reader_of(source, request)
        _check_applies(request, reader)
        graph = reader.read(source, request)
        if not graph.n_edges:
            raise InputError("there are no edges in the file")
    try:
        if find_nodes and graph.coordinates is None and (beside := coordinates.companion(source)):
            coordinates.attach(graph, beside, request)
    except (InputError, OSError) as error:
        warn(f"the coordinates beside {source.name} were not used: {error}")
    graph._provenance.files = tuple(source.used)
    return graph


@contextmanager
def naming(file: Any) -> Iterator[None]:
    """Put a file's name, which may be an open one's, before any error about it."""
    if not isinstance(file, str | os.PathLike):
        file = getattr(file, "name", "input") if hasattr(file, "read") else "table"
    name = "standard input" if file == "-" else str(file)
    try:
        yield
    except (MissingExtraError, TooLargeError):
        raise
    except InputError as error:
        fault = IndivisibleError if isinstance(error, IndivisibleError) else InputError
        raise fault(f"{name}: {error}") from error.__cause__
    except OSError as error:
        kind = NoSuchFileError if isinstance(error, FileNotFoundError) else UnreadableError
        raise kind(f"{name}: {error.strerror or error}") from None
