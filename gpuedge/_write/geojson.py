"""GeoJSON by RFC 7946. Arrow puts the text together column by column, far faster than GDAL."""

from __future__ import annotations

import json
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpuedge._explain.palette import hex_colours
from gpuedge._explain.record import LabelledEdges
from gpuedge._graph.arrow import from_array, from_strings, whole
from gpuedge._graph.crs import WGS84, reprojected
from gpuedge._graph.graph import Graph
from gpuedge._graph.shapes import as_shapes, get_shapely, require_place, shapes_of
from gpuedge._read.names import free_name
from gpuedge._write.layers import Features, known_crs, without_measures
from gpuedge._write.table import as_plain_text, attribute_table, edge_table, id_array

ROWS_AT_ONCE = 2**16
TEXT = pa.large_string()


def write_edges(record: LabelledEdges, file: IO[bytes]) -> None:
    """Write a line for each edge. One with no shape and an unplaced end has no geometry."""
    graph = record.graph
    require_place(graph)
    crs = known_crs(graph)
    if graph._geography.geometry is None:
        geometry = _straight_lines(graph, crs)
        ids = id_array(graph)
        table = attribute_table(record)
        table = table.add_column(0, "target", _at(ids, graph._target, graph))
        table = table.add_column(0, "source", _at(ids, graph._source, graph))
    else:
        geometry = _geometries(shapes_of(graph), crs)
        table = edge_table(record, with_geometry=False)
    colours = from_strings(hex_colours(record.k)).take(from_array(record.labels % (record.k + 1)))
    table = table.append_column(free_name("color", table.column_names, "cluster_"), colours)
    _write(table, geometry, file)


def write_features(features: Features, file: IO[bytes]) -> None:
    """Write a layer of any shapes."""
    _write(features.table, _geometries(as_shapes(features.wkb), features.crs), file)


def _at(of_vertices: Any, end: np.ndarray, graph: Graph) -> Any:
    """Return a value for one end of each edge, and null for a row that was skipped."""
    return of_vertices.take(pa.array(end, mask=graph._skipped))


def _straight_lines(graph: Graph, crs: str | None) -> Any:
    xy = reprojected(np.asarray(graph.coordinates), crs or WGS84, WGS84)
    x, y = (_numbers(from_array(axis)) for axis in xy.T)
    points = _joined("[", x, ",", y, "]")
    first, last = (_at(points, end, graph) for end in (graph._source, graph._target))
    return _joined('{"type":"LineString","coordinates":[', first, ",", last, "]}")


def _geometries(shapes: np.ndarray, crs: str | None) -> Any:
    shapely = get_shapely()

    def in_degrees(points: np.ndarray) -> np.ndarray:
        return np.c_[reprojected(points[:, :2], crs or WGS84, WGS84), points[:, 2:]]

    shapes = shapely.transform(without_measures(shapes, "GeoJSON"), in_degrees, include_z=None)
    is_area = shapely.get_dimensions(shapes) == 2
    shapes[is_area] = shapely.orient_polygons(shapes[is_area])  # outer rings run anticlockwise
    return pa.array(shapely.to_geojson(shapes), TEXT)


def _write(table: Any, geometry: Any, file: IO[bytes]) -> None:
    file.write(b'{"type":"FeatureCollection","features":[')
    for start in range(0, len(table), ROWS_AT_ONCE):
        rows = slice(start, start + ROWS_AT_ONCE)
        parts = [',\n{"type":"Feature","geometry":', _or_null(geometry[rows]), ',"properties":{']
        for number, name in enumerate(table.column_names):
            parts.append("," * bool(number) + json.dumps(name, ensure_ascii=False) + ":")
            parts.append(_or_null(_values(whole(table[name][rows]))))
        features = _joined(*parts, "}}")
        _, offsets, content = features.buffers()
        stop = int(np.frombuffer(offsets, "int64")[len(features)])
        file.write(content[0 if start else len(",") : stop])
    file.write(b"\n]}\n")


def _values(column: Any) -> Any:
    """Return each cell as JSON, or null."""
    kind = column.type
    if pa.types.is_dictionary(kind):
        return _values(column.cast(kind.value_type))
    if pa.types.is_floating(kind):
        return _numbers(column.cast(pa.float64()))
    if pa.types.is_integer(kind) or pa.types.is_boolean(kind):
        return column.cast(TEXT)
    if pa.types.is_nested(kind):
        return from_strings([_nested(cell) for cell in column.to_pylist()])
    encoded = whole(as_plain_text(column)).dictionary_encode()
    distinct = encoded.dictionary
    if pc.any(pc.match_substring_regex(distinct, r'["\\\x00-\x1f]')).as_py():
        quoted = from_strings(
            [json.dumps(cell, ensure_ascii=False) for cell in distinct.to_pylist()]
        )
    else:
        quoted = _joined('"', distinct, '"')
    return quoted.take(encoded.indices)


def _nested(cell: Any) -> str:
    try:
        return json.dumps(cell, ensure_ascii=False, default=str, allow_nan=False)
    except ValueError:  # JSON has no NaN
        return json.dumps(str(cell), ensure_ascii=False)


def _numbers(column: Any) -> Any:
    """Write finite doubles with the fewest digits that are exact. 2 is 2.0, to stay a double."""
    text = pc.if_else(pc.is_finite(column), column, pa.scalar(None, column.type)).cast(TEXT)
    is_whole = pc.ascii_is_decimal(pc.ascii_ltrim(text, "-"))
    return pc.if_else(is_whole, _joined(text, ".0"), text)


def _joined(*parts: Any) -> Any:
    """Join columns and words, row by row. A row with a null is null."""
    pieces = [pa.scalar(part, TEXT) if isinstance(part, str) else part for part in (*parts, "")]
    return pc.binary_join_element_wise(*pieces)


def _or_null(column: Any) -> Any:
    return column.fill_null("null")
