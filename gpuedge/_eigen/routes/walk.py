"""The route for a walk, whose Laplacian ``2 I - Cᵀ C`` reduces exactly to the vertices.

If u is an eigenvector of ``2 I - C Cᵀ`` with the value λ, then ``Cᵀ u / √(2 - λ)`` is a unit one
of L with the same value. All others of L have the value 2.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from gpuedge._eigen.blocks import Space
from gpuedge._eigen.iterations.lobpcg import lobpcg
from gpuedge._eigen.iterations.ritz import Eigenproblem, Ritz, rayleigh_ritz
from gpuedge._eigen.plan import Plan
from gpuedge._eigen.preconditioner.polynomial import (
    Shifted,
    chebyshev_filter,
    chebyshev_solve,
    on_vertices,
)
from gpuedge._eigen.spectrum import Spectrum, verify
from gpuedge._eigen.vectors import Lifted
from gpuedge._operators.walk import DIAGONAL, WalkOperator
from gpuedge._progress import announce_step

SETTLED = 0.8
"""A Ritz value that keeps this share of itself over one filter is near its eigenvalue."""


def solve_walk(L: WalkOperator, plan: Plan) -> Spectrum:
    """Return the lowest pairs, by LOBPCG on the vertices."""
    backend = L.backend
    rule = plan.edge_space.rule
    space = Space(backend, L.team, L.network.edges.n_vertices)
    shifted = on_vertices(L)
    precondition = partial(chebyshev_solve, space, shifted)
    problem = Eigenproblem(space, lambda X: shifted(0.0, X, None), precondition, DIAGONAL)
    _, U, n_filters = _start(problem, shifted, plan)
    values, U, n_steps = lobpcg(problem, U, rule._replace(max_iter=rule.max_iter - n_filters))
    n_iter = n_filters + n_steps

    [(_, C)] = L.low_rank_terms
    U = space.combine([U], np.diag((DIAGONAL - values) ** -0.5), out=U)
    vectors = Lifted(backend, C, backend.xp.zeros(L.size), [U], [backend.asarray(values)])
    spectrum = verify(L, values, vectors, plan.k, plan.tol)
    return replace(spectrum, n_iter=n_iter, ran_out=n_iter >= rule.max_iter)


def _start(problem: Eigenproblem, shifted: Shifted, plan: Plan) -> Ritz:
    """Filter a random block, each time above its highest Ritz value, until that has settled.

    That is the subspace iteration of Zhou et al. (2006). It needs far less dense work than LOBPCG,
    but would stall where the last wanted value ties with the highest.
    """
    X = problem.space.random(plan.width, plan.edge_space.seed)
    cutoff = DIAGONAL / 2
    n_filters = 0
    while True:
        values, X, _ = rayleigh_ritz(problem, [chebyshev_filter(shifted, X, cutoff)], plan.width)
        n_filters += 1
        announce_step(f"filter {n_filters} on {len(X):,} rows: values up to {values[-1]:.3g}")
        if values[-1] > SETTLED * cutoff or n_filters == plan.edge_space.rule.max_iter:
            return Ritz(values, X, n_filters)
        cutoff = values[-1]
