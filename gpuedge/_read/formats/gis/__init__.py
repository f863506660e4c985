"""Map layers, through GDAL. ``copies.py`` lists the formats, and makes each safe to open."""

from __future__ import annotations

import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpuedge._errors import InputError, require, warn
from gpuedge._graph.arrow import from_array
from gpuedge._graph.crs import is_in_degrees
from gpuedge._graph.graph import Graph
from gpuedge._graph.lines import lines_in
from gpuedge._read import names as known
from gpuedge._read.formats import markup
from gpuedge._read.formats.gis import kml
from gpuedge._read.formats.gis.copies import MAKE_COPY
from gpuedge._read.request import Request
from gpuedge._read.source import Source
from gpuedge._read.streets.build import from_layer
from gpuedge._read.table import Layer, Table

_MAGIC = {
    b"SQLite format 3\x00": "GeoPackage",
    b"\x00\x00\x27\x0a\x00\x00\x00\x00": "Shapefile",
    b"fgb\x03fgb": "FlatGeobuf",
}
_GEOJSON = re.compile(r'"type"\s*:\s*"Feature(Collection)?"|"features"\s*:\s*\[')
CURVE_TYPES = range(8, 18)
"""WKB's numbers for arcs and what is made of them. Z and M add thousands."""
LARGEST_DEGREES = (360, 90)
MOST_REMARKS = 3
_FIRST_ID = {"GeoPackage": 1, "File Geodatabase": 1, "GeoJSON": 0}
"""The formats whose features have ids of their own, and where mere row numbers start in each."""
_OF_ONE_LAYER = ("Shapefile", "FlatGeobuf", "GeoJSON")


def _kind(source: Source) -> str | None:
    if source.head.lstrip().startswith("{") and _GEOJSON.search(source.head):
        return "GeoJSON"
    if markup.has_root(source, "kml"):
        return "KML"
    if source.suffix == ".gdbtable":
        return "File Geodatabase"
    return next((kind for magic, kind in _MAGIC.items() if source.data.startswith(magic)), None)


def detect(source: Source) -> bool:
    return _kind(source) is not None or source.suffix in (".gpkg", ".shp", ".dbf", ".fgb")


def read(source: Source, request: Request) -> Graph:
    table, geometry, crs = load(source, request, "Line")
    kind = _kind(source)
    if (
        request.crs is None
        and kind == "GeoJSON"
        and _cannot_be_degrees(table.columns[geometry], crs)
    ):
        graph = from_layer(table, request, geometry, None)
        graph._geography.geographic = False
        warn("the coordinates are not longitude and latitude: give their system with --crs (crs=)")
        return graph
    graph = from_layer(table, request, geometry, crs)
    if crs is None and request.crs is None and kind == "Shapefile":
        warn("the Shapefile has no .prj beside it, so its reference system is unknown: see --crs")
    return graph


def _cannot_be_degrees(column: Any, crs: str | None) -> bool:
    """GeoJSON is in WGS 84 unless it says otherwise, but many files are not and do not."""
    return is_in_degrees(crs) and bool((abs(lines_in(column).xy) > LARGEST_DEGREES).any())


def load(source: Source, request: Request, wanted: str) -> Layer:
    """Read the one layer that is meant, of those whose geometry is `wanted`: "Line" or "Point"."""
    kind = _kind(source)
    if source.suffix in (".dbf", ".shx"):
        raise InputError("this is only a part of a Shapefile: give the .shp")
    if kind is None:
        raise InputError(f"this is damaged, or none of these: {', '.join(MAKE_COPY)}")
    pyogrio = require("pyogrio", "geo", f"Reading a {kind} file")
    with tempfile.TemporaryDirectory() as folder, _through_gdal(pyogrio, kind, folder):
        path = MAKE_COPY[kind](source, Path(folder))
        name = None
        if kind not in _OF_ONE_LAYER:
            name = _choose_layer(pyogrio.list_layers(path).tolist(), request, wanted)
        about, loaded = _read_layer(pyogrio, path, name, kind, source.encoding)
        if kind == "GeoJSON":
            _notice_passed_over(source.text, loaded)
        else:
            _require_all(loaded.num_rows, pyogrio.read_info(path, layer=name)["features"])
        if about["geometry_type"] is None:
            raise InputError("the layer has no geometry")
        wkb = loaded.columns[-1]
        if _has_curves(wkb):
            warn("the layer has arcs, which were replaced by short straight pieces")
            wkb = pa.array(pyogrio.raw.read(path, layer=name, columns=[])[2], pa.large_binary())

    columns = dict(zip(known.distinct(loaded.column_names[:-1]), loaded.columns, strict=False))
    if kind in _FIRST_ID:
        columns = _with_own_ids(columns, kind)
    if kind == "KML":
        columns = kml.own_columns(columns, has_all="LIBKML" in pyogrio.list_drivers())
    geometry = known.free_name("geometry", columns, "layer_")
    columns[geometry] = wkb
    told = kind if name is None else f"{kind} layer {name!r}"
    table = Table(columns, told, parsed=True, where=lambda row: f"feature number {row + 1}")
    return Layer(table, geometry, None if "Undefined" in str(about["crs"])[:30] else about["crs"])


def _with_own_ids(columns: dict[str, Any], kind: str) -> dict[str, Any]:
    """Keep the first column, of the features' ids, only if they are more than the rows' numbers."""
    (name, ids), *others = columns.items()
    rows = pa.chunked_array([from_array(_FIRST_ID[kind] + np.arange(len(ids)))])
    if ids.equals(rows):
        return dict(others)
    if kind == "GeoJSON":  # GDAL has a name of its own for them
        name = known.free_name("id", dict(others), "feature_")
    return {name: ids, **dict(others)}


def _read_layer(
    pyogrio: Any, path: str, layer: str | None, kind: str, encoding: str | None
) -> tuple[dict[str, Any], Any]:
    """Return what GDAL says about a layer, and an Arrow table whose last column is WKB."""
    try:
        about, loaded = pyogrio.read_arrow(path, layer=layer, return_fids=kind in _FIRST_ID)
        loaded.validate(full=True)  # GDAL passes on text as it finds it
    except (pa.ArrowInvalid, UnicodeError):
        if kind != "Shapefile":
            raise
        if encoding:
            raise InputError(f"the .dbf is not valid {encoding}: see --encoding") from None
        warn("the .dbf is not UTF-8, and was read as Latin-1; if names look wrong, set --encoding")
        Path(path).with_suffix(".cpg").write_text("ISO-8859-1")
        return _read_layer(pyogrio, path, layer, kind, "Latin-1")
    return about, loaded


@contextmanager
def _through_gdal(pyogrio: Any, kind: str, folder: str) -> Iterator[None]:
    """Turn GDAL's errors and warnings into ours, without the copy's path."""
    errors = pyogrio.errors
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield
    except InputError:
        raise
    except (errors.DataSourceError, errors.DataLayerError, OSError, ValueError) as error:
        cause = str(error).replace(folder, "").partition("; It might help")[0]
        raise InputError(f"the {kind} is truncated or damaged ({cause})") from error
    remarks = dict.fromkeys(str(each.message).replace(folder, "") for each in caught)
    # pyogrio says that it drops measures, but through Arrow they are kept.
    for remark in [each for each in remarks if not each.startswith("Measured (M)")][:MOST_REMARKS]:
        warn(remark)


def _notice_passed_over(text: bytes, loaded: Any) -> None:
    """GeoJSON has no count, and GDAL drops without a word what it does not take for a feature."""
    n_written = text.count(b'"geometry":') + text.count(b'"geometry" :')
    if n_written > loaded.num_rows and "geometry" not in loaded.column_names[:-1]:
        warn(f"only {loaded.num_rows:,} of {n_written:,} features are well formed, and were read")


def _require_all(found: int, declared: int) -> None:
    if found < declared:
        raise InputError(
            f"the layer is truncated or damaged at feature number {found + 1:,} of {declared:,}"
        )


def _choose_layer(layers: list[list[Any]], request: Request, wanted: str) -> str:
    names = [name for name, _ in layers]
    if request.member is not None:
        return request.choose_member(names, "layer")
    spatial = {name: kind for name, kind in layers if kind is not None}
    fitting = [name for name, kind in spatial.items() if wanted in kind or kind == "Unknown"]
    return Request().choose_member(fitting or list(spatial), "layer")


def _has_curves(wkb: Any) -> bool:
    starts = pc.binary_slice(wkb, 0, 5).unique().drop_null().to_pylist()
    types = (
        int.from_bytes(start[1:], "little" if start[:1] == b"\1" else "big") for start in starts
    )
    return any(number % 1000 in CURVE_TYPES for number in types)
