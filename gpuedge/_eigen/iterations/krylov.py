"""A start for many eigenvectors at once, from a block Krylov space of the exact inverse.

A step of LOBPCG on b vectors takes about 34 n b² operations in dense products, and it needs seven
steps or more. Shift-invert block Lanczos (Grimes, Lewis and Simon, 1994) needs a basis of about 3 b
vectors, which takes 27 n b² in all. But its solves must be exact, and only a wide block repays
factorising for them. The Ritz pairs are taken from A itself, so LOBPCG can check and finish them.
"""

from __future__ import annotations

import numpy as np

from gpuedge._backends.structures import Array
from gpuedge._eigen.blocks import bordered
from gpuedge._eigen.iterations.ritz import (
    ROUNDING,
    Eigenproblem,
    Ritz,
    StoppingRule,
    allowed_residuals,
)
from gpuedge._progress import announce_step

LEAST_STEP_WIDTH = 16
STEP_SHARE = 8
"""Each step adds one vector for every eight wanted ones, and never fewer than 16."""
BASIS_SIZES = (2, 4.5)
"""The least and the most vectors in the basis, for each column of the start."""
COARSEST_TOL = 1e-2
"""The error that Lanczos leaves is smooth, so later steps mend it slowly. Digits come fast here."""
TIE_SHARE = 1 / 4
"""A step's worth of values count as tied if they spread this much less than evenly spaced ones."""


def krylov_start(problem: Eigenproblem, width: int, rule: StoppingRule, seed: int) -> Array | None:
    """Return `width` orthonormal vectors, of which the first ``rule.k`` have mostly converged.

    The problem's preconditioner must be the exact inverse of A plus a small shift.

    Returns
    -------
    array of shape (n, width), or None
        None where a Krylov space cannot be trusted: it holds no more copies of a repeated
        eigenvalue than one step has vectors.
    """
    space = problem.space
    step_width = max(LEAST_STEP_WIDTH, width // STEP_SHARE)
    least_size, most_size = (factor * width for factor in BASIS_SIZES)
    basis: list[Array] = []
    H = np.empty((0, 0))  # always basisᵀ A basis

    # The first solve magnifies the null vectors so much that little else is left of its block.
    W = space.orthonormalize(problem.precondition(space.random(step_width, seed)))
    while True:
        # By the three-term recurrence, the other blocks hold only rounding, which one pass removes.
        W = space.deflate(problem.precondition(W.copy()), basis[-2:])
        W = space.orthonormalize(W, basis)
        if W.shape[1] < step_width:
            return None
        basis.append(W)
        H = bordered(H, space.gram(basis, problem.apply(W)))
        announce_step(f"Lanczos on {space.n:,} rows: {len(H):,} vectors")
        if len(H) < least_size:
            continue
        values, C = space.eigh(H)
        # The highest of the wanted pairs are the last to converge.
        highest = slice(max(rule.k - step_width, 0), rule.k)
        ritz = Ritz(values[highest], space.combine(basis, C[:, highest]))
        if len(H) >= most_size or _has_converged(problem, ritz, min(rule.tol, COARSEST_TOL)):
            break

    wanted = values[: rule.k]
    spread = wanted[step_width - 1 :] - wanted[: 1 - step_width]
    even_spread = wanted[step_width - 1 :] * step_width / width
    if (spread <= TIE_SHARE * even_spread + ROUNDING * problem.magnitude).any():
        return None
    return space.combine(basis, C[:, :width])


def _has_converged(problem: Eigenproblem, ritz: Ritz, tol: float) -> bool:
    residuals = problem.space.norms(problem.residuals(ritz.vectors, ritz.values))
    allowed = allowed_residuals(ritz.values, len(ritz.values), tol, problem.magnitude)
    return bool((residuals <= allowed).all())
