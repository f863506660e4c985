"""GeoPackage and FlatGeobuf, through GDAL."""

from __future__ import annotations

import io
import shutil
import sqlite3
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import IO, Any

import pyarrow as pa
import pyarrow.compute as pc

from gpuedge._errors import InputError, require, warn
from gpuedge._graph.shapes import as_shapes, as_wkb, get_shapely
from gpuedge._read.names import free_name
from gpuedge._write import qgis
from gpuedge._write.layers import Features
from gpuedge._write.table import as_plain_text

GEOPACKAGE_VERSION = "1.2"
"""Every GDAL in use reads this one without a warning, and later ones add nothing that we need."""
OUR_MARK = "Written by gpuedge"
"""The description of our layers, which tells them from the user's."""
STYLES = "layer_styles"
FULL_DISK = "if the temporary folder is full, name another in TMPDIR"


def write_geopackage(layers: dict[str, Features], names: list[str], file: IO[bytes]) -> None:
    """Write layers that each have a column "cluster", and styles that colour and `names` those."""
    options = {"driver": "GPKG", "dataset_options": {"VERSION": GEOPACKAGE_VERSION}}
    styles = []
    # GDAL takes some names for commands, so it is given one of ours.
    with tempfile.TemporaryDirectory() as folder, _reporting_failure(f"; {FULL_DISK}"):
        path = str(Path(folder, "layer.gpkg"))
        for name, features in layers.items():
            taken = features.table.column_names
            geometry = free_name("geom", taken, "edge_")
            settings = {"FID": free_name("fid", taken, "row_"), "GEOMETRY_NAME": geometry}
            settings["DESCRIPTION"] = OUR_MARK
            _write(features, path, layer=name, layer_options=settings, **options)
            is_area = any("Polygon" in kind for kind in features.kinds())
            styles.append(qgis.style_row(name, geometry, names, is_area))
        settings = {"FID": "id", "DESCRIPTION": OUR_MARK}
        table = pa.Table.from_pylist(styles)
        _pyogrio().write_arrow(table, path, layer=STYLES, layer_options=settings, **options)
        _check_whole(path, {name: len(each.table) for name, each in layers.items()})
        with open(path, "rb") as written:
            shutil.copyfileobj(written, file)


def write_flatgeobuf(features: Features, file: IO[bytes]) -> None:
    """Write one layer. It gets no spatial index, which would put the rows in another order."""
    features = features.without_measures("FlatGeobuf")
    if {"LineString Z", "MultiLineString Z"} <= set(features.kinds()):
        warn("FlatGeobuf would drop the heights of mixed shapes, so all lines were made multi-part")
        shapely = get_shapely()
        parts, row = shapely.get_parts(lines := as_shapes(features.wkb), return_index=True)
        lines = shapely.multilinestrings(parts, indices=row, out=lines)
        features = features._replace(wkb=as_wkb(lines))
    buffer = io.BytesIO()  # on a disk, GDAL would not report every failed write
    with _reporting_failure():
        options = {"driver": "FlatGeobuf", "layer_options": {"SPATIAL_INDEX": "NO"}}
        _write(features, buffer, layer="layer", **options)
    file.write(buffer.getbuffer())


def check_geopackage(path: Path) -> None:
    """Refuse to replace a GeoPackage that holds anything but our own layers, or that is in use."""
    if not path.exists() or not path.stat().st_size:
        return
    if Path(f"{path}-wal").exists():
        raise InputError(f"{path.name} is open in another program, such as QGIS: close it first")
    try:
        with closing(sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)) as database:
            layers = database.execute("SELECT table_name, description FROM gpkg_contents")
            others = [name for name, description in layers if description != OUR_MARK]
    except sqlite3.Error:
        raise InputError(f"{path.name} exists, and is no GeoPackage: choose another name") from None
    if others:
        raise InputError(
            f"{path.name} has the layer {others[0]!r}, which is never replaced: choose another name"
        )


def _pyogrio() -> Any:
    return require("pyogrio", "geo", "Writing a GeoPackage or FlatGeobuf")


@contextmanager
def _reporting_failure(advice: str = "") -> Iterator[None]:
    errors = _pyogrio().errors
    try:
        yield
    except (errors.DataSourceError, errors.DataLayerError, sqlite3.Error) as error:
        raise InputError(f"GDAL could not write the layer ({error}){advice}") from error


def _check_whole(path: str, n_rows: dict[str, int]) -> None:
    """GDAL writes a layer's spatial index as it closes the file, and ignores a failure there."""
    with closing(sqlite3.connect(path)) as database:
        for name, count in n_rows.items():
            query = "SELECT column_name FROM gpkg_geometry_columns WHERE table_name = ?"
            geometry, *_ = database.execute(query, [name]).fetchone() or [""]
            # This raises an error if the index is missing.
            database.execute(f'SELECT * FROM "rtree_{name}_{geometry}" LIMIT 1')
            if database.execute(f'SELECT count(*) FROM "{name}"').fetchone() != (count,):
                raise sqlite3.DatabaseError(f"{name!r} is incomplete")


def _write(features: Features, path: str | IO[bytes], **options: Any) -> None:
    # These formats do not tell letter cases apart. The last column is ours, and keeps its name.
    columns: dict[str, Any] = {}
    for name in reversed(features.table.column_names):
        columns[free_name(name, columns, "input_")] = _storable(features.table[name])
    columns = dict(reversed(columns.items()))
    geometry = free_name("wkb", columns, "edge_")
    kinds = features.kinds()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")  # we have said so ourselves
        _pyogrio().write_arrow(
            pa.table(columns | {geometry: features.wkb}),
            path,
            geometry_name=geometry,
            geometry_type=kinds[0] if len(kinds) == 1 and not features.are_measured else "Unknown",
            crs=features.crs,
            **options,
        )


def _storable(column: Any) -> Any:
    """Turn into text what GDAL has no field for, or would round."""
    kind = column.type
    if pa.types.is_dictionary(kind):
        return _storable(column.cast(kind.value_type))
    if pa.types.is_uint64(kind):
        fits = (pc.max(column).as_py() or 0) < 2**63
        return column.cast(pa.int64() if fits else pa.string())
    has_a_field = (
        pa.types.is_integer(kind)
        or pa.types.is_date(kind)
        or pa.types.is_timestamp(kind)
        or kind in (pa.bool_(), pa.float32(), pa.float64(), pa.binary(), pa.large_binary())
    )
    return column if has_a_field else as_plain_text(column)
