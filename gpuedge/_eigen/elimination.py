"""A hierarchy of ever smaller systems, made by eliminating independent sets of rows.

Each level removes rows that are not adjacent, so both building it and solving with it are
parallel. On a road network the first levels take out dead ends and chains exactly. Later
levels thin the fill at random (after Kyng and Sachdeva, 2016) and give a preconditioner.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, partial
from typing import TypeAlias

import numpy as np

from gpuedge._backends.base import Backend
from gpuedge._backends.structures import Array, Csr, Dominant, Sweep
from gpuedge._backends.team import Team

DENSITY = 2.0
"""Fill entries kept per neighbour of an eliminated row, on average."""
EXACT_DEGREE = 12
"""The longest row that is eliminated with all its fill."""
THINNED_DEGREE = 256
"""The longest row that is eliminated at all."""
MAX_PASSES = 40
"""Building stops once it has read the first level's entries this many times over."""
MAX_LEVELS = 400

Level: TypeAlias = tuple[Array, Csr, Array]
"""The rows that were eliminated, their multipliers and their pivots."""


def _quick(backend: Backend, pace: Array, spared: int) -> Array:
    """Mark all rows but about the `spared` of lowest pace: stiffness over mass.

    Eliminating a row hides its own motion, which matters only if that is slow: a whole
    valley behind one road, or a component with no neighbours at all.
    """
    step = len(pace) // 2**14 + 1
    sample = backend.xp.sort(pace[::step])
    return pace > sample[min(spared // step, len(sample) // 4)]


def _spans(backend: Backend, A: Csr, rows: Sequence[Array]) -> list[tuple[int, int, int]]:
    bounds = np.cumsum([0, *map(len, rows)]).tolist()
    entries = np.diff(backend.to_host(A.ptr[backend.asarray(bounds)])).tolist()
    return list(zip(bounds, bounds[1:], entries, strict=False))


def _backward(backend: Backend, levels: list[Level]) -> Sweep:
    """Join the levels into one sweep, the last first, so that it reads its arrays in order."""
    join, (rows, parts, pivots) = backend.xp.concatenate, zip(*reversed(levels), strict=True)
    lower = Csr(
        backend.offsets(join([part.lengths for part in parts])),
        join([part.idx for part in parts]),
        join([part.val for part in parts]),
    )
    return Sweep(lower, 1 / join(pivots), join(rows), _spans(backend, lower, rows))


def _forward(backend: Backend, back: Sweep, kept: Array) -> Sweep:
    """Transpose the backward sweep. With the factor stored both ways, each sweep only gathers."""
    rows = [*(back.rows[lo:hi] for lo, hi, _ in reversed(back.levels)), kept]
    place = backend.xp.empty_like(order := backend.xp.concatenate(rows))
    place[order] = backend.xp.arange(len(order), dtype="int32")
    upper = backend.transpose(back.A, back.rows, place)
    return Sweep(upper, None, order, _spans(backend, upper, rows)[1:])


class Elimination:
    """A partial factorisation of A, which leaves `reduced` on about `target` rows, `kept`.

    If `exact`, it serves an eigenproblem. A's excess is then a small multiple of the mass,
    which each eliminated row passes on to its neighbours.
    """

    def __init__(
        self,
        backend: Backend,
        team: Team,
        A: Dominant,
        target: int,
        exact: bool = False,
        density: float = DENSITY,
    ) -> None:
        xp, n = backend.xp, len(A.excess)
        self.backend, self._size, self.kept = backend, n, xp.arange(n, dtype="int32")
        movable = xp.ones(n, "bool")
        movable[backend.asarray(team.shared())] = False
        target += len(team.shared())
        levels: list[Level] = []
        budget = MAX_PASSES * max(len(A.off.idx), 10**5)
        while len(self.kept) > target and budget > 0 and len(levels) < MAX_LEVELS:
            salt, lengths = 0x9E3779B1 * (len(levels) + 1) % 2**30, A.off.lengths
            # Rows far longer than average wait: they would cause most of the fill.
            limit = max(4, 1.25 * float((lengths[movable] if team.size > 1 else lengths).mean()))
            allowed = movable & (lengths <= min(limit, EXACT_DEGREE if exact else THINNED_DEGREE))
            if exact:
                allowed &= _quick(backend, backend.absolute_sums(A.off) / A.excess, target // 8)
            chosen = backend.independent_set(A.off, allowed, salt)
            rows = backend.where(chosen)
            if len(rows) <= (len(chosen) / 16 if exact else 0):
                break
            levels.append((self.kept[rows], *backend.multipliers(A, rows, self.kept)))
            rest = backend.where(~chosen)
            A = backend.schur(A, chosen, float("inf") if exact else density, salt)
            self.kept, movable = self.kept.take(rest), movable.take(rest)
            budget -= len(A.off.idx)
        self.reduced, self.team = A, team.among(self.kept)
        self._back = _backward(backend, levels) if levels else None
        del levels
        if self._back:
            self._transpose = partial(_forward, backend, self._back, self.kept)
            self._forward = backend.aside(self._transpose)

    def down(self, X: Array) -> Array:
        """Substitute forward, in place, and return the reduced system's right-hand side."""
        if self._back:
            self.backend.substitute(self._forward(), X)
        return X.take(self.kept, axis=0)

    def release(self) -> None:
        """Drop what only `down` needs. It is rebuilt if it is needed again."""
        if self._back:
            self._forward = cache(self._transpose)

    def up(self, X: Array, coarse: Array) -> Array:
        """Substitute back from the reduced system's solution, in place."""
        X[self.kept] = coarse
        if self._back:
            self.backend.substitute(self._back, X)
        return X

    def extend(self, coarse: Array) -> Array:
        """Return the block that is `coarse` on the kept rows, and least in energy elsewhere."""
        X = self.backend.block(self._size, coarse.shape[1])
        self.backend.map_rows(lambda r: X[r].fill(0), *X.shape)
        return self.up(X, coarse)
