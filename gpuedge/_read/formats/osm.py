"""OpenStreetMap, as PBF or XML: an edge for each segment of road, in each way it is driven."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np

from gpuedge._errors import InputError, require
from gpuedge._graph.graph import Graph
from gpuedge._read.formats import markup
from gpuedge._read.request import Request
from gpuedge._read.source import Source
from gpuedge._read.table import from_lists, to_graph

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


def _is_pbf(source: Source) -> bool:
    return source.data[4:15] == b"\n\tOSMHeader"


def detect(source: Source) -> bool:
    return _is_pbf(source) or markup.has_root(source, "osm")


def _drivable(tags: Any) -> bool:
    access = next(
        (tags[key] for key in ("motorcar", "motor_vehicle", "vehicle", "access") if key in tags),
        "yes",
    )
    return (
        tags["highway"] in DRIVABLE
        and access not in ("no", "private")
        and tags.get("area") != "yes"
    )


def _directions(tags: Any) -> tuple[bool, bool]:
    """Tell whether a way is driven forward, and backward."""
    implied = tags.get("junction") in ("roundabout", "circular") or tags["highway"] == "motorway"
    oneway = tags.get("oneway", "yes" if implied else "no")
    return oneway not in ("-1", "reverse"), oneway not in ("yes", "true", "1")


def read(source: Source, request: Request) -> Graph:
    osmium = require("osmium", "osm", "Reading OpenStreetMap")
    if not _is_pbf(source):
        markup.refuse_entities(source.data)
    data = osmium.io.FileBuffer(source.data, "pbf" if _is_pbf(source) else "osm")
    ways = []
    places = {}
    try:
        # Ways first, then only their nodes: that works in any order, and for negative ids.
        for way in osmium.FileProcessor(data, osmium.osm.WAY).with_filter(
            osmium.filter.KeyFilter("highway")
        ):
            wanted = request.all_ways or _drivable(way.tags)
            tags = way.tags
            ways.append(
                (
                    [node.ref for node in way.nodes],
                    wanted,
                    _directions(tags),
                    (str(way.id), tags["highway"], tags.get("name", "")),
                )
            )
        needed = {node for nodes, wanted, _, _ in ways if wanted for node in nodes}
        reader = osmium.FileProcessor(data, osmium.osm.NODE)
        if min(needed, default=0) > 0 and len(needed) > 10**5:
            reader = reader.with_filter(osmium.filter.IdFilter(needed))
        for node in reader:
            if node.id in needed and node.location.valid():
                places[node.id] = (node.location.lon, node.location.lat)
    except (RuntimeError, ValueError, osmium.InvalidLocationError) as error:
        raise InputError(f"the OpenStreetMap data is truncated or damaged ({error})") from error

    ends = []
    about = []
    left_out = 0
    for nodes, wanted, (forward, backward), tags in ways:
        if not wanted:
            left_out += max(len(nodes) - 1, 0)
            continue
        for a, b in pairwise(nodes):
            arcs = (
                [(a, b)] if request.directed is False else [(a, b)] * forward + [(b, a)] * backward
            )
            ends += arcs
            about += [tags] * len(arcs)
    pairs = np.array(ends, "int64").reshape(-1, 2)
    vertices = sorted({node for arc in ends for node in arc})
    columns: dict[str, Any] = {"source": pairs[:, 0], "target": pairs[:, 1]}
    columns |= {
        name: [tags[i] for tags in about] for i, name in enumerate(("way", "highway", "name"))
    }
    kind = (
        f"OpenStreetMap, without {left_out:,} segments of paths and closed roads"
        if left_out
        else "OpenStreetMap"
    )
    xy = np.array([places.get(node, (np.nan, np.nan)) for node in vertices]).reshape(-1, 2)
    graph = to_graph(
        from_lists(kind, columns),
        request,
        directed=True,
        vertices=np.array(vertices, "int64"),
        coordinates=xy,
    )
    graph._origin.geographic = True
    return graph
