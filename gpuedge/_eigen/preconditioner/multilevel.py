"""A rough solver for a diagonally dominant matrix: thinned elimination and a coarse solve."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from gpuedge._backends.backend import Backend
from gpuedge._backends.structures import Array, BlockMap, DiagonallyDominant
from gpuedge._backends.team import ALONE, Team
from gpuedge._eigen.preconditioner.exact import DIAGONAL_BOOST
from gpuedge._eigen.preconditioner.factorization import FEW_ENTRIES, PartialFactorization, thinned

DENSITY = 2.0
"""Fill entries kept per neighbour of an eliminated row, so that the rounds do not grow denser."""


class Multilevel:
    """An approximate inverse of A: symmetric, positive definite and O(nnz) to apply.

    Parameters
    ----------
    backend : Backend
    team : Team
        A and the right-hand sides are sums over its processes. Each process gets the whole
        solution at its own rows.
    A : DiagonallyDominant of n rows
    density : float
        More keeps more fill.
    dense_rows : int
        What elimination leaves is solved densely up to this size, if that is above the back end's.
    crowded_density : float
        See `Policy`.

    Attributes
    ----------
    is_complete : bool
        Whether elimination got so far that the rest is solved densely.
    """

    def __init__(
        self,
        backend: Backend,
        team: Team,
        A: DiagonallyDominant,
        density: float = DENSITY,
        dense_rows: int = 0,
        crowded_density: float = math.inf,
    ) -> None:
        self._backend = backend
        target = backend.elimination.dense_rows
        self._factor = PartialFactorization(backend, team, A)
        self._factor.eliminate(target, thinned(density, crowded_density))
        self._factor.prepare_forward()
        coarse = self._factor.take_reduced()
        self.is_complete = team.size == 1 and coarse.n_rows <= max(dense_rows, target)
        if self.is_complete:
            self._solve_coarse = _dense_solver(backend, coarse)
        else:
            self._solve_coarse = _sparse_solver(backend, self._factor.team, coarse, A.off.nnz)

    def solve(self, B: Array, scale: Array | None = None) -> Array:
        """Overwrite B, (n, b), with about ``S A⁻¹ S B``, where S is ``diag(scale)`` or I."""
        blocks = self._backend.blocks

        def solve_in_place(X: Array) -> None:
            self._factor.backward(X, self._solve_coarse(self._factor.forward(X)))

        if self._factor.team.size == 1:
            blocks.map_columns(solve_in_place, B, scale)
        else:  # messages must be sent in one order, so the columns stay together
            solve_in_place(blocks.rescale(B, scale))
            blocks.rescale(B, scale)
        return B


def _sparse_solver(backend: Backend, team: Team, A: DiagonallyDominant, fine_nnz: int) -> BlockMap:
    """Choose how to solve what elimination has left, where that is large or shared."""
    # Among hubs nearly every vertex is shared, and gathering would undo the split of the graph.
    if team.size > 1 and team.sum(A.off.nnz) <= max(team.sum(fine_nnz) / team.size, FEW_ENTRIES):
        return _gathered_solver(backend, team, A)
    # What resists elimination is densely knit, and there the diagonal does well.
    diagonal = team.sum_shared(A.excess + backend.elimination.absolute_sums(A.off))
    return lambda B: team.sum_shared(B) / diagonal[:, None]


def _dense_solver(backend: Backend, A: DiagonallyDominant) -> BlockMap:
    diagonal = (A.excess + backend.elimination.absolute_sums(A.off)) * (1 + DIAGONAL_BOOST)
    dense = backend.products.multiply(A.off, diagonal, backend.xp.eye(A.n_rows))
    return backend.blocks.dense_solver(dense)


def _gathered_solver(backend: Backend, team: Team, A: DiagonallyDominant) -> BlockMap:
    """Give every process the team's whole coarse system, to go on with by itself."""
    xp = backend.xp
    # `place` takes the processes' rows, one after another, to the rows of the whole system.
    ids = team.concatenate(team.global_ids(xp.arange(A.n_rows)))
    distinct_ids, place = xp.unique(ids, return_inverse=True)
    n_whole = len(distinct_ids)
    bounds = np.cumsum([0, *team.all_gather(A.n_rows)]).tolist()
    own_place = place[bounds[team.rank] : bounds[team.rank + 1]]

    off, cancelled = backend.elimination.coalesce(
        team.concatenate(own_place[backend.indexing.entry_rows(A.off.indptr)]),
        team.concatenate(own_place[A.off.indices]),
        team.concatenate(A.off.data),
        n_whole,
    )
    excess = cancelled + backend.indexing.sum_by(place, team.concatenate(A.excess), n_whole)
    whole = Multilevel(backend, ALONE, DiagonallyDominant(off, excess))

    def solve(B: Array) -> Array:
        parts = team.concatenate(B)
        total = xp.zeros((n_whole, B.shape[1]))
        for start, stop in pairwise(bounds):  # within one process's part, no place repeats
            total[place[start:stop]] += parts[start:stop]
        return whole.solve(total)[own_place]

    return solve
