"""Elimination on the GPU, in a hash table: no scan, no renumbering, and no transposed factor.

``kernels.cu`` describes the table. A round takes nine launches, and waits for the device once.
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from gpuedge._backends.cuda.backend import CudaBackend
from gpuedge._backends.cuda.launcher import SMALL_BLOCK, c_type
from gpuedge._backends.structures import Array, Csr, DiagonallyDominant
from gpuedge._eigen.preconditioner.rounds import (
    MAX_ROUNDS,
    SAMPLE_ROWS,
    Candidates,
    Factor,
    Remainder,
    Rounds,
    Sample,
)

SLOTS_PER_PAIR = 1.5
"""A third of the table or more stays empty, so that searches are short."""
ENLISTING_THREADS = 2**17
"""Each adds its totals to the same few counters, so there are no more than a GPU runs at once."""
N_MARKS = 4
N_CONTESTS = 3


class _Level(NamedTuple):
    """One round's part of the factor, as the kernels take it. Rows keep their first numbers."""

    rows: Array
    indptr: Array
    indices: Array
    multipliers: Array
    pivots: Array


class _Choice(NamedTuple):
    """The rows that are to go in this round."""

    n_rows: int
    nnz: int
    most_fill: int
    """Pairs, not entries."""
    n_samples: int
    seed: int


class HashedRounds(Rounds):
    """Fill is thinned by joining each neighbour to a few samples of the heavier ones."""

    def __init__(self, backend: CudaBackend, A: DiagonallyDominant, shared: np.ndarray) -> None:
        super().__init__(backend, A, shared)
        xp = self.xp
        n = A.n_rows
        self._gpu = backend
        self._launch = partial(backend.launch, block=SMALL_BLOCK)
        self._shared = backend.asarray(shared)
        self._excess = A.excess.copy()
        self._degree = A.off.lengths.astype("int32")
        self._stiffness = backend.elimination.absolute_sums(A.off)
        self._marks = xp.empty((n, N_MARKS), "int32")
        self._counts = xp.zeros((MAX_ROUNDS, 3), "uint64")  # one memset serves all rounds
        self._table = xp.zeros((self.nnz + 1, 2), "uint64")
        self._launch("load_table", self.nnz, n, self.nnz, *A.off, *self._slots, self._excess)
        self._levels: list[_Level] = []
        self._measure(self.nnz)

    @property
    def _slots(self) -> tuple[Array, int]:
        return self._table, len(self._table)

    @property
    def mean_length(self) -> float:
        return self._mean_length

    def _measure(self, nnz: int) -> None:
        n_shared = len(self._shared)
        at_shared = int(self._degree.take(self._shared).sum()) if n_shared else 0
        self.nnz = nnz
        self._mean_length = (nnz - at_shared) / max(self.n_rows - n_shared, 1)

    def stiffness_over_excess(self) -> Sample:
        n = len(self._excess)
        step = n // SAMPLE_ROWS + 1
        sample = self.xp.empty(math.ceil(n / step), "float32")
        by_row = (self._degree, self._stiffness, self._excess)
        self._launch("sample_stiffness", len(sample), len(sample), step, *by_row, sample)
        values = self.backend.to_host(sample)
        return Sample(values[values >= 0], step)

    def choose(self, candidates: Candidates, density: float, seed: int) -> int:
        n = len(self._excess)
        slowest = -1.0 if candidates.slowest is None else candidates.slowest
        by_row = (self._degree, self._stiffness, self._excess)
        self._launch("nominate", n, n, *by_row, candidates.longest, slowest, seed, self._marks)
        if len(self._shared):
            self._marks[self._shared, 0] = -1
        for stage in range(1, N_CONTESTS + 1):
            self._launch("contest", len(self._table), *self._slots, stage, self._marks)

        # A sample joins two neighbours, and so makes an entry for each.
        n_samples = math.ceil(min(density / 2, candidates.longest))
        counts = self._counts[len(self._levels)]
        n_threads = min(n, ENLISTING_THREADS)
        self._launch("enlist", n_threads, n, self._degree, n_samples, self._marks, counts)
        packed, nnz_left, most_fill = self.backend.to_host(counts).tolist()
        n_rows, nnz = divmod(packed, 2**32)
        self._choice = _Choice(n_rows, nnz, most_fill, n_samples, seed)
        self._measure(nnz_left)
        return n_rows

    def eliminate(self) -> None:
        xp = self.xp
        n = len(self._excess)
        n_rows, nnz, most_fill, n_samples, seed = self._choice
        level = _Level(
            rows=xp.empty(n_rows, "int32"),
            indptr=xp.empty(n_rows + 1, "int64"),
            indices=xp.empty(nnz, "int32"),
            multipliers=xp.empty(nnz),
            pivots=xp.empty(n_rows),
        )
        most_pairs = self.nnz // 2 - nnz + most_fill
        old = self._slots
        self._table = xp.zeros((int(SLOTS_PER_PAIR * most_pairs) + 1, 2), "uint64")
        by_row = (self._marks, self._degree, self._excess)
        entries = (level.indices, level.multipliers)
        self._launch("split_table", old[1], *old, *self._slots, *by_row, *entries)
        del old
        self._launch("finish_rows", n, n, *by_row, *level)
        changed = (*self._slots, self._degree, self._stiffness, self._excess)
        self._launch("add_fill", nnz, n_rows, nnz, *level, n_samples, seed, *changed)
        self._levels.append(level)
        self.n_rows -= n_rows

    def finish(self) -> Remainder:
        xp = self.xp
        indexing = self.backend.indexing
        is_kept = self._degree >= 0
        kept = indexing.where(is_kept)
        indptr = indexing.offsets(self._degree.take(kept))
        nnz = int(indptr[-1])
        off = Csr(indptr, xp.empty(nnz, "int32"), xp.empty(nnz))
        number = indexing.renumber(is_kept)
        n_placed = xp.zeros(len(kept), "int32")
        self._launch("unload_table", len(self._table), *self._slots, number, n_placed, *off)
        reduced = DiagonallyDominant(off, self._excess.take(kept))
        return Remainder(kept, reduced, _Levels(self._gpu, self._levels, self._excess, kept))


class _Levels(Factor):
    """One launch for each level. `excess` is each row's at the time that it was eliminated."""

    def __init__(self, gpu: CudaBackend, levels: list[_Level], excess: Array, kept: Array) -> None:
        self._gpu = gpu
        self._levels = levels
        self._excess = excess
        self._kept = kept

    def _sweep(self, mode: str, levels: list[_Level], X: Array) -> None:
        kernel = f"sweep<{mode}, {c_type(X)}>"
        width = X.shape[1]
        for level in levels:
            n_rows = len(level.rows)
            self._gpu.launch(kernel, n_rows * width, n_rows, *level, width, X, block=SMALL_BLOCK)

    def forward(self, B: Array) -> None:
        self._sweep("FORWARD", self._levels, B)

    def backward(self, B: Array) -> None:
        self._sweep("BACKWARD", self._levels[::-1], B)

    def extend(self, on_kept: Array) -> Array:
        X = self._gpu.blocks.empty(len(self._excess), on_kept.shape[1], on_kept.dtype)
        X[self._kept] = on_kept
        self._sweep("EXTEND", self._levels[::-1], X)
        return X

    def lost_shares(self) -> Array:
        lost = self._excess.copy()
        lost[self._kept] = 0.0
        self.backward(lost.reshape(-1, 1))
        return lost
