"""A partial LDLᵀ factorisation, made by eliminating independent sets of rows.

Each round removes rows of which no two are adjacent, so both building the factor and solving with
it are parallel. On a road network the first rounds take out dead ends and chains. The fill can be
kept whole, or thinned at random (after Kyng and Sachdeva, 2016), which gives a preconditioner.
See "Elimination" in ``docs/derivations.md``.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gpuedge._backends.backend import Backend
from gpuedge._backends.hashing import seed_of_try
from gpuedge._backends.structures import Array, DiagonallyDominant
from gpuedge._backends.team import Team
from gpuedge._eigen.preconditioner.rounds import MAX_ROUNDS, Candidates, Rounds, Sample

LONG_ROW_FACTOR = 1.25
"""Rows this much longer than the mean wait for a later round: they would cause most of the fill."""
SHORT_ROW = 4
"""A row of up to this many entries never waits: its fill is little more than it removes."""
CROWDED_ROW = 30
"""Thinned elimination of a flat graph stays below this mean length."""
MAX_PASSES = 40
"""Building stops once it has read the matrix's entries this many times over."""
FEW_ENTRIES = 10**5
"""For that, a smaller matrix counts as this large, since its passes cost next to nothing."""

SLOW_SHARE = 8
"""When slow rows are spared, they make up one in this many of the rows that are to be left."""
MOST_SLOW_SHARE = 4
"""But never more than one in this many of the rows of a round."""


class Policy(NamedTuple):
    """Which rows are eliminated, and what becomes of their fill."""

    density: float
    """Fill entries kept per neighbour of an eliminated row, on average. Infinity keeps all."""
    longest_row: int
    least_share: float
    """Stop at a round that would remove no more than this share of the rows."""
    spare_slow_rows: bool
    """For an eigenproblem, where the excess is a multiple of the mass: see `_slowest`."""
    crowded_density: float = math.inf
    """At most this many are kept while the rows average over `CROWDED_ROW` entries."""


EXACT = Policy(math.inf, longest_row=12, least_share=1 / 8, spare_slow_rows=True)
"""Shrinks an eigenproblem. A row of d entries leaves d² of fill, so only short ones go."""


def thinned(density: float, crowded_density: float = math.inf) -> Policy:
    """Return the policy of a preconditioner. Rows of over 256 entries are too costly to pair up."""
    return Policy(
        density, 256, least_share=0.0, spare_slow_rows=False, crowded_density=crowded_density
    )


class PartialFactorization:
    """A with most of its rows eliminated, once `eliminate` has been called.

    To solve ``A X = B``: `forward` gives the right-hand side of the reduced system, the caller
    solves that, and `backward` fills in the other rows.

    Parameters
    ----------
    backend : Backend
    team : Team
        Rows that other processes share are never eliminated.
    A : DiagonallyDominant of n rows

    Attributes
    ----------
    kept : array of shape (n_kept,)
        The rows that are left, ascending.
    team : Team
        For arrays over those rows.
    """

    def __init__(self, backend: Backend, team: Team, A: DiagonallyDominant) -> None:
        self.backend = backend
        self.team = team
        self._reduced = A

    def eliminate(self, target: int, policy: Policy) -> None:
        """Stop once about `target` rows are left, besides the shared ones.

        If the caller has let go of A by now, the first round frees it.
        """
        shared = self.team.shared_vertices()
        rounds = Rounds.on(self.backend, self.take_reduced(), shared)
        target += len(shared)
        entries_to_read = MAX_PASSES * max(rounds.nnz, FEW_ENTRIES)
        for number in range(1, MAX_ROUNDS + 1):
            if rounds.n_rows <= target or entries_to_read <= 0:
                break
            longest = min(max(SHORT_ROW, LONG_ROW_FACTOR * rounds.mean_length), policy.longest_row)
            slowest = None
            if policy.spare_slow_rows:
                slowest = _slowest(rounds.stiffness_over_excess(), target // SLOW_SHARE)
            is_crowded = rounds.nnz > CROWDED_ROW * rounds.n_rows
            density = min(policy.density, policy.crowded_density if is_crowded else math.inf)
            candidates = Candidates(int(longest), slowest)
            n_chosen = rounds.choose(candidates, density, seed_of_try(0, number))
            if n_chosen <= policy.least_share * rounds.n_rows:
                break
            rounds.eliminate()
            entries_to_read -= rounds.nnz
        self.kept, self._reduced, self._factor = rounds.finish()
        self.team = self.team.restricted_to(self.kept)

    def take_reduced(self) -> DiagonallyDominant:
        """Hand over the Schur complement on the kept rows, and forget it, so it can be freed."""
        reduced = self._reduced
        del self._reduced
        return reduced

    def forward(self, B: Array) -> Array:
        """Substitute forward in an (n, b) block, in place, and return a copy of its kept rows."""
        self._factor.forward(B)
        return B.take(self.kept, axis=0)

    def backward(self, B: Array, on_kept: Array) -> Array:
        """Overwrite the block that `forward` left with the solution, given that `on_kept` rows."""
        B[self.kept] = on_kept
        self._factor.backward(B)
        return B

    def extend(self, on_kept: Array) -> Array:
        """Return the (n, b) block with these values on the kept rows, and least ``xᵀ A x``.

        It has their precision, which may be single.
        """
        return self._factor.extend(on_kept)

    def lost_shares(self) -> Array:
        """Return ``1 - extend(ones)``, (n,), for a Laplacian. It may be in single precision."""
        return self._factor.lost_shares()

    def prepare_forward(self) -> None:
        """Begin to build any copy of the factor that only `forward` reads, on a spare thread."""
        self._factor.prepare_forward()

    def release_forward(self) -> None:
        """Free that copy. It is built whenever it is needed."""
        self._factor.release_forward()


def _slowest(stiffness_over_mass: Sample, n_slow: int) -> float:
    """Return the stiffness over mass that about `n_slow` rows do not exceed.

    That quotient is the eigenvalue of a row that vibrates alone. Eliminating the row hides that
    mode, which matters only if it is among the lowest: a whole valley behind one road, say, or a
    component that has shrunk to one row.
    """
    values, step = stiffness_over_mass
    if not len(values):
        return 0.0
    rank = min(n_slow // step, len(values) // MOST_SLOW_SHARE)
    return float(np.partition(values, rank)[rank])
