"""Labels for edges that were not in the graph."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from gpuedge._explain.tables import Tables
from gpuedge._operators.method import Method

WEAK_VOTE = 1e-3
"""For an end with no weight on the side that counts: it decides only if the other cannot."""


def predict(tables: Tables, method: Method, source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Return the cluster with most of the weight that each new edge would be drawn to, or -1.

    Each end has one vote, which it shares out by that weight: all its edges' for RGE, those on the
    new edge's own side for PRE, and those on the other side for DPE. The ends are the graph's
    numbers of vertices, with n_vertices for one that it does not have.
    """
    shape = (tables.graph.n_vertices + 1, tables.labelled.k)
    alike = max(method.alike, 0)
    through = max(method.through, 0)

    def votes(end: np.ndarray, own_side: np.ndarray, other_side: np.ndarray) -> csr_array:
        weight = alike * own_side + through * other_side
        has_none = np.bincount(tables.vertex, weight)[tables.vertex] == 0
        weight = np.where(has_none, tables.memberships.n_edges, weight)
        share = weight / np.bincount(tables.vertex, weight)[tables.vertex]
        share[has_none] *= WEAK_VOTE
        return csr_array((share, (tables.vertex, tables.cluster)), shape)[end]

    total = votes(source, tables.out, tables.into) + votes(target, tables.into, tables.out)
    has_votes = np.diff(total.indptr) > 0
    edge = np.repeat(np.arange(len(source)), np.diff(total.indptr))
    best_first = np.lexsort((total.indices, -total.data, edge))
    labels = np.full(len(source), -1, "int32")
    labels[has_votes] = total.indices[best_first[total.indptr[:-1][has_votes]]]
    return labels
