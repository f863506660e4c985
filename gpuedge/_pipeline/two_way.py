"""One label for a street that may be travelled both ways, in a layer where others may not.

Regions do not depend on directions, so for RGE such a layer is undirected. For the other methods,
each two-way street has a second arc, after all the input's own, and the two then share a label.
"""

from __future__ import annotations

from gpuedge._backends.placement import namespace
from gpuedge._backends.structures import Array
from gpuedge._errors import InputError
from gpuedge._pipeline.edges import Edges
from gpuedge._pipeline.problem import Problem


def per_arc(returning: Array | None, per_edge: Array) -> Array:
    """Repeat the values of the input edges that are `returning`, for their second arcs."""
    if returning is None:
        return per_edge
    return namespace(per_edge).concatenate([per_edge, per_edge[returning]])


def share_labels(edges: Edges, problem: Problem, labels: Array, k: int) -> Array:
    """Return labels for the operator's rows, in which both arcs of a street have one of theirs.

    Which one depends on the two labels alone, so a route keeps one label however its streets were
    drawn. Each label wins against the half of the others that follow it, in a circle.
    """
    if edges.returning is None:
        return labels
    xp = edges.backend.xp
    n_arcs = len(edges.source)
    row = xp.arange(n_arcs) if problem.row_of_edge is None else problem.row_of_edge
    there = row[edges.returning]
    back = row[edges.n_records :][there >= 0]
    there = there[there >= 0]
    lower = xp.minimum(labels[there], labels[back])
    higher = xp.maximum(labels[there], labels[back])
    shared = labels.copy()
    shared[there] = shared[back] = xp.where(higher - lower <= k // 2, lower, higher)
    if not edges.backend.to_host(edges.backend.indexing.count_by(shared, k)).all():
        raise InputError(
            "a cluster holds only one direction of some two-way streets, and a feature gets one "
            "label: ask for fewer clusters, or give the layer a feature for each direction"
        )
    return shared
