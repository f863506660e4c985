"""The eigensolver's answer, and the check that every route must pass to give one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from gpuedge._backends.structures import Array
from gpuedge._eigen.blocks import Space
from gpuedge._eigen.iterations.ritz import allowed_residuals
from gpuedge._eigen.vectors import Lifted, Vectors
from gpuedge._operators.flow import FlowOperator
from gpuedge._operators.pairs import Operator

OperatorForm: TypeAlias = Literal["matrix-free", "assembled", "core", "dense"]
ZERO_ROUNDING = 1e-15
"""An eigenvalue's own rounding, as a share of L's diagonal."""


@dataclass(frozen=True)
class Spectrum:
    """The lowest k eigenpairs. All but the vectors is on the host."""

    values: np.ndarray
    """(k,), ascending."""
    vectors: Vectors
    residuals: np.ndarray
    """(k,): ``‖L y - λ y‖``."""
    allowed: np.ndarray
    """(k,): the residuals that count as converged."""
    next_value: float
    """About λ_k+1, or infinity if there is none."""
    rounding: float
    """An eigenvalue up to this cannot be told from zero."""
    n_iter: int = 0
    ran_out: bool = False
    """Whether the last iteration was ended by `max_iter`."""
    operator: OperatorForm = "matrix-free"
    """What the solver was given: see `gpuedge.Result`."""

    @property
    def converged(self) -> bool:
        """Whether every residual is within the tolerance."""
        return bool((self.residuals <= self.allowed).all())

    def first(self, k: int) -> Spectrum:
        """Keep the lowest k pairs."""
        if k == len(self.values):
            return self
        return replace(
            self,
            values=self.values[:k],
            vectors=self.vectors.first(k),
            residuals=self.residuals[:k],
            allowed=self.allowed[:k],
            next_value=float(self.values[k]),
        )


def magnitude(L: Operator) -> float:
    """Return the root mean square of L's diagonal, weighted by mass: the scale of its rounding.

    A product adds each edge's tie to itself, and takes it off again. So that counts too, and L
    has rounding even where it is zero.
    """
    diagonal = L.diagonal()
    if isinstance(L, FlowOperator):
        diagonal += L.method.total * L.own_ties() / L.mass
    weighted_squares = L.team.sum(float(L.backend.xp.dot(diagonal * L.mass, diagonal)))
    return float(np.sqrt(weighted_squares / L.team.sum(float(L.mass.sum()))))


def verify(L: Operator, values: np.ndarray, vectors: Vectors, k: int, tol: float) -> Spectrum:
    """Measure the first k vectors with L itself, trusting nothing that a solver said.

    Parameters
    ----------
    L : Operator
    values : host array of shape (at least k,)
        The solver's eigenvalues. They serve as shifts, and give the gap after the k-th.
    vectors : Vectors of at least k columns
    k : int
    tol : float
        See `allowed_residuals`.
    """
    vectors = vectors.first(k)
    panels = vectors.by_panel()
    shifts = np.split(values[:k], np.cumsum(vectors.widths)[:-1])
    sums = [_residual_sums(L, panel, shift) for panel, shift in zip(panels, shifts, strict=True)]
    y_dot_y, y_dot_r, r_dot_r = np.hstack(sums)
    L.release()

    # With r = L y - θ y, the Rayleigh quotient is θ + yᵀr / yᵀy. Its residual is the part of r
    # that is orthogonal to y. Shifting first keeps the digits of a tiny eigenvalue.
    correction = y_dot_r / y_dot_y
    residuals = np.sqrt(np.maximum(r_dot_r / y_dot_y - correction**2, 0))
    # L is positive semi-definite. Only rounding can say otherwise, or disturb the order.
    measured = np.maximum.accumulate(np.maximum(values[:k] + correction, 0.0))
    gap = values[k] - values[k - 1] if len(values) > k else np.inf
    size = magnitude(L)
    allowed = allowed_residuals(measured, k, tol, size)
    next_value = float(gap + measured[-1])
    return Spectrum(measured, vectors, residuals, allowed, next_value, ZERO_ROUNDING * size)


def _residual_sums(L: Operator, panel: Vectors, shifts: np.ndarray) -> np.ndarray:
    """Return yᵀy, yᵀr and rᵀr for each column y of one panel, as (3, b)."""
    backend = L.backend
    rows_of_product = _product_by_rows(L, panel)
    minus_shifts = backend.asarray(-shifts)

    def on_piece(rows: slice) -> Array:
        y = panel.rows(rows)
        product = rows_of_product(rows, y)
        r = backend.blocks.add_columns(product, minus_shifts, y, out=product)
        dots = backend.blocks.column_dots
        return backend.xp.stack([dots(y, y), dots(y, r), dots(r, r)])

    return Space(backend, L.team, L.size).sum(on_piece, 2 * len(shifts))


def _product_by_rows(L: Operator, panel: Vectors) -> Callable[[slice, Array], Array]:
    """Return a function from some rows, and a panel Y's values there, to those rows of ``L Y``."""
    if isinstance(panel, Lifted) and isinstance(L, FlowOperator):
        # Y is never whole in memory: its sums at the vertices are taken straight from the lift.
        products = L.backend.products
        [(factor, B)] = L.low_rank_terms
        diagonal = L.diagonal_part
        [U] = panel.panels
        [values] = panel.values
        V = products.collect_lifted(B, panel.C, U, panel.inverse_diagonal, values)
        L.team.sum_shared(V)
        return lambda rows, y: products.spread(B.columns(rows), V, factor, diagonal[rows], y)
    product = panel.rows()
    L.apply(product, out=product)
    return lambda rows, y: product[rows]
