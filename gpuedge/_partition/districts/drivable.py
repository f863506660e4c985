"""Tying each one-way street to a short way round, so that districts can be driven.

A union of strongly connected sets of edges is strongly connected if it is connected at all. A
two-way street is such a set, and so is a cycle. So where every unit is made of those, connected
clusters are drivable, and the search need not know of directions.
"""

from __future__ import annotations

import numpy as np

from gpuedge._backends.structures import Array
from gpuedge._operators.network import Network

ROUNDS = ((2**5, 1 / 8), (2**8, 1 / 4), (2**11, 1 / 2), (2**13, 1))
"""The vertices that a search for a way round may visit, and the share of the cap that a unit may
then reach. Short ways go first, and leave room for the longer ones that lean on them."""


def strong_components(source: Array, target: Array, two_way: Array, n: int) -> Array:
    """Return each of n vertices' strong component, given which edges may be travelled back too."""
    from scipy.sparse import coo_array, csgraph

    arcs = (np.r_[source, target[two_way]], np.r_[target, source[two_way]])
    A = coo_array((np.ones(len(arcs[0]), bool), arcs), shape=(n, n))
    return csgraph.connected_components(A, connection="strong")[1]


def tie_cycles(
    network: Network, two_way: Array, street: Array, size: Array, label: Array, cap: float
) -> Array:
    """Merge streets along cycles, and return each edge's unit.

    Parameters
    ----------
    network : Network
        On the host.
    two_way : bool array of shape (n_edges,)
        The edges that may be travelled back.
    street : array of shape (n_edges,)
        The units so far, numbered from 0.
    size : array of shape (n_edges,)
    label : array of shape (n_edges,)
        Streets of different labels stay apart, but -1 goes with any.
    cap : float
        No unit grows beyond this size.
    """
    from gpuedge._partition.districts import kernels  # Numba is slow to import

    edges = network.edges
    indexing = network.backend.indexing
    n_streets = int(street.max()) + 1
    units = kernels.Units(
        of_edge=street,
        parent=np.arange(n_streets, dtype="int32"),
        size=indexing.sum_by(street, size, n_streets),
        label=np.full(n_streets, -1, "int32"),
        is_strong=np.empty(n_streets, bool),
    )
    np.maximum.at(units.label, street, label)
    units.is_strong[street] = two_way
    component = strong_components(*edges.ends, two_way, edges.n_vertices)
    is_on_a_cycle = component[edges.source] == component[edges.target]
    one_way = indexing.where(is_on_a_cycle & ~two_way)
    for reach, share in ROUNDS:
        search = kernels.Search(*np.full((4, max(edges.n_vertices, n_streets)), -1, "int32"))
        kernels.tie(edges, two_way, one_way, reach, share * cap, units, search)
    return indexing.number_trees(units.parent)[0][street]
