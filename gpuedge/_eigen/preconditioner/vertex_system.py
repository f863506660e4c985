"""From a system on the edges to one on the vertices.

L is a sum of one small matrix for each vertex, over the σ edges that meet there. For RGE that is
``ν (σ I - e eᵀ)``, with e all ones: a diagonal less a term of rank one. So it is for PRE, with
e = ±1 by direction. Woodbury's identity then gives

    (L + shift)⁻¹ = diag(inverse_diagonal) + Cᵀ K⁻¹ C,

where C is a weighted incidence matrix, (N, M), and K a signed Laplacian with the graph's own
sparsity, (N, N). For DPE and mixtures, each vertex's matrix is first replaced by one of that form
plus a multiple of I. That is not exact, but stays within a small factor, which is all that a
preconditioner needs. See "The vertex system" in ``docs/derivations.md``.
"""

from __future__ import annotations

from typing import NamedTuple

from gpuedge._backends.structures import Array, Coupling, DiagonallyDominant, Groups
from gpuedge._operators.flow import FlowOperator

VECTORS_AT_ONCE = 4
"""About how many temporaries a piece of edges holds, which sets the size of the pieces."""


class VertexSystem(NamedTuple):
    """The three parts of the identity above."""

    inverse_diagonal: Array
    """(M,): one over the diagonal part of ``L + shift``."""
    C: Coupling
    K: DiagonallyDominant


class _VertexModel(NamedTuple):
    """Each vertex's matrix, as ``a (I - e eᵀ / σ) + ground I``. All three have shape (N,)."""

    a: Array
    ground: Array | None
    """None stands for zeros."""
    signed: Array | None
    """Whether e has both signs. None stands for nowhere."""


def vertex_system(L: FlowOperator, shift: float) -> VertexSystem:
    """Reduce ``L + shift`` to the vertices.

    Take an edge of mass f from s to t. Let ``g = shift f + ground_s + ground_t``, and let
    ``d = a_s + a_t + g`` be the diagonal before normalising. Then the edge has

    - ``f / d`` in `inverse_diagonal`;
    - ``√f e_s a_s / d`` and ``√f e_t a_t / d`` in C;
    - ``-e_s e_t a_s a_t / d`` at (s, t) in K, and adds ``a_s g / d`` to the excess of row s.
    """
    backend = L.backend
    xp = backend.xp
    network = L.network
    edges = network.edges
    a, ground, signed = _vertex_model(L)
    ground_at_ends = None if ground is None else network.at_ends(ground)
    inverse_diagonal = xp.empty(L.size)
    at_source = xp.empty(L.size)
    at_target = xp.empty(L.size)
    off_diagonal = xp.empty(L.size)
    grounded_share = xp.empty(L.size)

    def fill(rows: slice) -> None:
        a_s = a.take(edges.source[rows])
        a_t = a.take(edges.target[rows])
        f = L.mass[rows]
        g = shift * f if ground_at_ends is None else shift * f + ground_at_ends[rows]
        over_d = 1 / (a_s + a_t + g)
        inverse_diagonal[rows] = f * over_d
        grounded_share[rows] = g * over_d
        off_diagonal[rows] = -(a_s * a_t) * over_d
        root_f_over_d = over_d * xp.sqrt(f)
        at_source[rows] = a_s * root_f_over_d
        at_target[rows] = a_t * root_f_over_d

    backend.tasks.map_rows(fill, L.size, VECTORS_AT_ONCE)
    if signed is not None:
        e_s, e_t = _signs(L, signed)
        at_source *= e_s
        at_target *= e_t
        off_diagonal *= e_s * e_t

    off, excess = backend.elimination.vertex_matrix(edges, off_diagonal)
    # Where L is a principal submatrix, an edge outside it is held at zero: it is wholly grounded.
    n_held = (edges.leaving.sizes + edges.entering.sizes).astype("float64")
    n_outside = L.team.zero_copies(network.sigma - L.team.sum_shared(n_held))
    from_leaving, from_entering = backend.tasks.map(
        lambda end: backend.indexing.sum_by(end, grounded_share, edges.n_vertices), edges.ends
    )
    excess += a * (n_outside + (from_leaving + from_entering))
    # A vertex with no rank-one term takes no part, and must not make K singular.
    excess = xp.where(a == 0, 1.0, excess)
    return VertexSystem(
        inverse_diagonal, Coupling(edges, at_source, at_target), DiagonallyDominant(off, excess)
    )


def _vertex_model(L: FlowOperator) -> _VertexModel:
    xp = L.backend.xp
    nu = L.network.nu
    sigma = L.network.sigma
    n_out = L.network.n_out
    pre, dpe, rge = L.method
    if L.method.regional:
        return _VertexModel(rge * nu * sigma, None, None)

    # Where three or more edges meet, DPE is near (σ - 2) I. PRE and RGE each give a rank-one term;
    # the stronger sets the signs, and where they disagree the weaker acts as a diagonal.
    n_in = sigma - n_out
    strength = xp.full(len(sigma), pre + rge)
    disagreement = 4 * min(pre, rge) * n_out * n_in / xp.maximum(sigma, 1.0)
    ground = dpe * (sigma - 2) + disagreement

    # Two edges only attract or repel, which the model captures exactly.
    forms_a_path = n_out * n_in > 0
    attraction = xp.where(forms_a_path, dpe, pre) + rge
    repulsion = xp.where(forms_a_path, pre, dpe)
    is_pair = sigma <= 2
    strength = xp.where(is_pair, abs(attraction - repulsion), strength)
    ground = xp.where(is_pair, 2 * xp.minimum(attraction, repulsion), ground)
    signed = xp.where(is_pair, repulsion > attraction, pre > rge)

    # With one edge the matrix is zero, whatever the strength.
    strength = xp.where(sigma == 1, 1.0, strength)
    ground = xp.where(sigma > 1, ground, 0.0)
    return _VertexModel(strength * nu * sigma, ground * nu, signed)


def _signs(L: FlowOperator, signed: Array) -> tuple[Array, Array]:
    """Return e at each edge's source and at its target.

    At a signed vertex, the edges that enter get -1. If it has just two edges, and both leave or
    both enter, then the second does.
    """
    xp = L.backend.xp
    network = L.network
    edges = network.edges
    two_sided = (network.n_out > 0) & (network.n_out < network.sigma)
    one_sided_pair = ~two_sided & (network.sigma == 2)

    def is_second_of_pair(end: Array, side: Groups) -> Array:
        first_edge = side.members[side.indptr[end]]
        return one_sided_pair[end] & (first_edge != xp.arange(L.size))

    negative_at_source = is_second_of_pair(edges.source, edges.leaving)
    negative_at_target = is_second_of_pair(edges.target, edges.entering) | two_sided[edges.target]
    return (
        xp.where(signed[edges.source] & negative_at_source, -1.0, 1.0),
        xp.where(signed[edges.target] & negative_at_target, -1.0, 1.0),
    )
