"""Going back to a result's graph, to split it, to repeat the run, or to solve its eigenproblem."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from gpuedge import _defaults as defaults
from gpuedge._backends.placement import to_numpy
from gpuedge._errors import InputError
from gpuedge._explain.comparison import best_matches
from gpuedge._explain.record import Record
from gpuedge._graph.graph import Graph
from gpuedge._pipeline.runs import run_clustering, run_split
from gpuedge._problem.edges import check_importance
from gpuedge._problem.options import Options
from gpuedge._problem.plan import Plan
from gpuedge._progress import announce, showing_progress
from gpuedge._read.plan.measures import known_lengths

FOR_A_SPLIT: dict[str, Any] = {"algorithm": "direct", "refine": False} | {
    name: value for name, value in defaults.NO_PLAN.items() if name != "balance_by"
}
"""The changes that a split makes to the options."""


def kept_importance(graph: Graph, options: Options) -> np.ndarray | None:
    """Return a copy of the user's ν, in the order of the vertices."""
    if options.vertex_importance is None:
        return None
    nu = check_importance(options.vertex_importance, graph.n_vertices, lambda: graph.vertices)
    return to_numpy(nu).copy()


def options_of(record: Record, **changes: Any) -> Options:
    """Return the options of a run, with some changes."""
    given = {"vertex_importance": record.importance, "pair_weights": record.pair_weights}
    for name, value in given.items():
        if record.settings[name] is not None and value is None:
            raise InputError(f"this result was saved without its {name}: cluster the graph again")
    settings = record.repeatable_settings() | given
    if record.is_loaded:
        settings["device"] = "cpu"
    return Options(**settings | changes)


def plan_again(record: Record, options: Options) -> Plan | None:
    """Return the part of a run's plan that some options, made by `options_of`, still ask for."""
    if record.plan is None or not options.planning:
        return None
    if options.depots is options.fixed is options.init is None and not options.pull:
        return Plan(measure=record.plan.measure, size=record.plan.size)
    return replace(record.plan, length=known_lengths(record.graph) if options.pull else None)


def stability_of(record: Record, n_runs: int, verbose: bool) -> np.ndarray:
    """Return each cluster's mean overlap with its best match under the next `n_runs` seeds."""
    overlaps = []
    with showing_progress(verbose):
        for run in range(1, n_runs + 1):
            announce(f"stability: run {run} of {n_runs}")
            seed = record.settings["random_state"] + run
            labels = _labels_again(
                record, options_of(record, n_clusters=record.k, random_state=seed)
            )
            overlaps.append(best_matches(record.labels, labels, record.k).overlap)
    return np.mean(overlaps, axis=0)


def _labels_again(record: Record, options: Options) -> np.ndarray:
    plan = plan_again(record, options)
    if record.parent is None:
        return to_numpy(run_clustering(record.given, options, plan).labels)
    parents = np.where(record.labels >= 0, record.parent[record.labels], -1)
    n_parts = record.k // (int(record.parent.max()) + 1)
    return to_numpy(run_split(record.given, options, plan, parents, n_parts).labels)
