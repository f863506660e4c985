"""From files and objects to a `Graph`. A format is one small file in `formats`."""

from typing import Any

from gpuedge._graph.graph import Graph


def as_graph(graph: Any) -> Graph:
    """Read whatever is not yet a graph. Only then are the readers imported, which takes time."""
    if isinstance(graph, Graph):
        return graph
    from gpuedge._read.dispatch import read_graph

    return read_graph(graph)
