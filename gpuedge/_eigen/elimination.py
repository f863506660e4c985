"""A hierarchy of ever smaller systems, made by eliminating independent sets of rows.

Each level removes rows that are not adjacent, so both building it and solving with it are
parallel. On a road network the first levels take out dead ends and chains exactly. Later
levels thin the fill at random (after Kyng and Sachdeva, 2016) and give a preconditioner.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, partial
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from gpuedge._backends.base import Backend
from gpuedge._backends.structures import Array, Csr, Dominant, Sweep
from gpuedge._backends.team import ALONE, Team

DENSE_ROWS = 300
"""The coarsest level is solved densely once it is this small."""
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


class Multilevel:
    """An approximate inverse of A: symmetric, positive definite and O(nnz) to apply.

    Within a team, A and the right-hand side are sums over the processes, and each gets the
    whole solution at its own rows.
    """

    def __init__(self, backend: Backend, team: Team, A: Dominant, density: float = DENSITY) -> None:
        self._backend = backend
        self._levels = Elimination(backend, team, A, DENSE_ROWS, density=density)
        self._team, bottom = self._levels.team, self._levels.reduced
        del self._levels.reduced
        self._diagonal = bottom.excess + backend.absolute_sums(bottom.off)
        self._coarsest = self._by_diagonal
        if team.size > 1:
            # On a graph of hubs nearly every vertex is shared, and joining would undo the split.
            if team.sum(len(bottom.off.idx)) <= max(team.sum(len(A.off.idx)) / team.size, 10**5):
                self._join(bottom)
            self._team.share(self._diagonal)
        elif len(bottom.excess) <= DENSE_ROWS:
            self._invert(bottom)

    def solve(self, X: Array, scale: Array | None = None) -> Array:
        """Overwrite the block X with about ``S A⁻¹ S X``, where S is ``diag(scale)``."""

        def cycle(X: Array) -> None:
            self._levels.up(X, self._coarsest(self._levels.down(X)))

        # A team's messages must be sent in one order, so its columns stay together.
        backend = Backend if self._team.size > 1 else type(self._backend)
        backend.map_columns(self._backend, cycle, X, scale)
        return X

    def _by_diagonal(self, X: Array) -> Array:
        """What resists elimination is densely knit, and there the diagonal does well."""
        return self._team.share(X) / self._diagonal[:, None]

    def _invert(self, A: Dominant) -> None:
        host, backend = self._backend.to_host, self._backend
        dense = np.diag(host(self._diagonal) * (1 + 1e-12))
        dense[host(backend.owners(A.off.ptr)), host(A.off.idx)] = host(A.off.val)
        half = backend.asarray(np.linalg.inv(np.linalg.cholesky(dense)))
        self._coarsest = lambda X: half.T @ (half @ X)

    def _join(self, A: Dominant) -> None:
        """Give every process the team's whole coarse system, to solve for itself."""
        backend, team, xp = self._backend, self._team, self._backend.xp
        n, first = len(A.excess), team.before(len(A.excess))
        names, slots = xp.unique(team.join(team.names(xp.arange(n))), return_inverse=True)
        own = slots[first : first + n]
        entries = (own[backend.owners(A.off.ptr)], own[A.off.idx], A.off.val)
        rows, cols, values = (team.join(column) for column in entries)
        off, cancelled = backend.coalesce(rows, cols, values, len(names))
        excess = cancelled + backend.sum_by(slots, team.join(A.excess), len(names))
        whole = Multilevel(backend, ALONE, Dominant(off, excess))
        bounds = np.cumsum([0, *team.everyone(n)]).tolist()

        def solve(X: Array) -> Array:
            parts, total = team.join(X), xp.zeros((len(names), X.shape[1]))
            for lo, hi in pairwise(bounds):
                total[slots[lo:hi]] += parts[lo:hi]
            return whole.solve(total)[own]

        self._coarsest = solve
