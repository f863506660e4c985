"""Deciding which worker gets which edge, when no worker can see the whole graph.

Vertices are contracted along edges, a few rounds over, until what is left is small enough
to order by spectral bisection. Edges are then dealt out in that order, evenly. Neither the
order of the rows nor the values of the ids matter.
"""

from __future__ import annotations

import numpy as np

from gpuedge._backends.backend import Backend
from gpuedge._backends.hashing import HASH_RANGE, scramble
from gpuedge.dask._mail import Communicator

GROUPS = 1_000
MAX_ROUNDS = 30
_NO_CHOICE = np.iinfo("int64").max


def reduce(comm: Communicator, values: np.ndarray, operation: np.ufunc) -> np.ndarray:
    """Combine a long vector over all ranks, each rank working on one part of it."""
    own = operation.reduce(comm.all_to_all(np.array_split(values, comm.size)), dtype=values.dtype)
    return np.concatenate(comm.all_gather(own))


def star_priority(
    comm: Communicator, source: np.ndarray, target: np.ndarray, weight: np.ndarray | None, n: int
) -> np.ndarray:
    """Return each vertex's ``ν σ``, to scale. Edges that go by that keep their stars whole."""

    def at_vertices(values: np.ndarray | None) -> np.ndarray:
        own = np.bincount(source, values, n) + np.bincount(target, values, n)
        return reduce(comm, own.astype(float), np.add)

    sigma = at_vertices(None)
    return sigma * (sigma if weight is None else at_vertices(abs(weight)))


def owners(
    comm: Communicator,
    backend: Backend,
    source: np.ndarray,
    target: np.ndarray,
    n: int,
    priority: np.ndarray | None = None,
) -> np.ndarray:
    """Return a rank for each edge. Edges between the same two vertices get the same one.

    An edge goes with its lower end, or with the one of higher `priority`, (n,), if that is given.
    """
    low = np.minimum(source, target)
    high = np.maximum(source, target)
    if priority is not None:
        low, high = np.where(priority[low] >= priority[high], [low, high], [high, low])
    size = reduce(comm, np.bincount(low, minlength=n).astype("float32"), np.add)
    group = np.arange(n, dtype="int32")
    a = low
    b = high
    total = float(size.sum(dtype=float))
    rng = np.random.default_rng(comm.rank)
    most = total / (16 * comm.size)
    for _ in range(MAX_ROUNDS):
        a = a[apart := a != b]
        b = b[apart]
        if len(size) <= GROUPS:
            break
        merged = _contract(comm, backend, a, b, size, most, rng)
        if merged.max() >= 0.95 * len(size):
            break
        group = merged[group]
        a = merged[a]
        b = merged[b]
        size = np.bincount(merged, size).astype("float32")

    order = _order(comm, a, b, size)
    start = np.empty(len(size))
    start[order] = np.cumsum(size[order], dtype=float) - size[order]
    group = group[low]
    # A group that is split has nearly all its vertices shared, so only those over a quarter of
    # a shard are: hubs.
    within = scramble(scramble(low.astype("uint32")) + high.astype("uint32")) / HASH_RANGE
    within[(size <= 4 * most)[group]] = 0.5
    return np.minimum(
        (start[group] + within * size[group]) * (comm.size / total), comm.size - 1
    ).astype("int32")


def _contract(
    comm: Communicator,
    backend: Backend,
    a: np.ndarray,
    b: np.ndarray,
    size: np.ndarray,
    most: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Join every group to one neighbour, and return the new groups' numbers.

    Each edge draws a draw, and a group follows its lowest. That favours neighbours with
    a long common border, and scaling by size favours small ones, so groups stay compact.
    """
    choice = np.full(len(size), _NO_CHOICE)
    for lo in range(0, len(a), 2**20):
        u = a[lo : lo + 2**20]
        v = b[lo : lo + 2**20]
        u = u[fits := size[u] + size[v] <= most]
        v = v[fits]
        draw = rng.standard_exponential(len(u), "float32") * (size[u] + 1) * (size[v] + 1)
        draw = draw.view("int32").astype("int64") << 32  # positive floats sort as their bits do
        np.minimum.at(choice, u, draw | v)
        np.minimum.at(choice, v, draw | u)
    choice = reduce(comm, choice, np.minimum)
    movers = backend.indexing.where(choice != _NO_CHOICE)
    root = backend.indexing.components(movers, choice[movers].astype("int32"), len(size))
    return backend.indexing.renumber(root == np.arange(len(size), dtype="int32"))[root]


def _order(comm: Communicator, a: np.ndarray, b: np.ndarray, size: np.ndarray) -> np.ndarray:
    """List the groups so that neighbours are close: the largest by bisection, then the rest."""
    by_size = np.argsort(-size, kind="stable")
    count = min(len(size), GROUPS)
    place = np.argsort(by_size)
    a = place[a]
    b = place[b]
    large = (a < count) & (b < count)
    links = reduce(
        comm, np.bincount(a[large] * count + b[large], minlength=count**2).astype("float32"), np.add
    )
    order = None
    if comm.rank == 0:
        W = links.reshape(count, count).astype(float)
        order = _bisect(W + W.T, size[by_size[:count]] + 1.0, np.arange(count), comm.size)
    return np.concatenate([by_size[comm.all_gather(order)[0]], by_size[count:]])


def _bisect(W: np.ndarray, size: np.ndarray, members: np.ndarray, parts: int) -> np.ndarray:
    if parts < 2 or len(members) < 3:
        return members
    # A faint pull between all groups keeps the Fiedler vector defined across components.
    own = (
        W[np.ix_(members, members)]
        + 1e-6 * np.outer(size[members], size[members]) / size.sum() ** 2
    )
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
