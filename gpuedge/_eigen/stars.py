"""From edge space to vertex space, and the preconditioner that this gives.

At a vertex of σ edges, RGE is ``ν (σ I - e eᵀ)`` with e all ones: a star whose centre has
been eliminated. So is PRE, with e = ±1 by direction. Putting the centres back and
eliminating the edges instead (Woodbury's identity) gives

    (L + shift)⁻¹ = diag(tilt) + Cᵀ K⁻¹ C,

where K is a signed Laplacian with the graph's own sparsity. For DPE and mixtures a star
plus a diagonal is not exact but stays within a small factor, which is all that a
preconditioner needs.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from gpuedge._backends.structures import Array, Coupling, Dominant
from gpuedge._eigen.elimination import DENSITY
from gpuedge._eigen.multilevel import Multilevel
from gpuedge._operators.flow import FlowOperator
from gpuedge._operators.pairs import Operator, PairOperator

BlockMap: TypeAlias = Callable[[Array], Array]


class Stars(NamedTuple):
    """The three parts of the identity above."""

    tilt: Array
    C: Coupling
    K: Dominant


def small_shift(L: Operator) -> float:
    """Return a shift that makes L definite, yet lies below λ₂ even on one long path."""
    weighted = L.team.sum(float((L.diagonal() * L.mass).sum()))
    typical = weighted / L.team.sum(float(L.mass.sum())) or 1.0
    return typical * min(max(L.total**-2.0, 1e-14), 1e-8)


def _local_model(L: FlowOperator) -> tuple[Array, Array | None, Array | None]:
    """Return each vertex's star strength, its diagonal, and whether its signs differ."""
    net, (pre, dpe, rge), xp = L.network, L.method, L.backend.xp
    if L.method.regional:
        return rge * net.nu * net.sigma, None, None
    n_in = net.sigma - net.n_out
    two_sided = net.n_out * n_in > 0
    # Two edges attract or repel, which a star and a diagonal capture exactly.
    pull, push = xp.where(two_sided, dpe, pre) + rge, xp.where(two_sided, pre, dpe)
    few = net.sigma <= 2
    strength = xp.where(few, abs(pull - push), pre + rge)
    frustration = 4 * min(pre, rge) * net.n_out * n_in / xp.maximum(net.sigma, 1.0)
    ground = xp.where(few, 2 * xp.minimum(pull, push), dpe * (net.sigma - 2) + frustration)
    strength, ground = xp.where(net.sigma == 1, 1.0, strength), ground * (net.sigma > 1)
    return strength * net.nu * net.sigma, ground * net.nu, xp.where(few, push > pull, pre > rge)


def _signs(L: FlowOperator, opposed: Array) -> tuple[Array, Array]:
    """Return e at each edge's source and at its target."""
    net, xp = L.network, L.backend.xp
    own, signs = xp.arange(L.size), []
    two_sided = (net.n_out > 0) & (net.n_out < net.sigma)
    for entering, (end, side) in enumerate(zip(net.edges[:2], net.edges[2:], strict=True)):
        second_of_two = (~two_sided & (net.sigma == 2))[end] & (side.members[side.ptr[end]] != own)
        flipped = second_of_two | two_sided[end] if entering else second_of_two
        signs.append(1.0 - 2.0 * (opposed[end] & flipped))
    return signs[0], signs[1]


def to_stars(L: FlowOperator, shift: float) -> Stars:
    """Reduce ``L + shift`` to vertex space."""
    net, backend, xp, n = L.network, L.backend, L.backend.xp, L.network.edges.n_vertices
    (source, target), (a, ground, opposed) = net.edges[:2], _local_model(L)
    tilt, at_source, at_target, values, leak = (xp.empty(L.size) for _ in range(5))

    def fill(r: slice) -> None:
        a_s, a_t, f = a.take(source[r]), a.take(target[r]), L.mass[r]
        rest = shift * f if ground is None else shift * f + net.at_ends(ground, r)
        inverse = 1 / (a_s + a_t + rest)
        tilt[r], leak[r], values[r] = f * inverse, rest * inverse, -(a_s * a_t) * inverse
        inverse *= xp.sqrt(f)
        at_source[r], at_target[r] = a_s * inverse, a_t * inverse

    backend.map_rows(fill, L.size, 4)
    if opposed is not None:
        e_s, e_t = _signs(L, opposed)
        at_source *= e_s
        at_target *= e_t
        values *= e_s * e_t
    off, excess = backend.vertex_matrix(net.edges, values)
    held = (net.edges.leaving.sizes + net.edges.entering.sizes).astype("float64")
    absent = L.team.disown(net.sigma - L.team.share(held))  # edges outside a submatrix
    excess += a * (
        absent + sum(backend.map(lambda end: backend.sum_by(end, leak, n), (source, target)))
    )
    excess += a == 0  # a vertex with no star takes no part, and must not make K singular
    return Stars(tilt, Coupling(net.edges, at_source, at_target), Dominant(off, excess))


def preconditioner(L: Operator, shift: float, density: float = DENSITY) -> BlockMap:
    """Return a function that overwrites a block R with about ``(L + shift)⁻¹ R``."""
    backend = L.backend
    if isinstance(L, PairOperator):
        direct = Multilevel(
            backend, L.team, Dominant(L.L.off, L.L.excess + shift * L.mass), density
        )
        root = backend.xp.sqrt(L.mass)
        return lambda R: direct.solve(R, root)
    tilt, C, K = to_stars(L, shift)
    inverse = Multilevel(backend, L.team, K, density)
    return lambda R: backend.spread(C, inverse.solve(backend.collect(C, R)), 1.0, tilt, R, R)
