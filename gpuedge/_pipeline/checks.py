"""What can be wrong with labels, and what to try instead. A check only describes."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpuedge._backends.structures import TINY, Array
from gpuedge._eigen import localization
from gpuedge._eigen.plan import SMALL_EDGES
from gpuedge._errors import InputError
from gpuedge._kmeans.kmeans import Embedding
from gpuedge._operators.cost import costs, volumes_and_ratios
from gpuedge._operators.flow import FlowOperator
from gpuedge._operators.network import LOW_DEGREE
from gpuedge._operators.walk import is_papers_rge
from gpuedge._paths.routes import are_broken_up
from gpuedge._pipeline import footprint
from gpuedge._pipeline.context import Context
from gpuedge._pipeline.findings import Findings
from gpuedge._pipeline.outcome import Outcome
from gpuedge._problem.options import Options
from gpuedge._problem.two_way import streets_of

FULL_SPECTRUM_EDGES = 2_000
"""Up to here, K = M is still answered with all M eigenvectors. Beyond, that would take too long."""
SMALL_GRAPH_TIE = 1e-8
LARGE_GRAPH_TIE = 1e-6
"""Eigenvalues tie if they differ by less than this share, which is about the solver's accuracy."""
NOISY_SHARE = 0.01
"""The share of rows that may be lost in the solver's error before the labels are in doubt."""
ROW_ROUNDING = 1e-13
"""A row of unit eigenvectors that is shorter than this is rounding, however small the residuals."""
SCRAP_SHARE = 1 / 4
"""One cluster holds nearly everything if the others average less than this many even shares. With
eight clusters it then has 78% of the edges. The paper's own results go up to 69% with six."""
ISLAND_SHARE = 1 / 2
"""A cluster that touches no other is an island if it has less than this many even shares."""
TWIG_MARGIN = 4
"""A smooth vector can have a quotient this many times below that of the best cut through it. Among
hubs no more is to be had, as no part of the graph is far from another."""
FAR_COSTLIER = 1.25
"""Either algorithm's cost moves by up to about a quarter with the seed."""
ROUNDING = 1e-9
"""One cost exceeds another only by more than this share."""

# Why direct labels may lie outside the band
ONE_EDGE_EACH = "balance cannot be met with one edge in each cluster"
WHOLE_ROUTES = "the graph's long routes were kept whole"
WIDENED = "no labels were found within the band that cost less than random ones"


class Fault(NamedTuple):
    """Something that is wrong with labels."""

    notice: str
    """What to say if they are kept."""
    reason_to_go_direct: str | None = None
    """What to say if direct ones replace them. None if this fault is no reason for that."""
    is_localized: bool = False
    """Whether the eigenvectors live on a few edges. The graph then has no large blocks."""
    suits_walk: bool = False
    """Whether hubs or twigs are to blame, which a walk does not favour."""


# Before the run


def refuse_the_impossible(run: Context, may_be_in_pieces: bool = False) -> None:
    """Raise if the graph cannot have k clusters of the kind that is asked for."""
    run.problem.check_count(run.k, "n_clusters")
    if run.edges.returning is not None and (n := streets_of(run.edges, run.problem)[1]) < run.k:
        raise InputError(
            f"n_clusters is {run.k:,}, but the graph has only {n:,} usable streets, and a two-way "
            "street gets one label"
        )
    n_components = run.problem.n_components
    if run.options.connected and n_components > run.k and not may_be_in_pieces:
        raise InputError(
            f"the graph has {n_components:,} components, so {run.k} clusters cannot each be one "
            f"piece: ask for at least {n_components:,}, or use components='largest'"
        )


def is_one_edge_each(run: Context) -> bool:
    """Tell whether K = M, on a graph too large for all M eigenvectors."""
    return run.k == run.L.total and run.k > FULL_SPECTRUM_EDGES


def has_eigenpairs(run: Context) -> bool:
    """Tell whether a direct result can have its eigenpairs later. Those of DPE say nothing."""
    method = run.options.method
    is_meaningful = method.makes_regions or not method.makes_paths
    return is_meaningful and run.k <= run.L.total and not is_one_edge_each(run)


# Before k-means


def twig_bound(run: Context) -> float:
    """Bound λ_k by the twigs of a large graph of hubs. Infinity means that they say nothing."""
    L = run.L
    is_solved_anyway = run.spectrum is not None or run.options.assembles or L.total <= SMALL_EDGES
    # A band of the user's own may allow a giant.
    if is_solved_anyway or run.options.balance_is_given or L.network.is_mostly_low_degree:
        return np.inf
    if run.options.affinity == "walk":  # whose twigs are not cheap
        return np.inf
    assert isinstance(L, FlowOperator)
    with run.clock("probe"):
        return localization.twig_bound(L, run.k) if run.k > 1 else np.inf


def twigs(run: Context, bound: float, direct: Outcome) -> Fault | None:
    """The `twig_bound` is far below the quotient of any large cluster, such as the direct ones."""
    assert isinstance(run.L, FlowOperator)
    _, quotients = volumes_and_ratios(run.L, direct.rows, run.k)
    if TWIG_MARGIN * bound >= quotients.min():
        return None
    fault = _undetermined("they live on twigs, which cost far less to cut off than any large part")
    return fault._replace(suits_walk=True)


def far_costlier(spectral: Outcome, direct: Outcome) -> Fault | None:
    """Among hubs, spectral labels cost much more than the direct ones, which are there already."""
    ours = spectral.findings.ncost
    theirs = direct.findings.ncost
    if ours <= FAR_COSTLIER * theirs:
        return None
    fault = f"the spectral labels cost {ours:.5g}, against {theirs:.5g} for direct ones"
    return Fault(fault, fault, suits_walk=True)


def localized(run: Context) -> Fault | None:
    """A quick test shows the lowest k eigenvectors to live on a few edges."""
    L = run.L
    # The test is for the paper's PRE and DPE, and only on a large graph is it cheaper than a solve.
    worth_testing = not L.method.regional and L.total > SMALL_EDGES and run.k > 1
    # Whoever asks for the assembled matrix wants its eigenproblem solved.
    if not worth_testing or run.options.assembles or not isinstance(L, FlowOperator):
        return None
    footprint.require(L.backend, footprint.to_probe(L), L)
    with run.clock("probe"):
        if not localization.is_localized(L, run.k, run.options.seed):
            return None
    return _undetermined("they live on a few edges and vanish on the rest", is_localized=True)


def undetermined(run: Context, embedding: Embedding) -> Fault | None:
    """The run's eigenvectors do not determine the labels."""
    L = run.L
    spectrum = run.spectrum
    assert spectrum is not None
    k = len(spectrum.values)
    last = float(spectrum.values[-1])
    if k in (1, L.total):  # there is only one way to label
        return None
    if spectrum.next_value <= spectrum.rounding:
        return _undetermined(f"eigenvalues {k} and {k + 1} tie at 0")
    tie = SMALL_GRAPH_TIE if L.total <= SMALL_EDGES else LARGE_GRAPH_TIE
    if spectrum.next_value - last <= tie * last:
        return _undetermined(f"eigenvalues {k} and {k + 1} tie at {last:.6g}")
    if is_papers_rge(L):  # its first eigenvector alone keeps every row above the error
        return None
    # Scaling a row to unit length magnifies its error too. An eigenvector's error is about its
    # residual over λ, and is taken to be spread evenly over the volume.
    error = float(spectrum.residuals.max()) / max(last, spectrum.next_value, TINY)
    squared_error_per_volume = error**2 / L.team.sum(float(L.mass.sum()))
    is_noise = embedding.lengths**2 < squared_error_per_volume * L.mass + ROW_ROUNDING**2
    n_noisy = L.team.sum(L.backend.indexing.count(is_noise))
    if n_noisy > NOISY_SHARE * L.total:
        reason = f"{n_noisy / L.total:.0%} of the eigenvectors' rows are below the solver's error"
        return _undetermined(reason, is_localized=True)
    return None


def _undetermined(reason: str, is_localized: bool = False) -> Fault:
    return Fault(
        f"the labels are not determined by the graph: {reason}",
        f"the eigenvectors do not determine the labels ({reason})",
        is_localized,
    )


# Once the clusters are measured


def outside_given_band(run: Context, outcome: Outcome) -> Fault | None:
    """Spectral labels break a band of the user's own. The default does not bind them."""
    options = run.options
    if not options.balance_is_given or not (loads := loads_outside_band(run, outcome.rows)):
        return None
    fault = f"the spectral labels break balance={options.band} ({loads})"
    if options.pair_weights is not None:
        return Fault(f"{fault}; that cannot be enforced with pair_weights")
    return Fault(f"{fault}; algorithm='direct' keeps to it", fault)


def broken_routes(run: Context, outcome: Outcome) -> Fault | None:
    """Spectral labels change along the long routes that make up the graph."""
    if run.routes is None or not are_broken_up(run.L, run.routes, outcome.rows, run.k):
        return None
    n_routes = len(run.routes.volume)
    fault = f"the spectral labels break up the {n_routes:,} long routes that make up the graph"
    return Fault(f"{fault}; algorithm='auto' keeps them whole", fault)


def lopsided(run: Context, outcome: Outcome) -> Fault | None:
    """The clusters fail to divide the graph: one is a giant, or many are islands."""
    options = run.options
    sizes = outcome.findings.sizes
    is_island = (outcome.findings.costs.cut == 0) & (sizes < ISLAND_SHARE * sizes.mean())
    n_islands = np.count_nonzero(is_island)
    if has_a_giant(sizes):
        fault = f"one cluster holds {sizes.max():,} of the {sizes.sum():,} edges"
    # Clusters that have to be connected leave an island no other choice.
    elif n_islands >= max(run.k / 2, 2) and not options.connected:
        fault = f"{n_islands:,} of the {run.k:,} clusters are small components of the graph"
    else:
        return None
    # A band of the user's own allows any labels that keep to it.
    reason = None if options.balance_is_given else f"in the spectral labels {fault}"
    cure = _cure_for_lopsided(outcome.findings, options)
    return Fault(f"{fault}; {cure}", reason, suits_walk=has_a_giant(sizes))


def worse_than_chance(run: Context, outcome: Outcome) -> Fault | None:
    """The labels cost more than random ones. So do some of the paper's own, which must stay."""
    findings = outcome.findings
    if run.k == 1 or findings.ncost <= findings.random_ncost * (1 + ROUNDING):
        return None
    return Fault(
        f"these labels cost more than random ones (NCost {findings.ncost:.5g} against "
        f"{findings.random_ncost:.5g}); {_cure_for_cost(findings, run.options)}"
    )


def divided_hubs(run: Context, outcome: Outcome) -> Fault | None:
    """Most of the regions' cost is at hubs whose edges the default band cannot hold."""
    L = run.L
    network = L.network
    if run.options.balance_is_given or not L.method.makes_regions or run.k == L.total:
        return None
    if run.options.affinity == "walk":
        return None
    balance = run.balance()
    most = balance.high.max()
    if L.team.max(network.sigma) * L.team.max(balance.size) <= most:
        return None
    n = network.edges.n_vertices
    loads = [L.backend.indexing.sum_by(end, balance.size, n) for end in network.edges.ends]
    is_hub = (L.team.sum_shared(loads[0] + loads[1]) > most) & (network.sigma > LOW_DEGREE)
    at_hubs = replace(network, nu=L.backend.xp.where(is_hub, network.nu, 0.0))
    found = costs(FlowOperator(at_hubs, L.method), outcome.rows, run.k)
    of_the_cuts = L.method.total * (found.cut / found.volume).sum()
    if of_the_cuts <= outcome.findings.ncost / 2:
        return None
    return Fault(
        f"{of_the_cuts / outcome.findings.ncost:.0%} of NCost comes from dividing the edges of "
        "hubs, such as a depot, that have more volume than the band lets one cluster hold; "
        "balance=None lifts that limit"
    )


OF_ANY_LABELS = (lopsided, worse_than_chance)
OF_SPECTRAL_LABELS = (outside_given_band, broken_routes, *OF_ANY_LABELS)
OF_DIRECT_LABELS = (divided_hubs, *OF_ANY_LABELS)


def faults_of(run: Context, outcome: Outcome) -> list[Fault]:
    """Return all that is wrong with some labels."""
    checks = OF_SPECTRAL_LABELS if outcome.findings.algorithm == "spectral" else OF_DIRECT_LABELS
    return [suggesting(run, fault) for check in checks if (fault := check(run, outcome))]


def suggesting(run: Context, fault: Fault) -> Fault:
    """Add to a fault's `notice` that a walk may avoid it, if that can be had."""
    return fault._replace(notice=fault.notice + about_walks(run, fault))


def about_walks(run: Context, fault: Fault) -> str:
    """Return the end of a sentence that suggests a walk, or nothing."""
    options = run.options
    is_plain = options.pair_weights is None and options.vertex_importance is None
    can_walk = (
        is_plain and options.normalized and options.method.has_a_walk and run.L.team.size == 1
    )
    has_hubs = fault.is_localized and not run.L.network.is_mostly_low_degree
    if options.affinity == "paper" and can_walk and (fault.suits_walk or has_hubs):
        return "; for communities or roles, try affinity='walk'"
    return ""


def has_a_giant(sizes: np.ndarray) -> bool:
    """Tell whether one cluster holds nearly all the edges, given the (k,) `sizes`."""
    k = len(sizes)
    rest = sizes.sum() - sizes.max()
    return bool(rest < SCRAP_SHARE * sizes.mean() * (k - 1))


def loads_outside_band(run: Context, labels: Array) -> str | None:
    """Describe the clusters' loads, unless all are within the band."""
    balance = run.balance()
    load = balance.loads(run.L, labels)
    if not balance.violation(load).any():
        return None
    shares = load / load.mean()
    what = f"totals of {run.plan.measure}" if run.plan and run.plan.measure else "volumes"
    return f"cluster {what} run from {shares.min():.3g} to {shares.max():.3g} times an even share"


def why_search_misses_band(run: Context) -> str:
    """Name what is to blame, should the direct algorithm's search end outside the band."""
    balance = run.balance()
    if run.L.team.max(balance.size) > balance.high.max():
        return "single edges are too heavy for the band"
    if run.options.connected:
        return "no connected clusters were found within the band"
    return "the edges are too few or too uneven to be packed into the band"


def about_grouped_components(run: Context) -> str:
    """Say that the clusters are groups of whole components."""
    return (
        f"the graph has {run.problem.n_components:,} components, more than the {run.k} "
        "clusters asked for; whole components were grouped to even volumes"
    )


def _cure_for_lopsided(findings: Findings, options: Options) -> str:
    if options.pair_weights is not None:
        return "without pair_weights, algorithm='direct' gives clusters of comparable volume"
    if options.balance_is_given and has_a_giant(findings.costs.volume):
        return "a narrower balance gives more even clusters, with algorithm='direct'"
    if findings.algorithm == "spectral":
        return "algorithm='direct' gives clusters of comparable volume"
    if options.normalized:
        return "balance is of volumes, not of edges; with normalized=False the two are the same"
    return "try another number of clusters"


def _cure_for_cost(findings: Findings, options: Options) -> str:
    if options.pair_weights is not None:
        return "try another method, or algorithm='direct' without pair_weights"
    if not options.normalized:
        return "NCost is the cost of normalized=True, so try that with algorithm='direct'"
    if findings.algorithm == "direct":
        cures = ["fewer clusters"]
        if options.balance_is_given:
            cures.append("a wider balance")
        if options.algorithm == "auto" and options.method.dpe:
            cures.append("algorithm='direct', which may break up routes")
        return f"try {', or '.join(cures)}"
    if options.method.dpe:
        return "try algorithm='direct', or find_corridors (gpuedge corridors) for the heavy paths"
    return "try algorithm='direct'"
