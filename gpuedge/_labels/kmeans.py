"""The paper's last step: k-means++ on the eigenvectors' rows, each scaled to unit length.

Many restarts run on a sample of the rows, and the best of them then runs on all.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gpuedge._backends.backend import Backend
from gpuedge._backends.generic.labels import BATCH_DISTANCES
from gpuedge._backends.hashing import HASH_RANGE
from gpuedge._backends.structures import TINY, Array, Assignment, Centres
from gpuedge._eigen.vectors import Vectors
from gpuedge._labels.lloyd import MAX_STEPS, lloyd
from gpuedge._operators.pairs import Operator

EXACT_ROWS = 6_000
"""Up to here, every restart sees every row in double precision, and runs until nothing changes."""
LEAST_SAMPLE = 4_096
SAMPLE_PER_CLUSTER = 32
"""Beyond that, the restarts see a sample: enough rows to place each centre roughly."""

MOST_RESTARTS = 250
"""The authors' number."""
LEAST_RESTARTS = 8
RESTART_WORK = 1_600_000
"""Rows times clusters times restarts that ``n_init="auto"`` allows, between those two."""

MOST_FINALISTS = 4
LEAST_FINALISTS = 2
FINALIST_CENTRES = 256
"""Between those two, the finalists have about this many centres in all."""
FINAL_SAMPLE_FACTOR = 8
"""The finalists see this many times as many rows as the restarts did."""

ROUGH_TOL = 1e-3
"""For the restarts, which need only be ranked, and the run on all rows, whose start is good."""
FINALIST_TOL = 2e-4
SAME_INERTIA = 1e-9
"""Optima that differ by less than this for each row are equal but for rounding."""

FARTHEST = 4.0
"""The largest squared distance between two unit vectors."""
LEAST_ODDS = 1e-30
"""Lets k-means++ draw a row even when every row lies on a centre."""


class Embedding(NamedTuple):
    """The eigenvectors' rows scaled to unit length, (M, k); and the lengths that they had, (M,)."""

    rows: Array
    lengths: Array


def embed(L: Operator, vectors: Vectors) -> Embedding:
    """Scale each row to unit length. Once that is done, a large graph needs only float32."""
    backend = L.backend
    xp = backend.xp
    k = sum(vectors.widths)
    unit_rows = xp.empty((L.size, k), "float64" if L.total <= EXACT_ROWS else "float32")
    lengths = xp.empty(L.size, "float32")

    def fill(rows: slice) -> None:
        Y = vectors.rows(rows)
        length = xp.sqrt(backend.blocks.squared_lengths(Y))
        lengths[rows] = length
        backend.blocks.scale_rows(Y, 1 / xp.maximum(length, TINY), unit_rows[rows])

    backend.tasks.map_rows(fill, L.size, k)
    return Embedding(unit_rows, lengths)


def sample_rows(L: Operator, count: int, rng: np.random.Generator) -> Array:
    """Return this process's part of about `count` of the team's rows: one from each stretch."""
    stretch = max(L.total / count, 1.0)
    own_rng = np.random.default_rng([int(rng.integers(HASH_RANGE)), L.team.rank])
    starts = np.arange(0, L.size - stretch + 1, stretch)
    return L.backend.asarray(starts + own_rng.random(len(starts)) * (stretch - 1), "int32")


def find_centres(
    L: Operator, X: Array, k: int, n_init: int | None, rng: np.random.Generator
) -> np.ndarray:
    """Return the best centres of many restarts.

    Parameters
    ----------
    L : Operator
        Says which process has which rows.
    X : array of shape (L.size, D)
        Rows of unit length.
    k : int
    n_init : int or None
        The number of restarts. None takes fewer as the sample and k grow.
    rng : numpy.random.Generator

    Returns
    -------
    host array of shape (k, D)
    """
    backend = L.backend
    exact = L.total <= EXACT_ROWS
    size = L.total if exact else max(LEAST_SAMPLE, SAMPLE_PER_CLUSTER * k)
    sample = L.team.concatenate(X[sample_rows(L, size, rng)])
    if n_init is None:
        n_init = int(np.clip(RESTART_WORK // (len(sample) * k), LEAST_RESTARTS, MOST_RESTARTS))
    starts = seed_centres(backend, sample, k, n_init, rng)
    runs = run_restarts(backend, sample, starts, 0.0 if exact else ROUGH_TOL)

    if not exact:
        # A small sample flatters the restart that happens to fit it, so the best few run again.
        n_finalists = int(np.clip(FINALIST_CENTRES // k, LEAST_FINALISTS, MOST_FINALISTS))
        ranking = np.argsort(runs.inertia, kind="stable")
        finalists = runs.positions[backend.asarray(ranking[:n_finalists])]
        sample = L.team.concatenate(X[sample_rows(L, FINAL_SAMPLE_FACTOR * size, rng)])
        runs = run_restarts(backend, sample, finalists, FINALIST_TOL)

    # Of equal optima, take the first, so that devices agree.
    is_best = runs.inertia <= runs.inertia.min() + SAME_INERTIA * len(sample)
    return L.team.broadcast(backend.to_host(runs.positions[int(is_best.argmax())]))


def seed_centres(
    backend: Backend, X: Array, k: int, n_starts: int, rng: np.random.Generator
) -> Array:
    """Choose (n_starts, k, D) centres among the (n, D) unit rows of X, by greedy k-means++.

    Each new centre is the best of a few rows, which are drawn with odds in proportion to their
    squared distance from the centres so far (Arthur and Vassilvitskii, 2007).
    """
    xp = backend.xp
    n = len(X)
    n_trials = 2 + int(math.log(k))  # as in scikit-learn
    squares = (X * X).sum(axis=1)

    def seed_batch(draws: Array) -> Array:
        start = xp.arange(len(draws))
        to_nearest = xp.full((len(draws), n), FARTHEST, X.dtype)
        centres = []
        for centre in range(k):
            # Start i's cumulative odds run from i to i + 1, so one search serves all starts.
            odds = xp.cumsum(to_nearest + LEAST_ODDS, axis=1, dtype="float64")
            odds = (odds / odds[:, -1:] + start[:, None]).ravel()
            drawn = draws[:, centre, : n_trials if centre else 1] + start[:, None]
            trials = xp.searchsorted(odds, drawn.ravel()) % n
            distance = xp.maximum((-2 * X[trials]) @ X.T + squares + squares[trials][:, None], 0)
            # For each start and trial, every row's distance if that trial were taken.
            distance = xp.minimum(distance.reshape(len(draws), -1, n), to_nearest[:, None])
            best = distance.sum(axis=2).argmin(axis=1)
            to_nearest = distance[start, best]
            centres.append(X[trials.reshape(len(draws), -1)[start, best]])
        return xp.stack(centres, axis=1)

    draws = backend.asarray(rng.random((n_starts, k, n_trials)))  # on the host, so devices agree
    batches = _batches(draws, max(BATCH_DISTANCES // (n * n_trials), 1))
    return xp.concatenate(backend.tasks.map(seed_batch, batches))


def run_restarts(backend: Backend, X: Array, starts: Array, tol: float) -> Centres:
    """Run Lloyd's iteration on the (n, D) rows X, from each of (R, k, D) `starts`."""
    k = starts.shape[1]
    update = backend.labels.centre_update(X, k)
    batches = _batches(starts, backend.labels.restarts_at_once(len(X), k))
    runs = backend.tasks.map(lambda batch: lloyd(update, batch, tol), batches)
    return Centres(
        backend.xp.concatenate([run.positions for run in runs]),
        np.concatenate([run.inertia for run in runs]),
    )


def _batches(items: Array, size: int) -> list[Array]:
    return [items[start : start + size] for start in range(0, len(items), size)]


def label_all_rows(L: Operator, X: Array, centres: np.ndarray) -> Array:
    """Run k-means on the team's rows X from (k, D) host `centres`, and label this process's.

    A cluster can end up empty: see `fill_empty`.
    """
    backend = L.backend
    tol = 0.0 if L.total <= EXACT_ROWS else ROUGH_TOL
    labels = None
    if L.team.size == 1:
        labels = backend.labels.library_kmeans(X, centres, tol, MAX_STEPS)
    if labels is not None:
        return labels

    def update(one_run: np.ndarray) -> Centres:
        nonlocal labels
        [current] = one_run
        own = backend.labels.assign(X, current)
        labels = own.labels
        parts = L.team.all_gather((own.sums, own.counts, own.inertia))
        sums, counts, inertia = (np.sum(part, axis=0) for part in zip(*parts, strict=True))
        whole = Assignment(labels, sums, counts, inertia)
        return Centres(whole.means(current)[None], np.array([inertia]))

    lloyd(update, centres[None], tol)
    return labels


def fill_empty(L: Operator, labels: Array, k: int) -> Array:
    """Give each unused label one edge of the largest cluster, in place. Rows can coincide."""
    indexing = L.backend.indexing
    # (processes, k)
    counts = np.array(L.team.all_gather(L.backend.to_host(indexing.count_by(labels, k))))
    for empty in np.flatnonzero(counts.sum(axis=0) == 0).tolist():
        largest = int(counts.sum(axis=0).argmax())
        donor_rank = int(counts[:, largest].argmax())
        if donor_rank == L.team.rank:
            labels[indexing.where(labels == largest)[-1:]] = empty
        counts[donor_rank, largest] -= 1
        counts[donor_rank, empty] += 1
    return labels
