"""k-means on the GPU: all restarts in each launch, and cuML on all rows.

`KMeans` defines the operations.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from gpuedge._backends.cuda.cuml_kmeans import CumlUnavailableError
from gpuedge._backends.cuda.installation import Installation
from gpuedge._backends.cuda.launcher import Launching, c_type
from gpuedge._backends.structures import Array
from gpuedge._kmeans.steps import FARTHEST, Assignment, Centres, Fit, KMeans

BATCH_ROWS = 2**20
"""Rows, over all its restarts, that one batch labels at once."""
TRIAL_LANES = 256
"""Threads that share the rows in one trial of k-means++."""


class CudaKMeans(Launching, KMeans):
    """Each step sends the centres up, and brings the clusters' totals back."""

    @property
    def prefers_library(self) -> bool:
        return sys.modules.get("cuml") is not None  # its import takes longer than a whole run

    def seed(self, X: Array, draws: np.ndarray) -> np.ndarray:
        xp = self.xp
        n_runs, k, n_trials = draws.shape
        n, width = X.shape
        draws = draws.transpose(1, 0, 2).copy()
        draws[0] = draws[0, :, :1]  # so that the first centre has only one trial
        draws = self.backend.asarray(draws)
        to_nearest = xp.full((n_runs, n), FARTHEST)
        trials = xp.empty((n_runs, n_trials), "int32")
        costs = xp.empty((n_runs, n_trials))
        centres = xp.empty((k, n_runs, width), X.dtype)
        sizes = (n_runs, n_trials, n)
        for centre in range(k):
            drawing = (*sizes, draws[centre], to_nearest, trials, costs)
            self._launch("draw_trials", costs.size, *drawing)
            trying = (*sizes, width, TRIAL_LANES, X, to_nearest, trials, costs)
            self._launch(f"try_centres<{c_type(X)}>", costs.size * TRIAL_LANES, *trying)
            taking = (*sizes, width, X, trials, costs, to_nearest, centres[centre])
            self._launch(f"take_centres<{c_type(X)}>", to_nearest.size, *taking)
        return self.backend.to_host(centres).transpose(1, 0, 2).copy()

    def assign(self, X: Array, centres: np.ndarray) -> Assignment:
        [assignment] = self._assign(X, centres[None])
        return assignment

    def restarts_at_once(self, n: int, k: int) -> int:
        return max(BATCH_ROWS // n, 1)

    def centre_update(self, X: Array, k: int) -> Callable[[np.ndarray], Centres]:
        def update(batch: np.ndarray) -> Centres:
            return Centres.after(batch, self._assign(X, batch))

        return update

    def _assign(self, X: Array, batch: np.ndarray) -> list[Assignment]:
        """Assign the rows once for each of (R, k, D) sets of centres."""
        n_runs, k, width = batch.shape
        n = len(X)
        centres = self.backend.asarray(batch.astype(X.dtype))
        labels = self.xp.empty((n_runs, n), "int32")
        table = self._copies_of_table(n_runs * k * (width + 2), n_runs * X.size)
        sizes = (n_runs, k, n, width, len(table))
        self._launch(f"assign_rows<{c_type(X)}>", labels.size, *sizes, X, centres, labels, table)
        totals = self.backend.to_host(self._add_copies(table)).reshape(n_runs, k, width + 2)
        return [
            Assignment(labels[run], own[:, :width], own[:, width], float(own[:, width + 1].sum()))
            for run, own in enumerate(totals)
        ]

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
