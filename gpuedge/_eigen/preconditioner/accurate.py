"""An inverse that is worth more set-up, for Lanczos's many solves with one vector each."""

from __future__ import annotations

from gpuedge._backends.backend import Backend
from gpuedge._backends.structures import DiagonallyDominant
from gpuedge._backends.team import Team
from gpuedge._eigen.preconditioner import multilevel
from gpuedge._eigen.preconditioner.exact import Inverse, SuperLu
from gpuedge._eigen.preconditioner.multilevel import Multilevel

FACTORIZED_ENTRIES = 40_000
"""Up to here the fill of a whole factorisation is bearable on any graph, and a solve by levels
would spend its time in Python."""
DENSITY = 4.0
"""Twice the usual fill halves the steps of a solve. More adds as many levels as it saves steps."""
DENSE_ROWS = 1_024
"""The most that elimination may leave. Each solve reads the square of this twice."""


def accurate_inverse(backend: Backend, team: Team, A: DiagonallyDominant) -> Inverse:
    """Factorise a small matrix on the host exactly. Any other keeps more fill than usual."""
    if backend.device == "cpu" and team.size == 1 and A.off.nnz <= FACTORIZED_ENTRIES:
        return SuperLu(backend, A)
    densest = Multilevel(backend, team, A, DENSITY, DENSE_ROWS)
    # Fill can cut elimination short, and the rows that are left then get only their diagonal. On a
    # road network that is useless. Among hubs it does well, and less fill gets no further.
    inverse = densest
    density = DENSITY
    while not inverse.is_complete and density > multilevel.DENSITY:
        density /= 2
        inverse = Multilevel(backend, team, A, density)
    return inverse if inverse.is_complete else densest
