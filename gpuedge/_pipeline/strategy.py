"""Deciding where the labels are to come from."""

from __future__ import annotations

from enum import Enum, auto

from gpuedge._eigen.localization import is_localized
from gpuedge._eigen.plan import SMALL_EDGES
from gpuedge._labels.direct import moves_trails
from gpuedge._labels.multilevel.cycle import suits
from gpuedge._operators.flow import FlowOperator
from gpuedge._pipeline import footprint
from gpuedge._pipeline.options import Options
from gpuedge._pipeline.problem import Problem
from gpuedge._pipeline.spectral import has_too_many_components
from gpuedge._progress import Stopwatch

FULL_SPECTRUM_EDGES = 2_000
"""Up to here, K = M is still answered with all M eigenvectors. Beyond, that would take too long."""


class Strategy(Enum):
    """The source of the labels."""

    ONE_EDGE_EACH = auto()
    """K = M, so there is nothing to choose."""
    WHOLE_COMPONENTS = auto()
    """RGE has more components than K, and costs nothing if none is cut."""
    MULTILEVEL = auto()
    """The direct algorithm was asked for, and regions need no eigenvectors to start from."""
    TRAILS = auto()
    """The direct algorithm was asked for, and it moves whole trails, so it needs no start."""
    LOCALIZED = auto()
    """The eigenvectors would say nothing about most edges, so the direct algorithm runs alone."""
    EIGENVECTORS = auto()
    """k-means on the eigenvectors: as the answer, or as a start for the direct algorithm."""


def choose_strategy(problem: Problem, k: int, options: Options, clock: Stopwatch) -> Strategy:
    """Decide how to find k clusters, from what can be known without solving the eigenproblem."""
    L = problem.L
    if k == L.total and k > FULL_SPECTRUM_EDGES:
        return Strategy.ONE_EDGE_EACH
    if has_too_many_components(problem, k):
        return Strategy.WHOLE_COMPONENTS
    if options.algorithm == "direct" and suits(L.method):
        return Strategy.MULTILEVEL
    if options.algorithm == "direct" and moves_trails(L.method):
        return Strategy.TRAILS
    if options.algorithm != "spectral" and eigenvectors_vanish(problem, k, options, clock):
        return Strategy.LOCALIZED
    return Strategy.EIGENVECTORS


def eigenvectors_vanish(problem: Problem, k: int, options: Options, clock: Stopwatch) -> bool:
    """Tell whether a quick test shows the lowest k eigenvectors to live on a few edges."""
    L = problem.L
    # Only PRE and DPE localise, and only on a large graph is the test much cheaper than the solve.
    worth_testing = not L.method.regional and L.total > SMALL_EDGES and k > 1
    # Whoever asks for the assembled matrix wants its eigenproblem solved.
    if not worth_testing or options.assembles or not isinstance(L, FlowOperator):
        return False
    footprint.require(L.backend, footprint.to_probe(L), L)
    with clock("probe"):
        return is_localized(L, k, options.seed)
