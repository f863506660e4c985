"""GeoPackage, Shapefile, FlatGeobuf and GeoJSON, through GDAL.

GDAL would follow links in a file, and takes a path for a command. So it gets only a copy under a
name of ours, of a format that was recognised here and has been searched for links.
"""

from __future__ import annotations

import json
import re
import struct
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpuedge._errors import InputError, require, warn
from gpuedge._graph.arrow import from_array
from gpuedge._graph.crs import refuse_linked
from gpuedge._graph.graph import Graph
from gpuedge._read import names as known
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
SHAPEFILE_LENGTH_AT = 24
"""Where the header gives the file's length, in 16-bit words."""
CURVE_TYPES = range(8, 18)
"""WKB's numbers for arcs and what is made of them. Z and M add thousands."""
LARGEST_DEGREES = (360, 90)
MOST_REMARKS = 3

_CRS_KEY = re.compile(
    rb"""["'](?:c|\\u00[46]3)(?:r|\\u00[57]2)(?:s|\\u00[57]3)(?:\\u0000[^"']{0,99})?["']"""
    rb"""(?!\s*(?:[,\]}]|:\s*["\dn-]))\s*:?\s*""",
    re.I,
)
"""A key that GDAL would take for "crs", however it is spelled, unless its value is plain."""
_CRS_NAME = re.compile(r"(urn:ogc:def:crs|EPSG|ESRI|OGC|CRS)[:,][\w:.,-]+", re.I)
_CRS_URI = re.compile(r"https?://(www\.)?opengis\.net/def/crs/[\w./]+")
"""GDAL looks these up in its own tables."""
LONGEST_CRS = 1_000
_VIRTUAL_TABLES = re.compile(
    r"""CREATE VIRTUAL TABLE ("[^"]+"|\w+) USING (rtree|fts\d)\s*\(""", re.I
)


def _kind(source: Source) -> str | None:
    if source.head.lstrip().startswith("{") and _GEOJSON.search(source.head):
        return "GeoJSON"
    return next((kind for magic, kind in _MAGIC.items() if source.data.startswith(magic)), None)


def detect(source: Source) -> bool:
    return _kind(source) is not None or source.suffix in (".gpkg", ".shp", ".dbf", ".fgb")


def read(source: Source, request: Request) -> Graph:
    table, geometry, crs = load(source, request, "Line")
    graph = from_layer(table, request, geometry, crs)
    if _kind(source) == "GeoJSON" and graph._geography.geographic and request.crs is None:
        _doubt_degrees(graph)
    elif crs is None and request.crs is None and _kind(source) == "Shapefile":
        warn("the Shapefile has no .prj beside it, so its reference system is unknown: see --crs")
    return graph


def _doubt_degrees(graph: Graph) -> None:
    """GeoJSON is in WGS 84 unless it says otherwise, but many files are not and do not."""
    if (np.nan_to_num(abs(np.asarray(graph.coordinates))) > LARGEST_DEGREES).any():
        graph._geography.crs = None
        graph._geography.geographic = False
        graph._provenance.summary = re.sub(r" in [^;]*;", ";", graph._provenance.summary, count=1)
        warn("the coordinates are not longitude and latitude: give their system with --crs (crs=)")


def load(source: Source, request: Request, wanted: str) -> Layer:
    """Read the one layer that is meant, of those whose geometry is `wanted`: "Line" or "Point"."""
    kind = _kind(source)
    if source.suffix in (".dbf", ".shx"):
        raise InputError("this is only a part of a Shapefile: give the .shp")
    if kind is None:
        raise InputError("this is damaged, or no GeoPackage, Shapefile, FlatGeobuf or GeoJSON")
    pyogrio = require("pyogrio", "geo", f"Reading a {kind} file")
    with tempfile.TemporaryDirectory() as folder, _through_gdal(pyogrio, kind, folder):
        path = _PREPARE[kind](source, Path(folder))
        name = None
        if kind == "GeoPackage":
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
    if kind == "GeoPackage":  # its own numbers are worth keeping only if they are not the rows'
        first = next(iter(columns))
        if columns[first].equals(pa.chunked_array([from_array(np.arange(1, len(wkb) + 1))])):
            del columns[first]
    geometry = known.free_name("geometry", columns, "layer_")
    columns[geometry] = wkb
    told = kind if name is None else f"{kind} layer {name!r}"
    table = Table(columns, told, parsed=True, where=lambda row: f"feature number {row + 1}")
    return Layer(table, geometry, None if "Undefined" in str(about["crs"])[:30] else about["crs"])


def _read_layer(
    pyogrio: Any, path: str, layer: str | None, kind: str, encoding: str | None
) -> tuple[dict[str, Any], Any]:
    """Return what GDAL says about a layer, and an Arrow table whose last column is WKB."""
    try:
        about, loaded = pyogrio.read_arrow(path, layer=layer, return_fids=kind == "GeoPackage")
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
    for remark in list(remarks)[:MOST_REMARKS]:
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


def _copy(data: bytes, path: Path) -> str:
    path.write_bytes(data)
    return str(path)


def _geopackage(source: Source, folder: Path) -> str:
    import sqlite3

    path = _copy(source.data, folder / "layer.gpkg")
    if log := source.companion(f"{source.suffix}-wal"):  # QGIS's latest edits, while it is open
        _copy(log, folder / "layer.gpkg-wal")
    try:
        with closing(sqlite3.connect(path)) as database:
            tables = "SELECT name, sql FROM sqlite_master WHERE type = 'table' AND NOT rootpage"
            for name, definition in database.execute(tables):
                if not _VIRTUAL_TABLES.match(definition or ""):
                    raise InputError(f"its table {name!r} is virtual, and would open another file")
            for row in database.execute("SELECT * FROM gpkg_spatial_ref_sys"):
                refuse_linked(str(row))
    except sqlite3.Error as error:
        raise InputError(f"this is damaged, or SQLite but no GeoPackage ({error})") from error
    return path


def _shapefile(source: Source, folder: Path) -> str:
    parts = {suffix: source.companion(suffix) for suffix in (".shx", ".dbf", ".prj", ".cpg")}
    if missing := [suffix for suffix in (".shx", ".dbf") if not parts[suffix]]:
        raise InputError(
            f"a Shapefile is several files, and its {' and '.join(missing)} should lie beside it "
            "under the same name"
        )
    length = source.data[SHAPEFILE_LENGTH_AT:][:4].ljust(4, b"\xff")
    if len(source.data) < (declared := 2 * struct.unpack(">I", length)[0]):
        raise InputError(f"the Shapefile is truncated: {len(source.data):,} of {declared:,} bytes")
    refuse_linked((parts[".prj"] or b"").decode(errors="replace"))
    if source.encoding:
        parts[".cpg"] = source.encoding.encode()
    for suffix, data in parts.items():
        if data:
            _copy(data, folder / f"layer{suffix}")
    return _copy(source.data, folder / "layer.shp")


def _flatgeobuf(source: Source, folder: Path) -> str:
    header_size = int.from_bytes(source.data[8:12], "little")
    if header_size >= len(source.data):
        raise InputError("the FlatGeobuf is truncated or damaged in its header")
    refuse_linked(source.data[12 : 12 + header_size].decode(errors="replace"))
    return _copy(source.data, folder / "layer.fgb")


def _geojson(source: Source, folder: Path) -> str:
    text = source.text
    for found in _CRS_KEY.finditer(text):
        if not _names_a_system(text[found.end() : found.end() + LONGEST_CRS]):
            raise InputError(
                "its 'crs' is a link or is malformed, and gpuedge follows no links: remove it, "
                "and give the reference system with --crs (crs=)"
            )
    # With the prefix, no other driver gets to look at the text.
    return "GeoJSON:" + _copy(text, folder / "layer.geojson")


def _names_a_system(text: bytes) -> bool:
    try:
        crs, _ = json.JSONDecoder().raw_decode(text.decode(errors="replace"))
        [(key, value)] = crs.pop("properties").items()
    except (ValueError, LookupError, AttributeError, TypeError, RecursionError):
        return False
    if crs == {"type": "EPSG"}:
        return bool(key == "code")
    is_code = _CRS_NAME.fullmatch(str(value)) or _CRS_URI.fullmatch(str(value))
    return bool(crs == {"type": "name"} and key == "name" and is_code)


_PREPARE = {
    "GeoPackage": _geopackage,
    "Shapefile": _shapefile,
    "FlatGeobuf": _flatgeobuf,
    "GeoJSON": _geojson,
}
