"""k-means steps and label counts with no large temporaries. `Labels` defines the operations."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gpuedge._backends.cpu.tasks import NO_INDICES, NO_OFFSETS, Threaded
from gpuedge._backends.generic.labels import Labels
from gpuedge._backends.kernels import labels as kernels
from gpuedge._backends.structures import (
    Array,
    Assignment,
    Centres,
    ClusterState,
    Groups,
    Incidence,
    Moves,
    Units,
)

FEW_CLUSTERS = 1024
"""Up to here, a table of totals for each piece costs next to nothing."""
ENTRIES_PER_MOVE = 8
"""Trying a unit in every cluster is about as much work as reading this many sparse entries."""


class CpuLabels(Threaded, Labels):
    """Sums are taken piece by piece, in an order that does not depend on the threads."""

    def assign(self, X: Array, centres: np.ndarray, price: np.ndarray | None = None) -> Assignment:
        k, d = centres.shape
        centres = np.ascontiguousarray(centres, X.dtype)
        # ‖x - c‖² = ‖x‖² - 2 x·c + ‖c‖², and the first term is the same for every centre.
        minus_twice = -2 * centres
        bias = np.einsum("ij,ij->i", centres, centres)
        if price is not None:
            bias = (bias + price).astype(X.dtype)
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
        counts = totals[:k, d]
        paid = 0 if price is None else price @ counts
        return Assignment(labels, totals[:k, :d], counts, float(totals[k, d] - paid))

    def restarts_at_once(self, n: int, k: int) -> int:
        return 1  # and a thread for each

    def centre_update(self, X: Array, k: int) -> Callable[[Array], Centres]:
        def update(batch: Array) -> Centres:
            moved = np.empty_like(batch)
            inertia = np.empty(len(batch))
            for run, centres in enumerate(batch):
                assignment = self.assign(X, centres)
                moved[run] = assignment.means(centres)
                inertia[run] = assignment.inertia
            return Centres(moved, inertia)

        return update

    def pair_sums(self, edges: Incidence, labels: Array, k: int, nu: Array, sigma: Array) -> Array:
        def sums_of(vertices: slice) -> Array:
            counts = np.zeros((k + 1, 2))
            sums = np.zeros((k, 3))
            arguments = (*edges.leaving, *edges.entering, labels, nu, sigma, counts, sums)
            kernels.pair_sums(vertices.start, vertices.stop, *arguments)
            return sums

        if k > FEW_CLUSTERS:
            return sums_of(slice(0, edges.n_vertices)).T
        return self.threads.sum_rows(sums_of, edges.n_vertices, 2).T

    def tally(self, edges: Incidence, labels: Array, k: int, alike: float, through: float) -> Array:
        tally = np.empty((edges.n_vertices, 2 * k), np.float32)
        attractions = (np.float32(alike), np.float32(through))
        arguments = (*edges.leaving, *edges.entering, labels, *attractions, tally)
        self.threads.launch(kernels.tally, range(len(tally)), 2 * len(labels), *arguments)
        return tally

    def best_moves(
        self,
        edges: Incidence,
        nu: Array,
        tally: Array,
        units: Units,
        active: Array,
        labels: Array,
        clusters: ClusterState,
    ) -> Moves:
        moves = Moves(np.empty(len(active), np.int32), np.empty(len(active)))
        groups = units.groups or Groups(NO_OFFSETS, NO_INDICES)
        per_unit = (units.volume, units.cost, units.self_attraction)
        arguments = (*edges.ends, nu, tally, *groups, *per_unit, active, labels, *clusters, *moves)
        work = ENTRIES_PER_MOVE * len(active)
        self.threads.launch(kernels.best_moves, range(len(active)), work, *arguments)
        return moves
