"""The graph's weak components: finding them, choosing which take part, and grouping them."""

from __future__ import annotations

import heapq
from typing import NamedTuple

import numpy as np

from gpuedge import _defaults as defaults
from gpuedge._backends.backend import Backend
from gpuedge._backends.structures import Array
from gpuedge._backends.team import Team
from gpuedge._problem.edges import Edges

ISLAND_DIVISOR = 10
"""A component is an island if it has under a tenth of the edges of an average cluster."""
LEAST_LOAD = 1e-30
"""Even the lightest component must count for something, or one group would get them all."""


class Components(NamedTuple):
    """The components that have edges, numbered from 0 over the whole team."""

    of_edge: Array | None
    """The number of each edge's component. None if one process holds one, on all its vertices."""
    sizes: np.ndarray
    """Edges in each, on the host."""


def find_components(edges: Edges) -> Components:
    """Return the weak components of the team's edges."""
    backend = edges.backend
    indexing = backend.indexing
    team = edges.team
    # A piece is a component of one process's own edges.
    piece, n_own_pieces = indexing.number_components(edges.source, edges.target, edges.n_vertices)
    if team.size == 1 and n_own_pieces == 1:
        return Components(None, np.array([len(edges.source)]))

    piece += team.offset(n_own_pieces)
    n_pieces = team.sum(n_own_pieces)
    if team.size > 1:
        shared = backend.asarray(team.shared_vertices())
        lowest = join_shared_pieces(backend, team, piece[shared], team.global_ids(shared), n_pieces)
        piece = lowest[piece]
    of_edge = piece[edges.source]
    sizes = indexing.count_by(of_edge, n_pieces)
    if team.size > 1:
        sizes = backend.asarray(team.sum(backend.to_host(sizes)))
    has_edges = sizes > 0
    return Components(indexing.renumber(has_edges)[of_edge], backend.to_host(sizes[has_edges]))


def join_shared_pieces(
    backend: Backend, team: Team, piece: Array, place: Array, n_pieces: int
) -> Array:
    """Return the lowest piece that each of the team's is joined to.

    Pieces on different processes are joined if they are at the same `place`, such as a shared
    vertex. So this finds the components of a small graph, of the pieces and then those places.
    """
    places, node = backend.xp.unique(team.concatenate(place), return_inverse=True)
    ends = (team.concatenate(piece), (node + n_pieces).astype("int32"))
    return backend.indexing.components(*ends, n_pieces + len(places))[:n_pieces]


def taking_part(edges: Edges, which: defaults.Components, k: int) -> np.ndarray:
    """Mark the edges, on the host, that are in the components that `choose_components` takes."""
    component, sizes = find_components(edges)
    if component is None:
        return np.ones(len(edges.source), bool)
    return choose_components(sizes, which, k)[component]


def choose_components(sizes: np.ndarray, which: defaults.Components, k: int) -> np.ndarray:
    """Mark the components that take part. In RGE, each island would use up a whole cluster."""
    if which == "largest":
        return np.arange(len(sizes)) == sizes.argmax()
    is_island = sizes < sizes.sum() / (ISLAND_DIVISOR * k)
    mostly_islands = sizes[is_island].sum() > sizes.sum() / 2
    if which == "all" or mostly_islands:
        return np.ones(len(sizes), bool)
    return ~is_island


def even_groups(volumes: np.ndarray, k: int, start: np.ndarray | None = None) -> np.ndarray:
    """Put items into k groups of even volume: the largest first, each into the lightest group.

    That is Graham's rule (1969) for scheduling. The groups are empty at first, or hold the volumes
    `start`, (k,). The result is each item's group.
    """
    start = np.zeros(k) if start is None else start
    total = volumes.sum() + start.sum()
    # Single precision makes equal volumes tie, whatever order they were summed in.
    shares = (volumes / total).astype("float32")
    order = np.argsort(-shares, kind="stable")
    loads = sorted(zip((start / total).tolist(), range(k), strict=True))  # which makes a heap
    chosen = []
    for share in np.maximum(shares[order], LEAST_LOAD).tolist():
        load, group = loads[0]
        chosen.append(group)
        heapq.heapreplace(loads, (load + share, group))
    groups = np.empty(len(shares), "int32")
    groups[order] = chosen
    return groups
