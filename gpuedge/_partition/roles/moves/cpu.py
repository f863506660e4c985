"""Moves on the CPU, with no large temporaries. `Moves` defines the operations."""

from __future__ import annotations

import numpy as np

from gpuedge._backends.cpu.tasks import NO_INDICES, NO_OFFSETS, Threaded
from gpuedge._backends.structures import Array, Groups, Incidence
from gpuedge._partition.roles.moves import BestMoves, ClusterState, Moves, Units, kernels

ENTRIES_PER_MOVE = 8
"""Trying a unit in every cluster is about as much work as reading this many sparse entries."""


class CpuMoves(Threaded, Moves):
    """Each thread fills rows of its own."""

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
    ) -> BestMoves:
        moves = BestMoves(np.empty(len(active), np.int32), np.empty(len(active)))
        groups = units.groups or Groups(NO_OFFSETS, NO_INDICES)
        per_unit = (units.volume, units.size, units.cost, units.self_attraction)
        arguments = (*edges.ends, nu, tally, *groups, *per_unit, active, labels, *clusters)

        def with_own_scratch(start: int, stop: int) -> None:
            scratch = np.empty((2, len(clusters.volume)))
            kernels.best_moves(start, stop, *arguments, *scratch, *moves)

        self.threads.launch(with_own_scratch, range(len(active)), ENTRIES_PER_MOVE * len(active))
        return moves
