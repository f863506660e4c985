"""A planner's run: the direct algorithm on the host, with what a `Plan` adds to it.

Every street has to be served, so the search gives a row to the self-loops and the edges of no
weight too. The costs that are reported are still those of the paper's problem, without them.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gpuedge._backends.structures import Array
from gpuedge._errors import InputError
from gpuedge._partition.districts.roads import count_pieces
from gpuedge._pipeline import checks, districting
from gpuedge._pipeline.choosing_k import choose_k
from gpuedge._pipeline.context import Context
from gpuedge._pipeline.outcome import Outcome, conclude
from gpuedge._problem.components import taking_part
from gpuedge._problem.edges import Edges, per_arc
from gpuedge._problem.numbering import Nesting
from gpuedge._problem.options import Options
from gpuedge._problem.plan import Plan
from gpuedge._problem.problem import per_input_edge
from gpuedge._problem.two_way import share_labels


def cluster(edges: Edges, options: Options, plan: Plan) -> Outcome:
    """Cluster the edges, which are on the host."""
    if options.n_clusters == "auto":
        options = replace(options, n_clusters=choose_k(Context.start(edges, options)).k)
    search = start(edges, options, plan)
    rows = share_labels(search.edges, search.problem, districting.label(search), search.k)
    if plan.earlier is not None:
        plan.moved_share = districting.moved_share(search, rows)
    notices = _about_misses(search, rows)
    outcome = finish(search, edges, rows)
    outcome.findings.notices += notices
    return outcome


def start(edges: Edges, options: Options, plan: Plan, is_wanted: Array | None = None) -> Context:
    """Build the problem that is searched, on the edges that are wanted, as `prepare` does."""
    streets = _with_every_street(edges)
    if is_wanted is None:
        is_wanted = taking_part(streets, options.components, options.most_clusters)
        for labels in _labels_that_count(plan, options):
            is_wanted |= per_arc(edges.returning, labels) >= 0
    search = replace(Context.start(streets, options, is_wanted), plan=plan)
    problem = search.problem
    problem.notices.clear()  # the paper's problem gives them again
    if plan.size is not None:
        problem.size = problem.summed_per_row(plan.size)
        if not problem.size.any():
            raise InputError(f"balance_by ({plan.measure}) is 0 on every edge that takes part")
    return search


def finish(search: Context, edges: Edges, rows: Array, nesting: Nesting | None = None) -> Outcome:
    """Measure the labels of a search's rows on the user's own edges."""
    labels = per_input_edge(edges.backend, search.problem.row_of_edge, rows)
    run = Context.start(edges, search.options, is_wanted=labels >= 0, clock=search.clock)
    run.plan = search.plan
    run.problem.notices += search.problem.notices
    outcome = conclude(
        run, run.problem.per_row(labels[: edges.n_records]), "direct", nesting, labels
    )
    if fault := checks.worse_than_chance(run, outcome):
        outcome.findings.notices.append(fault.notice)
    outcome.findings.is_deferred = nesting is None and checks.has_eigenpairs(run)
    return outcome


def _about_misses(run: Context, labels: Array) -> list[str]:
    """Say which of a planner's demands some labels miss, and why."""
    options = run.options
    limits = [name for name in ("fixed", "max_moved") if getattr(options, name) is not None]
    blame = f", given {' and '.join(limits)}" if limits else ""
    notices = []
    # Whoever holds edges in place has not asked for the default band.
    if (options.balance_is_given or not limits) and (
        loads := checks.loads_outside_band(run, labels)
    ):
        cause = "the band was not reached" if limits else checks.why_search_misses_band(run)
        notices.append(f"{cause}{blame}: {loads}")
    elif not limits and checks.has_a_giant(load := run.balance().loads(run.L, labels)):
        share = load.max() / load.sum()
        notices.append(f"one cluster holds {share:.0%} of the whole; try a narrower balance")
    if options.connected and limits:
        pieces = count_pieces(run.L.network, labels)
        if len(broken := np.flatnonzero(pieces > 1)):
            notices.append(
                f"{len(broken):,} clusters, such as {broken[0]}, could not be made one piece{blame}"
            )
    return notices


def _with_every_street(edges: Edges) -> Edges:
    """Open each self-loop into a dead end, and give edges of no weight the least of the others."""
    is_loop = edges.source == edges.target
    if edges.skipped is not None:
        is_loop[edges.skipped] = False
    loops = np.flatnonzero(is_loop)
    target = edges.target.copy()
    target[loops] = edges.n_vertices + np.arange(len(loops))
    edges = edges._replace(target=target, n_vertices=edges.n_vertices + len(loops))
    if edges.importance is not None:
        edges = edges._replace(
            importance=np.r_[edges.importance, edges.importance[edges.source[loops]]]
        )
    if edges.weight is not None and edges.weight.any():
        weight = abs(edges.weight)
        edges = edges._replace(weight=np.maximum(weight, weight[weight > 0].min()))
    return edges


def _labels_that_count(plan: Plan, options: Options) -> list[Array]:
    """List the user's labels that make an edge take part, even on an island."""
    given = [plan.fixed]
    # An island that is free to change its label would take a connected cluster for itself.
    if options.max_moved == 0 or not options.connected:
        given.append(plan.earlier)
    return [labels for labels in given if labels is not None]
