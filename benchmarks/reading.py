"""The suites for files: map layers beside pyogrio, and readers beside another checkout."""

from __future__ import annotations

import statistics
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import gpuedge
from benchmarks import graphs
from benchmarks.cells import Rows
from benchmarks.release import checkouts
from benchmarks.runner import Bench

EDGES = 1_000_000
K = 16
_IN_A_CHECKOUT = """
import sys, time, gpuedge, pandas, gpuedge._read.dispatch
start = time.perf_counter()
graph = gpuedge.read_graph(sys.argv[1])
if sys.argv[2:]:
    result = gpuedge.cluster_edges(graph, 16)
    start = time.perf_counter()
    result.write(sys.argv[2])
print(time.perf_counter() - start)
"""


def _medians(repeats: int, jobs: dict[str, Callable[[], float]]) -> dict[str, float]:
    """Let the jobs take turns. Each returns its seconds."""
    turns = [{name: job() for name, job in jobs.items()} for _ in range(repeats)]
    return {name: statistics.median(turn[name] for turn in turns) for name in jobs}


def _timed(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    kept = work()  # so that freeing it is not timed
    seconds = time.perf_counter() - start
    del kept
    return seconds


def _in_checkout(folder: Path, *paths: Path) -> float:
    words = [sys.executable, "-c", _IN_A_CHECKOUT, *paths]
    return float(subprocess.run(words, cwd=folder, capture_output=True, check=True).stdout)


def _row(seconds: dict[str, float], **about: str) -> dict[str, str]:
    ours, *others = seconds.values()
    times = {name: f"{each:.2f} s" for name, each in seconds.items()}
    return about | times | ({"ratio": f"{ours / others[0]:.2f}"} if others else {})


def layers(bench: Bench) -> Rows:
    """A million lines with no columns for their ends, beside pyogrio's data frames by Arrow."""
    import geopandas
    import pyogrio
    import shapely

    network = gpuedge.datasets.road_network(int(EDGES * bench.scale))
    first, last = (network.coordinates[end] for end in (network.source, network.target))
    points = np.stack([first, (first + last) / 2 + 0.1, last], axis=1) * 100 + (4e5, 4e6)
    columns = {"flow": network.weight, "name": [f"Street {i // 20}" for i in range(len(points))]}
    frame = geopandas.GeoDataFrame(columns, geometry=shapely.linestrings(points), crs=32618)
    for suffix, options in ((".gpkg", {}), (".fgb", {"SPATIAL_INDEX": "NO"})):
        given = bench.scratch / f"given{suffix}"
        written = bench.scratch / f"written{suffix}"
        write = partial(pyogrio.write_dataframe, frame, use_arrow=True, **options)
        write(given)
        jobs = {
            "gpuedge": partial(gpuedge.read_graph, given),
            "pyogrio": partial(pyogrio.read_dataframe, given, use_arrow=True),
            "pyogrio, with no geometry objects": partial(pyogrio.read_arrow, given),
        }
        reads = {name: partial(_timed, job) for name, job in jobs.items()}
        yield _row(_medians(bench.repeats, reads), format=suffix, job="read and join")

        def ours(given: Path = given, written: Path = written) -> float:
            result = gpuedge.cluster_edges(given, K, algorithm="direct")
            written.unlink(missing_ok=True)
            return _timed(partial(result.write, written))

        def theirs(write: Callable[[Path], None] = write, written: Path = written) -> float:
            written.unlink()
            return _timed(partial(write, written))

        writes = {"gpuedge": ours, "pyogrio": theirs}
        yield _row(_medians(bench.repeats, writes), format=suffix, job="write")


def whole_streets(n_lines: int) -> Any:
    """Return about so many lines of a grid, in random order, as a GeoDataFrame.

    Each runs for one to four blocks, with two bends in each, and the next begins a block later.
    """
    import geopandas
    import shapely

    rng = np.random.default_rng(0)
    blocks = rng.integers(1, 5, n_lines)
    side = int(np.sqrt((blocks + 1).sum() / 2))
    street, first = np.divmod(np.cumsum(blocks + 1) - blocks, side)
    n_points = 3 * np.minimum(blocks, side - first) + 1
    line = np.repeat(np.arange(n_lines), n_points)
    step = np.arange(len(line)) - np.repeat(np.cumsum(n_points) - n_points, n_points)
    along = first[line] + step / 3
    across = street[line] // 2 + np.where(step % 3, rng.uniform(0.01, 0.2, len(line)), 0)
    xy = np.where(street[line, None] % 2, np.c_[across, along], np.c_[along, across])
    xy += 0.1 * np.sin(xy[:, ::-1])  # so that junctions do not share their x
    shapes = shapely.linestrings(100 * xy + (4e5, 4e6), indices=line)
    columns = {
        "name": [f"Street {each}" for each in street],
        "oneway": rng.choice(["B", "F", "T"], n_lines, p=[0.8, 0.19, 0.01]),
        "length": shapely.length(shapes),
    }
    frame = geopandas.GeoDataFrame(columns, geometry=shapes, crs=32618)
    return frame.sample(frac=1, random_state=0, ignore_index=True)


def splitting(bench: Bench) -> Rows:
    """Reading and splitting whole streets, beside pyogrio's reading of them by Arrow."""
    import pyogrio

    for share in (0.25, 1, 4):
        frame = whole_streets(max(int(share * EDGES * bench.scale), 100))
        n_lines = len(frame)
        path = bench.scratch / f"whole{n_lines}.gpkg"
        pyogrio.write_dataframe(frame, path, use_arrow=True)
        del frame
        jobs = {
            "gpuedge": partial(gpuedge.read_graph, path),
            "pyogrio": partial(pyogrio.read_dataframe, path, use_arrow=True),
        }
        with warnings.catch_warnings(action="ignore"):
            n_pieces = jobs["gpuedge"]().n_edges
            seconds = _medians(bench.repeats, {n: partial(_timed, job) for n, job in jobs.items()})
        path.unlink()
        yield _row(seconds, lines=f"{n_lines:,}", pieces=f"{n_pieces:,}")


def readers(bench: Bench) -> Rows:
    """Reading a million weighted edges, and writing New York as GeoJSON."""
    network = gpuedge.datasets.road_network(int(EDGES * bench.scale))
    ends = {"source": network.source + 1, "target": network.target + 1}
    edges = pd.DataFrame(ends | {"weight": network.weight})
    jobs = {}
    for name, text in _as_texts(edges, network.n_vertices).items():
        (path := bench.scratch / name).write_text(text)
        jobs[f"read {path.suffix}"] = [path]
    if new_york := graphs.locate("New York", bench.data):
        jobs["write .geojson"] = [new_york.absolute(), bench.scratch / "labels.geojson"]
    for job, paths in jobs.items():
        turns = {name: partial(_in_checkout, at, *paths) for name, at in checkouts(bench).items()}
        yield _row(_medians(bench.repeats, turns), job=job)


def _as_texts(edges: pd.DataFrame, n: int) -> dict[str, str]:
    """Write the edges as NetworkX lays these formats out."""

    def rows(form: str) -> str:
        return "".join(form.format(*edge) for edge in edges.itertuples(index=False))

    def vertices(form: str) -> str:
        return "".join(map(form.format, range(1, n + 1)))

    return {
        "edges.csv": edges.to_csv(index=False),
        "edges.graphml": '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'
        + '  <key id="d0" for="edge" attr.name="weight" attr.type="double" />\n'
        + '  <graph edgedefault="directed">\n'
        + vertices('    <node id="{}" />\n')
        + rows('    <edge source="{}" target="{}">\n      <data key="d0">{}</data>\n    </edge>\n')
        + "  </graph>\n</graphml>\n",
        "edges.gml": "graph [\n  directed 1\n"
        + vertices('  node [\n    id {0}\n    label "{0}"\n  ]\n')
        + rows("  edge [\n    source {}\n    target {}\n    weight {}\n  ]\n")
        + "]\n",
        "edges.net": f"*vertices {n}\n"
        + vertices('{0} "{0}" 0.0 0.0 ellipse\n')
        + "*arcs\n"
        + rows("{} {} {}\n"),
    }
