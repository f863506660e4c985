"""From a planner's options, in whatever form they came, to a `Plan` that fits a graph."""

from __future__ import annotations

from gpuedge._errors import InputError, warn
from gpuedge._graph.graph import Graph
from gpuedge._problem.options import Options
from gpuedge._problem.plan import Plan
from gpuedge._read.plan.depots import find_depots
from gpuedge._read.plan.given_labels import earlier_labels, fixed_labels
from gpuedge._read.plan.measures import LENGTH, known_lengths, measure_of


def read_plan(graph: Graph, options: Options) -> Plan:
    """Look up columns, snap depots, and match earlier labels to a host graph's edges."""
    plan = Plan()
    if options.balance_by is not None:
        plan.measure, plan.size = measure_of(graph, options.balance_by)
    if options.depots is not None:
        plan.depots, plan.depot_names = find_depots(graph, options)
    if options.fixed is not None:
        plan.fixed = fixed_labels(graph, options.fixed)
    if options.init is not None:
        plan.earlier = earlier_labels(graph, options.init)
    if options.pull:
        plan.length = plan.size if plan.measure == LENGTH else known_lengths(graph)
        if plan.length is None:
            warn("there are no lengths or coordinates, so compactness counts each edge as 1 long")
    return plan


def count_clusters(plan: Plan, n_clusters: int | str) -> int | str:
    """Return `n_clusters`, which must suit the plan. Depots or earlier labels settle "auto"."""
    if n_clusters == "auto" and plan.depots is not None:
        n_clusters = len(plan.depots)
    elif n_clusters == "auto" and plan.earlier is not None:
        n_clusters = int(plan.earlier.max()) + 1
    if isinstance(n_clusters, str):
        if plan.fixed is not None:
            raise InputError("fixed needs a number of clusters, not 'auto'")
        return n_clusters
    if plan.depots is not None and len(plan.depots) != n_clusters:
        raise InputError(
            f"n_clusters={n_clusters} contradicts depots, which has {len(plan.depots):,}: each "
            "cluster has one, so list a depot twice if it serves two"
        )
    for name, labels in (("fixed", plan.fixed), ("init", plan.earlier)):
        if labels is not None and labels.max() >= n_clusters:
            raise InputError(
                f"n_clusters={n_clusters} contradicts {name}, which has the label {labels.max()}: "
                f"clusters are numbered 0 to {n_clusters - 1}, and -1 leaves an edge free"
            )
    return n_clusters
