"""k-means steps and label counts on the CPU."""

from __future__ import annotations

import numpy as np

from gpuedge._backends.cpu.launching import NO_ROWS, Launching, flat
from gpuedge._backends.kernels import labelling
from gpuedge._backends.label_ops import MAX_LLOYD
from gpuedge._backends.structures import Array, Assignment, Incidence, Market, Units


class Labels(Launching):
    """Kernels in place of `LabelOps`'s tables of temporaries."""

    def assign(self, X: Array, centres: Array, price: Array | None = None) -> Assignment:
        centres = np.ascontiguousarray(centres, X.dtype)
        bias = (np.einsum("ij,ij->i", centres, centres) + (0 if price is None else price)).astype(
            X.dtype
        )
        labels, minus_twice = np.empty(len(X), np.int32), -2 * centres

        def piece(r: slice) -> Array:
            rows, totals = X[r], np.zeros((len(centres) + 1, X.shape[1] + 1))
            scores, scratch = np.dot(minus_twice, rows.T), np.empty(len(rows), X.dtype)
            least = labelling.nearest(rows, scores, bias, scratch, labels[r], totals)
            totals[-1, -1] = least + float(np.vdot(rows, rows))
            return totals

        totals = self.sum_rows(piece, len(X), len(centres) // 2)
        sums, counts = totals[:-1, :-1], totals[:-1, -1]
        inertia = totals[-1, -1] - (0 if price is None else price @ counts)
        return Assignment(labels, sums, counts, float(inertia))

    def lloyd(self, X: Array, starts: Array, tol: float) -> tuple[Array, np.ndarray]:
        def run(centres: Array) -> tuple[Array, float]:
            before = np.inf
            for _ in range(MAX_LLOYD):
                _, sums, counts, inertia = self.assign(X, centres)
                centres = np.where(
                    counts[:, None] > 0, sums / np.maximum(counts, 1)[:, None], centres
                )
                if inertia >= before * (1 - tol):
                    break
                before = inertia
            return centres, inertia

        centres, inertias = zip(*self.map(run, starts), strict=True)
        return np.array(centres, X.dtype), np.array(inertias)

    def pair_sums(self, edges: Incidence, labels: Array, k: int, nu: Array, sigma: Array) -> Array:
        def piece(r: slice) -> Array:
            counts, sums = np.zeros((k + 1, 2)), np.zeros((k, 3))
            labelling.pair_sums(r.start, r.stop, *flat(edges)[2:], labels, nu, sigma, counts, sums)
            return sums

        n = edges.n_vertices
        return (self.sum_rows(piece, n, 2) if k <= 1024 else piece(slice(0, n))).T

    def tally(self, edges: Incidence, labels: Array, k: int, alike: float, through: float) -> Array:
        table = np.empty((edges.n_vertices, 2 * k), np.float32)
        arguments = (*flat(edges)[2:], labels, np.float32(alike), np.float32(through), table)
        self._launch(labelling.tally, len(table), 2 * len(labels), *arguments)
        return table

    def best_moves(
        self,
        edges: Incidence,
        nu: Array,
        table: Array,
        units: Units,
        active: Array,
        labels: Array,
        market: Market,
    ) -> tuple[Array, Array]:
        best, change = np.empty(len(active), np.int32), np.empty(len(active))
        groups = units.groups or (np.empty(0, np.int64), NO_ROWS)
        arguments = (*edges[:2], nu, table, *groups, *units[1:], active, labels, *market)
        self._launch(labelling.best_moves, len(active), 8 * len(active), *arguments, best, change)
        return best, change
