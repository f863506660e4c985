"""A partial LDLᵀ factorisation, made by eliminating independent sets of rows.

Each round removes rows of which no two are adjacent, so both building the factor and solving with
it are parallel. On a road network the first rounds take out dead ends and chains. The fill can be
kept whole, or thinned at random (after Kyng and Sachdeva, 2016), which gives a preconditioner.
See "Elimination" in ``docs/derivations.md``.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from gpuedge._backends.backend import Backend
from gpuedge._backends.hashing import seed_of_try
from gpuedge._backends.structures import Array, Csr, DiagonallyDominant, Level, Sweep
from gpuedge._backends.team import Team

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
MAX_ROUNDS = 400
"""Each round becomes a level of every solve, even if it eliminates only a few rows."""

SLOW_SHARE = 8
"""When slow rows are spared, they make up one in this many of the rows that are to be left."""
MOST_SLOW_SHARE = 4
"""But never more than one in this many of the rows of a round."""
SAMPLE_ROWS = 2**14
"""Rows that are sorted to find the threshold for that."""


class Policy(NamedTuple):
    """Which rows are eliminated, and what becomes of their fill."""

    density: float
    """Fill entries kept per neighbour of an eliminated row, on average. Infinity keeps all."""
    longest_row: int
    least_share: float
    """Stop at a round that would remove no more than this share of the rows."""
    spare_slow_rows: bool
    """For an eigenproblem, where the excess is a multiple of the mass: see `_is_fast`."""
    crowded_density: float = math.inf
    """At most this many are kept while the rows average over `CROWDED_ROW` entries."""


EXACT = Policy(math.inf, longest_row=12, least_share=1 / 8, spare_slow_rows=True)
"""Shrinks an eigenproblem. A row of d entries leaves d² of fill, so only short ones go."""


def thinned(density: float, crowded_density: float = math.inf) -> Policy:
    """Return the policy of a preconditioner. Rows of over 256 entries are too costly to pair up."""
    return Policy(
        density, 256, least_share=0.0, spare_slow_rows=False, crowded_density=crowded_density
    )


class _Round(NamedTuple):
    rows: Array
    """Those that were eliminated, by their numbers in the first matrix."""
    multipliers: Csr
    pivots: Array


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
        self.kept = backend.xp.arange(A.n_rows, dtype="int32")
        self._n_rows = A.n_rows
        self._reduced = A
        self._forward: Callable[[], Sweep]

    def eliminate(self, target: int, policy: Policy) -> None:
        """Stop once about `target` rows are left, besides the shared ones.

        If the caller has let go of A by now, the first round frees it.
        """
        backend = self.backend
        indexing = backend.indexing
        team = self.team
        A = self.take_reduced()
        target += len(team.shared_vertices())

        rounds: list[_Round] = []
        entries_to_read = MAX_PASSES * max(A.off.nnz, FEW_ENTRIES)
        while A.n_rows > target and entries_to_read > 0 and len(rounds) < MAX_ROUNDS:
            allowed = _is_short(backend, team, A, policy)
            if policy.spare_slow_rows:
                allowed &= _is_fast(backend, A, target // SLOW_SHARE)
            seed = seed_of_try(0, len(rounds) + 1)
            chosen = backend.elimination.independent_set(A.off, allowed, seed)
            rows = indexing.where(chosen)
            if len(rows) <= policy.least_share * A.n_rows:
                break
            multipliers, pivots = backend.elimination.multipliers(A, rows, self.kept)
            rounds.append(_Round(self.kept.take(rows), multipliers, pivots))
            is_crowded = A.off.nnz > CROWDED_ROW * A.n_rows
            density = min(policy.density, policy.crowded_density if is_crowded else math.inf)
            A = backend.elimination.schur(A, chosen, density, seed)
            remaining = indexing.where(~chosen)
            self.kept = self.kept.take(remaining)
            team = team.restricted_to(remaining)
            entries_to_read -= A.off.nnz

        self._reduced = A
        self.team = team
        self._backward = _backward_sweep(backend, rounds) if rounds else None
        self.release_forward()

    def take_reduced(self) -> DiagonallyDominant:
        """Hand over the Schur complement on the kept rows, and forget it, so it can be freed."""
        reduced = self._reduced
        del self._reduced
        return reduced

    def forward(self, B: Array) -> Array:
        """Substitute forward in an (n, b) block, in place, and return a copy of its kept rows."""
        if self._backward:
            self.backend.products.substitute(self._forward(), B)
        return B.take(self.kept, axis=0)

    def backward(self, B: Array, on_kept: Array) -> Array:
        """Overwrite the block that `forward` left with the solution, given that `on_kept` rows."""
        B[self.kept] = on_kept
        if self._backward:
            self.backend.products.substitute(self._backward, B)
        return B

    def extend(self, on_kept: Array) -> Array:
        """Return the (n, b) block with these values on the kept rows, and least ``xᵀ A x``.

        It has their precision, which may be single.
        """
        X = self.backend.blocks.empty(self._n_rows, on_kept.shape[1], on_kept.dtype)
        self.backend.tasks.map_rows(lambda rows: X[rows].fill(0), *X.shape)
        X[self.kept] = on_kept
        if self._backward:
            self.backend.products.substitute(self._backward._replace(scale=None), X)
        return X

    def lost_shares(self) -> Array:
        """Return ``1 - extend(ones)``, (n,), for a Laplacian. It is in single precision.

        Each eliminated row loses the share of its pivot that is excess, and inherits the losses of
        its neighbours.
        """
        X = self.backend.xp.zeros((self._n_rows, 1), "float32")
        if self._backward:
            X[self._backward.rows, 0] = 1 - self.backend.elimination.absolute_sums(self._backward.A)
            self.backend.products.substitute(self._backward._replace(scale=None), X)
        return X.ravel()

    def prepare_forward(self) -> None:
        """Begin to build the copy of the factor that only `forward` reads, on a spare thread."""
        if self._backward:
            self._forward = self.backend.tasks.submit(self._forward)

    def release_forward(self) -> None:
        """Free that copy. It is built whenever it is needed."""
        if self._backward:
            self._forward = cache(partial(_forward_sweep, self.backend, self._backward, self.kept))


def _is_short(backend: Backend, team: Team, A: DiagonallyDominant, policy: Policy) -> Array:
    """Mark the rows that are short enough to go in this round, and that no other process has."""
    lengths = A.off.lengths
    shared = team.shared_vertices()
    n_private_entries = A.off.nnz
    if len(shared):
        on_device = backend.asarray(shared)
        n_private_entries -= int(lengths[on_device].sum())
        lengths[on_device] = policy.longest_row + 1
    mean_length = n_private_entries / (A.n_rows - len(shared))
    return lengths <= int(min(max(SHORT_ROW, LONG_ROW_FACTOR * mean_length), policy.longest_row))


def _is_fast(backend: Backend, A: DiagonallyDominant, n_slow: int) -> Array:
    """Mark all rows but about the `n_slow` of least stiffness over mass.

    That quotient is the eigenvalue of a row that vibrates alone. Eliminating the row hides that
    mode, which matters only if it is among the lowest: a whole valley behind one road, say, or a
    component that has shrunk to one row.
    """
    stiffness_over_mass = backend.elimination.absolute_sums(A.off) / A.excess
    step = A.n_rows // SAMPLE_ROWS + 1
    sample = backend.xp.sort(stiffness_over_mass[::step])
    return stiffness_over_mass > sample[min(n_slow // step, len(sample) // MOST_SLOW_SHARE)]


def _backward_sweep(backend: Backend, rounds: list[_Round]) -> Sweep:
    """Join the rounds into one sweep, the last first: ``x_v = b_v / pivot + multipliers @ x``."""
    concatenate = backend.xp.concatenate
    rows, multipliers, pivots = zip(*reversed(rounds), strict=True)
    factor = backend.indexing.stack(multipliers)
    return Sweep(factor, 1 / concatenate(pivots), concatenate(rows), _levels(backend, factor, rows))


def _forward_sweep(backend: Backend, backward: Sweep, kept: Array) -> Sweep:
    """Transpose the backward sweep. With the factor stored both ways, each sweep only gathers."""
    xp = backend.xp
    by_round = [backward.rows[level.start : level.stop] for level in reversed(backward.levels)]
    rows = xp.concatenate([*by_round, kept])
    place = xp.empty_like(rows)
    place[rows] = xp.arange(len(rows), dtype="int32")
    factor = backend.elimination.transpose(backward.A, backward.rows, place)
    levels = _levels(backend, factor, [*by_round, kept])
    return Sweep(factor, None, rows, levels[1:])  # the first round depends on no other


def _levels(backend: Backend, factor: Csr, rows_by_level: Sequence[Array]) -> list[Level]:
    bounds = np.cumsum([0, *map(len, rows_by_level)]).tolist()
    offsets = factor.indptr.take(backend.asarray(np.array(bounds, "int32")))
    entries = np.diff(backend.to_host(offsets)).tolist()
    return list(map(Level, bounds[:-1], bounds[1:], entries))
