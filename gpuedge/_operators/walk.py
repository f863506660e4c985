"""The Flow Laplacian whose pair weights are those of a random walk.

With d a vertex's strength and τ a little more, two edges at vertex v are tied by
``w_p w_q / (d_v + τ)``, and an edge's volume is its weight (Evans and Lambiotte, 2010). Then

    F^-½ L F^-½ = 2 I - Cᵀ C,    where C holds √(w_p / (d_v + τ)) at each end v of edge p.

See "The walk" in ``docs/derivations.md``. For PRE only edges that share a source, or share a
target, are tied. That is RGE on a graph in which each vertex is a sender and a receiver apart.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpuedge._backends.structures import Array, Coupling, PairRule
from gpuedge._caching import cached_property
from gpuedge._operators.flow import FlowOperator, LowRankTerm
from gpuedge._operators.method import Method
from gpuedge._operators.network import WEIGHT_RANGE, Network
from gpuedge._operators.pairs import Operator

REGULARIZATION = 0.1
"""τ, in mean strengths. A walk stops at a vertex with the chance ``τ / (d + τ)``, so twigs cannot
hold it for long, and do not take the eigenvectors. Much more would hand them to the hubs."""
DIAGONAL = 2.0
DENSE_TABLE = 16
"""A table of every vertex and cluster is made if it has at most this many entries for each edge."""
LARGEST_KEY = 2**31


class Ends(NamedTuple):
    """Some pairs of a vertex and a cluster, and the weight that leaves and enters at each."""

    vertex: Array
    cluster: Array
    leaving: Array
    entering: Array


class WalkOperator(FlowOperator):
    """On one process. Its `method` is always RGE, and its network's ν is ``1 / (d + τ)``."""

    def __init__(self, network: Network) -> None:
        super().__init__(network, Method(rge=1.0))

    @classmethod
    def build(cls, network: Network, method: Method) -> WalkOperator:
        """Take the edges and weights of the paper's network, for RGE or PRE."""
        backend = network.backend
        indexing = backend.indexing
        weight = backend.xp.ones(network.size) if network.weight is None else network.weight
        largest = float(weight.max())
        if not 1 / WEIGHT_RANGE < largest < WEIGHT_RANGE:
            weight = weight / largest
        if method.pre:
            network = _with_ends_apart(network)
        n = network.edges.n_vertices
        strength = sum(indexing.sum_by(end, weight, n) for end in network.edges.ends)
        tau = REGULARIZATION * 2 * float(weight.sum()) / network.total_vertices
        return cls(replace(network, nu=1 / (strength + tau), volume=weight))

    def on(self, network: Network) -> WalkOperator:
        return WalkOperator(network)

    @property
    def ties(self) -> Array:
        return self.mass

    @property
    def hold(self) -> Array:
        """A walk leaves an edge by either end alike, and from the quieter one it strays least."""
        return self.network.nu

    def diagonal(self) -> Array:
        return DIAGONAL - self.mass * self.network.at_ends(self.network.nu)

    def unscaled_diagonal(self) -> Array:
        return DIAGONAL * self.mass

    def trace_bound(self) -> float:
        return DIAGONAL * float(self.mass.sum())

    def row_sums_at_ends(self) -> tuple[Array, Array]:
        edges = self.network.edges
        sum_by = self.backend.indexing.sum_by
        strength = sum(sum_by(end, self.mass, edges.n_vertices) for end in edges.ends)
        stopping = 1 - self.network.nu * strength
        return stopping, stopping

    @cached_property
    def low_rank_terms(self) -> list[LowRankTerm]:
        edges = self.network.edges
        sqrt = self.backend.xp.sqrt
        at_source, at_target = (sqrt(self.network.nu.take(end) * self.mass) for end in edges.ends)
        return [LowRankTerm(-1.0, Coupling(edges, at_source, at_target))]

    def rule(self) -> PairRule:
        return PairRule(self.network.nu, -1.0, -1.0, self.diagonal(), scale=self.mass**0.5)

    def ends_by_cluster(self, labels: Array, k: int) -> Ends:
        """Sum the weights at each vertex by their labels, of which -1 comes out as cluster k."""
        xp = self.backend.xp
        edges = self.network.edges
        cluster = xp.where(labels < 0, k, labels)
        keys = [end.astype("int64") * (k + 1) + cluster for end in edges.ends]
        n_places = edges.n_vertices * (k + 1)
        if n_places <= min(DENSE_TABLE * self.size, LARGEST_KEY - 1):
            places = xp.arange(n_places, dtype="int32")
        else:
            places, slot = xp.unique(xp.concatenate(keys), return_inverse=True)
            keys = [slot[: self.size], slot[self.size :]]
        sum_by = self.backend.indexing.sum_by
        leaving, entering = (sum_by(each.astype("int32"), self.mass, len(places)) for each in keys)
        used = self.backend.indexing.where(leaving + entering > 0)
        vertex, cluster = (part.astype("int32") for part in xp.divmod(places[used], k + 1))
        return Ends(vertex, cluster, leaving[used], entering[used])

    def links(self, labels: Array, k: int) -> np.ndarray:
        """Return Cut, Links⁺ and Links⁻, (3, k). Cut includes the walks that stop."""
        network = self.network
        vertex, cluster, leaving, entering = self.ends_by_cluster(labels, k)
        nu = network.nu.take(vertex)
        alike = network.totals(cluster, nu * (leaving * leaving + entering * entering), k + 1)[:k]
        through = network.totals(cluster, 2 * nu * leaving * entering, k + 1)[:k]
        volume = network.totals(labels + 1, self.mass, k + 1)[1:]
        to_itself = network.totals(labels + 1, self.own_ties(), k + 1)[1:]
        return np.array(
            [DIAGONAL * volume - alike - through, np.maximum(alike - to_itself, 0), through]
        )

    def modularity(self, labels: Array, k: int) -> float:
        """Return the chance that a step stays in its cluster, beyond that of landing anywhere.

        This is the link modularity of Evans and Lambiotte (2009), for a walk that never stops.
        """
        vertex, cluster, leaving, entering = self.ends_by_cluster(labels, k)
        weight = leaving + entering
        strength = self.backend.indexing.sum_by(vertex, weight, self.network.edges.n_vertices)
        load = self.network.totals(cluster, weight, k + 1)
        staying = float((weight * (weight / strength.take(vertex))).sum())
        return float(staying / load.sum() - ((load / load.sum()) ** 2).sum())


def is_papers_rge(L: Operator) -> bool:
    """Tell whether L is zero on the constants of each component, as RGE is but for a walk."""
    return L.method.regional and not isinstance(L, WalkOperator)


def _with_ends_apart(network: Network) -> Network:
    """Number the vertices that send, and after them those that receive."""
    backend = network.backend
    indexing = backend.indexing
    edges = network.edges
    degree = backend.xp.concatenate([side.sizes for side in edges.sides]).astype("float64")
    is_used = degree > 0
    number = indexing.renumber(is_used)
    used = indexing.where(is_used)
    source = indexing.lookup(number, edges.source)
    target = indexing.lookup(number, edges.target + edges.n_vertices)
    sigma = degree[used]
    n_out = backend.xp.where(used < edges.n_vertices, sigma, 0.0)
    apart = indexing.incidence(source, target, len(used))
    return replace(network, edges=apart, sigma=sigma, n_out=n_out)
