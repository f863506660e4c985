"""Carrying out a `Plan`."""

from __future__ import annotations

from dataclasses import replace

from gpuedge._backends.structures import Array, Csr
from gpuedge._eigen.blocks import Space
from gpuedge._eigen.iterations.lanczos import lanczos
from gpuedge._eigen.iterations.ritz import Ritz
from gpuedge._eigen.plan import Plan
from gpuedge._eigen.preconditioner import invert_exactly, small_shift
from gpuedge._eigen.routes.dense import solve_dense
from gpuedge._eigen.routes.edge_space import EdgeSolver
from gpuedge._eigen.routes.known import null_vectors, with_antisymmetric_pairs
from gpuedge._eigen.routes.polish import polish
from gpuedge._eigen.routes.reduction import Reduction
from gpuedge._eigen.routes.walk import solve_walk
from gpuedge._eigen.spectrum import OperatorForm, Spectrum, verify
from gpuedge._eigen.vectors import Stored
from gpuedge._operators.flow import FlowOperator
from gpuedge._operators.pairs import Operator
from gpuedge._operators.walk import WalkOperator

LIFT_MARGIN = 10
"""The lift is trusted where its first-order term is this many times below the tolerance."""


def solve(
    L: Operator,
    plan: Plan,
    component: Array | None,
    matrix: Csr | None = None,
    begun: list[Reduction] | None = None,
) -> Spectrum:
    """Return the lowest ``plan.k`` eigenpairs of L, converged or not.

    Parameters
    ----------
    L : Operator
    plan : Plan
    component : array of shape (L.size,), or None
        The number of each edge's weak component, if there are several.
    matrix : Csr, optional
        L, assembled. A library's solver in edge space then iterates on that.
    begun : list of one Reduction, optional
        The first attempt's, if it has been made. The list is emptied, so that its memory can go.
    """
    if begun and plan.route != "vertex space":
        begun.clear()
    if plan.route == "dense":
        spectrum = replace(_verified(L, plan, solve_dense(L, plan.width)), operator="dense")
    elif plan.route == "walk":
        assert isinstance(L, WalkOperator)
        spectrum = solve_walk(L, plan)
    elif plan.route == "vertex space":
        assert isinstance(L, FlowOperator)
        spectrum = _through_vertex_space(L, plan, begun or [])
    else:
        spectrum = _by_exact_inverse(L, plan) or _in_edge_space(L, plan, component, matrix)
    return spectrum if L.network.directed else with_antisymmetric_pairs(L, spectrum)


def _verified(L: Operator, plan: Plan, ritz: Ritz) -> Spectrum:
    spectrum = verify(L, ritz.values, Stored(ritz.vectors), plan.k, plan.tol)
    return replace(spectrum, n_iter=ritz.n_iter)


def _by_exact_inverse(L: Operator, plan: Plan) -> Spectrum | None:
    """Run Lanczos on the edges, if the plan allows. Return None unless that succeeds."""
    if not plan.may_invert:
        return None
    assert isinstance(L, FlowOperator)
    shift = small_shift(L)
    space = Space(L.backend, L.team, L.size)
    inverse = invert_exactly(L, shift)
    if inverse is None:
        return None
    ritz = lanczos(space, inverse, plan.width, plan.edge_space.rule, plan.edge_space.seed)
    if ritz is None:
        return None
    spectrum = _verified(L, plan, ritz._replace(values=ritz.values - shift))
    return spectrum if spectrum.converged else None


def _in_edge_space(
    L: Operator, plan: Plan, component: Array | None, matrix: Csr | None
) -> Spectrum:
    if plan.coarse_start is None:
        solver = EdgeSolver(L, plan.edge_space, matrix)
        ritz = solver.solve(solver.start(null_vectors(L, component, plan.width)))
    else:
        assert isinstance(L, FlowOperator)
        start = Reduction(L, plan.coarse_start)
        # A probe for lower eigenvalues is needed only if one could hide from the core.
        may_have_missed = not start.suffices_for_labels()
        solver = EdgeSolver(
            L, plan.edge_space, matrix, None if may_have_missed else start.inverse()
        )
        ritz = solver.solve(start.lifted(plan.width).rows(), may_have_missed)
    spectrum = _verified(L, plan, ritz)
    return replace(spectrum, ran_out=solver.ran_out, operator=solver.operator_form)


def _through_vertex_space(L: FlowOperator, plan: Plan, begun: list[Reduction]) -> Spectrum:
    """Make the attempts in vertex space. If none is accepted, go on from the last on the edges."""
    own_solver = plan.edge_space.solver == "auto"
    n_iter = 0
    for attempt in plan.vertex_attempts:
        found = polish(begun.pop() if begun else Reduction(L, attempt))
        if attempt.save_memory:
            L.backend.trim()
        n_iter += found.n_iter
        spectrum = verify(L, found.values, found.vectors, plan.k, plan.vertex_tol)
        if spectrum.converged:
            form: OperatorForm = "matrix-free" if own_solver else "core"
            return replace(spectrum, n_iter=n_iter, operator=form)
        del spectrum
        # Another attempt costs far less than edge space, but cannot mend the lift's own error.
        lift_is_accurate = LIFT_MARGIN * found.first_order_term <= plan.vertex_tol
        if not lift_is_accurate:
            break

    start = found.vectors.rows()
    del found
    # Make up for the guards that were dropped. A library with a good start is quicker without.
    n_missing = plan.width - start.shape[1]
    if n_missing > 0 and (own_solver or not lift_is_accurate):
        guards = Space(L.backend, L.team, L.size).random(n_missing, plan.edge_space.seed)
        start = L.backend.blocks.hstack([start, guards])

    solver = EdgeSolver(L, plan.edge_space)
    # Where the lift is accurate, no lower eigenvalue can have hidden from the vertices.
    ritz = solver.iterate(start) if lift_is_accurate else solver.solve(start)
    spectrum = _verified(L, plan, ritz)
    n_iter += ritz.n_iter
    return replace(spectrum, n_iter=n_iter, ran_out=solver.ran_out, operator=solver.operator_form)
