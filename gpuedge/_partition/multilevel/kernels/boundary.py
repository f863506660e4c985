"""Finding the nodes near the clusters' boundaries, from the edges."""

from __future__ import annotations

from gpuedge._backends.portable.language import Bools, Int32s, kernel
from gpuedge._partition.multilevel.kernels.edges import Edges, degree, edge_at


@kernel
def mark_mixed(v: int, edges: Edges, labels: Int32s, label_at: Int32s, is_mixed: Bools) -> None:
    """Note the label of one edge at a vertex, and whether any other differs."""
    first = 0
    differs = False
    for i in range(degree(edges, v)):
        label = labels[edge_at(edges, v, i)[0]]
        first = label if i == 0 else first
        differs |= label != first
    label_at[v] = first
    is_mixed[v] = differs


@kernel
def mark_nodes(p: int, edges: Edges, node: Int32s, vertices: Bools, nodes: Bools) -> None:
    """Mark an edge's node if either of its ends is marked."""
    if vertices[edges.source[p]] | vertices[edges.target[p]]:
        nodes[node[p]] = True


@kernel
def mark_vertices(p: int, edges: Edges, node: Int32s, nodes: Bools, vertices: Bools) -> None:
    """Mark both ends of an edge if its node is marked."""
    if nodes[node[p]]:
        vertices[edges.source[p]] = True
        vertices[edges.target[p]] = True
