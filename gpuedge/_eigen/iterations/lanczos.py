"""Shift-invert block Lanczos (Grimes, Lewis and Simon, 1994), for a matrix with an exact inverse.

For b vectors it needs a basis of about 3 b, and one solve for each of those. LOBPCG would take
seven solves or more for each vector, and ten times the work in dense products.
"""

from __future__ import annotations

import numpy as np

from gpuedge._backends.structures import Array, BlockMap
from gpuedge._eigen.blocks import Space, bordered
from gpuedge._eigen.iterations.ritz import Ritz, StoppingRule
from gpuedge._progress import announce_step

LEAST_STEP_WIDTH = 8
MOST_STEP_WIDTH = 32
"""Narrow steps need the smallest basis, and wide ones make the best use of each pass over it."""
VECTORS_PER_STEP = 4
"""Between those, a step adds one vector for this many that are wanted."""
LEAST_BASIS = 2
MOST_BASIS = 5
SPARE_STEPS = 8
"""The basis has those many vectors for each that is wanted, and at most these steps more."""
TIE_SHARE = 1 / 4
"""A step's worth of values count as tied if they spread this much less than evenly spaced ones."""


def lanczos(
    space: Space, inverse: BlockMap, width: int, rule: StoppingRule, seed: int
) -> Ritz | None:
    """Return the lowest `width` pairs of a positive definite A. The first ``k + 1`` meet the rule.

    The vectors are orthonormal to about the square of their residuals.

    Parameters
    ----------
    space : Space
        Of one process.
    inverse : callable
        Returns exactly ``A⁻¹ B``, and may overwrite B.
    width : int
    rule : StoppingRule
    seed : int

    Returns
    -------
    Ritz, or None
        None if it does not converge, or cannot be trusted: a Krylov space holds no more copies of
        a repeated eigenvalue than one step has vectors.
    """
    step_width = width // VECTORS_PER_STEP // LEAST_STEP_WIDTH * LEAST_STEP_WIDTH
    step_width = min(max(step_width, LEAST_STEP_WIDTH), MOST_STEP_WIDTH)
    most_steps = min(MOST_BASIS * width // step_width + SPARE_STEPS, rule.max_iter)
    most_steps = min(most_steps, space.n // step_width - 1)  # a full basis would leave only noise
    basis = _Basis(space, (most_steps + 1) * step_width, step_width)
    n_wanted = min(rule.k + 1, width)

    # The first solve magnifies the null vectors so much that little else is left of its block.
    Z = inverse(space.random(step_width, seed))
    T = np.empty((0, 0))  # always basisᵀ A⁻¹ basis, which is block tridiagonal
    for step in range(1, most_steps + 1):
        W = space.orthonormalize(Z)
        if W.shape[1] < step_width:
            return None
        basis.append(W)
        Z = inverse(W)
        products = basis.deflate(Z, first=max(basis.size - 2 * step_width, 0))
        T = bordered(T, np.vstack([np.zeros((basis.size - len(products), step_width)), products]))
        # By the recurrence, the rest of the basis holds only rounding, which one pass removes.
        basis.deflate(Z, first=0)
        announce_step(f"Lanczos on {space.n:,} rows: {basis.size:,} vectors")
        if basis.size < LEAST_BASIS * width:
            continue

        # For a Ritz pair (μ, x) of the inverse, A⁻¹ x / μ is x plus this mixture of Z. It is the
        # better vector, and the mixture's length is its relative residual for A.
        mu, C = (part[..., ::-1][..., :width] for part in space.eigh(T))
        beyond = C[-step_width:] / mu
        squares = (beyond * (space.gram([Z], Z) @ beyond)).sum(axis=0)
        if (squares[:n_wanted] <= rule.tol**2).all():
            if _has_many_ties(1 / mu[:n_wanted], step_width):
                return None
            basis.append(Z)
            return Ritz(1 / mu, basis.combine(np.vstack([C, beyond])), step)
    return None


def _has_many_ties(values: np.ndarray, count: int) -> bool:
    """Tell whether `count` of some ascending values lie far closer than evenly spaced ones."""
    highest = values[count - 1 :]
    spread = highest - values[: len(highest)]
    return bool((spread <= TIE_SHARE * highest * count / len(values)).any())


class _Basis:
    """Vectors, at most `capacity` of them.

    Each piece of rows is stored apart and transposed, so that its part in use is contiguous.
    """

    def __init__(self, space: Space, capacity: int, step_width: int) -> None:
        self._space = space
        self.size = 0
        pieces = space.backend.tasks.map_rows(lambda rows: rows, space.n, step_width)
        empty = space.backend.xp.empty
        self._pieces = [(rows, empty((capacity, rows.stop - rows.start))) for rows in pieces]

    def append(self, W: Array) -> None:
        """Add the columns of a block."""

        def store(piece: tuple[slice, Array]) -> None:
            rows, Q = piece
            Q[self.size : self.size + W.shape[1]] = W[rows].T

        self._space.backend.tasks.map(store, self._pieces)
        self.size += W.shape[1]

    def deflate(self, W: Array, first: int) -> np.ndarray:
        """Remove from a block what lies in the basis from vector `first` on, and return that."""
        backend = self._space.backend
        dot = backend.xp.dot
        used = [(rows, Q[first : self.size]) for rows, Q in self._pieces]
        S = sum(backend.tasks.map(lambda piece: dot(piece[1], W[piece[0]]), used))

        def subtract(piece: tuple[slice, Array]) -> None:
            rows, Q = piece
            W[rows] -= dot(Q.T, S)

        backend.tasks.map(subtract, used)
        return backend.to_host(S)

    def combine(self, C: np.ndarray) -> Array:
        """Return the basis times a host matrix."""
        backend = self._space.backend
        X = backend.blocks.empty(self._space.n, C.shape[1])
        C = backend.asarray(C)

        def fill(piece: tuple[slice, Array]) -> None:
            rows, Q = piece
            X[rows] = backend.xp.dot(Q[: self.size].T, C)

        backend.tasks.map(fill, self._pieces)
        return X
