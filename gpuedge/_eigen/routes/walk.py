"""The route for a walk, whose Laplacian ``2 I - Cᵀ C`` reduces exactly to the vertices.

If u is an eigenvector of ``2 I - C Cᵀ`` with the value λ, then ``Cᵀ u / √(2 - λ)`` is a unit one
of L with the same value. All others of L have the value 2. The spectrum lies within (0, 2], and the
wanted end is not tiny, so a polynomial serves as the preconditioner, and nothing is factorised.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from gpuedge._backends.structures import Array, BlockMap, Csr
from gpuedge._eigen.blocks import Space
from gpuedge._eigen.iterations.libraries import LibraryLanczos, LibraryLobpcg, as_linear_operator
from gpuedge._eigen.iterations.lobpcg import lobpcg
from gpuedge._eigen.iterations.ritz import Eigenproblem, Ritz
from gpuedge._eigen.plan import EdgePlan, Plan
from gpuedge._eigen.spectrum import OperatorForm, Spectrum, verify
from gpuedge._eigen.vectors import Lifted, Stored, Vectors
from gpuedge._operators.walk import DIAGONAL, WalkOperator

DEGREE = 6
"""Of the polynomial. A step's dense work then costs about as much as its products."""
LEAST_THETA = 1e-6


def solve_walk(L: WalkOperator, plan: Plan, matrix: Csr | None) -> Spectrum:
    """Return the lowest pairs. A library iterates on any assembled `matrix`."""
    backend = L.backend
    form: OperatorForm = "matrix-free"
    vectors: Vectors
    if plan.route == "edge space":
        space = Space(backend, L.team, L.size)
        given = None if matrix is None else partial(backend.library.csr_array, matrix, L.size)
        ritz = _iterate(space, L.apply, plan.edge_space, given)
        vectors = Stored(ritz.vectors)
        form = form if matrix is None else "assembled"
    else:
        space = Space(backend, L.team, L.network.edges.n_vertices)
        ritz = _iterate(space, _vertex_matrix(L), plan.edge_space, None)
        vectors = _lifted(L, space, ritz)
    spectrum = verify(L, ritz.values, vectors, plan.k, plan.tol)
    ran_out = ritz.n_iter >= plan.edge_space.rule.max_iter
    return replace(spectrum, n_iter=ritz.n_iter, ran_out=ran_out, operator=form)


def _vertex_matrix(L: WalkOperator) -> BlockMap:
    """Return the product with ``2 I - C Cᵀ``, which has the graph's own pattern."""
    backend = L.backend
    xp = backend.xp
    [(_, C)] = L.low_rank_terms
    edges = C.edges
    off = backend.elimination.vertex_matrix(edges, -C.at_source * C.at_target).off
    diagonal = xp.full(edges.n_vertices, DIAGONAL)
    for end, values in zip(edges.ends, (C.at_source, C.at_target), strict=True):
        diagonal -= backend.indexing.sum_by(end, values * values, edges.n_vertices)
    return partial(backend.products.multiply, off, diagonal)


def _lifted(L: WalkOperator, space: Space, ritz: Ritz) -> Lifted:
    [(_, C)] = L.low_rank_terms
    U = space.combine([ritz.vectors], np.diag((DIAGONAL - ritz.values) ** -0.5), out=ritz.vectors)
    return Lifted(L.backend, C, L.backend.xp.zeros(L.size), [U], [L.backend.asarray(ritz.values)])


def _iterate(
    space: Space, apply: BlockMap, plan: EdgePlan, matrix: Callable[[], Any] | None
) -> Ritz:
    precondition = partial(_chebyshev_solve, space, apply)
    problem = Eigenproblem(space, apply, precondition, DIAGONAL)
    X = precondition(precondition(space.random(plan.width, plan.seed)))
    if plan.solver == "auto":
        return lobpcg(problem, X, plan.rule)
    matrix = cache(matrix or partial(as_linear_operator, space.backend, space.n, apply))
    shared = (problem, plan.rule, plan.width, plan.seed, matrix)
    if plan.solver == "lobpcg":
        return LibraryLobpcg(*shared)(X)
    return LibraryLanczos(*shared, LEAST_THETA, lambda _: precondition).with_every_copy(X)


def _chebyshev_solve(space: Space, apply: BlockMap, R: Array) -> Array:
    """Return about ``A⁻¹ R``, overwriting R: algorithm 12.1 of Saad (2003).

    So few steps can resolve the spectrum only down to about ``2 / DEGREE²``, which is therefore
    taken as its lower end. Below that the polynomial is still positive, and still rises.
    """
    low = DIAGONAL / DEGREE**2
    centre = (DIAGONAL + low) / 2
    radius = (DIAGONAL - low) / 2
    rho = radius / centre
    # Each direction is held as D times a number, which spares a pass to scale it.
    D = R.copy()
    scale = 1 / centre
    X = scale * D
    for _ in range(DEGREE):
        space.add(R, -scale, apply(D), out=R)
        previous_rho = rho
        rho = 1 / (2 * centre / radius - rho)
        space.add(R, previous_rho * scale * radius / 2, D, out=D)
        scale = 2 * rho / radius
        space.add(X, scale, D, out=X)
    return X
