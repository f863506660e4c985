"""Choosing the algorithm. Nothing else does: see "Which algorithm" in ``docs/choosing.md``."""

from __future__ import annotations

import math
from dataclasses import replace

from gpuedge._pipeline import checks, direct, self_test, spectral
from gpuedge._pipeline.checks import Fault
from gpuedge._pipeline.choosing_k import choose_k
from gpuedge._pipeline.context import Context
from gpuedge._pipeline.outcome import Outcome, conclude, eigenvectors_of
from gpuedge._problem.edges import Edges
from gpuedge._problem.options import Options
from gpuedge._progress import Stopwatch

FEWEST_EDGES = 4
"""For each cluster. With fewer, leaving the band would make most clusters single edges."""


def cluster(edges: Edges, options: Options, may_defer: bool = True) -> Outcome:
    """Cluster the edges. The back end must be active. A team may not defer: see `Context`."""
    run = replace(Context.start(edges, options), may_defer=may_defer)
    if options.n_clusters == "auto":
        self_test.require_spectral(run)
        run = choose_k(run)
    checks.refuse_the_impossible(run)
    outcome = choose_algorithm(run)

    findings = outcome.findings
    if options.algorithm == "direct" and run.spectrum is None:
        findings.is_deferred = checks.has_eigenpairs(run)
    if run.begun:
        findings.is_deferred = True
        findings.operator = "matrix-free"
        return outcome._replace(unfinished=run)
    if not findings.is_deferred:
        findings.notices += spectral.solver_notices(run.spectrum, options)
    return outcome


def choose_algorithm(run: Context) -> Outcome:
    """Return the spectral labels, unless direct ones were asked for, or may mend a fault."""
    options = run.options
    if options.algorithm == "direct" or checks.is_one_edge_each(run):
        return _directly(run)
    # The direct algorithm cannot use the user's own pair weights.
    may_fall_back = options.algorithm == "auto" and options.pair_weights is None
    # Among hubs, direct labels are quick, and can show that spectral ones are of no use.
    rival = None
    may_probe = may_fall_back and not spectral.has_too_many_components(run)
    if may_probe and math.isfinite(bound := checks.twig_bound(run)):
        rival = _directly(run)
        if fault := checks.twigs(run, bound, rival):
            return _in_place_of_spectral(run, rival, fault)
    if may_fall_back and (fault := checks.localized(run)):
        return _directly(run, because=fault)

    self_test.require_spectral(run)
    if options.connected or options.refine:
        self_test.require_direct(run)
    notices = []
    if spectral.has_too_many_components(run):
        spectral.solve_for_labels(run)
        labels = spectral.whole_components(run)
        notices.append(checks.about_grouped_components(run))
    elif (labels := spectral.label_from_core(run)) is None:
        embedding = spectral.embedding(run)
        if fault := checks.undetermined(run, embedding):
            if may_fall_back:
                del embedding
                return _directly(run, because=fault)
            notices.append(checks.suggesting(run, fault).notice)
        labels = spectral.label(run, embedding)
        del embedding
    if options.connected:
        labels = direct.connect(run, labels)

    outcome = conclude(run, labels, "spectral")
    faults = checks.faults_of(run, outcome)
    reasons = [fault for fault in faults if fault.reason_to_go_direct]
    if may_fall_back and reasons:
        return _directly(run, because=reasons[0])
    if rival and (fault := checks.far_costlier(outcome, rival)):
        return _in_place_of_spectral(run, rival, fault)
    # Only now, as a lower NCost must not be given up for a fault that lowering it has caused.
    if options.refine and not spectral.has_too_many_components(run):
        outcome = conclude(run, direct.refine(run, labels), "spectral")
        faults = checks.faults_of(run, outcome)
    outcome.findings.notices += [*notices, *(fault.notice for fault in faults)]
    return outcome


def _in_place_of_spectral(run: Context, rival: Outcome, fault: Fault) -> Outcome:
    """Take direct labels that were made beforehand, and say why."""
    findings = rival.findings
    findings.notices.insert(len(run.problem.notices), _about_going_direct(run, fault))
    if run.spectrum is None:
        findings.is_deferred = True
        return rival
    findings.note_spectrum(run.spectrum)
    return rival._replace(eigenvectors=eigenvectors_of(run))


def _about_going_direct(run: Context, fault: Fault) -> str:
    method = "the paper's method" if run.options.affinity == "paper" else "spectral labels"
    return (
        f"{fault.reason_to_go_direct}, so the cost was minimised directly; "
        f"algorithm='spectral' gives {method} regardless{checks.about_walks(run, fault)}"
    )


def _directly(run: Context, because: Fault | None = None) -> Outcome:
    """Take the first of the direct algorithm's ways that applies, and say if it misses the band."""
    self_test.require_direct(run)
    options = run.options
    if because:
        run.problem.notices.append(_about_going_direct(run, because))
    # The band binds whoever asked for it, or for the direct algorithm.
    is_bound = options.balance_is_given or options.algorithm == "direct"
    groups = None if because else direct.components_within_band(run)

    if checks.is_one_edge_each(run):
        outcome = conclude(run, direct.one_edge_each(run), "direct")
        cause = checks.ONE_EDGE_EACH if options.balance_is_given else None
    elif groups is not None:
        run.problem.notices.append(checks.about_grouped_components(run))
        outcome = conclude(run, groups, "direct")
        cause = None
    elif not is_bound and run.routes:
        outcome = conclude(run, direct.whole_routes(run), "direct")
        cause = checks.WHOLE_ROUTES
    else:
        may_have_blocks = not (because and because.is_localized)
        outcome = conclude(run, direct.minimize(run, may_have_blocks), "direct")
        cause = checks.why_search_misses_band(run)
        may_move_edges = (
            options.normalized and options.affinity == "paper" and not options.connected
        )
        has_room = run.L.total >= FEWEST_EDGES * run.k
        if may_move_edges and has_room and checks.worse_than_chance(run, outcome):
            goal = outcome.findings.random_ncost
            labels, was_widened = direct.bring_below(run, outcome.rows, goal)
            outcome = conclude(run, labels, "direct")
            cause = checks.WIDENED if was_widened else cause

    # The cause is named only if the labels do miss the band.
    if cause and (loads := checks.loads_outside_band(run, outcome.rows)):
        outcome.findings.notices.append(f"{cause}: {loads}")
    outcome.findings.notices += [fault.notice for fault in checks.faults_of(run, outcome)]
    return outcome


def finish(run: Context) -> Context:
    """Polish the eigenpairs of a run that has its labels. Its timings stay as they were."""
    run = replace(run, clock=Stopwatch(run.L.backend.synchronize))
    spectral.lowest_pairs(run)
    return run


def solve_deferred(edges: Edges, options: Options) -> Context:
    """Find the eigenpairs that a direct run left out, unless they say nothing about most edges."""
    run = Context.start(edges, options)
    if not checks.localized(run):
        self_test.require_spectral(run, with_kmeans=False)
        spectral.lowest_pairs(run)
    return run
