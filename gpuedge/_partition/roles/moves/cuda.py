"""Moves on the GPU. `Moves` defines the operations."""

from __future__ import annotations

import numpy as np

from gpuedge._backends.cuda.launcher import Launching
from gpuedge._backends.structures import Array, Incidence
from gpuedge._partition.roles.moves import BestMoves, ClusterState, Moves, Units


class CudaMoves(Launching, Moves):
    """No thread walks a vertex's list of edges, as a hub's can be very long."""

    def tally(self, edges: Incidence, labels: Array, k: int, alike: float, through: float) -> Array:
        tally = self.xp.zeros((edges.n_vertices, 2 * k), "float32")
        attractions = (np.float32(alike), np.float32(through))
        m = len(labels)
        self._launch("tally", m, m, k, *edges.ends, labels, *attractions, tally)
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
        # The kernel gives the change of leaving in a unit's own column, and of joining in the rest.
        change = self.xp.empty((len(active), len(clusters.volume)))
        self._launch(
            "move_costs<false>" if units.groups is None else "move_costs<true>",
            change.size,
            *change.shape,
            *edges.ends,
            nu,
            tally,
            *(units.groups or edges.leaving),  # unread without groups, but of the right types
            units.volume,
            units.size,
            units.cost,
            units.self_attraction,
            active,
            labels,
            *clusters,
            change,
        )
        moves = BestMoves(self.xp.empty(len(active), "int32"), self.xp.empty(len(active)))
        self._launch("best_moves", len(active), *change.shape, active, labels, change, *moves)
        return moves
