"""The cost of labels, and local search, on the GPU. `Labels` defines the operations."""

from __future__ import annotations

import numpy as np

from gpuedge._backends.cuda.launcher import Launching
from gpuedge._backends.generic.labels import Labels
from gpuedge._backends.structures import Array, ClusterState, Incidence, Moves, Units


class CudaLabels(Launching, Labels):
    """No thread walks a vertex's list of edges, as a hub's can be very long."""

    def pair_sums(self, edges: Incidence, labels: Array, k: int, nu: Array, sigma: Array) -> Array:
        m = len(labels)
        keys = self.xp.empty(2 * m, "int64")
        self._launch("end_keys", m, m, *edges.ends, labels, keys)
        keys.sort()
        table = self._copies_of_table(3 * k, len(keys))
        self._launch("pair_sums", len(keys), len(keys), int(k), len(table), keys, nu, sigma, table)
        return self._add_copies(table).reshape(3, k)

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
    ) -> Moves:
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
            units.cost,
            units.self_attraction,
            active,
            labels,
            *clusters,
            change,
        )
        moves = Moves(self.xp.empty(len(active), "int32"), self.xp.empty(len(active)))
        self._launch("best_moves", len(active), *change.shape, active, labels, change, *moves)
        return moves
