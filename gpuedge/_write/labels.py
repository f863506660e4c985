"""Choosing a writer by the file's name."""

from __future__ import annotations

import importlib.util
import io
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from gpuedge._errors import require
from gpuedge._explain.record import LabelledEdges
from gpuedge._graph.graph import Graph
from gpuedge._graph.shapes import require_place
from gpuedge._write import gdal, geojson, gexf, graphml, layers, table
from gpuedge._write.atomic import PathLike, check_output, replacing
from gpuedge._write.layers import Features

Writer = Callable[[LabelledEdges, IO[bytes]], None]


class MapExtras(NamedTuple):
    """What a GeoPackage holds besides the edges. Each is worked out only if one is written."""

    names: Callable[[], list[str]]
    regions: Callable[[], Features | None]


def _streamed(lines: Callable[[LabelledEdges], Iterator[str]]) -> Writer:
    return lambda record, file: file.writelines(line.encode() for line in lines(record))


def _as_layer(write: Callable[[Features, IO[bytes]], None]) -> Writer:
    return lambda record, file: write(layers.edge_features(record), file)


def _write_npy(record: LabelledEdges, file: IO[bytes]) -> None:
    """Given a real file, NumPy writes through a buffer of its own, and ignores its last error."""
    buffer = io.BytesIO()
    np.save(buffer, record.labels)
    file.write(buffer.getbuffer())


WRITERS: dict[str, Writer] = {
    ".csv": lambda record, file: table.write_delimited(record, file, ","),
    ".tsv": lambda record, file: table.write_delimited(record, file, "\t"),
    ".parquet": layers.write_parquet,
    ".npy": _write_npy,
    ".graphml": _streamed(graphml.graphml),
    ".gexf": _streamed(gexf.gexf),
    ".geojson": geojson.write_edges,
    ".geoparquet": _as_layer(layers.write_geoparquet),
    ".fgb": _as_layer(gdal.write_flatgeobuf),
}
GEOPACKAGE = ".gpkg"
SUFFIXES = (*WRITERS, GEOPACKAGE)
REGION_WRITERS: dict[str, Callable[[Features, IO[bytes]], None]] = {
    ".geojson": geojson.write_features,
    ".parquet": layers.write_geoparquet,
    ".geoparquet": layers.write_geoparquet,
    ".fgb": gdal.write_flatgeobuf,
}
REGION_SUFFIXES = (*REGION_WRITERS, GEOPACKAGE)


def check_map_output(path: PathLike, graph: Graph | None, is_for_regions: bool = False) -> None:
    """Refuse a map layer that could not be written. The graph may not have been read yet."""
    suffix = Path(path).suffix.lower()
    needs_extra = is_for_regions or suffix in (GEOPACKAGE, ".fgb", ".geoparquet")
    if needs_extra and not importlib.util.find_spec("pyogrio"):
        require("pyogrio", "geo", f"Writing {path}")
    if graph is not None and (needs_extra or suffix == ".geojson"):
        require_place(graph)
    if suffix == GEOPACKAGE:
        gdal.check_geopackage(check_output(path))


def write_labels(record: LabelledEdges, path: PathLike, extras: MapExtras) -> None:
    """Write one label per input edge."""
    suffix = _checked_suffix(path, record.given, SUFFIXES)
    with replacing(path, record.given._provenance.files) as file:
        if suffix == GEOPACKAGE:
            _write_geopackage(record, extras, file)
        else:
            WRITERS[suffix](record, file)


def _write_geopackage(record: LabelledEdges, extras: MapExtras, file: IO[bytes]) -> None:
    content = {f"{record.noun}s": layers.edge_features(record)}
    if regions := extras.regions():
        content["regions"] = regions
    gdal.write_geopackage(content, extras.names(), file)


def write_regions(graph: Graph, regions: Features, names: list[str], path: PathLike) -> None:
    """Write one polygon per cluster."""
    suffix = _checked_suffix(path, graph, REGION_SUFFIXES)
    with replacing(path, graph._provenance.files) as file:
        if suffix == GEOPACKAGE:
            gdal.write_geopackage({"regions": regions}, names, file)
        else:
            REGION_WRITERS[suffix](regions, file)


def _checked_suffix(path: PathLike, graph: Graph, suffixes: Collection[str]) -> str:
    check_output(path, graph._provenance.files, suffixes)
    check_map_output(path, graph)
    return Path(path).suffix.lower()
