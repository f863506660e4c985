"""A Flow Laplacian in O(M) memory.

With B the incidence matrix and ``d = |B|ᵀ (ν (total (σ - 1) + alike))``,

    L = diag(d) - (pre - dpe) Bᵀ diag(ν) B - rge |B|ᵀ diag(ν) |B|,

so a product sums edges onto vertices and gathers back. `FlowOperator` is
``F^-½ L F^-½``, where F holds the edge volumes, or ones for the unnormalised form.
"""

from __future__ import annotations

from functools import cached_property

from gpuedge._backends.structures import Array, Coupling, Csr, PairRule
from gpuedge._operators.method import Method
from gpuedge._operators.network import Network


class FlowOperator:
    """The Flow Laplacian whose pair weights are those of the dual graph."""

    def __init__(self, network: Network, method: Method, normalized: bool = True) -> None:
        self.network, self.method, self.normalized = network, method, normalized
        self.backend, self.team = network.backend, network.team
        self.size, self.total = network.size, network.total
        self.mass = network.volume if normalized else self.backend.xp.ones(self.size)

    def _over_mass(self, per_vertex: Array) -> Array:
        at_ends = self.network.at_ends
        return self.backend.compute(lambda r: at_ends(per_vertex, r) / self.mass[r], self.size)

    def diagonal(self) -> Array:
        """Return the diagonal entries."""
        return self._over_mass(self.method.total * self.network.nu * (self.network.sigma - 1))

    @cached_property
    def outer(self) -> Array:
        """The diagonal term ``d / f``."""
        net, method = self.network, self.method
        return self._over_mass(net.nu * (method.total * (net.sigma - 1) + method.alike))

    @cached_property
    def terms(self) -> list[tuple[float, Coupling]]:
        """The low-rank terms, each as a factor of ``Cᵀ C``."""
        net, method, sqrt = self.network, self.method, self.backend.xp.sqrt

        def at(end: Array) -> Array:
            return self.backend.compute(
                lambda r: sqrt(net.nu.take(end[r]) / self.mass[r]), self.size
            )

        at_source, at_target = at(net.edges.source), at(net.edges.target)
        terms = [(-method.rge, Coupling(net.edges, at_source, at_target))] if method.rge else []
        if method.pre != method.dpe:
            terms.append((method.dpe - method.pre, Coupling(net.edges, at_source, -at_target)))
        return terms

    def apply(self, X: Array, out: Array | None = None) -> Array:
        """Return ``L @ X`` for an (M, b) block. `out` may be X."""
        backend, diagonal = self.backend, self.outer
        sums = [self.team.share(backend.collect(C, X)) for _, C in self.terms]
        if not sums:  # PRE and DPE in equal parts leave only the diagonal
            return backend.xp.multiply(diagonal[:, None], X, out=out)
        for i, ((factor, C), V) in enumerate(zip(self.terms, sums, strict=True)):
            diagonal = backend.xp.ones(self.size) if i else diagonal
            X = out = backend.spread(C, V, factor, diagonal, X, out)
        return out

    def release(self) -> None:
        """Drop the coefficients. They are rebuilt if they are needed again."""
        for name in ("outer", "terms"):
            self.__dict__.pop(name, None)

    def subset(self, rows: Array) -> FlowOperator:
        """Return the principal submatrix on `rows`, joined over the team."""
        return FlowOperator(self.network.subset(rows), self.method, self.normalized)

    def rule(self) -> PairRule:
        """Describe the explicit matrix."""
        net, method = self.network, self.method
        return PairRule(net.nu, -method.alike, -method.through, self.diagonal(), self.mass**-0.5)

    def assemble(self) -> Csr:
        """Return the explicit matrix."""
        return self.backend.assemble(self.network.edges, self.rule())
