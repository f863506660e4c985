"""Elimination on the CPU: each round makes the next matrix as CSR, by `Elimination`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from gpuedge._backends.backend import Backend
from gpuedge._backends.structures import Array, Csr, DiagonallyDominant, Level, Sweep
from gpuedge._eigen.preconditioner.rounds import (
    SAMPLE_ROWS,
    Candidates,
    Factor,
    Remainder,
    Rounds,
    Sample,
)


class _Round(NamedTuple):
    rows: Array
    """Those that were eliminated, by their numbers in the first matrix."""
    multipliers: Csr
    pivots: Array


class CsrRounds(Rounds):
    """The rows that are left are numbered anew in each round."""

    def __init__(self, backend: Backend, A: DiagonallyDominant, shared: np.ndarray) -> None:
        super().__init__(backend, A, shared)
        self._A = A
        self._n_first = A.n_rows
        self._kept = np.arange(A.n_rows, dtype="int32")
        self._first_shared = shared
        self._shared = shared
        self._stiffness_over_excess: Array = None
        self._rounds: list[_Round] = []

    @property
    def mean_length(self) -> float:
        indptr = self._A.off.indptr
        at_shared = int((indptr[self._shared + 1] - indptr[self._shared]).sum())
        return (self.nnz - at_shared) / (self.n_rows - len(self._shared))

    def stiffness_over_excess(self) -> Sample:
        A = self._A
        self._stiffness_over_excess = self.backend.elimination.absolute_sums(A.off) / A.excess
        step = A.n_rows // SAMPLE_ROWS + 1
        return Sample(self._stiffness_over_excess[::step], step)

    def choose(self, candidates: Candidates, density: float, seed: int) -> int:
        allowed = self._A.off.lengths <= candidates.longest
        allowed[self._shared] = False
        if candidates.slowest is not None:
            allowed &= self._stiffness_over_excess > candidates.slowest
            self._stiffness_over_excess = None
        self._chosen = self.backend.elimination.independent_set(self._A.off, allowed, seed)
        self._rows = self.backend.indexing.where(self._chosen)
        self._density = density
        self._seed = seed
        return len(self._rows)

    def eliminate(self) -> None:
        elimination = self.backend.elimination
        multipliers, pivots = elimination.multipliers(self._A, self._rows, self._kept)
        self._rounds.append(_Round(self._kept.take(self._rows), multipliers, pivots))
        self._A = elimination.schur(self._A, self._chosen, self._density, self._seed)
        self._kept = self._kept.take(self.backend.indexing.where(~self._chosen))
        self._shared = np.searchsorted(self._kept, self._first_shared)
        self.n_rows = self._A.n_rows
        self.nnz = self._A.off.nnz

    def finish(self) -> Remainder:
        backward = _backward_sweep(self.backend, self._rounds)
        factor = _Sweeps(self.backend, backward, self._kept, self._n_first)
        return Remainder(self._kept, self._A, factor)


class _Sweeps(Factor):
    """The factor is stored both ways, so that each sweep only gathers."""

    def __init__(self, backend: Backend, backward: Sweep, kept: Array, n_rows: int) -> None:
        self._backend = backend
        self._backward = backward
        self._kept = kept
        self._n_rows = n_rows
        self._forward: Callable[[], Sweep]
        self.release_forward()

    def forward(self, B: Array) -> None:
        self._backend.products.substitute(self._forward(), B)

    def backward(self, B: Array) -> None:
        self._backend.products.substitute(self._backward, B)

    def extend(self, on_kept: Array) -> Array:
        X = self._backend.blocks.empty(self._n_rows, on_kept.shape[1], on_kept.dtype)
        self._backend.tasks.map_rows(lambda rows: X[rows].fill(0), *X.shape)
        X[self._kept] = on_kept
        self._backend.products.substitute(self._backward._replace(scale=None), X)
        return X

    def lost_shares(self) -> Array:
        X = np.zeros((self._n_rows, 1), "float32")
        X[self._backward.rows, 0] = 1 - self._backend.elimination.absolute_sums(self._backward.A)
        self._backend.products.substitute(self._backward._replace(scale=None), X)
        return X.ravel()

    def prepare_forward(self) -> None:
        self._forward = self._backend.tasks.submit(self._forward)

    def release_forward(self) -> None:
        self._forward = cache(partial(_forward_sweep, self._backend, self._backward, self._kept))


def _backward_sweep(backend: Backend, rounds: list[_Round]) -> Sweep:
    """Join the rounds into one sweep, the last first."""
    if not rounds:
        no_rows = np.empty(0, "int32")
        return Sweep(Csr(np.zeros(1, "int64"), no_rows, np.empty(0)), None, no_rows, [])
    rows, multipliers, pivots = zip(*reversed(rounds), strict=True)
    factor = backend.indexing.stack(multipliers)
    return Sweep(factor, 1 / np.concatenate(pivots), np.concatenate(rows), _levels(factor, rows))


def _forward_sweep(backend: Backend, backward: Sweep, kept: Array) -> Sweep:
    """Transpose the backward sweep."""
    by_round = [backward.rows[level.start : level.stop] for level in reversed(backward.levels)]
    rows = np.concatenate([*by_round, kept])
    place = np.empty_like(rows)
    place[rows] = np.arange(len(rows), dtype="int32")
    factor = backend.elimination.transpose(backward.A, backward.rows, place)
    levels = _levels(factor, [*by_round, kept])
    return Sweep(factor, None, rows, levels[1:])  # the first round depends on no other


def _levels(factor: Csr, rows_by_level: Sequence[Array]) -> list[Level]:
    bounds = np.cumsum([0, *map(len, rows_by_level)]).tolist()
    entries = np.diff(factor.indptr[bounds]).tolist()
    return list(map(Level, bounds[:-1], bounds[1:], entries))
