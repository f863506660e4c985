"""Inverse iteration, for null vectors that Rayleigh-Ritz can improve no further.

An error e in a vector changes its Rayleigh quotient by only about e². Once that is lost in
rounding, Rayleigh-Ritz cannot tell better vectors from worse. That stalls it if the null space is
wider than the block, as its search directions are then rough null vectors too. Inverse iteration
chooses nothing: it only subtracts the error.
"""

from __future__ import annotations

from gpuedge._backends.structures import Array
from gpuedge._eigen.iterations.cg import conjugate_gradients
from gpuedge._eigen.iterations.ritz import Eigenproblem, Ritz, StoppingRule, allowed_residuals

MAX_STEPS = 8
GAIN_PER_STEP = 1e3
MAX_CG_STEPS = 100


def polish_null_vectors(
    problem: Eigenproblem, ritz: Ritz, rule: StoppingRule, shift: float
) -> Ritz:
    """Replace the first ``rule.k`` vectors X by ``X - (A + shift)⁻¹ A X``, until they converge.

    The preconditioner must be that of ``A + shift``. The vectors are overwritten.
    """
    space = problem.space
    X = space.backend.xp.ascontiguousarray(ritz.vectors[:, : rule.k])
    allowed = allowed_residuals(ritz.values[: rule.k], rule.k, rule.tol, problem.magnitude)

    def apply_shifted(P: Array) -> Array:
        product = problem.apply(P)
        return space.add(product, shift, P, out=product)

    n_steps = 0
    R = problem.apply(X)
    while n_steps < MAX_STEPS and ((residuals := space.norms(R)) > allowed).any():
        error = space.backend.xp.zeros_like(X)
        goal = residuals / GAIN_PER_STEP
        conjugate_gradients(
            space, apply_shifted, problem.precondition, error, R, goal, MAX_CG_STEPS
        )
        X = space.orthonormalize(space.add(X, -1.0, error, out=X))
        R = problem.apply(X)
        n_steps += 1
    ritz.vectors[:, : rule.k] = X
    return ritz._replace(n_iter=ritz.n_iter + n_steps)
