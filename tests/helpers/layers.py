"""Small layers of streets, and ways to look at what is made of them."""

import shutil
from collections import Counter

import numpy as np
import pytest

geopandas = pytest.importorskip("geopandas")
shapely = pytest.importorskip("shapely")

UTM = "EPSG:32618"
CORNER = np.array([360_000, 4_350_000])


def layer(lines, crs=UTM, **columns):
    """Make a layer of WKT, or of lists of points in metres from `CORNER`."""
    shapes = [
        shapely.LineString(CORNER + line) if isinstance(line, list) else shapely.from_wkt(line)
        for line in lines
    ]
    return geopandas.GeoDataFrame(columns, geometry=shapes, crs=crs)


def town(n=8):
    """A grid of bent streets, 100 m apart, with a column of every kind."""
    lines = [
        [(x, y), (x + dx / 2 + dy / 9, y + dy / 2 + dx / 7), (x + dx, y + dy)]
        for x in range(0, 100 * n, 100)
        for y in range(0, 100 * (n - 2), 100)
        for dx, dy in ((100, 0), (0, 100))
    ]
    row = np.arange(len(lines))
    names = [f'Rue "é" {i // 9}' for i in row]
    return layer(lines, row=row, name=names, flow=1.5 + row % 5, fid=row // 2)


def save(frame, folder, suffix):
    path = folder / f"streets.{suffix}"
    if suffix == "parquet":
        frame.to_parquet(path)
    elif suffix == "csv":
        frame.to_wkt(rounding_precision=-1).to_csv(path, index=False)
        path.with_suffix(".prj").write_text(frame.crs.to_wkt())
    elif suffix == "zip":
        (folder / "parts").mkdir()
        frame.to_file(folder / "parts" / "streets.shp")
        shutil.make_archive(folder / "streets", "zip", folder, "parts")
    else:
        frame.to_file(
            path, **{"gpkg": {"FID": "n"}, "fgb": {"SPATIAL_INDEX": "NO"}}.get(suffix, {})
        )
    return path


def load(path, **options):
    if "parquet" in path.suffix:
        return geopandas.read_parquet(path)
    return geopandas.read_file(path, **({"layer": 0} | options))


def ends_of(graph):
    """Return each edge's two ends, in metres from the corner."""
    xy = graph.coordinates - CORNER
    return np.c_[xy[graph._source], xy[graph._target]].tolist()


def grid(width, height):
    """Bent streets between junctions 100 m apart, each drawn from its `u` to its `v`."""
    rows = [
        (
            x * height + y + 1,
            a * height + b + 1,
            [(x, y), ((x + a) / 2 + 0.03, (y + b) / 2 + 0.03), (a, b)],
        )
        for x in range(width)
        for y in range(height)
        for a, b in ((x + 1, y), (x, y + 1))
        if a < width and b < height
    ]
    u, v, lines = zip(*rows, strict=True)
    return layer([(100 * np.array(line)).tolist() for line in lines], u=u, v=v)


def cycled(values, frame):
    return [values[row % len(values)] for row in range(len(frame))]


def arcs(graph):
    """Count every move that a graph allows, as `ends_of` gives it."""
    two_way = np.zeros(graph.n_edges, bool) if graph.two_way is None else graph.two_way
    ends = np.array(ends_of(graph))
    is_edge = [source is not None for source in graph.source]
    return Counter(map(tuple, np.r_[ends[is_edge], ends[two_way][:, [2, 3, 0, 1]]].tolist()))


def arcs_wanted(streets, ways):
    """Do the same for a layer. `ways` has 1 for along a line, -1 for against it, and 0 for both."""
    wanted = Counter()
    for line, way in zip(streets.geometry, ways, strict=True):
        first, last = (tuple(np.subtract(line.coords[end], CORNER)) for end in (0, -1))
        wanted.update([first + last] * (way in (0, 1)) + [last + first] * (way in (0, -1)))
    return wanted
