"""The rows whose labels a plan fixes, and the errors for demands that contradict each other."""

from __future__ import annotations

import numpy as np

from gpuedge._backends.structures import Array
from gpuedge._errors import InputError
from gpuedge._partition.districts.streets import find_streets
from gpuedge._partition.multilevel.wishes import FREE
from gpuedge._pipeline import checks
from gpuedge._pipeline.context import Context
from gpuedge._problem.edges import per_arc


def fixed_rows(run: Context) -> Array:
    """Return each row's fixed label, or `FREE`. A depot fixes one of its streets."""
    plan = run.plan
    options = run.options
    assert plan is not None
    fixed = np.full(run.L.size, FREE, "int32")
    checks.refuse_the_impossible(run, may_be_in_pieces=options.max_moved == 0)
    if plan.fixed is not None:
        fixed = _of_rows(run, plan.fixed)
        _check_loads(run, fixed)
        if options.connected:
            _check_streets(run, fixed)
    if plan.depots is not None:
        fixed[_depot_rows(run, fixed)] = np.arange(run.k)
    named = " and ".join(name for name in ("fixed", "depots") if getattr(plan, name) is not None)
    require_enough(run, fixed, named)
    if options.connected and named and options.max_moved != 0:
        _check_connectable(run, fixed, named)
    if options.max_moved is not None:
        _check_moves(run, fixed, named)
    return fixed


def leaves_enough(run: Context, fixed: Array) -> bool:
    """Tell whether some items' fixed labels leave a free one for each of the other clusters."""
    counts = np.bincount(fixed + 1, minlength=run.k + 1)
    return bool(counts[0] >= np.count_nonzero(counts[1:] == 0))


def require_enough(run: Context, fixed: Array, named: str) -> None:
    """Refuse fixed labels that leave a cluster empty. They come of the options that are `named`."""
    if not leaves_enough(run, fixed):
        empty = np.setdiff1d(np.arange(run.k), fixed)[-1]
        raise InputError(f"n_clusters={run.k} contradicts {named}: no edge is left for {empty}")


def depot_vertices(run: Context, fixed: Array) -> Array:
    """Return the vertex to measure each cluster's distances from, as the operator numbers them.

    Clusters that share a depot are told apart by the far ends of their streets there.
    """
    depots = _depots(run)
    cluster, row = _streets_at(run, depots)
    is_own = fixed[row] == cluster
    cluster = cluster[is_own]
    source, target = (end[row[is_own]] for end in run.L.network.edges.ends)
    far_ends = np.empty_like(depots)
    far_ends[cluster] = np.where(source == depots[cluster], target, source)
    return np.where(np.bincount(depots)[depots] > 1, far_ends, depots)


def _of_rows(run: Context, labels: Array) -> Array:
    fixed = run.problem.per_row(labels).copy()
    row = run.problem.row_of_edge
    if row is not None:
        labels = per_arc(run.edges.returning, labels)
        given = np.flatnonzero((labels != FREE) & (row >= 0))
        fixed[row[given]] = labels[given]
        if len(clash := given[fixed[row[given]] != labels[given]]):
            raise InputError(
                f"fixed contradicts merge_parallel: edge {clash[0]} (from 0) and one parallel to "
                "it are fixed to different clusters"
            )
    return fixed


def _depots(run: Context) -> Array:
    """Return the depots as the operator numbers its vertices, which skips those with no row."""
    plan = run.plan
    assert plan is not None
    assert plan.depot_names is not None
    row = run.problem.row_of_edge
    has_rows = np.zeros(run.edges.n_vertices, bool)
    for end in (run.edges.source, run.edges.target):
        has_rows[end if row is None else end[row >= 0]] = True
    if not has_rows[plan.depots].all():
        raise InputError(
            f"{plan.depot_names[has_rows[plan.depots].argmin()]!r} is on no edge that takes part: "
            "if that depot lies in a small component, move it, or use components='all'"
        )
    return run.L.backend.indexing.renumber(has_rows)[plan.depots]


def _streets_at(run: Context, depots: Array) -> tuple[Array, Array]:
    """List a cluster and a row for each edge at a depot."""
    clusters = []
    rows = []
    for side in run.L.network.edges.sides:
        cluster, position = run.L.backend.indexing.entries_of(side.indptr, depots)
        clusters.append(cluster)
        rows.append(side.members[position])
    return np.concatenate(clusters), np.concatenate(rows)


def _depot_rows(run: Context, fixed: Array) -> Array:
    """Match each depot with a street of its own, which was in its cluster already if any was."""
    from scipy.optimize import linear_sum_assignment

    plan = run.plan
    assert plan is not None
    assert plan.depot_names is not None
    cluster, row = _streets_at(run, _depots(run))
    known = fixed[row]
    if plan.earlier is not None:
        known = np.where(known == FREE, run.problem.per_row(plan.earlier)[row], known)
    # A street's two directions count as one.
    ends = np.sort([end[row] for end in run.L.network.edges.ends], axis=0)
    _, street = np.unique(ends, axis=1, return_inverse=True)
    cost = np.select([known == cluster, known == FREE, fixed[row] == FREE], [0, 1, run.k], np.inf)
    barred = 2.0 * run.k**2
    table = np.full((run.k, max(street.max() + 1, run.k)), barred)
    np.minimum.at(table, (cluster, street), cost)
    each, matched = linear_sum_assignment(table)
    if len(failed := np.flatnonzero(table[each, matched] == barred)):
        rivals = "other depots" if plan.fixed is None else "other depots, or by fixed"
        raise InputError(
            f"depots cannot be met: cluster {failed[0]} needs a street at "
            f"{plan.depot_names[failed[0]]!r}, but all are taken by {rivals}"
        )
    is_chosen = (street == matched[cluster]) & (cost == table[cluster, street])
    rows = np.empty(run.k, "int32")
    rows[cluster[is_chosen]] = row[is_chosen]
    return rows


def _check_loads(run: Context, fixed: Array) -> None:
    if not run.options.balance_is_given:
        return
    balance = run.balance()
    free, *loads = np.bincount(fixed + 1, balance.size, run.k + 1)
    violation = balance.violation(np.array(loads))
    even_share = balance.size.sum() / run.k
    start = f"fixed contradicts balance={run.options.band}"
    if violation.max() > 0:
        full = violation.argmax()
        shares = loads[full] / even_share
        raise InputError(f"{start}: cluster {full} is fixed to {shares:.3g} even shares")
    if -violation.sum() > free:
        raise InputError(
            f"{start}: the free edges are {free / even_share:.3g} even shares, and the clusters "
            f"lack {-violation.sum() / even_share:.3g}"
        )


def _check_streets(run: Context, fixed: Array) -> None:
    if not run.L.network.directed:
        return
    street, n_streets = find_streets(run.L.network)
    highest = np.full(n_streets, FREE, "int32")
    np.maximum.at(highest, street, fixed)
    is_divided = (fixed != FREE) & (fixed != highest[street])
    # Among more edges, the two may be of different streets that have the same ends.
    if len(rows := np.flatnonzero(is_divided & (np.bincount(street)[street] == 2))):
        raise InputError(
            "fixed contradicts connected, which keeps a street's two directions together: one is "
            f"fixed to cluster {fixed[rows[0]]}, and the other to {highest[street[rows[0]]]}"
        )


def _check_connectable(run: Context, fixed: Array, named: str) -> None:
    edges = run.L.network.edges
    components = run.L.backend.indexing.components
    start = f"connected contradicts {named}"
    counts = np.bincount(fixed + 1, minlength=run.k + 1)[1:]
    for label in np.flatnonzero(counts > 1):
        is_open = (fixed == FREE) | (fixed == label)
        root = components(edges.source[is_open], edges.target[is_open], edges.n_vertices)
        if np.ptp(root[edges.source[fixed == label]]):
            raise InputError(f"{start}: no free edges can join those of cluster {label}")

    # What is free, and touches nothing that is fixed, needs a cluster that has nothing fixed.
    if run.problem.component is not None:
        n_unserved = run.problem.n_components - len(np.unique(run.problem.component[fixed != FREE]))
        if n_unserved > np.count_nonzero(counts == 0):
            raise InputError(
                f"{start}: no cluster is left for {n_unserved:,} of the graph's components; "
                "components='largest' sets them aside"
            )


def _check_moves(run: Context, fixed: Array, named: str) -> None:
    assert run.plan is not None
    earlier = run.problem.per_row(run.plan.earlier)
    size = np.where(earlier >= 0, run.balance().size, 0.0)
    forced = size[(fixed != FREE) & (fixed != earlier)].sum()
    if forced > run.options.max_moved * size.sum():
        raise InputError(
            f"max_moved={run.options.max_moved:g} contradicts {named}, by which "
            f"{forced / size.sum():.3g} of init must move"
        )
