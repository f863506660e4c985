"""From the core's eigenvectors to L's: inverse iteration on all vertices.

It removes the error of lumping. That error is oscillatory, so a step or two is enough.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from gpuedge._backends.structures import Array, BlockMap, Coupling
from gpuedge._eigen.blocks import Space
from gpuedge._eigen.iterations.ritz import eigenvalue_scales, generalized_eigh
from gpuedge._eigen.plan import VertexPlan
from gpuedge._eigen.preconditioner.factorization import PartialFactorization
from gpuedge._eigen.routes.reduction import Reduction
from gpuedge._eigen.vectors import Lifted
from gpuedge._operators.flow import FlowOperator

GUARD_REACH = 30
"""A guard that is further above λ_k than this many times the error of lumping cannot disturb it."""
MAX_STEPS = 8
"""Of inverse iteration."""
LUMPED_MASS_MARGIN = 4
"""The lumped mass serves for a step if the residual that it leaves is this far below `tol`."""
SETTLED_MARGIN = 5
"""The values have settled once a step moves them this many times less than `tol`."""
FAR_STEPS = 100
"""A guard is far if it would take this many steps like its last to reach the k-th value."""
LIFT_NOISE = 4
"""To that is added this many times the lift's first-order term, by which each step moves them."""
NEGLIGIBLE_LIFT = 1e-4
"""Up to here, leaving that term out of ``Yᵀ L Y`` mixes close eigenvectors too little to matter."""
ORTHOGONAL_ENOUGH = 1e-5
"""The error in the angles between eigenvectors that a large graph may be left with."""


class VertexSolution(NamedTuple):
    """More than k eigenvalues, at least k eigenvectors, and the steps taken."""

    values: np.ndarray
    vectors: Lifted
    n_iter: int
    first_order_term: float
    """The mean of ``λ_k inverse_diagonal``. The lift is right to first order in it."""


def polish(reduction: Reduction) -> VertexSolution:
    """Approximate the lowest pairs of L. The caller has to verify them."""
    L = reduction.L
    backend = L.backend
    team = L.team
    plan = reduction.plan
    factor = reduction.factor
    core = reduction.core
    shift = reduction.shift
    k = plan.core_rule.k

    # Extend the vectors that are worth it to all vertices.
    factor.prepare_forward()
    reduction.solve_closely()
    theta = reduction.values
    gap = theta[k] - theta[k - 1]
    theta = theta[: _columns_to_keep(theta, plan, team.sum(len(factor.kept)))]
    vectors = reduction.lifted(len(theta))
    panel_ends = np.cumsum(vectors.widths)[:-1]

    # Inverse iteration, with Rayleigh-Ritz after each step.
    mean_inverse_diagonal = reduction.edge_lags.mean
    residual_weights = None if core.is_exact else _residual_weights(L, factor)
    for n_steps in range(1, MAX_STEPS + 1):
        shifted = np.maximum(theta, 0) + shift
        scale = eigenvalue_scales(shifted, k)
        vectors.values = [backend.asarray(part) for part in np.split(shifted, panel_ends)]
        goal = plan.tol / 2 * scale / shifted
        if not plan.settle_guards:
            goal[k:] = np.inf  # guards need no accuracy
        solve_core: BlockMap = core.solve_afresh
        if not core.is_exact:
            # With eigenvalues θ, u / θ is a good guess at the solution.
            guess = backend.blocks.hstack([U.take(factor.kept, axis=0) for U in vectors.panels])
            guess = guess / backend.asarray(shifted)
            solve_core = partial(core.solve, X=guess, goal=goal, weights=residual_weights)
        # Lumping leaves a residual of about a vector's change along one edge, which is the root
        # of the first-order term.
        lumping_suffices = (
            mean_inverse_diagonal * theta[k - 1] < (plan.tol / LUMPED_MASS_MARGIN) ** 2
        )
        use_lumped = lumping_suffices and n_steps == 1 and not plan.thorough
        _inverse_iteration(reduction, solve_core, vectors, use_lumped)

        previous = theta
        gram = _gram(L, vectors)
        theta, rotation = team.broadcast(generalized_eigh(_energies(L, vectors), gram))
        _rotate(L, vectors, rotation)
        error = mean_inverse_diagonal * _spread_of_mixtures(rotation, gram, shifted)
        if error > ORTHOGONAL_ENOUGH or plan.keep_guards:
            cholesky = np.linalg.cholesky(_gram(L, vectors))
            _rotate(L, vectors, team.broadcast(np.linalg.inv(cholesky).T))
        first_order_term = mean_inverse_diagonal * theta[k - 1]
        change = np.max(abs(theta - previous)[:k] / scale[:k])
        settled = change <= plan.tol / SETTLED_MARGIN + LIFT_NOISE * first_order_term
        if plan.settle_guards:
            settled &= _guards_have_settled(theta, previous, plan, first_order_term)
        if settled and (n_steps > 1 or not plan.thorough):
            break

    if first_order_term > NEGLIGIBLE_LIFT:
        theta = _part_close_pairs(L, vectors, theta)
    values = theta if len(theta) > k else np.append(theta, theta[-1] + gap)
    return VertexSolution(values, vectors, reduction.n_iter + n_steps, first_order_term)


def _columns_to_keep(theta: np.ndarray, plan: VertexPlan, n_core_rows: int) -> int:
    """Count the wanted vectors, and the guards that lumping could have mixed with the k-th."""
    if plan.keep_guards:
        return plan.width
    k = plan.core_rule.k
    reach = theta[k - 1] * (1 + GUARD_REACH * plan.width / n_core_rows)
    return k + int(np.count_nonzero(theta[k:] <= reach))


def _guards_have_settled(
    theta: np.ndarray, previous: np.ndarray, plan: VertexPlan, first_order_term: float
) -> bool:
    """Tell whether each guard is far above the k-th value, or has stopped falling.

    Rayleigh-Ritz parts two close eigenvalues only once both are known to well within their gap.
    """
    k = plan.core_rule.k
    fall = previous[k:] - theta[k:]
    is_far = theta[k:] - theta[k - 1] > FAR_STEPS * fall
    # An eigenvalue's error goes with the square of the tolerance.
    negligible = (plan.tol / SETTLED_MARGIN) ** 2 + LIFT_NOISE * first_order_term
    has_stopped = fall <= negligible * theta[k:]
    return bool((is_far | has_stopped).all())


def _spread_of_mixtures(rotation: np.ndarray, gram: np.ndarray, values: np.ndarray) -> float:
    """Return the largest ``Σ_i |share of old column i in new column j| |λ_i - λ_j|``.

    The lift depends on each column's λ, so mixing columns disturbs the angles between the lifts by
    about that much times `inverse_diagonal`.
    """
    shares = abs(rotation) * np.sqrt(np.diag(gram))[:, None]
    return float((shares * abs(values[:, None] - values)).sum(axis=0).max())


def _residual_weights(L: FlowOperator, factor: PartialFactorization) -> Array:
    """Return the residual on the edges that a unit residual at each core vertex leaves.

    It is shared equally among the vertex's own σ edges, however much mass the vertex has inherited,
    and each share is divided by the root of its edge's mass f. So its length is ``√(Σ 1/f) / σ``.
    """
    backend = L.backend
    edges = L.network.edges
    over_mass = 1 / L.mass

    def sum_at(end: Array) -> Array:
        return backend.indexing.sum_by(end, over_mass, edges.n_vertices).take(factor.kept)

    at_source, at_target = backend.tasks.map(sum_at, edges.ends)
    total = at_source + at_target
    return factor.team.sum_shared(total) ** 0.5 / L.network.sigma[factor.kept]


def _inverse_iteration(
    reduction: Reduction, solve_core: BlockMap, vectors: Lifted, use_lumped: bool
) -> None:
    """Replace each u by ``K⁻¹ C y``, where y is its lift; or by ``K⁻¹ lumped_mass u``.

    The second is less accurate, but works in place.
    """
    factor = reduction.factor
    backend = factor.backend
    C = vectors.C
    panels = vectors.panels
    for i, values in enumerate(vectors.values):
        if not use_lumped:
            panels[i] = backend.products.collect_lifted(
                C, C, panels[i], vectors.inverse_diagonal, values
            )
        else:
            backend.blocks.rescale(panels[i], reduction.lumped_mass)

    on_core = backend.blocks.hstack([factor.forward(U) for U in panels])
    factor.release_forward()
    on_core = solve_core(reduction.without_constants(on_core))
    start = 0
    for U in panels:
        stop = start + U.shape[1]
        factor.backward(U, on_core[:, start:stop])
        start = stop


def _energies(L: FlowOperator, vectors: Lifted) -> np.ndarray:
    """Return ``Uᵀ K U`` without the shift, as ``Σ conductance (u_s - u_t)²``: nothing cancels."""
    xp = L.backend.xp

    def differences(rows: slice) -> Array:
        C = vectors.C.columns(rows)
        root_conductance = xp.sqrt(C.at_source * C.at_target / vectors.inverse_diagonal[rows])
        gradient = Coupling(C.edges, root_conductance, -root_conductance)
        no_correction = xp.zeros_like(root_conductance)
        return L.backend.products.lift(gradient, vectors.panels, no_correction, vectors.values)

    return _gram_by_pieces(L, differences, sum(vectors.widths))


def _gram(L: FlowOperator, vectors: Lifted) -> np.ndarray:
    """Return ``Yᵀ Y`` of the lifts. Measured so, it is they that come out orthonormal."""
    return _gram_by_pieces(L, vectors.rows, sum(vectors.widths))


def _part_close_pairs(L: FlowOperator, vectors: Lifted, theta: np.ndarray) -> np.ndarray:
    """Repeat Rayleigh-Ritz with the term that `_energies` lacks, and return the new values.

    ``K u_j = λ_j C y_j`` and ``Cᵀ u_i = (1 - λ_i inverse_diagonal) y_i`` give
    ``y_iᵀ L y_j = u_iᵀ K u_j + λ_i λ_j Q_ij``, with ``Q = Yᵀ diag(inverse_diagonal) Y``. That holds
    only for columns that are nearly eigenvectors already.
    """

    def scaled(rows: slice) -> Array:
        Y = vectors.rows(rows)
        L.backend.blocks.scale_rows(Y, L.backend.xp.sqrt(vectors.inverse_diagonal[rows]), Y)
        return Y

    Q = _gram_by_pieces(L, scaled, len(theta))
    H = _energies(L, vectors) + np.outer(theta, theta) * Q
    theta, rotation = L.team.broadcast(generalized_eigh(H, _gram(L, vectors)))
    _rotate(L, vectors, rotation)
    return theta


def _gram_by_pieces(L: FlowOperator, rows_of: Callable[[slice], Array], width: int) -> np.ndarray:
    def on_piece(rows: slice) -> Array:
        Y = rows_of(rows)
        return L.backend.blocks.inner(Y, Y)

    return Space(L.backend, L.team, L.size).sum(on_piece, width)


def _rotate(L: FlowOperator, vectors: Lifted, rotation: np.ndarray) -> None:
    on_vertices = Space(L.backend, L.team, L.network.edges.n_vertices)
    on_vertices.combine_into(vectors.panels, rotation, vectors.panels)
