"""Labels as an edge attribute, on a copy of the user's own graph where there is one."""

from __future__ import annotations

from itertools import compress
from typing import Any

from gpuedge._errors import InputError, require
from gpuedge._explain.record import LabelledEdges
from gpuedge._graph.graph import are_edges


def _original(record: LabelledEdges, marker: str) -> Any:
    network = record.graph._attributes.network
    return network if hasattr(network, marker) else None


def to_networkx(record: LabelledEdges, name: str) -> Any:
    """Return a NetworkX graph. Edges are found by their ends and keys, not by their order."""
    graph = record.graph
    labels = record.labels.tolist()
    ends = graph.source.tolist(), graph.target.tolist()
    if (original := _original(record, "is_multigraph")) is not None:
        G = original.copy()
        keys = [graph._table.columns["key"]] if original.is_multigraph() else []
        for *edge, label in compress(zip(*ends, *keys, labels, strict=True), are_edges(graph)):
            if not G.has_edge(*edge):
                raise InputError(f"the graph has lost edge {tuple(edge)} since it was clustered")
            G.edges[tuple(edge)][name] = label
        return G
    networkx = require("networkx", "networkx", "to_networkx")
    G = networkx.MultiDiGraph() if graph.directed else networkx.MultiGraph()
    G.add_nodes_from(graph.vertices.tolist())
    weights = (
        [{}] * len(labels)
        if graph._weight is None
        else [{"weight": w} for w in graph._weight.tolist()]
    )
    edges = zip(*ends, weights, labels, strict=True)
    G.add_edges_from(
        (s, t, data | {name: label}) for s, t, data, label in compress(edges, are_edges(graph))
    )
    return G


def to_igraph(record: LabelledEdges, name: str) -> Any:
    """Return an igraph graph."""
    graph = record.graph
    if (original := _original(record, "get_edgelist")) is not None:
        if (G := original.copy()).ecount() != graph.n_edges:
            raise InputError("the graph has gained or lost edges since it was clustered")
    else:
        pairs = list(zip(graph._source.tolist(), graph._target.tolist(), strict=True))
        G = require("igraph", "igraph", "to_igraph").Graph(graph.n_vertices, pairs, graph.directed)
        G.vs["name"] = graph.vertices.tolist()
        if graph._weight is not None:
            G.es["weight"] = graph._weight.tolist()
    G.es[name] = record.labels.tolist()
    if original is None and graph._skipped is not None:
        G.delete_edges(graph._skipped.nonzero()[0].tolist())
    return G
