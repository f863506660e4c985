"""k-means on the GPU, by matrix products, with all restarts in each launch; and cuML's.

`KMeans` and `Runs` define the operations.
"""

from __future__ import annotations

import math
import sys
from typing import Any

import numpy as np

from gpuedge._backends.cuda.backend import CudaBackend
from gpuedge._backends.cuda.cuml_kmeans import CumlUnavailableError
from gpuedge._backends.cuda.installation import Installation
from gpuedge._backends.cuda.launcher import SMALL_BLOCK, Launching, c_type
from gpuedge._backends.structures import Array
from gpuedge._backends.team import ALONE, Team
from gpuedge._kmeans.steps import FARTHEST, Fit, KMeans, Runs

BATCH_ROWS = 2**20
"""Rows, over all its restarts, that one batch labels at once."""
PIECE_PRODUCTS = 2**26
"""Products of a row and a centre that are held at once."""
LEAST_STRIP_ROWS = 8
MOST_STRIPS = 2**14
"""A thread adds up a strip of rows. Long strips need fewer atomics, but many fill a GPU."""


def _row_squares(gpu: CudaBackend, X: Array) -> Array:
    """Return the squared length of each row, in their own precision."""
    squares = gpu.xp.empty(len(X), X.dtype)
    gpu.launch(f"row_squares<{c_type(X)}>", len(X), *X.shape, X, squares, block=SMALL_BLOCK)
    return squares


def _pieces(n: int, n_centres: int) -> list[slice]:
    step = max(PIECE_PRODUCTS // n_centres, 1)
    return [slice(first, first + step) for first in range(0, n, step)]


def _label(gpu: CudaBackend, X: Array, centres: Array, squares: Array, labels: Array) -> None:
    """Fill (R, n) `labels` for the (n, D) rows X, given (R, k, D) centres and their squares."""
    n_runs, k, width = centres.shape
    products = centres.reshape(-1, width).dot(X.T)
    arguments = (n_runs, k, len(X), products, squares, labels)
    gpu.launch(f"nearest_centres<{c_type(X)}>", labels.size, *arguments, block=SMALL_BLOCK)


class CudaRuns(Runs):
    """The centres stay on the GPU. Every run takes every step, as that costs no more launches."""

    def __init__(self, gpu: CudaBackend, X: Array, starts: np.ndarray, team: Team = ALONE) -> None:
        self._gpu = gpu
        super().__init__(gpu, X, starts, team)
        n_runs, k, width = starts.shape
        self._squares = _row_squares(gpu, self._centres.reshape(-1, width))
        self._sums = self.xp.zeros((n_runs, k, width + 1))

    def _sum_of_squares(self) -> float:
        return float(_row_squares(self._gpu, self._X).astype("float64").sum())

    def step(self, running: np.ndarray) -> None:
        gpu = self._gpu
        n_runs, k, width = self._centres.shape
        precision = c_type(self._X)
        for piece in _pieces(len(self._X), n_runs * k):
            X = self._X[piece]
            labels = self.xp.empty((n_runs, len(X)), "int32")
            _label(gpu, X, self._centres, self._squares, labels)
            strip_rows = max(len(X) // MOST_STRIPS, LEAST_STRIP_ROWS)
            n_threads = n_runs * math.ceil(len(X) / strip_rows) * (width + 1)
            arguments = (n_runs, k, *X.shape, strip_rows, X, labels, self._sums)
            gpu.launch(f"add_rows<{precision}>", n_threads, *arguments, block=SMALL_BLOCK)
        if self._team.size > 1:
            self._sums = gpu.asarray(self._team.sum(gpu.to_host(self._sums)))
        found = self.xp.empty((2, n_runs, k))
        moving = (n_runs * k, width, self._sums, self._centres, self._squares, found)
        gpu.launch(f"move_centres<{precision}>", n_runs * k, *moving, block=SMALL_BLOCK)
        self.counts, squares = gpu.to_host(found)
        self.inertia = self._total_squares - (self.counts * squares).sum(axis=1)


class CudaKMeans(Launching, KMeans):
    """k-means++ takes one launch for each centre, with the CPU's draws."""

    @property
    def prefers_library(self) -> bool:
        return sys.modules.get("cuml") is not None  # its import takes longer than a whole run

    def seed(self, X: Array, draws: np.ndarray) -> np.ndarray:
        xp = self.xp
        gpu = self.gpu
        n_runs, k, n_trials = draws.shape
        n = len(X)
        n_all = n_runs * n_trials
        n_chunks = math.isqrt(n)
        squares = _row_squares(gpu, X)
        distances = X.dot(-2 * X.T)
        distances += squares
        distances += squares[:, None]
        left = xp.full((2, n_all, n + n_chunks), FARTHEST)
        costs = xp.zeros((k, n_runs, n_trials))
        trials = xp.empty((k, n_runs, n_trials), "int32")
        by_step = gpu.asarray(draws.transpose(1, 0, 2))
        arguments = (n_all, n_trials, n, n_chunks, distances, by_step, left, costs, trials)
        kernel = f"seed_step<{c_type(X)}>"
        for step in range(k):
            gpu.launch(kernel, n_all * n_chunks, step, *arguments, block=SMALL_BLOCK)
        best = gpu.to_host(costs).argmin(axis=2, keepdims=True)
        rows = np.take_along_axis(gpu.to_host(trials), best, axis=2)[:, :, 0]
        return gpu.to_host(X.take(gpu.asarray(rows.T), axis=0))

    def nearest(self, X: Array, centres: np.ndarray) -> Array:
        on_device = self.gpu.asarray(centres, X.dtype)
        squares = _row_squares(self.gpu, on_device)
        labels = self.xp.empty(len(X), "int32")
        for piece in _pieces(len(X), len(centres)):
            _label(self.gpu, X[piece], on_device[None], squares, labels[piece])
        return labels

    def restarts_at_once(self, n: int, k: int) -> int:
        return max(BATCH_ROWS // n, 1)

    def load_library(self) -> None:
        self.gpu.cuml.start_import()

    def _fit(self, X: Array, init: np.ndarray | str, **parameters: Any) -> Fit | None:
        if self.gpu.cuml.has_failed:
            return None
        driver_free, _ = X.device.mem_info
        # cuML allocates through RMM, which cannot reach the blocks that idle in CuPy's pool.
        if driver_free < self.gpu.cuml.workspace_bytes(X, parameters["n_clusters"]):
            self.backend.trim()
        start = init if isinstance(init, str) else self.backend.asarray(init, X.dtype)
        instead = "so gpuedge's own k-means ran on the GPU"
        try:
            return Fit(*self.gpu.cuml.fit(X, start, **parameters))
        except CumlUnavailableError as error:
            advice = Installation.here(self.gpu.card).advice()
            notice = f"cuML is not usable ({error}), {instead}; {advice}"
        except Exception as error:  # whatever it is, it need not cost the eigenvectors
            cause, _, _ = str(error).partition("\n")  # the rest is a C++ stack trace
            notice = f"cuML's k-means failed ({type(error).__name__}: {cause}), {instead}"
        self.gpu.cuml.has_failed = True
        self.backend.notices.append(notice)
        return None
