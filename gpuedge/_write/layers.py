"""Labelled edges, and the regions that they make, as layers: tables with shapes and a system."""

from __future__ import annotations

import json
from typing import IO, Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpuedge._errors import require, warn
from gpuedge._explain.record import LabelledEdges
from gpuedge._graph.arrow import is_text
from gpuedge._graph.crs import crs_of
from gpuedge._graph.graph import Graph
from gpuedge._graph.shapes import (
    as_shapes,
    as_wkb,
    get_shapely,
    has_measures,
    own_column,
    shapes_of,
    wkb_of,
)
from gpuedge._read.names import free_name
from gpuedge._write.table import as_arrow, edge_table, input_frame

WKB_HEADER_BYTES = 5
"""The byte order and the type."""


class Features(NamedTuple):
    """An Arrow table, each row's shape as WKB, the name for those, and their reference system."""

    table: Any
    wkb: Any
    geometry: str
    crs: str | None

    def _examples(self) -> np.ndarray:
        """Return one shape of each type."""
        headers = pc.binary_slice(self.wkb, 0, WKB_HEADER_BYTES)
        rows = [pc.index(headers, each).as_py() for each in headers.unique().drop_null()]
        return as_shapes(self.wkb.take(pa.array(rows, pa.int64())))

    def kinds(self) -> list[str]:
        """List the types of geometry that occur, such as "LineString" or "MultiLineString Z"."""
        return sorted({shape.geom_type + " Z" * bool(shape.has_z) for shape in self._examples()})

    @property
    def are_measured(self) -> bool:
        """Whether any shape has measures, such as mileposts."""
        return bool(has_measures(self._examples()).any())

    def without_measures(self, format: str) -> Features:
        """Return the features for a format that cannot hold those."""
        if not self.are_measured:
            return self
        return self._replace(wkb=as_wkb(without_measures(as_shapes(self.wkb), format)))


def without_measures(shapes: np.ndarray, format: str) -> np.ndarray:
    """Drop any measures from some shapes, with a notice."""
    if not has_measures(shapes).any():
        return shapes
    warn(f"the lines' measures (M) were left out of the {format}; a GeoPackage keeps them")
    shapely = get_shapely()
    return np.where(shapely.has_z(shapes), shapely.force_3d(shapes), shapely.force_2d(shapes))


def known_crs(graph: Graph) -> str | None:
    """Return the reference system to write, with a notice if there is none."""
    if (crs := crs_of(graph)) is None:
        warn(
            "the reference system is unknown, so the coordinates were written as they are; give "
            "it with --crs (crs=)"
        )
    return crs


def edge_features(record: LabelledEdges) -> Features:
    """Return a feature for each input edge."""
    graph = record.graph
    table = edge_table(record, with_geometry=False)
    name = free_name(graph._geography.geometry or "geometry", table.column_names, "edge_")
    return Features(table, wkb_of(graph), name, known_crs(graph))


def region_features(graph: Graph, columns: dict[str, Any], polygons: np.ndarray) -> Features:
    """Return a feature for each cluster, given its row of `columns` and its polygon."""
    table = pa.table({name: as_arrow(cells) for name, cells in columns.items()})
    return Features(table, as_wkb(polygons), "geometry", known_crs(graph))


def edge_frame(record: LabelledEdges) -> Any:
    """Return a GeoDataFrame with a row for each input edge."""
    geopandas = require("geopandas", "geo", "to_geopandas")
    graph = record.graph
    frame = input_frame(graph)
    name = graph._geography.geometry or free_name("geometry", frame.columns, "edge_")
    frame[name] = geopandas.array.from_shapely(shapes_of(graph), crs_of(graph))
    return geopandas.GeoDataFrame(frame.assign(cluster=record.labels), geometry=name)


def write_geoparquet(features: Features, file: IO[bytes]) -> None:
    """Write GeoParquet 1.1."""
    import pyarrow.parquet

    pyproj = require("pyproj", "geo", "Writing GeoParquet")
    features = features.without_measures("GeoParquet")
    about = {
        "encoding": "WKB",
        "geometry_types": features.kinds(),
        "crs": features.crs and pyproj.CRS(features.crs).to_json_dict(),
    }
    name = features.geometry
    geo = {"version": "1.1.0", "primary_column": name, "columns": {name: about}}
    table = features.table
    table = table.add_column(table.num_columns - 1, name, features.wkb)
    pyarrow.parquet.write_table(table.replace_schema_metadata({"geo": json.dumps(geo)}), file)


def write_parquet(record: LabelledEdges, file: IO[bytes]) -> None:
    """Write GeoParquet if the edges have shapes of their own, and otherwise plain Parquet."""
    import pyarrow.parquet

    graph = record.graph
    if graph._geography.geometry is None:
        pyarrow.parquet.write_table(edge_table(record), file)
    elif is_text(own_column(graph)) and not graph._geography.is_joined:
        # The text is a column of the user's table like any other, and stays as it is.
        table = edge_table(record)
        name = free_name("geometry", table.column_names, "edge_")
        write_geoparquet(Features(table, wkb_of(graph), name, known_crs(graph)), file)
    else:
        write_geoparquet(edge_features(record), file)
