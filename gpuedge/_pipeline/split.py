"""Dividing every cluster of a result, each on its own, by the direct algorithm.

A cluster's edges keep the σ, ν and f that they have in the whole graph, so the cost that is
minimised is exactly their part of the whole NCost.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gpuedge._backends.structures import Array
from gpuedge._errors import InputError
from gpuedge._labels.band import Band
from gpuedge._operators.flow import FlowOperator
from gpuedge._pipeline import direct
from gpuedge._pipeline.context import Context
from gpuedge._pipeline.edges import Edges
from gpuedge._pipeline.numbering import Nesting
from gpuedge._pipeline.options import Options
from gpuedge._pipeline.outcome import Labelling, Outcome, conclude
from gpuedge._pipeline.problem import Problem, prepare
from gpuedge._pipeline.two_way import per_arc
from gpuedge._progress import Stopwatch


def split(edges: Edges, options: Options, parents: Array, n_parts: int) -> Outcome:
    """Cut each cluster into `n_parts`, given each input edge's. `options` has the new K."""
    backend = edges.backend
    parents = per_arc(edges.returning, parents)
    k = options.n_clusters
    n_parents = k // n_parts
    clock = Stopwatch(backend.synchronize)
    with clock("build"):
        problem = prepare(edges, options, is_wanted=parents >= 0)
        by_parent = backend.indexing.group(_per_row(problem, parents), n_parents)
    sizes = backend.to_host(by_parent.sizes)
    if sizes.min() < n_parts:
        raise InputError(
            f"cluster {sizes.argmin()} has only {sizes.min():,} usable edges, and cannot be split "
            f"in {n_parts:,}"
        )

    labels = backend.xp.empty(problem.L.size, "int32")
    out_of_band = 0
    with clock("direct"):
        for parent, first in enumerate(np.cumsum(sizes) - sizes):
            rows = by_parent.members[first : first + sizes[parent]]
            L = _operator_on(problem, rows)
            band = Band.around_even(L, n_parts, options.balance)
            parts = direct.minimize(L, band, options).labels
            labels[rows] = parent * n_parts + parts
            if band.violation(L.network.totals(parts, L.mass, n_parts)).any():
                out_of_band += 1
    if out_of_band:
        problem.notices.append(
            f"the parts of {out_of_band:,} clusters could not be brought within balance="
            f"{options.balance}, of an even share of their cluster's volume"
        )
    run = Context(problem, k, options, clock)
    nesting = Nesting(parents, np.arange(k) // n_parts)
    return conclude(edges, run, Labelling(labels, "direct", None), nesting)


def _per_row(problem: Problem, per_edge: Array) -> Array:
    """Return a value for each row of the operator, given one for each input edge."""
    row = problem.row_of_edge
    if row is None:
        return per_edge
    per_row = problem.L.backend.xp.empty(problem.L.size, per_edge.dtype)
    per_row[row[row >= 0]] = per_edge[row >= 0]
    return per_row


def _operator_on(problem: Problem, rows: Array) -> FlowOperator:
    L = problem.L
    weight = L.network.weight
    # DPE's trails follow the weights, which a subset does not otherwise need.
    network = replace(L.network.subset(rows), weight=None if weight is None else weight[rows])
    return FlowOperator(network, L.method, L.normalized)
