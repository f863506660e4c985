"""Dividing every cluster of a result, each on its own, by the direct algorithm.

A cluster's edges keep the σ, ν and f that they have in the whole graph, so the cost that is
minimised is exactly their part of the whole NCost.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gpuedge._backends.structures import Array
from gpuedge._errors import InputError
from gpuedge._operators.flow import FlowOperator
from gpuedge._pipeline import checks, direct, planning, self_test
from gpuedge._pipeline.context import Context
from gpuedge._pipeline.outcome import Outcome, conclude
from gpuedge._problem.edges import Edges, per_arc
from gpuedge._problem.numbering import Nesting
from gpuedge._problem.options import Options
from gpuedge._problem.plan import Plan
from gpuedge._problem.problem import Problem
from gpuedge._problem.two_way import share_labels


def split(
    edges: Edges, options: Options, plan: Plan | None, parents: Array, n_parts: int
) -> Outcome:
    """Cut each cluster into `n_parts`, given each input edge's. `options` has the new K."""
    backend = edges.backend
    parent_of_arc = per_arc(edges.returning, parents)
    if plan is None:
        run = Context.start(edges, options, is_wanted=parent_of_arc >= 0)
    else:
        run = planning.start(edges, options, plan, is_wanted=parent_of_arc >= 0)
    self_test.require_direct(run)
    by_parent = backend.indexing.group(run.problem.per_row(parents), run.k // n_parts)
    sizes = backend.to_host(by_parent.sizes)
    if sizes.min() < n_parts:
        raise InputError(
            f"cluster {sizes.argmin()} has only {sizes.min():,} usable edges, and cannot be split "
            f"in {n_parts:,}"
        )

    labels = backend.xp.empty(run.L.size, "int32")
    out_of_band = 0
    for parent, first in enumerate(np.cumsum(sizes) - sizes):
        rows = by_parent.members[first : first + sizes[parent]]
        part = replace(run, problem=_restricted(run.problem, rows), k=n_parts)
        own_labels = direct.minimize(part)
        labels[rows] = parent * n_parts + own_labels
        if checks.loads_outside_band(part, own_labels):
            out_of_band += 1
    if out_of_band:
        run.problem.notices.append(
            f"the parts of {out_of_band:,} clusters could not be brought within balance="
            f"{options.band}, of an even share of their cluster"
        )
    nesting = Nesting(parent_of_arc, np.arange(run.k) // n_parts)
    if plan is not None:
        return planning.finish(
            run, edges, share_labels(run.edges, run.problem, labels, run.k), nesting
        )
    outcome = conclude(run, labels, "direct", nesting)
    outcome.findings.notices += [fault.notice for fault in checks.faults_of(run, outcome)]
    return outcome


def _restricted(problem: Problem, rows: Array) -> Problem:
    L = problem.L
    assert isinstance(L, FlowOperator)
    weight = L.network.weight
    # DPE's trails follow the weights, which a subset does not otherwise need.
    network = replace(L.network.subset(rows), weight=None if weight is None else weight[rows])
    size, two_way = (
        None if each is None else each[rows] for each in (problem.size, problem.two_way)
    )
    if size is not None and not size.any():
        size = None  # any parts would be in the band
    return replace(problem, L=L.on(network), size=size, two_way=two_way)
