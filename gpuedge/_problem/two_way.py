"""One label for a street that may be travelled both ways, in a layer where others may not.

Regions do not depend on directions, so for RGE such a layer is undirected. For the other methods,
each two-way street has a second arc, after all the input's own, and the two then share a label.
"""

from __future__ import annotations

import numpy as np

from gpuedge._backends.structures import Array
from gpuedge._errors import InputError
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
    n_arcs = len(edges.source)
    row = xp.arange(n_arcs) if problem.row_of_edge is None else problem.row_of_edge
    there = row[edges.returning]
    back = row[edges.n_records :][there >= 0]
    there = there[there >= 0]
    lower = xp.minimum(labels[there], labels[back])
    higher = xp.maximum(labels[there], labels[back])
    shared = labels.copy()
    shared[there] = shared[back] = xp.where(higher - lower <= k // 2, lower, higher)

    def unused() -> list[int]:
        return np.flatnonzero(backend.to_host(backend.indexing.count_by(shared, k)) == 0).tolist()

    # A cluster that has lost all its streets takes back half of them.
    for label in unused():
        lost = backend.indexing.where((lower == label) | (higher == label))
        taken = lost[: (len(lost) + 1) // 2]
        shared[there[taken]] = shared[back[taken]] = label
    if unused():
        raise InputError(
            "a cluster holds only one direction of some two-way streets, and a feature gets one "
            "label: ask for fewer clusters, or give the layer a feature for each direction"
        )
    return shared
