"""Label counts with no large temporaries. `Labels` defines the operations."""

from __future__ import annotations

import numpy as np

from gpuedge._backends.cpu.tasks import NO_INDICES, NO_OFFSETS, Threaded
from gpuedge._backends.generic.labels import Labels
from gpuedge._backends.kernels import labels as kernels
from gpuedge._backends.structures import (
    Array,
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
        arguments = (*edges.ends, nu, tally, *groups, *per_unit, active, labels, *clusters)

        def with_own_scratch(start: int, stop: int) -> None:
            scratch = np.empty((2, len(clusters.volume)))
            kernels.best_moves(start, stop, *arguments, *scratch, *moves)

        self.threads.launch(with_own_scratch, range(len(active)), ENTRIES_PER_MOVE * len(active))
        return moves
