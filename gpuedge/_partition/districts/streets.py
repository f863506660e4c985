"""Finding a street's two directions, in a directed graph that lists both."""

from __future__ import annotations

import numpy as np

from gpuedge._backends.structures import Array
from gpuedge._graph.parallel import merge_parallel
from gpuedge._operators.network import Network


def find_streets(network: Network) -> tuple[Array, int]:
    """Number the edges, alike where they join two vertices both ways. Also count the numbers."""
    backend = network.backend
    xp = backend.xp
    indexing = backend.indexing
    source, target = network.edges.ends
    runs_up = (source < target).astype("float64")
    n_up, leader, pair = merge_parallel(backend, source, target, runs_up, directed=False)
    is_two_way = (n_up > 0) & (n_up < indexing.count_by(pair, len(leader)))
    each = xp.arange(network.size, dtype="int32")
    leader = xp.where(is_two_way[pair], leader[pair], each)
    return indexing.renumber(leader == each)[leader], indexing.count(leader == each)


def parted(street: Array, fixed: Array) -> tuple[Array, int]:
    """Divide the streets whose edges are fixed to several clusters, on the host. -1 is free."""
    n_streets = int(street.max()) + 1
    highest = np.full(n_streets, -1, "int32")
    np.maximum.at(highest, street, fixed)
    differing = np.flatnonzero((fixed >= 0) & (fixed != highest[street]))
    street = street.copy()
    street[differing] = n_streets + np.arange(len(differing))
    return street, n_streets + len(differing)
