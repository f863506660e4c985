"""k-means by cuML, and local search by two kernels. `Labels` defines the operations."""

from __future__ import annotations

import numpy as np

from gpuedge._backends.backend import Backend
from gpuedge._backends.cuda.cuml_kmeans import CumlUnavailableError, cuml_labels
from gpuedge._backends.cuda.launcher import Launcher
from gpuedge._backends.generic.labels import Labels
from gpuedge._backends.structures import Array, ClusterState, Incidence, Moves, Units
from gpuedge._errors import INSTALL_CUDA


class CudaLabels(Labels):
    """The restarts of k-means stay generic."""

    def __init__(self, backend: Backend, launch: Launcher) -> None:
        super().__init__(backend)
        self._launch = launch

    def library_kmeans(
        self, X: Array, centres: np.ndarray, tol: float, max_iter: int
    ) -> Array | None:
        driver_free, _ = X.device.mem_info
        if driver_free < X.nbytes:  # cuML allocates through RMM, which cannot reach CuPy's pool
            self.backend.trim()
        try:
            return cuml_labels(self.xp, X, self.backend.asarray(centres, X.dtype), tol, max_iter)
        except CumlUnavailableError as error:
            self.backend.notices = [
                f"cuML is not usable ({error}), so gpuedge's own k-means ran on the GPU; "
                f"{INSTALL_CUDA}"
            ]
            return None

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
        each = self.xp.arange(len(active))
        own = labels[active]
        leaving = change[each, own]
        change[each, own] = np.inf
        best = change.argmin(axis=1)
        return Moves(best.astype("int32"), change[each, best] + leaving)
