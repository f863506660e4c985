"""One label for a street that may be travelled both ways, in a layer where others may not.

Regions do not depend on directions, so for RGE such a layer is undirected. For the other methods,
each two-way street has a second arc, after all the input's own, and the two then share a label.
"""

from __future__ import annotations

import numpy as np

from gpuedge._backends.structures import Array
from gpuedge._problem.edges import Edges
from gpuedge._problem.problem import Problem


def share_labels(edges: Edges, problem: Problem, labels: Array, k: int) -> Array:
    """Return labels for the operator's rows, in which both arcs of a street have one of theirs.

    Which one depends on the two labels alone, so a route keeps one label however its streets were
    drawn. Each label wins against the half of the others that follow it, in a circle.
    """
    if edges.returning is None:
        return labels
    backend = edges.backend
    xp = backend.xp
    street, n_streets = streets_of(edges, problem)
    lower = backend.indexing.min_by(street, labels, n_streets, initial=k)
    higher = backend.indexing.max_by(street, labels, n_streets)
    shared = xp.where(higher - lower <= k // 2, lower, higher)
    if not backend.to_host(backend.indexing.count_by(shared, k)).all():
        on_host = [backend.to_host(each) for each in (shared, lower, higher)]
        shared = backend.asarray(_with_every_label(k, *on_host))
    return shared[street]


def streets_of(edges: Edges, problem: Problem) -> tuple[Array, int]:
    """Number the groups of the operator's rows that must share a label, and count them."""
    assert edges.returning is not None
    xp = edges.backend.xp
    row = problem.row_of_edge
    if row is None:
        row = xp.arange(len(edges.source), dtype="int32")
    there = row[edges.returning]
    back = row[edges.n_records :]
    return edges.backend.indexing.number_components(
        there[there >= 0], back[there >= 0], problem.L.size
    )


def _with_every_label(
    k: int, shared: np.ndarray, lower: np.ndarray, higher: np.ndarray
) -> np.ndarray:
    """Give a cluster that has lost all its streets half of them back, or else any other."""
    sizes = np.bincount(shared, minlength=k)
    for label in np.flatnonzero(sizes == 0):
        lost = np.flatnonzero((lower == label) | (higher == label))
        for street in lost[: (len(lost) + 1) // 2]:
            if sizes[shared[street]] > 1:
                sizes[shared[street]] -= 1
                sizes[label] += 1
                shared[street] = label
        if not sizes[label]:
            largest = sizes.argmax()
            shared[np.argmax(shared == largest)] = label
            sizes[largest] -= 1
            sizes[label] += 1
    return shared
