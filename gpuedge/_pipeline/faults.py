"""Telling from clusters' sizes and costs that they are of little use, and what to try instead."""

from __future__ import annotations

import numpy as np

from gpuedge._pipeline.findings import Findings
from gpuedge._pipeline.options import Options

SCRAP_SHARE = 1 / 4
"""One cluster holds nearly everything if the others average less than this many even shares. With
eight clusters it then has 78% of the edges. The paper's own results go up to 69% with six."""
ISLAND_SHARE = 1 / 2
"""A cluster that touches no other is an island if it has less than this many even shares."""
ROUNDING = 1e-9
"""One cost exceeds another only by more than this share."""


def has_a_giant(sizes: np.ndarray) -> bool:
    """Tell whether one cluster holds nearly all the edges, given the (k,) `sizes`."""
    k = len(sizes)
    rest = sizes.sum() - sizes.max()
    return bool(rest < SCRAP_SHARE * sizes.mean() * (k - 1))


def why_lopsided(findings: Findings, options: Options) -> str | None:
    """Say how the clusters fail to divide the graph, or return None if they do divide it."""
    sizes = findings.sizes
    if has_a_giant(sizes):
        return f"one cluster holds {sizes.max():,} of the {sizes.sum():,} edges"
    is_island = (findings.costs.cut == 0) & (sizes < ISLAND_SHARE * sizes.mean())
    n_islands = np.count_nonzero(is_island)
    # Clusters that have to be connected leave an island no other choice.
    if n_islands >= max(findings.k / 2, 2) and not options.connected:
        return f"{n_islands:,} of the {findings.k:,} clusters are small components of the graph"
    return None


def costs_more_than_random(findings: Findings) -> bool:
    """Tell whether the labels are worse than chance, by the paper's own measure."""
    return findings.k > 1 and findings.ncost > findings.random_ncost * (1 + ROUNDING)


def notices(findings: Findings, options: Options) -> list[str]:
    """Return what has to be said about labels that are handed over as they are."""
    found = []
    if fault := why_lopsided(findings, options):
        found.append(f"{fault}; {_cure_for_lopsided(findings, options)}")
    if costs_more_than_random(findings):
        found.append(
            f"these labels cost more than random ones (NCost {findings.ncost:.5g} against "
            f"{findings.random_ncost:.5g}); {_cure_for_cost(findings, options)}"
        )
    return found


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
