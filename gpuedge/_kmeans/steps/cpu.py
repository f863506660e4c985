"""Lloyd's steps by BLAS and one kernel. `KMeans` and `Runs` define the operations."""

from __future__ import annotations

import numpy as np

from gpuedge._backends.backend import Backend
from gpuedge._backends.structures import Array
from gpuedge._kmeans.steps import KMeans, Runs, kernels

NO_TOTALS = np.empty((0, 0))


class CpuKMeans(KMeans):
    """The rows are labelled piece by piece, on all threads."""

    def nearest(self, X: Array, centres: np.ndarray) -> Array:
        labels = np.empty(len(X), np.int32)
        scoring = _Scoring(centres, X.dtype)

        def label(piece: slice) -> None:
            scoring.assign(X[piece], labels[piece], NO_TOTALS)

        self.backend.tasks.map_rows(label, len(X), scoring.piece_width)
        return labels


class CpuRuns(Runs):
    """Sums are taken piece by piece, in an order that does not depend on the threads."""

    def _totals(self, batch: np.ndarray) -> np.ndarray:
        return np.array([_totals_of_run(self.backend, self._X, centres) for centres in batch])


def _totals_of_run(backend: Backend, X: Array, centres: np.ndarray) -> np.ndarray:
    scoring = _Scoring(centres, X.dtype)

    def totals_of(piece: slice) -> Array:
        rows = X[piece]
        totals = np.zeros((len(centres), X.shape[1] + 1))
        scoring.assign(rows, np.empty(len(rows), np.int32), totals)
        return totals

    return backend.tasks.sum_rows(totals_of, len(X), scoring.piece_width)


class _Scoring:
    """``‖x - c‖² = ‖x‖² - 2 x·c + ‖c‖²``, and the first term is the same for every centre."""

    def __init__(self, centres: np.ndarray, dtype: np.dtype) -> None:
        centres = np.ascontiguousarray(centres, dtype)
        self._minus_twice = -2 * centres
        self._bias = np.einsum("ij,ij->i", centres, centres)
        # The scores are mostly single precision, so a piece can hold twice as many.
        self.piece_width = len(centres) // 2

    def assign(self, rows: Array, labels: Array, totals: Array) -> None:
        scores = np.dot(self._minus_twice, rows.T)
        kernels.nearest(rows, scores, self._bias, np.empty(len(rows), rows.dtype), labels, totals)
