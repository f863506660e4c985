"""Shortest ways along a network on the host, in either direction of each edge."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csgraph, csr_array

from gpuedge._backends.structures import Array
from gpuedge._operators.network import Network
from gpuedge._problem.components import even_groups

DETOUR = 100
"""A way that joins a cluster's fixed edges would go this many times as far to keep to its own."""


class Nearest(NamedTuple):
    """For each vertex, the way from the nearest of some origins. Negative where there is none."""

    distance: np.ndarray
    previous: np.ndarray
    origin: np.ndarray


def road_matrix(network: Network, length: Array) -> Any:
    """Return the edges' lengths by their ends. Parallel ones keep an entry each."""
    edges = network.edges
    rows = edges.leaving.members
    entries = (length[rows], edges.target[rows], edges.leaving.indptr.astype("int32"))
    return csr_array(entries, shape=(edges.n_vertices, edges.n_vertices))


def nearest(roads: Any, origins: Array) -> Nearest:
    """Run Dijkstra's algorithm from all of some vertices at once."""
    found = csgraph.dijkstra(roads, False, origins, return_predecessors=True, min_only=True)
    return Nearest(*found)


def fewest_steps(network: Network, length: Array, origins: Array) -> tuple[Array, Array]:
    """Return for each vertex the origin of the fewest steps away, or -1; and that way's length."""
    from gpuedge._partition.districts import kernels  # Numba is slow to import

    n = network.edges.n_vertices
    queue = np.empty(n, "int32")
    queue[: len(origins)] = origins
    origin = np.full(n, -1, "int32")
    origin[origins] = origins
    distance = np.where(origin < 0, np.inf, 0.0)
    length = np.asarray(length, float)  # one type, so that the kernel is compiled once
    kernels.breadth_first(network.edges, length, len(origins), queue, origin, distance)
    return origin, distance


def shortest_links(a: Array, b: Array, length: Array, n: int) -> np.ndarray:
    """Return the index of the shortest link for each pair of n nodes that has any."""
    keys = np.minimum(a, b).astype("int64") * n + np.maximum(a, b)
    order = np.argsort(length, kind="stable")
    return order[np.unique(keys[order], return_index=True)[1]]


def extended(network: Network, labels: Array, size: Array, k: int) -> Array:
    """Give each edge of label -1 that of the fewest steps away, or that of a light cluster."""
    source, target = network.edges.ends
    n = network.edges.n_vertices
    known = np.flatnonzero(labels >= 0)
    if len(known) == len(labels):
        return labels
    at_vertex = np.full(n + 1, -1, "int32")  # the last is for a vertex that nothing reaches
    for end in (source, target):
        at_vertex[end[known]] = labels[known]
    origin, steps = fewest_steps(network, np.ones(len(labels)), np.flatnonzero(at_vertex >= 0))
    nearer_end = np.where(steps[source] <= steps[target], source, target)
    labels = np.where(labels >= 0, labels, at_vertex[origin[nearer_end]])

    apart = np.flatnonzero(labels < 0)
    if len(apart):
        root = network.backend.indexing.components(source[apart], target[apart], n)
        _, component = np.unique(root[source[apart]], return_inverse=True)
        load = np.bincount(labels + 1, size, k + 1)[1:]
        labels[apart] = even_groups(np.bincount(component, size[apart]), k, load)[component]
    return labels


def _pieces(network: Network, labels: Array) -> tuple[Array, Array, Array]:
    """Return a cluster, a vertex and a piece for each vertex of each cluster. -1 is in none."""
    n = network.edges.n_vertices
    rows = np.flatnonzero(labels >= 0)
    keys = [labels[rows].astype("int64") * n + end[rows] for end in network.edges.ends]
    places, node = np.unique(np.concatenate(keys), return_inverse=True)
    tail, head = np.split(node.astype("int32"), 2)
    piece, _ = network.backend.indexing.number_components(tail, head, len(places))
    return *np.divmod(places, n), piece


def count_pieces(network: Network, labels: Array) -> np.ndarray:
    """Count the components of each cluster, up to the highest label."""
    cluster, _, piece = _pieces(network, labels)
    return np.bincount(cluster[np.unique(piece, return_index=True)[1]])


def with_ways_between(network: Network, fixed: Array, start: Array) -> Array:
    """Fix also some free edges that join each cluster's fixed ones, as far as any way is left.

    The ways keep to the cluster's edges in `start` where they can.
    """
    cluster, vertex, piece = _pieces(network, fixed)
    fixed = fixed.copy()
    for label in np.flatnonzero(count_pieces(network, fixed) > 1):
        length = np.where(start == label, 1.0, DETOUR)
        length[(fixed >= 0) & (fixed != label)] = np.inf
        is_own = cluster == label
        is_on_the_way = _steiner_tree(network, length, vertex[is_own], piece[is_own])
        fixed[is_on_the_way & (fixed < 0)] = label
    return fixed


def _steiner_tree(network: Network, length: Array, vertices: Array, piece: Array) -> Array:
    """Mark edges that join the pieces of some vertices, by the method of Mehlhorn (1988).

    Each vertex goes to its nearest piece. The edges between those regions are ways from one piece
    to another, of which a minimum spanning tree is taken.
    """
    source, target = network.edges.ends
    n = network.edges.n_vertices
    found = nearest(road_matrix(network, length), vertices)
    region = np.full(n + 1, -1)
    region[vertices] = np.unique(piece, return_inverse=True)[1]
    n_pieces = region.max() + 1
    region = region[np.maximum(found.origin, -1)]
    way = found.distance[source] + length + found.distance[target]
    bridges = np.flatnonzero((region[source] != region[target]) & np.isfinite(way))
    a, b = (region[end[bridges]] for end in (source, target))
    best = shortest_links(a, b, way[bridges], n_pieces)
    # Ranks give the same tree as lengths, and tell which bridge each of its links is.
    best = best[np.argsort(way[bridges[best]], kind="stable")]
    ranks = csr_array((1.0 + np.arange(len(best)), (a[best], b[best])), shape=(n_pieces, n_pieces))
    bridges = bridges[best[csgraph.minimum_spanning_tree(ranks).data.astype(int) - 1]]

    is_passed = np.zeros(n, bool)
    front = np.r_[source[bridges], target[bridges]]
    while len(front):
        is_passed[front] = True
        front = found.previous[front]
        front = front[front >= 0]
    is_used = is_passed[source] & (found.previous[source] == target)
    is_used |= is_passed[target] & (found.previous[target] == source)
    is_used[bridges] = True
    return is_used
