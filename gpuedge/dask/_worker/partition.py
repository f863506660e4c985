"""Deciding which worker gets which edge, when none can hold the edges or the vertices.

Vertices are contracted along edges, a few rounds over, until what is left is small enough
to order by spectral bisection. Edges are then dealt out in that order, evenly. Neither the
order of the rows nor the values of the ids matter.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpuedge._backends.hashing import HASH_RANGE, scramble
from gpuedge.dask._worker.numbering import WorkerEdges
from gpuedge.dask._worker.spread import Ranges, RemoteLookup

GROUPS = 1_000
"""So many are ordered by dense eigenvectors."""
MOST_ROUNDS = 30
STALLED = 0.05
"""Contraction stops when it removes under this share of the groups that have neighbours."""
LARGEST_MERGER = 1 / 16
LARGEST_WHOLE = 1 / 4
"""In shards. A group that is split has nearly all its vertices shared, so only hubs' are."""
PIECE_EDGES = 2**20
FAINT_PULL = 1e-6
"""Between all groups. It keeps the Fiedler vector defined across components."""
NO_CHOICE = np.iinfo("int64").max


class _Level(NamedTuple):
    """Groups of vertices, and this worker's edges between them, as places among `groups`."""

    groups: RemoteLookup
    a: np.ndarray
    b: np.ndarray
    size: np.ndarray
    """The edges that go with each group that this worker owns."""


def owners(edges: WorkerEdges, keep_stars: bool) -> np.ndarray:
    """Return a rank for each edge. Edges between the same two vertices get the same one.

    An edge goes with its lower end; or to `keep_stars` whole, with that of larger ``ν σ``.
    """
    vertices = edges.vertices
    comm = vertices.ranges.comm
    low = np.minimum(edges.source, edges.target)
    high = np.maximum(edges.source, edges.target)
    if keep_stars:
        priority = _star_priority(edges)
        low, high = np.where(priority[low] >= priority[high], [low, high], [high, low])
    shard_size = sum(comm.all_gather(len(low))) / comm.size
    size = np.bincount(low, minlength=len(vertices.numbers))
    apart = low != high
    level = _Level(vertices, low[apart], high[apart], vertices.reduce(size.astype("float32")))
    start, size = vertices.fetch(_places(level, shard_size))[low].T / np.float32(shard_size)

    numbers = vertices.numbers.view("uint32")
    pair_hash = scramble(scramble(numbers[low]) + numbers[high])
    within = np.where(size > LARGEST_WHOLE, pair_hash / HASH_RANGE, 0.5)
    return np.minimum(start + within * size, comm.size - 1).astype("int32")


def _star_priority(edges: WorkerEdges) -> np.ndarray:
    """Return each vertex's ``ν σ``, to scale."""
    vertices = edges.vertices
    n = len(vertices.numbers)

    def at_vertices(values: np.ndarray | None) -> np.ndarray:
        own = np.bincount(edges.source, values, n) + np.bincount(edges.target, values, n)
        return vertices.fetch(vertices.reduce(own.astype(float)))

    sigma = at_vertices(None)
    return sigma * (sigma if edges.weight is None else at_vertices(abs(edges.weight)))


def _places(level: _Level, shard_size: float) -> np.ndarray:
    """Contract and order. Return where each own vertex's group starts, and its size, (n_own, 2)."""
    comm = level.groups.ranges.comm
    rng = np.random.default_rng(comm.rank)
    steps: list[tuple[RemoteLookup, np.ndarray]] = []
    while level.groups.ranges.total > GROUPS and len(steps) < MOST_ROUNDS:
        n_linked = sum(comm.all_gather(np.count_nonzero(level.groups.count_asking())))
        partner = _choose_partners(level, LARGEST_MERGER * shard_size, rng)
        merged, ranges = _number_trees(level.groups.ranges, partner)
        if level.groups.ranges.total - ranges.total <= STALLED * n_linked:
            break
        parents, [parent] = ranges.look_up(merged)
        size = np.bincount(parent, level.size, len(parents.numbers)).astype("float32")
        new_group = level.groups.fetch(merged)
        a = new_group[level.a]
        b = new_group[level.b]
        groups, (a, b) = ranges.look_up(a[a != b], b[a != b])
        level = _Level(groups, a, b, parents.reduce(size))
        steps.append((parents, parent))

    places = np.column_stack([_starts(level), level.size]).astype("float32")
    for parents, parent in reversed(steps):
        places = parents.fetch(places)[parent]
    return places


def _choose_partners(level: _Level, most: float, rng: np.random.Generator) -> np.ndarray:
    """Return the neighbour that each own group is to join, or the group itself.

    Each edge draws a number, and a group follows its lowest. That favours neighbours with
    a long common border, and scaling by size favours small ones, so groups stay compact.
    """
    groups = level.groups
    size = groups.fetch(level.size)
    choice = np.full(len(size), NO_CHOICE)
    for lo in range(0, len(level.a), PIECE_EDGES):
        u = level.a[lo : lo + PIECE_EDGES]
        v = level.b[lo : lo + PIECE_EDGES]
        fits = size[u] + size[v] <= most
        u = u[fits]
        v = v[fits]
        draw = rng.standard_exponential(len(u), "float32") * (size[u] + 1) * (size[v] + 1)
        draw = draw.view("int32").astype("int64") << 32  # positive floats sort as their bits do
        np.minimum.at(choice, u, draw | groups.numbers[v])
        np.minimum.at(choice, v, draw | groups.numbers[u])
    choice = groups.reduce(choice, np.minimum, NO_CHOICE)
    return np.where(choice == NO_CHOICE, groups.ranges.own_numbers(), choice.astype("int32"))


def _number_trees(ranges: Ranges, parent: np.ndarray) -> tuple[np.ndarray, Ranges]:
    """Return the tree of each own node of a forest, by pointer jumping; and the trees' ranges.

    A root is its own parent, or the lower of two nodes that are each other's.
    """
    comm = ranges.comm
    own = ranges.own_numbers()
    is_root = (ranges.take(parent, parent) == own) & (own <= parent)
    # A node holds -1 - tree once it knows its tree. Until then, it points ever further up.
    trees = Ranges.of_sizes(comm, int(np.count_nonzero(is_root)))
    parent[is_root] = -1 - trees.own_numbers()
    pending = np.flatnonzero(~is_root)
    while any(comm.all_gather(len(pending))):
        parent[pending] = ranges.take(parent, parent[pending])
        pending = pending[parent[pending] >= 0]
    return -1 - parent, Ranges.even(comm, trees.total)


def _starts(level: _Level) -> np.ndarray:
    """Line up the largest groups by bisection, then the rest. Return where own ones start."""
    ranges = level.groups.ranges
    comm = ranges.comm
    nominees = np.argsort(-level.size, kind="stable")[:GROUPS]
    numbers = np.concatenate(comm.all_gather(nominees + ranges.first))
    size = np.concatenate(comm.all_gather(level.size[nominees])).astype(float)
    largest = np.argsort(-size, kind="stable")[:GROUPS]
    numbers = numbers[largest]
    size = size[largest]
    is_own = (numbers >= ranges.first) & (numbers < ranges.first + ranges.n_own)
    own_large = numbers[is_own] - ranges.first
    place = np.full(ranges.n_own, -1, "int32")
    place[own_large] = np.flatnonzero(is_own)

    order = _order(level, level.groups.fetch(place), size)
    large_start = np.empty(len(size))
    large_start[order] = np.cumsum(size[order]) - size[order]
    rest = np.where(place < 0, level.size, 0).astype(float)
    start = size.sum() + sum(comm.all_gather(rest.sum())[: comm.rank]) + np.cumsum(rest) - rest
    start[own_large] = large_start[is_own]
    return start


def _order(level: _Level, place: np.ndarray, size: np.ndarray) -> np.ndarray:
    """List the large groups so that neighbours are close, given each group's place or -1."""
    comm = level.groups.ranges.comm
    n = len(size)
    a = place[level.a]
    b = place[level.b]
    large = (a >= 0) & (b >= 0)
    links = np.unique(a[large] * n + b[large], return_counts=True)
    parts = comm.all_to_all([links, *[None] * (comm.size - 1)])
    order = None
    if comm.rank == 0:
        pairs, counts = map(np.concatenate, zip(*parts, strict=True))
        W = np.bincount(pairs, counts, n * n).reshape(n, n)
        order = _bisect(W + W.T, size + 1.0, np.arange(n), comm.size)
    return comm.broadcast(order)


def _bisect(W: np.ndarray, size: np.ndarray, members: np.ndarray, parts: int) -> np.ndarray:
    """Order some groups by their Fiedler vector, and each half again, down to single shards."""
    if parts < 2 or len(members) < 3:
        return members
    pull = FAINT_PULL * np.outer(size[members], size[members]) / size.sum() ** 2
    own = W[np.ix_(members, members)] + pull
    scale = size[members] ** -0.5
    fiedler = np.linalg.eigh((np.diag(own.sum(axis=1)) - own) * np.outer(scale, scale))[1][:, 1]
    members = members[np.argsort(fiedler * scale, kind="stable")]
    running = np.cumsum(size[members])
    cut = int(np.searchsorted(running, running[-1] * (parts // 2) / parts))
    return np.concatenate(
        [
            _bisect(W, size, members[:cut], parts // 2),
            _bisect(W, size, members[cut:], parts - parts // 2),
        ]
    )
