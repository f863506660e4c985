"""Chaining edges into directed trails, which DPE then moves as wholes.

The cost is as content with a U-turn as with a long path, but users want the path. So the paths are
fixed first.
"""

from __future__ import annotations

from typing import NamedTuple

from gpuedge._backends.structures import Array, Groups
from gpuedge._operators.network import Network

ROTATIONS = 3
"""Pairings tried at each vertex. On two-way streets the first is all U-turns, but not the next."""
MISMATCH_WEIGHT = 1e-6
"""So small that unequal weights decide only between pairings with equally many U-turns."""
JUNCTION_EDGES = 16
"""Trails merge only at vertices of up to this many edges. At a hub, all would become one."""


class Successors(NamedTuple):
    """For each edge, the edge that carries it on, or itself where its trail ends. Both are (M,)."""

    paired: Array
    """No two edges go on into the same one."""
    merged: Array
    """An edge that has no partner, or only its own reverse, joins another's trail if it can."""


def successors(network: Network) -> Successors:
    """Pair each vertex's in-edges with its out-edges.

    Both are sorted by weight, so that a flow keeps its size, and in-edge i goes on into out-edge
    ``i + rotation``. Of a few rotations, each vertex takes the one that carries most edges onward,
    which is to say not straight back, and then the one with the closest weights.
    """
    backend = network.backend
    xp = backend.xp
    edges = network.edges
    weight = network.weight
    leaving = _by_weight(network, edges.source, edges.target)
    entering = _by_weight(network, edges.target, edges.source)

    # The arrays below have an entry for each edge p, in the order of `entering`. It enters v.
    p = entering.members
    m = len(p)
    v = backend.indexing.entry_rows(entering.indptr)
    rank = xp.arange(m) - entering.indptr[v]
    n_out = leaving.sizes[v]
    n_slots = xp.maximum(entering.sizes[v], n_out)

    def partner(slot: Array) -> tuple[Array, Array]:
        """Return v's out-edge in each slot, or p if there is none; and whether it leads onward."""
        exists = slot < n_out
        q = xp.where(exists, leaving.members[xp.minimum(leaving.indptr[v] + slot, m - 1)], p)
        return q, exists & (edges.target[q] != edges.source[p])

    best_score = xp.full(edges.n_vertices, -1.0)
    best_rotation = xp.zeros(edges.n_vertices, "int64")
    for rotation in range(ROTATIONS):
        q, onward = partner((rank + rotation) % n_slots)
        mismatch = 0.0 if weight is None else abs(weight[p] - weight[q]) / (weight[p] + weight[q])
        score = xp.where(onward, 1 - MISMATCH_WEIGHT * mismatch, 0.0)
        score = backend.indexing.sum_by(v, score, edges.n_vertices)
        best_rotation = xp.where(score > best_score, rotation, best_rotation)
        best_score = xp.maximum(score, best_score)
    following, onward = partner((rank + best_rotation[v]) % n_slots)
    paired = xp.empty(m, "int32")
    paired[p] = following

    at_junction = network.sigma[v] <= JUNCTION_EDGES
    for rotation in range(ROTATIONS):
        q, leads_onward = partner((rank + rotation) % xp.maximum(n_out, 1))
        joins = leads_onward & ~onward & at_junction
        following = xp.where(joins, q, following)
        onward = onward | joins
    merged = xp.empty(m, "int32")
    merged[p] = following
    return Successors(paired, merged)


def _by_weight(network: Network, end: Array, other_end: Array) -> Groups:
    """Group edges by `end`, heaviest first. Equal ones go by `other_end`, in both directions."""
    backend = network.backend
    n = network.edges.n_vertices
    order = backend.indexing.group(other_end, n).members
    if network.weight is not None:
        order = order[backend.xp.argsort(-network.weight[order], kind="stable")]
    by_end = backend.indexing.group(end[order], n)
    return Groups(by_end.indptr, order[by_end.members])
