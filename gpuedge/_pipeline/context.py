"""What every step of a run needs."""

from __future__ import annotations

from dataclasses import dataclass, field

from gpuedge._backends.structures import Array
from gpuedge._caching import cached_property
from gpuedge._eigen.routes.reduction import Reduction
from gpuedge._eigen.spectrum import Spectrum
from gpuedge._operators.flow import FlowOperator
from gpuedge._operators.pairs import Operator
from gpuedge._partition.balance import Balance
from gpuedge._paths.pairing import Flows
from gpuedge._paths.routes import Routes, find_routes
from gpuedge._paths.trails import Trails, find_trails
from gpuedge._pipeline import footprint
from gpuedge._problem.edges import Edges
from gpuedge._problem.options import Options
from gpuedge._problem.plan import Plan
from gpuedge._problem.problem import Problem, prepare
from gpuedge._progress import Stopwatch


@dataclass
class Context:
    """A problem, the k clusters that are asked of it, and any eigenpairs that have been found."""

    edges: Edges
    problem: Problem
    k: int
    options: Options
    clock: Stopwatch
    spectrum: Spectrum | None = None
    may_defer: bool = True
    """Whether whoever gets the outcome can keep this run, and polish its eigenpairs later."""
    begun: list[Reduction] = field(default_factory=list)
    """The solved core, in place of a `spectrum`, while nobody has asked for it to be polished."""
    plan: Plan | None = None

    @classmethod
    def start(
        cls,
        edges: Edges,
        options: Options,
        is_wanted: Array | None = None,
        clock: Stopwatch | None = None,
    ) -> Context:
        """Build the problem, as `prepare` does. If K is to be chosen, k is the most it may be."""
        clock = clock or Stopwatch(edges.backend.synchronize)
        with clock("build"):
            problem = prepare(edges, options, is_wanted, for_speed=True)
        k = options.n_clusters
        if k == "auto":
            k = min(options.max_clusters, problem.L.total)
        return cls(edges, problem, k, options, clock)

    @property
    def L(self) -> Operator:
        """The Flow Laplacian."""
        return self.problem.L

    def balance(
        self, band: tuple[float, float] | None = None, L: Operator | None = None
    ) -> Balance:
        """Return the bounds on the clusters, by default for the run's own band and operator."""
        return Balance.around_even(
            L or self.L, self.k, band or self.options.band, self.problem.size
        )

    @cached_property
    def trails(self) -> Trails:
        """Which edge carries on which."""
        footprint.require(self.L.backend, footprint.PAIRING.of(self.L), self.L)
        network = self.L.network
        weight = self.L.backend.xp.ones(network.size) if network.weight is None else network.weight
        return find_trails(self.L.backend, Flows(*network.edges.ends, weight), network.sigma)

    @cached_property
    def routes(self) -> Routes | None:
        """The long routes that make up the graph, if some do and the method looks for paths."""
        L = self.L
        if not L.method.makes_paths or L.method.makes_regions or not isinstance(L, FlowOperator):
            return None
        return find_routes(L, self.trails.paired, self.k)
