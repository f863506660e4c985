"""OpenStreetMap, as PBF or XML: an edge for each segment of road, in each way it is driven."""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import suppress
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from gpuedge._errors import InputError, require
from gpuedge._graph.graph import Graph
from gpuedge._read.edges import to_graph
from gpuedge._read.formats import markup
from gpuedge._read.one_way import AGAINST, ALONG, VEHICLES, way_of_tags
from gpuedge._read.request import Request
from gpuedge._read.source import Source
from gpuedge._read.table import from_lists

_MAIN = ("motorway", "trunk", "primary", "secondary", "tertiary")
DRIVABLE = {
    *_MAIN,
    *(f"{road}_link" for road in _MAIN),
    "unclassified",
    "residential",
    "living_street",
    "service",
    "road",
}
UNBUILT = {"proposed", "planned", "razed", "dismantled", "no"}
"""Kinds of highway of which nothing is on the ground."""
_CLOSED = {"no", "private", "agricultural", "forestry", "emergency", "military", "psv", "bus"}
SPARE_NODES = 10**6
NODES_PER_BYTE = 5
"""The ways may list that many nodes, and this many more for each byte of the file."""
_WAY = re.compile(rb"<way\s[^<>]*+>")
_DELETED = re.compile(rb"""\saction\s*+=\s*+["']delete["']""")
_ID = re.compile(rb"""\sid\s*+=\s*+["'](-?\d{1,19})["']""")


class _Way(NamedTuple):
    nodes: list[int]
    forward: bool
    backward: bool
    highway: str
    name: str


def _is_pbf(source: Source) -> bool:
    return source.data[4:15] == b"\n\tOSMHeader"


def detect(source: Source) -> bool:
    return _is_pbf(source) or markup.has_root(source, "osm")


def _is_open(tags: Mapping[str, str], direction: str) -> bool:
    """Tell whether cars may go "forward" or "backward". A tag for that way beats a general one."""
    keys = (f"{who}{which}" for who in (*VEHICLES, "access") for which in (f":{direction}", ""))
    access = next((tags[key] for key in keys if key in tags), "yes")
    return not {value.strip() for value in access.split(";")} <= _CLOSED


def _directions(tags: Mapping[str, str], all_ways: bool) -> tuple[bool, bool]:
    """Tell whether a way is taken forward, and backward."""
    if tags["highway"] in UNBUILT:
        return False, False
    way = way_of_tags(tags)
    forward = way != AGAINST
    backward = way != ALONG
    is_road = tags["highway"] in DRIVABLE and tags.get("area") != "yes"
    by_car = (
        is_road and forward and _is_open(tags, "forward"),
        is_road and backward and _is_open(tags, "backward"),
    )
    return (forward, backward) if all_ways and not any(by_car) else by_car


def read(source: Source, request: Request) -> Graph:
    osmium = require("osmium", "osm", "Reading OpenStreetMap")
    is_pbf = _is_pbf(source)
    if not is_pbf:
        markup.refuse_entities(source.data)
    data = osmium.io.FileBuffer(source.data, "pbf" if is_pbf else "osm")
    try:
        ways = _highways(osmium, data, request.all_ways, len(source.data))
        for deleted in () if is_pbf else _deleted_in_an_editor(source.data):
            ways.pop(deleted, None)
        taken = {number: way for number, way in ways.items() if way.forward or way.backward}
        vertices = sorted({node for way in taken.values() if way.nodes[1:] for node in way.nodes})
        xy = _places(osmium, data, vertices)
    except InputError:
        raise
    except (RuntimeError, ValueError, IndexError, osmium.InvalidLocationError) as error:
        raise InputError(f"the OpenStreetMap data is truncated or damaged ({error})") from error

    columns: dict[str, Any] = _arcs(taken, once=request.directed is False)
    left_out = sum(len(way.nodes[1:]) for number, way in ways.items() if number not in taken)
    has_paths = any(way.nodes[1:] and way.highway not in UNBUILT for way in ways.values())
    if not vertices and has_paths:
        raise InputError(
            "no way in it is open to cars: --all-ways (all_ways=True) keeps paths and closed roads"
        )
    kind = "OpenStreetMap"
    if left_out:
        what = "ways that are not built" if request.all_ways else "paths and closed roads"
        kind += f", without {left_out:,} segments of {what}"
    graph = to_graph(
        from_lists(kind, columns),
        request,
        directed=True,
        vertices=np.array(vertices, "int64"),
        coordinates=xy,
    )
    graph._geography.geographic = True
    return graph


def _highways(osmium: Any, data: Any, all_ways: bool, n_bytes: int) -> dict[int, _Way]:
    """Return the highways by id. Of several versions the last counts, even if it deletes."""
    ways: dict[int, _Way] = {}
    n_nodes = 0
    for way in osmium.FileProcessor(data, osmium.osm.WAY):
        if not way.visible or "highway" not in way.tags:
            ways.pop(way.id, None)
            continue
        n_nodes += len(way.nodes)
        if n_nodes > SPARE_NODES + NODES_PER_BYTE * n_bytes:
            raise InputError(
                f"the data expands to over {n_nodes:,} segments, which no real map does"
            )
        tags = dict(way.tags)
        nodes = [node.ref for node in way.nodes]
        ways[way.id] = _Way(
            nodes, *_directions(tags, all_ways), tags["highway"], tags.get("name", "")
        )
    return ways


def _deleted_in_an_editor(xml: bytes) -> list[int]:
    """List the ways that JOSM has marked, which osmium does not tell."""
    if b"delete" not in xml:
        return []
    marked = (_ID.search(tag) for tag in _WAY.findall(xml) if _DELETED.search(tag))
    return [int(found[1]) for found in marked if found]


def _places(osmium: Any, data: Any, vertices: list[int]) -> np.ndarray:
    """Return the longitude and latitude of each of some ascending ids, or NaN."""
    xy = np.full((len(vertices), 2), np.nan)
    nodes = osmium.FileProcessor(data, osmium.osm.NODE)
    if vertices and vertices[0] < 0:  # an editor's new nodes, which osmium's index cannot hold
        row_of = {vertex: row for row, vertex in enumerate(vertices)}
        for node in nodes:
            if node.id in row_of and node.location.valid():
                xy[row_of[node.id]] = (node.location.lon, node.location.lat)
        return xy
    # This index grows with the number of nodes. osmium's filter by id grows with their values.
    index = osmium.index.create_map("sparse_mem_map")
    osmium.apply(osmium.io.Reader(data, osmium.osm.NODE), osmium.NodeLocationsForWays(index))
    for row, vertex in enumerate(vertices):
        with suppress(KeyError, osmium.InvalidLocationError):
            location = index.get(vertex)
            xy[row] = (location.lon, location.lat)
    return xy


def _arcs(ways: dict[int, _Way], once: bool) -> dict[str, Any]:
    """Return a row for each direction of each segment, or for each segment `once`."""
    ends: list[tuple[int, int]] = []
    about: dict[str, list[str]] = {"way": [], "highway": [], "name": []}
    for number, way in ways.items():
        before = len(ends)
        for a, b in pairwise(way.nodes):
            ends += [(a, b)] if once else [(a, b)] * way.forward + [(b, a)] * way.backward
        for column, cell in zip(about.values(), (str(number), way.highway, way.name), strict=True):
            column += [cell] * (len(ends) - before)
    pairs = np.array(ends, "int64").reshape(-1, 2)
    return {"source": pairs[:, 0], "target": pairs[:, 1], **about}
