"""Lloyd's steps by BLAS and one kernel. `KMeans` defines the operations."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gpuedge._backends.cpu.tasks import Threaded
from gpuedge._backends.structures import Array
from gpuedge._kmeans.steps import Assignment, Centres, KMeans, kernels


class CpuKMeans(Threaded, KMeans):
    """Sums are taken piece by piece, in an order that does not depend on the threads."""

    def assign(self, X: Array, centres: np.ndarray) -> Assignment:
        k, d = centres.shape
        centres = np.ascontiguousarray(centres, X.dtype)
        # ‖x - c‖² = ‖x‖² - 2 x·c + ‖c‖², and the first term is the same for every centre.
        minus_twice = -2 * centres
        bias = np.einsum("ij,ij->i", centres, centres)
        labels = np.empty(len(X), np.int32)

        def totals_of(piece: slice) -> Array:
            """Return each cluster's sums and count, and in the last corner the objective."""
            rows = X[piece]
            totals = np.zeros((k + 1, d + 1))
            scores = np.dot(minus_twice, rows.T)
            least = np.empty(len(rows), X.dtype)
            least_total = kernels.nearest(rows, scores, bias, least, labels[piece], totals)
            totals[k, d] = least_total + float(np.vdot(rows, rows))
            return totals

        # The scores are mostly single precision, so a piece can hold twice as many.
        totals = self.threads.sum_rows(totals_of, len(X), k // 2)
        return Assignment(labels, totals[:k, :d], totals[:k, d], float(totals[k, d]))

    def centre_update(self, X: Array, k: int) -> Callable[[np.ndarray], Centres]:
        def update(batch: np.ndarray) -> Centres:
            return Centres.after(batch, [self.assign(X, centres) for centres in batch])

        return update
