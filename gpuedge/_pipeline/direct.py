"""The steps that work on the labels themselves: minimising, refining and connecting."""

from __future__ import annotations

from gpuedge._backends.structures import Array
from gpuedge._eigen.spectrum import Spectrum
from gpuedge._errors import InputError
from gpuedge._labels import direct
from gpuedge._labels.band import Band
from gpuedge._labels.direct import Found
from gpuedge._labels.multilevel import cycle
from gpuedge._labels.multilevel.coarsening import restrict
from gpuedge._labels.multilevel.task import Task
from gpuedge._operators.flow import FlowOperator
from gpuedge._pipeline import devices, footprint
from gpuedge._pipeline.context import Context
from gpuedge._pipeline.options import Options
from gpuedge._pipeline.outcome import Labelling

TOO_HEAVY = "single edges are too heavy for the band"
WIDENINGS = (1, 2, 4, 16, 1e9)
"""Factors by which the band's ends are moved apart. The last all but lifts it."""


def label(run: Context, start: Array | None, spectrum: Spectrum | None) -> Labelling:
    """Run the direct algorithm, and say if it misses the band. Any `spectrum` is only passed on."""
    L = run.problem.L
    assert isinstance(L, FlowOperator)
    with run.clock("direct"):
        found = minimize(L, run.band, run.options, start)
    cause = TOO_HEAVY
    if found.keeps_routes:
        cause = "the graph's long routes were kept whole"
    elif run.options.connected and L.team.max(L.mass) <= run.band.high.max():
        cause = "no connected clusters were found within the band"
    notices = _band_notices(run, found.labels, cause)
    return Labelling(found.labels, "direct", spectrum, notices, found.keeps_routes)


def bring_below(run: Context, labelling: Labelling, goal: float) -> Labelling:
    """Move single edges, off their trails too, until NCost is at most `goal`.

    If that is not enough, the band is widened step by step, unless it is the user's own.
    """
    L = run.problem.L
    assert isinstance(L, FlowOperator)
    footprint.require(L.backend, footprint.to_move(L, run.k, single_edges=True), L)
    low, high = run.options.balance
    labels = labelling.labels
    with run.clock("direct"):
        for widening in (1,) if run.options.balance_is_given else WIDENINGS:
            band = Band.around_even(L, run.k, (low / widening, high * widening))
            labels = direct.refine(L, labels, band, run.options.seed)
            if band.judge(L, labels).ncost <= goal:
                break
    cause = "no labels were found within the band that cost less than random ones"
    if run.options.balance_is_given:  # so they were outside it from the start
        cause = TOO_HEAVY
    return labelling._replace(labels=labels, notices=_band_notices(run, labels, cause))


def _band_notices(run: Context, labels: Array, cause: str) -> tuple[str, ...]:
    volumes = volumes_outside_band(run, labels)
    return (f"{cause}: {volumes}",) if volumes else ()


def volumes_outside_band(run: Context, labels: Array) -> str | None:
    """Describe the clusters' volumes, unless all are within the band."""
    L = run.problem.L
    volume = L.network.totals(labels, L.mass, run.k)
    if not run.band.violation(volume).any():
        return None
    shares = volume / volume.mean()
    return f"cluster volumes run from {shares.min():.3g} to {shares.max():.3g} times an even share"


def minimize(L: FlowOperator, band: Band, options: Options, start: Array | None = None) -> Found:
    """Return labels of low NCost within the band. Only PRE and DPE have a use for a `start`."""
    if cycle.suits(L.method):
        return Found(cycle.minimize(_task(L, band, options)))
    single_edges = not direct.moves_trails(L.method)
    footprint.require(L.backend, footprint.to_move(L, band.k, single_edges), L)
    # The band binds whoever asked for it, or for the direct algorithm.
    may_leave_band = options.algorithm == "auto" and not options.balance_is_given
    found = direct.minimize(L, band, options.seed, start, keep_routes=may_leave_band)
    # Without RGE's part, the levels lower the cost by a few per cent at most, in twice the time.
    if not L.method.rge or found.is_final or band.k == 1:
        return found
    task = _task(L, band, options)
    if found.piece is None:
        return Found(cycle.improve(task, found.labels))
    labels = restrict(L.backend, found.labels, found.piece, found.n_pieces)
    return Found(cycle.improve_units(task, labels, found.piece, found.n_pieces)[found.piece])


def refine(run: Context, labels: Array) -> Array:
    """Improve labels. NCost never rises, and no cluster moves further from the band."""
    # The promise is about NCost, so this is normalised even if the eigenproblem was not.
    L = FlowOperator(run.problem.L.network, run.problem.L.method, normalized=True)
    with run.clock("refine"):
        band = Band.around_even(L, run.k, run.options.balance)
        if not cycle.suits(L.method):
            footprint.require(L.backend, footprint.to_move(L, run.k, single_edges=True), L)
            labels = direct.refine(L, labels, band, run.options.seed)
        if not L.method.rge:
            return labels
        band = band.including(L.network.totals(labels, L.mass, run.k))
        return cycle.improve(_task(L, band, run.options), labels)


def connect(run: Context, labels: Array) -> Array:
    """Make each cluster one piece, with no regard to the band."""
    L = FlowOperator(run.problem.L.network, run.problem.L.method, run.options.normalized)
    with run.clock("connect"):
        return cycle.connect(_task(L, Band.around_even(L, run.k, (0, run.k)), run.options), labels)


def check_connectable(run: Context) -> None:
    """Refuse connected clusters on a graph that cannot have them."""
    n_components = run.problem.n_components
    if run.options.connected and n_components > run.k:
        raise InputError(
            f"the graph has {n_components:,} components, so {run.k} clusters cannot each be one "
            f"piece: ask for at least {n_components:,}, or use components='largest'"
        )


def _task(L: FlowOperator, band: Band, options: Options) -> Task:
    footprint.require(L.backend, footprint.to_contract(L, band.k), L)
    on_the_cpu = L.backend.device == "cpu"
    host = L.backend if on_the_cpu else devices.cpu_backend(L.total, options.n_jobs)
    return Task(L, band, options.connected, options.seed, host)
