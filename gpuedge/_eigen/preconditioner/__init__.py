"""An approximate inverse of ``L + shift``, which costs a few passes over the edges to apply.

``vertex_system.py`` turns a solve on the M edges into one on the N vertices. ``multilevel.py``
solves that approximately, with the partial factorisation of ``factorization.py``; and ``exact``
solves it exactly, where its factor is sparse. A walk needs only a ``polynomial.py``.
"""

from __future__ import annotations

from functools import partial

from gpuedge._backends.structures import Array, BlockMap, Coupling, DiagonallyDominant
from gpuedge._eigen.blocks import Space
from gpuedge._eigen.preconditioner.accurate import accurate_inverse
from gpuedge._eigen.preconditioner.exact import exact_inverse
from gpuedge._eigen.preconditioner.multilevel import Multilevel
from gpuedge._eigen.preconditioner.polynomial import chebyshev_solve, on_edges
from gpuedge._eigen.preconditioner.vertex_system import vertex_system
from gpuedge._operators.flow import FlowOperator
from gpuedge._operators.pairs import Operator, PairOperator
from gpuedge._operators.walk import WalkOperator

SMALLEST_SHIFT = 1e-14
"""Relative to the diagonal. Any smaller would be lost in the rounding of a residual."""
LARGEST_SHIFT = 1e-8
"""Even a small graph can have an eigenvalue far below a path's, if its weights are uneven."""


def small_shift(L: Operator) -> float:
    """Return a shift that makes L definite, yet lies below its first positive eigenvalue.

    With even weights, the worst case is one long path, where that is about the diagonal over M².
    """
    weighted_diagonal = L.team.sum(float((L.diagonal() * L.mass).sum()))
    typical_diagonal = weighted_diagonal / L.team.sum(float(L.mass.sum())) or 1.0
    return typical_diagonal * min(max(L.total**-2.0, SMALLEST_SHIFT), LARGEST_SHIFT)


def build_preconditioner(L: Operator, shift: float, accurate: bool = False) -> BlockMap:
    """Return a function that overwrites an (M, b) block R with about ``(L + shift)⁻¹ R``.

    The map is symmetric and positive definite. If `accurate`, it is the `accurate_inverse`, which
    costs more to build.
    """
    backend = L.backend
    invert = accurate_inverse if accurate else Multilevel

    if isinstance(L, WalkOperator):  # whose spectrum is too narrow for the shift to matter
        return partial(chebyshev_solve, Space(backend, L.team, L.size), on_edges(L))
    if isinstance(L, PairOperator):
        # The user's own pair weights have no low-rank form, so the matrix itself is factorised.
        shifted = DiagonallyDominant(L.unscaled.off, L.unscaled.excess + shift * L.mass)
        inverse = invert(backend, L.team, shifted)
        root_mass = backend.xp.sqrt(L.mass)
        return lambda R: inverse.solve(R, root_mass)

    inverse_diagonal, C, K = vertex_system(L, shift)
    return by_woodbury(L, inverse_diagonal, C, invert(backend, L.team, K).solve)


def invert_exactly(L: FlowOperator, shift: float) -> BlockMap | None:
    """Do the same exactly, for RGE on one CPU process, unless the factor would be too large."""
    inverse_diagonal, C, K = vertex_system(L, shift)
    inverse = exact_inverse(L.backend, K)
    return None if inverse is None else by_woodbury(L, inverse_diagonal, C, inverse.solve)


def by_woodbury(L: FlowOperator, inverse_diagonal: Array, C: Coupling, solve: BlockMap) -> BlockMap:
    """Return the map ``diag(inverse_diagonal) R + Cᵀ K⁻¹ C R``, given a `solve` with K."""
    products = L.backend.products

    def precondition(R: Array) -> Array:
        V = solve(products.collect(C, R))
        return products.spread(C, V, 1.0, inverse_diagonal, R, out=R)

    return precondition
