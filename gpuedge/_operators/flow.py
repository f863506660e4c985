"""A Flow Laplacian in O(M) memory: a diagonal, plus terms of rank N.

With B the incidence matrix and ``d = |B|ᵀ (ν (total (σ - 1) + alike))``,

    L = diag(d) - (pre - dpe) Bᵀ diag(ν) B - rge |B|ᵀ diag(ν) |B|,

so a product sums edges onto vertices and gathers back. See "The low-rank split" in
``docs/derivations.md``.
"""

from __future__ import annotations

from typing import NamedTuple

from gpuedge._backends.structures import Array, Coupling, Csr, PairRule
from gpuedge._caching import cached_property
from gpuedge._operators.method import Method
from gpuedge._operators.network import Network


class LowRankTerm(NamedTuple):
    """``factor * C.T @ C``."""

    factor: float
    C: Coupling


class FlowOperator:
    """``F^-½ L F^-½``, for the Flow Laplacian L whose pair weights are those of the dual graph.

    Attributes
    ----------
    size, total : int
        The edges of this process, and of the whole team.
    mass : array of shape (size,)
        The diagonal of F: the edge volumes, or ones if not `normalized`.
    """

    def __init__(self, network: Network, method: Method, normalized: bool = True) -> None:
        self.network = network
        self.method = method
        self.normalized = normalized
        self.backend = network.backend
        self.team = network.team
        self.size = network.size
        self.total = network.total
        self.mass = network.volume if normalized else self.backend.xp.ones(self.size)

    def on(self, network: Network) -> FlowOperator:
        """Return the same kind of operator on a part of the network."""
        return FlowOperator(network, self.method, self.normalized)

    @property
    def ties(self) -> Array | None:
        """Each edge's factor in its pair weights, beside the vertex's ν. None if all are 1."""
        return None

    @property
    def hold(self) -> Array:
        """How strongly each vertex holds an edge to its others: ``a = ν σ``."""
        return self.network.nu * self.network.sigma

    def own_ties(self) -> Array:
        """Return the pair weight that each edge would have with itself."""
        at_ends = self.network.at_ends(self.network.nu)
        return at_ends if self.ties is None else at_ends * self.ties * self.ties

    def diagonal(self) -> Array:
        """Return the diagonal entries."""
        network = self.network
        return network.at_ends(self.method.total * network.nu * (network.sigma - 1)) / self.mass

    def unscaled_diagonal(self) -> Array:
        """Return d. It is not the diagonal of L, as the low-rank terms have one too."""
        per_neighbour = self.method.total * (self.network.sigma - 1)
        return self.network.at_ends(self.network.nu * (per_neighbour + self.method.alike))

    def trace_bound(self) -> float:
        """Return at least this process's part of the trace of L, before normalising."""
        return self.method.total * float(self.backend.xp.dot(self.hold, self.network.sigma))

    def row_sums_at_ends(self) -> tuple[Array, Array] | None:
        """Return what each vertex adds to ``L 1``, for an edge that leaves it and one that enters.

        L is not normalised here, and both are to be multiplied by the edge's `ties`. None stands
        for zeros.
        """
        if self.method.regional and self.network.is_whole:
            return None
        network = self.network
        method = self.method
        n_out, n_in = (
            self.team.sum_shared(side.sizes.astype("float64")) for side in network.edges.sides
        )
        own = method.total * (network.sigma - 1) + method.alike
        leaving = own - method.alike * n_out - method.through * n_in
        entering = own - method.alike * n_in - method.through * n_out
        return network.nu * leaving, network.nu * entering

    @cached_property
    def diagonal_part(self) -> Array:
        """``d / F``."""
        return self.unscaled_diagonal() / self.mass

    @cached_property
    def low_rank_terms(self) -> list[LowRankTerm]:
        """Those of the two terms that are not zero."""
        edges = self.network.edges
        method = self.method

        def coefficients(end: Array) -> Array:
            def on_piece(rows: slice) -> Array:
                return self.backend.xp.sqrt(self.network.nu.take(end[rows]) / self.mass[rows])

            return self.backend.tasks.build_vector(on_piece, self.size)

        at_source = coefficients(edges.source)
        at_target = coefficients(edges.target)
        terms = []
        if method.rge:
            terms.append(LowRankTerm(-method.rge, Coupling(edges, at_source, at_target)))
        if method.pre != method.dpe:
            terms.append(
                LowRankTerm(method.dpe - method.pre, Coupling(edges, at_source, -at_target))
            )
        return terms

    def apply(self, X: Array, out: Array | None = None) -> Array:
        """Return the product with a (size, b) block. `out` may be X."""
        xp = self.backend.xp
        products = self.backend.products
        terms = self.low_rank_terms
        if not terms:  # PRE and DPE in equal parts leave only the diagonal
            return xp.multiply(self.diagonal_part[:, None], X, out=out)
        # Every sum is taken before X can be overwritten.
        at_vertices = [self.team.sum_shared(products.collect(term.C, X)) for term in terms]
        for i, (term, V) in enumerate(zip(terms, at_vertices, strict=True)):
            if i == 0:
                out = products.spread(term.C, V, term.factor, self.diagonal_part, X, out)
            else:
                products.spread(term.C, V, term.factor, xp.ones(self.size), out, out)
        return out

    def release(self) -> None:
        """Free the coefficients. They are rebuilt if they are needed again."""
        for name in ("diagonal_part", "low_rank_terms"):
            self.__dict__.pop(name, None)

    def subset(self, rows: Array) -> FlowOperator:
        """Return the principal submatrix on every process's `rows`. Each process gets all of it."""
        return self.on(self.network.subset(rows))

    def rule(self) -> PairRule:
        """Describe the explicit matrix."""
        return PairRule(
            nu=self.network.nu,
            alike=-self.method.alike,
            through=-self.method.through,
            diagonal=self.diagonal(),
            scale=self.mass**-0.5,
        )

    def assemble(self) -> Csr:
        """Return the explicit matrix."""
        return self.backend.products.assemble(self.network.edges, self.rule())
