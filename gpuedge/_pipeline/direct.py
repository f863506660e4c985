"""The direct algorithm's steps: making labels from the cost alone, and improving others."""

from __future__ import annotations

from types import ModuleType

import numpy as np

from gpuedge._backends.structures import Array
from gpuedge._operators.flow import FlowOperator
from gpuedge._partition.balance import Balance
from gpuedge._partition.districts import drivable, streets
from gpuedge._partition.multilevel.task import Task
from gpuedge._partition.roles import search
from gpuedge._partition.roles.whole_routes import label_routes, nearly_fit
from gpuedge._pipeline import footprint, spectral
from gpuedge._pipeline.context import Context

WIDENINGS = (2, 4, 16, 1e9)
"""Factors by which the band's ends are moved apart. The last all but lifts it."""
HEAVIEST_UNIT = 1 / 6
"""In even shares. One-way streets are not tied into heavier units, which would not fit the band."""


def minimize(run: Context, may_have_blocks: bool = True) -> Array:
    """Return labels of low NCost, within the band if the edges are light enough.

    Moving single edges cannot find blocks of vertices that feed each other. So if the graph
    `may_have_blocks`, the multilevel algorithm makes a second start for PRE.
    """
    L = _flow_operator(run)
    seed = run.options.seed
    balance = run.balance()
    with run.clock("direct"):
        if run.k == 1:
            return L.backend.xp.zeros(L.size, "int32")
        if L.method.makes_regions:
            return _multilevel().minimize(_task(run, L, balance))
        footprint.require(L.backend, footprint.to_move(L, run.k, not L.method.makes_paths), L)
        if run.routes and nearly_fit(L, run.routes, balance):
            return label_routes(L, run.routes, balance, seed, within_band=True)
        # Without RGE's part, the levels save a few per cent at most, in twice the time.
        has_levels = L.method.rge > 0
        if not L.method.makes_paths:
            labels = search.cluster_edges(L, balance, seed)
            if may_have_blocks:
                labels = _or_by_blocks(_task(run, L, balance), labels)
            return _multilevel().improve(_task(run, L, balance), labels) if has_levels else labels
        labels, piece = search.cluster_trails(L, run.trails.merged, balance, seed)
        if has_levels:
            return _multilevel().improve(
                plain_task(run, L, balance)._replace(unit=piece), labels[piece]
            )
        return labels[piece]


def _or_by_blocks(task: Task, labels: Array) -> Array:
    """If a mere sketch costs less than some labels, search the levels in earnest, and go on."""
    if task.judge(_multilevel().sketch(task)).ncost >= task.judge(labels).ncost:
        return labels
    by_blocks = search.cluster_edges(task.L, task.balance, task.seed, _multilevel().minimize(task))
    return min(labels, by_blocks, key=task.judge)


def whole_routes(run: Context) -> Array:
    """Make clusters of the run's routes, with no regard to the band."""
    assert run.routes is not None
    L = _flow_operator(run)
    with run.clock("direct"):
        return label_routes(L, run.routes, run.balance(), run.options.seed, within_band=False)


def components_within_band(run: Context) -> Array | None:
    """Return groups of whole components, which cost nothing, if the band allows them."""
    if not spectral.has_too_many_components(run):
        return None
    groups = spectral.whole_components(run)
    balance = run.balance()
    return None if balance.violation(balance.loads(run.L, groups)).any() else groups


def one_edge_each(run: Context) -> Array:
    """Return the only labels that there are for K = M."""
    L = run.L
    return L.backend.xp.arange(L.size, dtype="int32") + L.team.offset(L.size)


def bring_below(run: Context, labels: Array, goal: float) -> tuple[Array, bool]:
    """Move single edges, off their trails too, until NCost is at most `goal`.

    The band is widened step by step if only that reaches the goal, unless it is the user's own.
    Returns the labels, and whether it was.
    """
    L = _flow_operator(run)
    footprint.require(L.backend, footprint.to_move(L, run.k, single_edges=True), L)
    low, high = run.options.band
    with run.clock("direct"):
        within_band = search.refine(L, labels, run.balance(), run.options.seed)
        if run.options.balance_is_given or run.balance().judge(L, within_band).ncost <= goal:
            return within_band, False
        labels = within_band
        for widening in WIDENINGS:
            balance = run.balance((low / widening, high * widening))
            labels = search.refine(L, labels, balance, run.options.seed)
            if balance.judge(L, labels).ncost <= goal:
                return labels, True
    return within_band, False


def refine(run: Context, labels: Array) -> Array:
    """Improve labels. NCost never rises, and no cluster moves further from the band."""
    # The promise is about NCost, so this is normalised even if the eigenproblem was not.
    L = _flow_operator(run) if run.L.normalized else FlowOperator(run.L.network, run.L.method)
    with run.clock("refine"):
        balance = run.balance(L=L)
        if not L.method.makes_regions:
            footprint.require(L.backend, footprint.to_move(L, run.k, single_edges=True), L)
            labels = search.refine(L, labels, balance, run.options.seed)
        if not L.method.rge:
            return labels
        return _multilevel().improve(
            _task(run, L, balance.including(balance.loads(L, labels))), labels
        )


def connect(run: Context, labels: Array) -> Array:
    """Make each cluster one piece, with no regard to the band."""
    with run.clock("connect"):
        return _multilevel().connect(
            _task(run, _flow_operator(run), run.balance((0, run.k))), labels
        )


def _multilevel() -> ModuleType:
    from gpuedge._partition.multilevel import cycle  # Numba is slow to import

    return cycle


def _flow_operator(run: Context) -> FlowOperator:
    """Return L with the dual graph's pair weights, the only ones that these steps can use."""
    L = run.L
    return L if isinstance(L, FlowOperator) else FlowOperator(L.network, L.method, L.normalized)


def plain_task(run: Context, L: FlowOperator | None = None, balance: Balance | None = None) -> Task:
    """Return the multilevel algorithm's task, with no units. By default all is the run's own."""
    L = L or _flow_operator(run)
    task = Task(L, balance or run.balance(), bool(run.options.connected), run.options.seed)
    footprint.require(L.backend, footprint.to_contract(L, task.starts_from_merged_stars), L)
    return task


def _task(run: Context, L: FlowOperator, balance: Balance) -> Task:
    return plain_task(run, L, balance)._replace(unit=units(run))


def units(run: Context, fixed: Array | None = None, apart: Array | None = None) -> Array | None:
    """Number the sets of rows that `connected` keeps together, if there are any, and enough.

    No set holds rows that are `fixed` to different clusters. Nor is a one-way street tied to one of
    another label in `apart`. Both are on the host, with -1 for a row that goes with any.
    """
    network = run.L.network
    two_way = run.problem.two_way
    if not run.options.connected or not (network.directed or two_way is not None):
        return None
    xp = network.backend.xp
    if network.directed:
        unit, n_units = streets.find_streets(network)
        two_way = network.backend.indexing.count_by(unit, n_units)[unit] > 1
    else:
        unit = xp.arange(network.size, dtype="int32")
        n_units = network.size
    if fixed is not None:
        unit, n_units = streets.parted(unit, fixed)
    if network.team.sum(n_units) < run.k:
        return None
    if run.options.connected == "strong":
        size = run.balance().size
        cap = HEAVIEST_UNIT * size.sum() / run.k
        label = np.full(network.size, -1, "int32") if apart is None else apart
        tied = drivable.tie_cycles(network, two_way, unit, size, label, cap)
        return tied if tied.max() + 1 >= run.k else unit
    return unit if network.team.sum(n_units) < network.total else None
