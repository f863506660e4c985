"""NetworkX and igraph graphs, with their attributes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gpuedge._graph.arrow import from_strings
from gpuedge._graph.graph import Graph
from gpuedge._graph.ids import library
from gpuedge._read import names as known
from gpuedge._read.edges import to_graph
from gpuedge._read.request import Request
from gpuedge._read.streets.build import note_shapes
from gpuedge._read.table import Table


def from_networkx(G: Any, request: Request) -> Graph:
    """Read any of NetworkX's four kinds of graph."""
    edges = list(G.edges(data=True, keys=True) if G.is_multigraph() else G.edges(data=True))
    fields = ("source", "target", "key") if G.is_multigraph() else ("source", "target")
    own = {name: [edge[i] for edge in edges] for i, name in enumerate(fields)}
    of_edges = _as_columns([edge[-1] for edge in edges])
    of_vertices = _as_columns([data for _, data in G.nodes(data=True)])
    return _build(G, own, list(G), (of_edges, of_vertices, dict(G.graph)), request)


def from_igraph(G: Any, request: Request) -> Graph:
    """Read an igraph graph. Its vertices go by their names, if those tell them all apart."""
    ids = G.vs["name"] if "name" in G.vs.attributes() else []
    ids = ids if len(set(ids) - {None}) == G.vcount() else list(range(G.vcount()))
    pairs = G.get_edgelist()
    own = {"source": [ids[s] for s, _ in pairs], "target": [ids[t] for _, t in pairs]}
    of_edges, of_vertices, of_graph = (
        {name: scope[name] for name in scope.attributes()} for scope in (G.es, G.vs, G)
    )
    return _build(G, own, ids, (of_edges, of_vertices, of_graph), request)


def _as_columns(records: list[Mapping[Any, Any]]) -> dict[Any, list[Any]]:
    names = {name: None for record in records for name in record}
    return {name: [record.get(name) for record in records] for name in names}


def _build(
    network: Any,
    own: dict[Any, Any],
    vertices: list[Any],
    attributes: tuple[dict[Any, Any], dict[Any, Any], dict[Any, Any]],
    request: Request,
) -> Graph:
    """`own` holds the ends and keys, and `attributes` those of edges, vertices and the graph."""
    of_edges, of_vertices, of_graph = attributes
    of_edges = {known.free_name(name, own, "edge_"): cells for name, cells in of_edges.items()}
    if request.weight_column is not None:
        weights = [known.find(list(of_edges), request.weight_column, "weight")]
    else:
        weights = [name for name in of_edges if known.plain(name) == "weight"]
    needed = list(weights)
    if request.oneway_column is not None:
        needed.append(known.find(list(of_edges), request.oneway_column, "one-way"))
    table = Table(own | {n: of_edges[n] for n in needed}, f"{library(network)} graph", parsed=True)
    xy, geographic = _positions(of_vertices)
    graph = to_graph(
        table,
        replace(request, source="source", target="target"),
        directed=network.is_directed(),
        vertices=vertices,
        coordinates=xy,
    )
    graph._attributes.network = network
    graph._geography.geographic = geographic
    graph._table.columns |= {str(n): cells for n, cells in of_edges.items() if n not in weights}
    graph._attributes.graph_attributes = {str(name): value for name, value in of_graph.items()}
    place = {vertex: row for row, vertex in enumerate(vertices)}
    order = [place[vertex] for vertex in graph.vertices.tolist()] if of_vertices else []
    graph._attributes.vertex_columns = {
        str(name): [cells[row] for row in order] for name, cells in of_vertices.items()
    }
    if name := known.name_column(list(graph._attributes.vertex_columns), request.own_node_name):
        names = graph._attributes.vertex_columns[name]
        graph._naming.vertex_names = from_strings(
            ["" if each is None else str(each) for each in names]
        )
        graph._naming.prefers_names = request.own_node_name is not None
    geometry = "geometry" if "geometry" in of_edges else None
    note_shapes(graph, Table(of_edges, ""), geometry, request.crs or of_graph.get("crs"))
    return graph


def _positions(columns: dict[Any, list[Any]]) -> tuple[np.ndarray | None, bool | None]:
    """Return the vertices' coordinates, and True if they are called longitude and latitude."""
    try:
        if axes := known.coordinate_columns(list(columns)):
            xy = np.array([columns[axis] for axis in axes], float).T
            return xy, known.plain(axes[1]).startswith("lat") or None
        if "pos" in columns:
            pairs = [(None, None) if pos is None else pos[:2] for pos in columns["pos"]]
            return np.array(pairs, float).reshape(len(pairs), 2), None
    except (TypeError, ValueError):
        pass  # attributes that only happen to have those names
    return None, None
