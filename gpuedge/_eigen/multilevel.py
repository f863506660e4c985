"""The preconditioner: thinned elimination, and a solve of whatever that leaves."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from gpuedge._backends.base import Backend
from gpuedge._backends.structures import Array, Dominant
from gpuedge._backends.team import ALONE, Team
from gpuedge._eigen.elimination import DENSITY, Elimination

DENSE_ROWS = 300
"""The coarsest level is solved densely once it is this small."""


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

        if self._team.size > 1:  # messages must be sent in one order, so columns stay together
            cycle(self._backend.rescale(X, scale))
            return self._backend.rescale(X, scale)
        self._backend.map_columns(cycle, X, scale)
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
