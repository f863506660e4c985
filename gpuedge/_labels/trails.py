"""Chaining edges into directed trails, which DPE then moves as wholes.

The cost is as content with a U-turn as with a long path, so paths are fixed first.
"""

from __future__ import annotations

from gpuedge._backends.structures import Array, Groups
from gpuedge._operators.network import Network

ROTATIONS = 3
JUNCTION = 16
"""At vertices of up to this many edges, an edge with no partner joins another's trail."""


def _by_strength(network: Network, end: Array, other: Array) -> Groups:
    """Group edges by `end`, heaviest first, with both directions of a street in one order."""
    backend = network.backend
    order = backend.group(other, network.edges.n_vertices).members
    if network.weight is not None:
        order = order[backend.xp.argsort(-network.weight[order], kind="stable")]
    ptr, members = backend.group(end[order], network.edges.n_vertices)
    return Groups(ptr, order[members])


def successors(network: Network) -> tuple[Array, Array]:
    """Return the edge that carries each edge on, or the edge itself where a trail ends.

    A vertex pairs its in-edges with its out-edges in order of weight, so that a flow keeps
    its size. Of a few rotations of that pairing it takes the one with fewest U-turns, and
    then the closest weights. In the second array, what is left over joins another's trail.
    """
    backend, xp, (source, target) = network.backend, network.backend.xp, network.edges[:2]
    leaving, entering = _by_strength(network, source, target), _by_strength(network, target, source)
    p, v = entering.members, backend.owners(entering.ptr)
    rank, n_out = xp.arange(len(p)) - entering.ptr[v], leaving.sizes[v]
    cycle = xp.maximum(entering.sizes[v], n_out)

    def partner(slot: Array) -> tuple[Array, Array]:
        """Return the out-edge in each slot, or p if none; and whether it leads onward."""
        there = slot < n_out
        q = xp.where(there, leaving.members[xp.minimum(leaving.ptr[v] + slot, len(p) - 1)], p)
        return q, there & (target[q] != source[p])

    n = network.edges.n_vertices
    scores = []
    for r in range(ROTATIONS):
        q, onward = partner((rank + r) % cycle)
        w = network.weight
        mismatch = 0.0 if w is None else abs(w[p] - w[q]) / (w[p] + w[q])
        scores.append(backend.sum_by(v, onward * (1 - 1e-6 * mismatch), n))
    following, onward = partner((rank + xp.stack(scores).argmax(axis=0)[v]) % cycle)
    unmerged, merged = xp.empty((2, len(p)), "int32")
    unmerged[p] = following
    for r in range(ROTATIONS):
        q, better = partner((rank + r) % xp.maximum(n_out, 1))
        better &= ~onward & (network.sigma[v] <= JUNCTION)
        following, onward = xp.where(better, q, following), onward | better
    merged[p] = following
    return unmerged, merged


def trails(network: Network, following: Array) -> tuple[Array, int]:
    """Return the number of each edge's trail, and how many there are."""
    backend, own = network.backend, network.backend.xp.arange(len(following), dtype="int32")
    root = backend.components(own, following, len(own))
    return backend.renumber(root == own)[root], int((root == own).sum())
