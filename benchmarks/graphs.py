"""The graphs to measure on: real ones from a folder, and generated ones otherwise."""

from __future__ import annotations

import hashlib
import urllib.request
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import gpuedge
from benchmarks.planted import PLANTED
from gpuedge._write.atomic import replacing

# name: (file, arcs of the network that is generated in its place)
REAL = {
    "New York": ("USA-road-d.NY.gr.gz", 733_846),
    "COL": ("COL.gr.xz", 1_042_400),
    "FLA": ("FLA.gr.xz", 2_687_902),
    "NE": ("NE.gr.xz", 3_868_020),
    "Berlin": ("berlin-center_net.tntp", 28_376),
    "Chicago": ("ChicagoRegional_flow.tntp", 39_018),
    "wiki-Vote": ("wiki-Vote.txt", None),
    "Epinions": ("soc-Epinions1.txt.gz", None),
    "NotreDame": ("web-NotreDame.txt.gz", None),
}

# Public domain: US Census TIGER, by way of the 9th DIMACS Challenge and Ben Strasser.
URL = "https://raw.githubusercontent.com/ben-strasser/road-graphs-pace16/d65496ca1e6a99e3fb782af04ef706b7f39ce876"
CHECKSUMS = {
    "COL.gr.xz": "216a30cc031523ed676642b2a6efb3d9372a9b30004f92f7682244814f403fbd",
    "FLA.gr.xz": "9ec88b60ca5cdb4e31c128cb3bb0559ac3b34164f50704621f03b326eeb48bee",
    "NE.gr.xz": "c539c7a085928160c8fd1e6d40a7380b5f5fc9993dd2b65b5c4a819bc6122b32",
}
MOST_BYTES = 2**26
GRIDS = {"box": (0.88, 1, 1.14), "cube": (1, 1, 1)}
"""The sides of a solid grid, in proportion. A cube's eigenvalues tie."""


def download(folder: Path, url: str = URL, checksums: dict[str, str] = CHECKSUMS) -> None:
    """Fetch the road networks that `folder` lacks, keeping only what matches its SHA-256."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, checksum in checksums.items():
        if any(
            hashlib.sha256(file.read_bytes()).hexdigest() == checksum for file in folder.rglob(name)
        ):
            continue
        with urllib.request.urlopen(f"{url}/{name}", timeout=60) as response:
            data = response.read(MOST_BYTES)
        if hashlib.sha256(data).hexdigest() != checksum:
            raise ValueError(f"{name} does not match its checksum, and was not kept")
        with replacing(folder / name) as file:
            file.write(data)


def locate(name: str, folder: Path | None) -> Path | None:
    """Return the file of a real graph, if the folder has it at any depth."""
    return next(folder.rglob(REAL[name][0]), None) if folder else None


def resolve(name: str, folder: Path | None, scale: float) -> str | None:
    """Return the name of what will be measured for `name`, or None if nothing can be."""
    if name in REAL and locate(name, folder):
        return name
    kind, _, size = name.partition(" ")
    kind, count = ("generated", REAL[name][1]) if name in REAL else (kind, int(size))
    return None if count is None else f"{kind} {max(int(count * scale), 2000)}"


def store(name: str, folder: Path | None, path: Path) -> None:
    """Save the arrays that every contender starts from: the largest component, without loops."""
    kind, _, size = name.partition(" ")
    if kind in PLANTED:
        (s, t, w), truth = PLANTED[kind](int(size), 16)
        np.savez(path, source=s, target=t, weight=w, directed=True, truth=truth)
        return
    if kind in GRIDS:
        np.savez(path, **_grid(GRIDS[kind], int(size)), directed=True)
        return
    if kind == "generated":
        graph = gpuedge.datasets.road_network(int(size))
        np.savez(
            path, source=graph._source, target=graph._target, weight=graph._weight, directed=True
        )
        return
    from scipy.sparse import coo_array, csgraph

    with warnings.catch_warnings(action="ignore"):
        graph = gpuedge.read_graph(locate(name, folder))
    s, t, n = graph._source, graph._target, graph.n_vertices
    usable = s != t if graph._weight is None else (s != t) & (graph._weight != 0)
    component = csgraph.connected_components(
        coo_array((np.ones(usable.sum()), (s[usable], t[usable])), (n, n)), directed=False
    )[1][s]
    keep = usable & (component == np.bincount(component).argmax())
    ends = np.unique([s[keep], t[keep]], return_inverse=True)[1].reshape(2, -1).astype("int32")
    weight = {} if graph._weight is None else {"weight": graph._weight[keep]}
    np.savez(path, source=ends[0], target=ends[1], directed=graph.directed, **weight)


def _grid(sides: tuple[float, ...], n_edges: int) -> dict[str, Any]:
    """Return a grid of three dimensions, with about `n_edges` arcs: six for each vertex."""
    shape = [round(side * (n_edges / 6) ** (1 / 3)) for side in sides]
    number = np.arange(np.prod(shape), dtype="int32").reshape(shape)
    low = np.concatenate([np.delete(number, -1, axis).ravel() for axis in range(3)])
    high = np.concatenate([np.delete(number, 0, axis).ravel() for axis in range(3)])
    return {"source": np.r_[low, high], "target": np.r_[high, low]}


def _shuffled(arrays: dict[str, Any]) -> dict[str, Any]:
    rng = np.random.default_rng(0)
    rows = rng.permutation(len(arrays["source"]))
    ids = rng.permutation(max(arrays["source"].max(), arrays["target"].max()) + 1).astype("int32")
    changed = {end: ids[arrays[end][rows]] for end in ("source", "target")}
    if "weight" in arrays:
        changed["weight"] = arrays["weight"][rows]
    return arrays | changed


def _weighted(arrays: dict[str, Any]) -> dict[str, Any]:
    """Draw weights of which the middle 95% span a factor of about 360, as traffic can."""
    return arrays | {"weight": np.random.default_rng(0).lognormal(0, 1.5, len(arrays["source"]))}


CHANGES = {"shuffled": _shuffled, "weighted": _weighted}
"""One of these words after a graph's name stands for a changed copy of its arrays."""
