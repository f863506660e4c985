"""File formats. Each module has ``detect(source) -> bool`` and ``read(source, request)``."""

from types import ModuleType

from gpuedge._read.formats import (
    arrays,
    delimited,
    dimacs,
    gexf,
    gis,
    gml,
    graphml,
    konect,
    matlab,
    matrix_market,
    metis,
    osm,
    pace,
    pajek,
    parquet,
    snap,
    spreadsheet,
    tntp,
)

FORMATS: dict[str, ModuleType] = {
    "parquet": parquet,
    "gis": gis,
    "xlsx": spreadsheet,
    "npz": arrays,
    "mat": matlab,
    "osm": osm,
    "graphml": graphml,
    "gexf": gexf,
    "mtx": matrix_market,
    "pace": pace,
    "dimacs": dimacs,
    "tntp": tntp,
    "pajek": pajek,
    "gml": gml,
    "konect": konect,
    "snap": snap,
    "metis": metis,
    "edges": delimited,
}
"""In the order in which they are tried. The last takes whatever is left."""

ALIASES = {
    "csv": "edges",
    "tsv": "edges",
    "txt": "edges",
    "gmns": "edges",
    "npy": "npz",
    "geoparquet": "parquet",
    **dict.fromkeys(["gpkg", "shp", "fgb", "geojson"], "gis"),
    "pbf": "osm",
    "net": "pajek",
}
