"""Looking at labels before they are handed over, and finding better ones where that is allowed."""

from __future__ import annotations

from gpuedge._labels import routes
from gpuedge._labels.direct import moves_trails
from gpuedge._labels.trails import successors
from gpuedge._operators.flow import FlowOperator
from gpuedge._pipeline import direct, faults
from gpuedge._pipeline.context import Context
from gpuedge._pipeline.edges import Edges
from gpuedge._pipeline.findings import Findings
from gpuedge._pipeline.outcome import Labelling, Outcome, conclude

FEWEST_EDGES = 4
"""For each cluster. With fewer, the even shares that `random_ncost` assumes are out of reach."""


def review(edges: Edges, run: Context, labelling: Labelling) -> Outcome:
    """Conclude a run with these labels, or with direct ones if these are of little use."""
    outcome = conclude(edges, run, labelling)
    if labelling.algorithm == "spectral":
        reviewed = _review_spectral(run, labelling, outcome.findings)
        if reviewed is not labelling:
            labelling = reviewed
            outcome = conclude(edges, run, labelling)

    if _may_move_edges(run, labelling) and faults.costs_more_than_random(outcome.findings):
        labelling = direct.bring_below(run, labelling, outcome.findings.random_ncost)
        outcome = conclude(edges, run, labelling)
    return outcome


def _may_move_edges(run: Context, labelling: Labelling) -> bool:
    """Tell whether labels may give up their shape for a lower NCost, and have room to."""
    options = run.options
    has_a_shape = labelling.keeps_routes or options.connected
    has_room = run.problem.L.total >= FEWEST_EDGES * run.k
    return labelling.algorithm == "direct" and options.normalized and has_room and not has_a_shape


def _review_spectral(run: Context, labelling: Labelling, findings: Findings) -> Labelling:
    """Return direct labels in place of these, or these with a notice, or else these themselves."""
    options = run.options
    broken_band = _broken_band(run, labelling)
    fault = broken_band or _broken_routes(run, labelling)
    if options.algorithm == "spectral" or options.pair_weights is not None:
        if fault is None:
            return labelling
        cure = (
            "algorithm='direct' keeps to it" if broken_band else "algorithm='auto' keeps them whole"
        )
        if options.pair_weights is not None:
            cure = "that cannot be enforced with pair_weights"
        return labelling._replace(notices=(*labelling.notices, f"{fault}; {cure}"))

    # A band of the user's own, which these labels keep to, allows them to be lopsided.
    lopsided = None if options.balance_is_given else faults.why_lopsided(findings, options)
    if fault is None and lopsided is None:
        return labelling
    run.problem.notices.append(
        f"{fault or f'in the spectral labels {lopsided}'}, so the cost was minimised directly; "
        "algorithm='spectral' gives the paper's method regardless"
    )
    return direct.label(run, labelling.labels, labelling.spectrum)


def _broken_band(run: Context, labelling: Labelling) -> str | None:
    if not run.options.balance_is_given:
        return None
    volumes = direct.volumes_outside_band(run, labelling.labels)
    return volumes and f"the spectral labels break balance={run.options.balance} ({volumes})"


def _broken_routes(run: Context, labelling: Labelling) -> str | None:
    L = run.problem.L
    if not moves_trails(L.method) or not isinstance(L, FlowOperator):
        return None
    found = routes.find_routes(L, successors(L.network).paired, run.k)
    if found is None or not routes.are_broken_up(L, found, labelling.labels, run.k):
        return None
    return (
        f"the spectral labels break up the {len(found.volume):,} long routes that make up the graph"
    )
