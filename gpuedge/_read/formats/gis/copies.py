"""The private copy of a file, which is all that GDAL gets to see.

GDAL would follow links in a file, and takes a path for a command. So it gets only a copy under a
name of ours, of a format that was recognised here and has been searched for links.
"""

from __future__ import annotations

import json
import re
import struct
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from gpuedge._errors import InputError
from gpuedge._graph.crs import refuse_linked
from gpuedge._read.formats.gis.kml import plain_kml
from gpuedge._read.source import Source

SHAPEFILE_LENGTH_AT = 24
"""Where the header gives the file's length, in 16-bit words."""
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
_BETWEEN_RECORDS = re.compile(rb"\}[ \t]*+[\n\x1e][\s\x1e]*+\{")
"""Two features of a sequence (RFC 8142), or on a line each. One JSON text cannot hold this."""
_GEODATABASE_FILES = r"a[0-9a-f]{8}\.(gdbtable|gdbtablx)"
_CRS_WITH_A_FILE = re.compile(rb"(EXTENSION|PARAMETERFILE)\s{0,9}[\[(][^\])]{0,999}", re.I)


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
    text = source.text.strip(b"\x1e \t\n")
    if '"FeatureCollection"' not in source.head and _BETWEEN_RECORDS.search(text):
        features = _BETWEEN_RECORDS.sub(b"},{", text)
        text = b'{"type":"FeatureCollection","features":[' + features + b"]}"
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


def _kml(source: Source, folder: Path) -> str:
    return _copy(plain_kml(source), folder / "layer.kml")


def _geodatabase(source: Source, folder: Path) -> str:
    (copy := folder / "layer.gdb").mkdir()
    for name, data in source.siblings(_GEODATABASE_FILES):
        # Its definitions are in UTF-16, among the user's own text.
        for found in _CRS_WITH_A_FILE.finditer(data.replace(b"\0", b"")):
            refuse_linked(found[0].decode(errors="replace"))
        _copy(data, copy / name)
    return str(copy)


MAKE_COPY: dict[str, Callable[[Source, Path], str]] = {
    "GeoPackage": _geopackage,
    "Shapefile": _shapefile,
    "FlatGeobuf": _flatgeobuf,
    "GeoJSON": _geojson,
    "KML": _kml,
    "File Geodatabase": _geodatabase,
}
"""By the kind of file. Each writes into a folder, and returns what GDAL is to open."""
