"""The steps of k-means."""

from __future__ import annotations

import warnings
from typing import Any, ClassVar, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from gpuedge._backends.backend import Backend
from gpuedge._backends.generic import Operations
from gpuedge._backends.structures import Array
from gpuedge._backends.team import ALONE, Team
from gpuedge._caching import cached_property

BATCH_DISTANCES = 2**17
"""Distances that a batch of restarts holds at once, so that they stay in cache."""
FARTHEST = 4.0
"""The largest squared distance between two unit vectors."""
LEAST_ODDS = 1e-30
"""Lets k-means++ draw a row even when every row lies on a centre."""


class Fit(NamedTuple):
    """What k-means found: (n,) int32 labels, and (k, D) centres on the host."""

    labels: Array
    centres: np.ndarray


class KMeans(Operations):
    """X holds n rows of D values, in single or double precision. There are k clusters.

    Centres come and go as host arrays. These versions use NumPy, so they are for the host alone.
    """

    variants: ClassVar = {"numba": "cpu:CpuKMeans", "cuda": "cuda:CudaKMeans"}

    @property
    def prefers_library(self) -> bool:
        """Whether the library is to run k-means on all rows even if the user did not ask for it."""
        return False

    def seed(self, X: Array, draws: np.ndarray) -> np.ndarray:
        """Choose centres among the unit rows of X, by greedy k-means++.

        Each new centre is the best of a few rows, which are drawn with odds in proportion to their
        squared distance from the centres so far (Arthur and Vassilvitskii, 2007).

        Parameters
        ----------
        X : array of shape (n, D)
        draws : host array of shape (R, k, n_trials)
            Uniform on [0, 1). The first centre takes only its first trial.

        Returns
        -------
        host array of shape (R, k, D)
        """
        n = len(X)
        n_starts, k, n_trials = draws.shape
        squares = (X * X).sum(axis=1)
        start = np.arange(n_starts)
        to_nearest = np.full((n_starts, n), FARTHEST, X.dtype)
        centres = []
        for centre in range(k):
            # Start i's cumulative odds run from i to i + 1, so one search serves all starts.
            odds = np.cumsum(to_nearest + LEAST_ODDS, axis=1, dtype="float64")
            odds = (odds / odds[:, -1:] + start[:, None]).ravel()
            drawn = draws[:, centre, : n_trials if centre else 1] + start[:, None]
            trials = np.searchsorted(odds, drawn.ravel()) % n
            distance = np.maximum((-2 * X[trials]) @ X.T + squares + squares[trials][:, None], 0)
            # For each start and trial, every row's distance if that trial were taken.
            distance = np.minimum(distance.reshape(n_starts, -1, n), to_nearest[:, None])
            best = distance.sum(axis=2).argmin(axis=1)
            to_nearest = distance[start, best]
            centres.append(X[trials.reshape(n_starts, -1)[start, best]])
        return np.stack(centres, axis=1)

    def nearest(self, X: Array, centres: np.ndarray) -> Array:
        """Return the nearest of the (k, D) centres to each of the (n, D) rows X, as int32."""
        C = centres.astype(X.dtype)
        # ‖x - c‖² = ‖x‖² - 2 x·c + ‖c‖², and the first term is the same for every centre.
        bias = (C * C).sum(axis=1)

        def label(rows: slice) -> Array:
            return (X[rows] @ (-2 * C.T) + bias).argmin(axis=1).astype("int32")

        return np.concatenate(self.backend.tasks.map_rows(label, len(X), len(C)))

    def restarts_at_once(self, n: int, k: int) -> int:
        """Return how many runs to take side by side, if each measures n rows against k centres."""
        return max(BATCH_DISTANCES // (n * k), 1)

    def load_library(self) -> None:
        """Begin to import the library's k-means, if other work can go on meanwhile."""

    def centres_by_library(
        self, X: Array, k: int, n_init: int, tol: float, max_iter: int, seed: int
    ) -> np.ndarray | None:
        """Return the best (k, D) centres of the library's `n_init` runs from k-means++.

        If the library fails, the back end has a notice of that, and this returns None.
        """
        limits = {"tol": tol, "max_iter": max_iter}
        fit = self._fit(X, "k-means++", n_clusters=k, n_init=n_init, random_state=seed, **limits)
        return None if fit is None else fit.centres

    def by_library(self, X: Array, centres: np.ndarray, tol: float, max_iter: int) -> Fit | None:
        """Run the library's k-means from `centres`. Return None if it fails."""
        limits = {"tol": tol, "max_iter": max_iter}
        return self._fit(X, centres, n_clusters=len(centres), n_init=1, random_state=0, **limits)

    def _fit(self, X: Array, init: np.ndarray | str, **parameters: Any) -> Fit | None:
        """Run scikit-learn's `KMeans`. cuML's takes the same parameters."""
        from sklearn import cluster
        from sklearn.exceptions import ConvergenceWarning

        # Its sums depend on the number of threads, and no result may. It warns of empty clusters,
        # which the caller fills.
        with (
            threadpool_limits(1, "openmp"),
            warnings.catch_warnings(action="ignore", category=ConvergenceWarning),
        ):
            model = cluster.KMeans(init=init, **parameters).fit(X)
        return Fit(model.labels_, model.cluster_centers_)


class Runs(Operations):
    """R runs of Lloyd's iteration, side by side. This version is for the host alone.

    Parameters
    ----------
    backend : Backend
    X : array of shape (n, D)
        This process's rows.
    starts : host array of shape (R, k, D)
    team : Team
        The processes whose rows are clustered together.

    Attributes
    ----------
    counts : host array of shape (R, k)
        The rows that each centre had in the last step.
    inertia : host array of shape (R,)
        Their squared distances from where that step left it: ``Σ ‖x‖² - Σ count ‖mean‖²``.
    """

    variants: ClassVar = {"numba": "cpu:CpuRuns", "cuda": "cuda:CudaRuns"}

    def __init__(self, backend: Backend, X: Array, starts: np.ndarray, team: Team = ALONE) -> None:
        super().__init__(backend)
        self._X = X
        self._team = team
        self._centres = backend.asarray(starts.astype(X.dtype))
        self._total_squares = team.sum(self._sum_of_squares())
        self.counts = np.zeros(starts.shape[:2])
        self.inertia = np.full(len(starts), np.inf)

    def positions(self) -> np.ndarray:
        """Return the (R, k, D) centres, on the host."""
        return self.backend.to_host(self._centres)

    def step(self, running: np.ndarray) -> None:
        """Move the centres of these runs, and perhaps of others, to the means of their rows.

        A centre that has no rows keeps its place.
        """
        old = self._centres[running]
        totals = self._team.sum(self._totals(old))
        counts = totals[:, :, -1:]
        means = totals[:, :, :-1] / np.maximum(counts, 1)
        self._centres[running] = np.where(counts > 0, means, old)
        self.counts[running] = counts[:, :, 0]
        self.inertia[running] = self._total_squares - (counts * means * means).sum(axis=(1, 2))

    def _sum_of_squares(self) -> float:
        X = self._X
        return float(self.backend.tasks.sum_rows(lambda r: np.vdot(X[r], X[r]).item(), *X.shape))

    @cached_property
    def _padded(self) -> Array:
        """With a column of ones, one product gives the distances, and another sums and counts."""
        return np.concatenate([self._X, np.ones((len(self._X), 1), self._X.dtype)], axis=1)

    def _totals(self, batch: np.ndarray) -> np.ndarray:
        """Return the sum and the count of each centre's nearest rows, as (r, k, D + 1)."""
        _, k, d = batch.shape
        weights = np.concatenate([-2 * batch, (batch * batch).sum(axis=2, keepdims=True)], axis=2)
        precedence = np.arange(k, 0, -1).astype(np.min_scalar_type(k))[:, None]

        def totals_of(piece: slice) -> Array:
            rows = self._padded[piece]
            scores = (weights.reshape(-1, d + 1) @ rows.T).reshape(len(batch), k, len(rows))
            # Mark the first centre of least score. Over so short an axis, argmin is slower.
            is_least = scores == scores.min(axis=1, keepdims=True)
            claims = is_least.view("uint8") * precedence
            membership = scores
            membership[...] = claims == claims.max(axis=1, keepdims=True)
            return membership.reshape(len(batch) * k, len(rows)) @ rows

        return self.backend.tasks.sum_rows(totals_of, len(self._X), k).reshape(-1, k, d + 1)
