"""An inverse that is worth more set-up, for Lanczos's many solves with one vector each."""

from __future__ import annotations

from typing import Protocol

from gpuedge._backends.backend import Backend
from gpuedge._backends.structures import Array, DiagonallyDominant
from gpuedge._backends.team import Team
from gpuedge._eigen.preconditioner.multilevel import DIAGONAL_BOOST, Multilevel

FACTORIZED_ENTRIES = 40_000
"""Up to here the fill of a whole factorisation is bearable on any graph, and a solve by levels
would spend its time in Python."""
DENSITY = 4.0
"""Twice the usual fill halves the steps of a solve. More adds as many levels as it saves steps."""
DENSE_ROWS = 1_024
"""The most that elimination may leave. Each solve reads the square of this twice."""


class Inverse(Protocol):
    """What `Multilevel` offers."""

    def solve(self, B: Array, scale: Array | None = None) -> Array:
        """Overwrite B, (n, b), with about ``S A⁻¹ S B``, where S is ``diag(scale)`` or I."""


def accurate_inverse(backend: Backend, team: Team, A: DiagonallyDominant) -> Inverse:
    """Factorise a small matrix on the host exactly. Any other keeps more fill than usual."""
    if backend.device == "cpu" and team.size == 1 and A.off.nnz <= FACTORIZED_ENTRIES:
        return _SuperLu(backend, A)
    denser = Multilevel(backend, team, A, DENSITY, DENSE_ROWS)
    if denser.is_complete:
        return denser
    # The fill has cut elimination short, and the rows that are left get only their diagonal. On a
    # road network that is useless. Among hubs it does well, and less fill gets no further.
    usual = Multilevel(backend, team, A)
    return usual if usual.is_complete else denser


class _SuperLu:
    def __init__(self, backend: Backend, A: DiagonallyDominant) -> None:
        self._rescale = backend.blocks.rescale
        diagonal = (A.excess + backend.elimination.absolute_sums(A.off)) * (1 + DIAGONAL_BOOST)
        whole = backend.elimination.with_diagonal(A.off, diagonal)
        # A is symmetric and dominant, so it needs no pivoting, and minimum degree suits it.
        self._factor = backend.library.linalg.splu(
            backend.library.csr_array(whole, A.n_rows).tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )

    def solve(self, B: Array, scale: Array | None = None) -> Array:
        B[:] = self._factor.solve(self._rescale(B, scale))
        return self._rescale(B, scale)
