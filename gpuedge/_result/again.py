"""Going back to a result's graph, to split its clusters or to solve its eigenproblem."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpuedge._backends.placement import to_numpy
from gpuedge._errors import InputError
from gpuedge._explain.record import Record
from gpuedge._graph.graph import Graph
from gpuedge._pipeline.edges import check_importance
from gpuedge._pipeline.options import Options


def kept_importance(graph: Graph, options: Options) -> np.ndarray | None:
    """Return a copy of the user's ν, in the order of the vertices."""
    if options.vertex_importance is None:
        return None
    nu = check_importance(options.vertex_importance, graph.n_vertices, lambda: graph.vertices)
    return to_numpy(nu).copy()


def options_of(record: Record, **changes: Any) -> Options:
    """Return the options of a run, with some changes."""
    settings: dict[str, Any] = record.settings | {
        "vertex_importance": record.importance,
        "refine": False,
    }
    if settings["pair_weights"] is not None:
        raise InputError("this needs the direct algorithm, which cannot use pair_weights")
    if record.settings["vertex_importance"] is not None and record.importance is None:
        raise InputError(
            "this result was saved without its vertex_importance, by an earlier gpuedge: cluster "
            "the graph again"
        )
    if record.is_loaded:
        settings["device"] = "cpu"
    return Options(**settings | changes)
