"""Finding the vertex of each depot, by its id or its place."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gpuedge._backends.host import cpu_backend
from gpuedge._backends.placement import on_gpu, to_numpy
from gpuedge._backends.team import ALONE
from gpuedge._errors import InputError, warn
from gpuedge._graph.crs import WGS84, crs_of, in_metres, reprojected
from gpuedge._graph.graph import Graph, names_of
from gpuedge._graph.ids import library
from gpuedge._problem.components import taking_part
from gpuedge._problem.edges import Edges
from gpuedge._problem.options import Options
from gpuedge._read.dispatch import naming
from gpuedge._read.frames import columns_of
from gpuedge._read.nodes import Vertices, read_sites
from gpuedge._read.request import Request
from gpuedge._read.source import open_source


class Depots(NamedTuple):
    """The number of each one's vertex, (k,), and what it is called."""

    vertices: np.ndarray
    names: list[str]


def find_depots(graph: Graph, options: Options) -> Depots:
    """Take the depots' places if they and the host graph have any, and otherwise their ids."""
    given = _as_vertices(graph, options.depots)
    if not len(given.ids):
        raise InputError("depots is empty")
    if given.xy is not None and graph.coordinates is not None:
        vertices = _nearest_junctions(graph, given, options)
    elif given.ids[0] is None:
        raise InputError(
            "depots are points, but the graph has no coordinates: see --nodes (nodes=)"
        )
    else:
        vertices = _by_id(graph, given.ids.tolist())
    if given.ids[0] is not None:
        called = given.ids.tolist()
    elif graph._geography.is_joined:  # its ids mean nothing to the user
        called = list(range(len(vertices)))
    else:
        called = names_of(graph, vertices)
    names = given.names or [""] * len(vertices)
    pairs = zip(names, called, strict=True)
    return Depots(vertices, [" ".join(own.split()) or f"depot {other}" for own, other in pairs])


def _as_vertices(graph: Graph, depots: Any) -> Vertices:
    if isinstance(depots, str | os.PathLike):
        with naming(depots):
            return read_sites(open_source(depots, Request()))
    if isinstance(depots, Mapping) and not _is_table(depots):
        return _as_vertices(graph, list(depots.values()))._replace(names=[*map(str, depots)])
    if library(depots) == "geopandas" or columns_of(depots) is not None:
        return read_sites(depots)
    if isinstance(depots, set) or not hasattr(depots, "__len__"):
        raise TypeError(f"depots must be ids or points in order, not {type(depots).__name__}")
    depots = to_numpy(depots) if on_gpu(depots) else depots
    items = depots.to_pylist() if hasattr(depots, "to_pylist") else list(depots)
    ids = np.fromiter(items, object, len(items))
    points = [(item.x, item.y) if library(item) == "shapely" else item for item in items]
    are_pairs = all(np.shape(point) == (2,) for point in points)
    # The ids of a NetworkX grid are pairs too.
    if not are_pairs or isinstance(graph.vertices[0], tuple):
        return Vertices(ids, None)
    return Vertices(np.full(len(ids), None), np.array(points, float).reshape(-1, 2))


def _is_table(depots: Mapping[Any, Any]) -> bool:
    """Tell columns from names with an id or a point each."""
    has_columns = all(np.ndim(values) == 1 for values in depots.values())
    return has_columns and bool({"id", "x", "lon"} & set(depots))


def _by_id(graph: Graph, ids: list[Any]) -> np.ndarray:
    own = graph.vertices
    if own.dtype != object and all(isinstance(each, int | np.integer) for each in ids):
        near = np.flatnonzero(np.isin(own, ids))
        number = dict(zip(own[near].tolist(), near.tolist(), strict=True))
    else:  # one file's ids may all be integers where the other's are not
        number = {str(each): code for code, each in enumerate(own.tolist())}
        number |= {each: code for code, each in enumerate(own.tolist())}
    try:
        return np.array([number[each if each in number else str(each)] for each in ids], "int32")
    except KeyError as error:
        raise InputError(f"the depot {error} is not a vertex of the graph") from None


def _nearest_junctions(graph: Graph, given: Vertices, options: Options) -> np.ndarray:
    """Snap to the components that take part. A depot's own yard is often drawn as an island."""
    from scipy.spatial import KDTree

    xy = np.asarray(given.xy)
    if not (is_placed := np.isfinite(xy).all(axis=1)).all():
        raise InputError(f"depot {is_placed.argmin()} (counting from 0) has no place")
    if crs := crs_of(graph):
        xy = reprojected(xy, given.crs or (WGS84 if given.geographic else crs), crs)
    backend = cpu_backend(graph.n_edges, options.n_jobs)
    ends = np.array([graph._source, graph._target])
    edges = Edges(backend, ALONE, ends[0], ends[1], None, graph.n_vertices, False, None)
    most = options.most_clusters if options.n_clusters != "auto" else len(xy)
    ends = ends[:, taking_part(edges, options.components, most) & (ends[0] != ends[1])]

    places = in_metres(np.asarray(graph.coordinates), crs)
    is_junction = np.zeros(graph.n_vertices, bool)
    is_junction[ends] = True
    junctions = np.flatnonzero(is_junction & np.isfinite(places).all(axis=1))
    if not len(junctions):
        raise InputError("depots are points, but no vertex that takes part has coordinates")
    tree = KDTree(places[junctions], balanced_tree=False, compact_nodes=False)
    distance, nearest = tree.query(in_metres(xy, crs))

    furthest = f"depot {distance.argmax()} (counting from 0) is {distance.max():,.6g}"
    furthest += f"{' m' if crs else ''} from the nearest junction"
    if distance.max() > np.linalg.norm(tree.maxes - tree.mins):
        raise InputError(
            f"{furthest}, which is more than the network is wide: are its x and y in the "
            "graph's reference system, and in that order?"
        )
    if distance.max() > np.nanmax(np.linalg.norm(places[ends[0]] - places[ends[1]], axis=1)):
        warn(f"{furthest}, which is more than the longest edge spans")
    return junctions[nearest].astype("int32")
