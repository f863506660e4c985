"""The steps of k-means."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from gpuedge._backends.generic import Operations
from gpuedge._backends.structures import Array

BATCH_DISTANCES = 2**17
"""Distances that a batch of restarts holds at once, so that they stay in cache."""
ASSIGN_DISTANCES = 2**24
"""Distances that one run on all rows holds at once."""
FARTHEST = 4.0
"""The largest squared distance between two unit vectors."""
LEAST_ODDS = 1e-30
"""Lets k-means++ draw a row even when every row lies on a centre."""


class Assignment(NamedTuple):
    """Rows given to their nearest centres. All but the labels is on the host."""

    labels: Array
    sums: np.ndarray
    """(K, D): the sum of each cluster's rows."""
    counts: np.ndarray
    inertia: float
    """The k-means objective: the summed squared distances to the centres."""

    def means(self, centres: np.ndarray) -> np.ndarray:
        """Return the mean of each cluster. An empty one keeps its place in `centres`."""
        counts = self.counts[:, None]
        return np.where(counts > 0, self.sums / np.maximum(counts, 1), centres)


class Centres(NamedTuple):
    """The state of R runs of k-means: (R, K, D) positions and R objectives, on the host."""

    positions: np.ndarray
    inertia: np.ndarray

    @classmethod
    def after(cls, positions: np.ndarray, assignments: list[Assignment]) -> Centres:
        """Move each run's centres to the means of the rows that were assigned to them."""
        means = [each.means(old) for old, each in zip(positions, assignments, strict=True)]
        inertia = [each.inertia for each in assignments]
        return cls(np.array(means, positions.dtype), np.array(inertia))


class Fit(NamedTuple):
    """What k-means found: (n,) int32 labels, and (k, D) centres on the host."""

    labels: Array
    centres: np.ndarray


class KMeans(Operations):
    """X holds n rows of D values, in single or double precision. There are k clusters.

    Centres are always on the host. These versions use NumPy, so they are for the host alone.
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

    def assign(self, X: Array, centres: np.ndarray) -> Assignment:
        """Give each of the (n, D) rows X the nearest of the (k, D) centres."""
        k = len(centres)
        C = centres.astype(X.dtype)
        # ‖x - c‖² = ‖x‖² - 2 x·c + ‖c‖², and the first term is the same for every centre.
        bias = (C * C).sum(axis=1)
        labels = np.empty(len(X), "int32")
        sums = np.zeros(C.shape)
        inertia = 0.0
        step = max(ASSIGN_DISTANCES // k, 1)
        for start in range(0, len(X), step):
            rows = X[start : start + step]
            nearest = (rows @ (-2 * C.T) + bias).argmin(axis=1)
            labels[start : start + step] = nearest
            membership = (nearest == np.arange(k)[:, None]).astype(X.dtype)
            sums += membership @ rows
            inertia += ((rows - C[nearest]) ** 2).sum(dtype="float64")
        counts = np.bincount(labels, minlength=k)
        return Assignment(labels, sums, counts, float(inertia))

    def restarts_at_once(self, n: int, k: int) -> int:
        """Return how many runs to take side by side, if each measures n rows against k centres."""
        return max(BATCH_DISTANCES // (n * k), 1)

    def centre_update(self, X: Array, k: int) -> Callable[[np.ndarray], Centres]:
        """Return a function that moves (R, k, D) host centres to the means of their nearest rows.

        The inertia that it reports is that of this assignment, measured to the old centres or to
        the new ones, whichever a back end gets for free. At convergence they are the same.
        """
        n, d = X.shape
        total_squares = float((X * X).sum(dtype="float64"))
        # With a column of ones, one product gives the distances, and another sums and counts.
        padded = np.concatenate([X, np.ones((n, 1), X.dtype)], axis=1)
        precedence = np.arange(k, 0, -1).astype(np.min_scalar_type(k))[:, None]

        def update(C: np.ndarray) -> Centres:
            weights = np.concatenate([-2 * C, (C * C).sum(axis=2, keepdims=True)], axis=2)
            scores = (weights.reshape(-1, d + 1) @ padded.T).reshape(-1, k, n)
            # Mark the first centre of least score. Over so short an axis, argmin is slower.
            is_least = scores == scores.min(axis=1, keepdims=True)
            claims = is_least.view("uint8") * precedence
            membership = scores
            membership[...] = claims == claims.max(axis=1, keepdims=True)
            totals = (membership.reshape(-1, n) @ padded).reshape(-1, k, d + 1)
            counts = totals[:, :, d:]
            means = totals[:, :, :d] / np.maximum(counts, 1)
            # Σ ‖x - mean‖² = Σ ‖x‖² - Σ count ‖mean‖²
            explained = (counts * means * means).sum(axis=(1, 2))
            return Centres(np.where(counts > 0, means, C), total_squares - explained)

        return update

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
