"""The paper's last step: k-means++ on the eigenvectors' rows, each scaled to unit length.

A small graph gets the authors' many restarts. On a large one, a few restarts run on a sample of the
rows, and the best of them then runs on all. Each of those starts with spare centres and merges them
away, which finds better optima than several times as many plain restarts do.

On request, the device's library does both instead: cuML on a GPU, and scikit-learn on the CPU.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gpuedge._backends.backend import Backend
from gpuedge._backends.hashing import HASH_RANGE
from gpuedge._backends.structures import TINY, Array
from gpuedge._eigen.vectors import Vectors
from gpuedge._kmeans.lloyd import MAX_STEPS, Centres, lloyd
from gpuedge._kmeans.steps import BATCH_DISTANCES, Fit, KMeans, Runs
from gpuedge._kmeans.ward import merge_centres
from gpuedge._operators.pairs import Operator

EXACT_ROWS = 6_000
"""Up to here, every restart sees every row in double precision, and runs until nothing changes."""
MOST_RESTARTS = 250
"""The authors' number."""
LEAST_RESTARTS = 8
RESTART_WORK = 1_600_000
"""Rows times clusters times restarts that ``n_init="auto"`` allows there, between those two."""

LEAST_SAMPLE = 4_096
SAMPLE_PER_CLUSTER = 32
"""Beyond that, the restarts see a sample: enough rows to place each centre roughly."""
SAMPLE_RATIO = 4
"""k-means++ sees this many times fewer rows than they do, and the finalists as many times more."""
SPARE_CENTRES = 0.5
"""For each cluster."""
SAMPLED_RESTARTS = (2, 12)
RESTART_CENTRES = 160
FINALISTS = (1, 3)
FINALIST_CENTRES = 48
"""The least and the most runs; and between those, about how many centres they have in all. With
many centres, their good and bad luck evens out within each run."""

SPARE_TOL = 5e-2
"""Centres that are about to be merged need only be spread out."""
ROUGH_TOL = 1e-3
"""For the restarts, which need only be ranked, and the run on all rows, whose start is good."""
FINALIST_TOL = 2e-4
LIBRARY_TOL = 1e-4
LIBRARY_RESTARTS = 10
"""The libraries' own tolerance, and their usual number of plain restarts."""
SAME_INERTIA = 1e-9
"""Optima that differ by less than this for each row are equal but for rounding."""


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
        length = xp.sqrt(backend.blocks.row_dots(Y, Y))
        lengths[rows] = length
        backend.blocks.scale_rows(Y, 1 / xp.maximum(length, TINY), unit_rows[rows])

    backend.tasks.map_rows(fill, L.size, k)
    return Embedding(unit_rows, lengths)


def sample_rows(L: Operator, n_own: int, count: int, rng: np.random.Generator) -> Array:
    """Choose among this process's rows for about `count` of the team's: one from each stretch."""
    stretch = max(L.team.sum(n_own) / count, 1.0)
    own_rng = np.random.default_rng([int(rng.integers(HASH_RANGE)), L.team.rank])
    starts = np.arange(0, n_own - stretch + 1, stretch)
    return L.backend.asarray(starts + own_rng.random(len(starts)) * (stretch - 1), "int32")


def cluster_rows(
    L: Operator, X: Array, k: int, n_init: int | None, rng: np.random.Generator, by_library: bool
) -> Array:
    """Return a label for each of this process's rows, using all k. See `find_centres`.

    If `by_library`, the library seeds, restarts and iterates. What it fails to do is done here.
    """
    centres = _centres_by_library(L, X, k, n_init, rng) if by_library else None
    if centres is None:
        centres = find_centres(L, X, k, n_init, rng)
    return fill_empty(L, fit_all_rows(L, X, centres, by_library).labels, k)


def _centres_by_library(
    L: Operator, X: Array, k: int, n_init: int | None, rng: np.random.Generator
) -> np.ndarray | None:
    """Give the library all rows of a small graph, or as many as our own finalists see."""
    is_small = L.total <= EXACT_ROWS
    rows = _sample(L, X, L.total if is_small else SAMPLE_RATIO * _sample_size(k), rng)
    n_init = n_init or (_affordable_restarts(L.total, k) if is_small else LIBRARY_RESTARTS)
    tol = 0.0 if is_small else LIBRARY_TOL
    seed = int(rng.integers(HASH_RANGE))
    return KMeans.on(L.backend).centres_by_library(rows, k, n_init, tol, MAX_STEPS, seed)


def _sample_size(k: int) -> int:
    return max(LEAST_SAMPLE, SAMPLE_PER_CLUSTER * k)


def _affordable_restarts(n_rows: int, k: int) -> int:
    return int(np.clip(RESTART_WORK // (n_rows * k), LEAST_RESTARTS, MOST_RESTARTS))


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
    if L.total <= EXACT_ROWS:
        rows = _sample(L, X, L.total, rng)
        n_init = n_init or _affordable_restarts(len(rows), k)
        runs = run_restarts(L.backend, rows, seed_centres(L.backend, rows, k, n_init, rng), 0.0)
    else:
        size = _sample_size(k)
        n_init = n_init or int(np.clip(RESTART_CENTRES // k, *SAMPLED_RESTARTS))
        runs = _restarts_on_a_sample(L, X, k, size, n_init, rng)
        # A small sample flatters the restart that happens to fit it, so the best few run again.
        n_finalists = int(np.clip(FINALIST_CENTRES // k, *FINALISTS))
        finalists = runs.positions[np.argsort(runs.inertia, kind="stable")[:n_finalists]]
        rows = _sample(L, X, SAMPLE_RATIO * size, rng)
        runs = run_restarts(L.backend, rows, finalists, FINALIST_TOL)

    # Of equal optima, take the first, so that devices agree.
    is_best = runs.inertia <= runs.inertia.min() + SAME_INERTIA * len(rows)
    return L.team.broadcast(runs.positions[is_best.argmax()])


def _sample(L: Operator, X: Array, count: int, rng: np.random.Generator) -> Array:
    """Give every process about `count` of the team's rows."""
    return L.team.concatenate(X.take(sample_rows(L, len(X), count, rng), axis=0))


def _restarts_on_a_sample(
    L: Operator, X: Array, k: int, size: int, n_init: int, rng: np.random.Generator
) -> Centres:
    """Spread more than k centres over about `size` rows, merge them down to k, and settle those."""
    backend = L.backend
    rows = _sample(L, X, size, rng)
    n_seeds = k + math.ceil(SPARE_CENTRES * k)
    seeds = seed_centres(backend, _sample(L, X, size // SAMPLE_RATIO, rng), n_seeds, n_init, rng)
    spread = run_restarts(backend, rows, seeds, SPARE_TOL)

    def merged(runs: np.ndarray) -> np.ndarray:
        return merge_centres(spread.positions[runs], spread.counts[runs], k)

    batches = _batches(np.arange(n_init), max(BATCH_DISTANCES // n_seeds**2, 1))
    starts = np.concatenate(backend.tasks.map(merged, batches))
    return run_restarts(backend, rows, starts, ROUGH_TOL)


def seed_centres(
    backend: Backend, X: Array, k: int, n_starts: int, rng: np.random.Generator
) -> np.ndarray:
    """Choose (n_starts, k, D) centres among the (n, D) unit rows of X, by greedy k-means++."""
    n_trials = 2 + int(math.log(k))  # as in scikit-learn
    draws = rng.random((n_starts, k, n_trials))  # on the host, so that devices agree
    batches = _batches(draws, KMeans.on(backend).restarts_at_once(len(X), n_trials))
    return np.concatenate(backend.tasks.map(lambda each: KMeans.on(backend).seed(X, each), batches))


def run_restarts(backend: Backend, X: Array, starts: np.ndarray, tol: float) -> Centres:
    """Run Lloyd's iteration on the (n, D) rows X, from each of (R, k, D) `starts` on the host."""
    k = starts.shape[1]
    batches = _batches(starts, KMeans.on(backend).restarts_at_once(len(X), k))
    runs = backend.tasks.map(lambda batch: lloyd(Runs.on(backend, X, batch), tol), batches)
    return Centres(*map(np.concatenate, zip(*runs, strict=True)))


def _batches(items: Array, size: int) -> list[Array]:
    return [items[start : start + size] for start in range(0, len(items), size)]


def fit_all_rows(L: Operator, X: Array, centres: np.ndarray, by_library: bool = False) -> Fit:
    """Run k-means on the team's rows X from (k, D) host `centres`, and label this process's.

    A cluster can end up empty: see `fill_empty`.
    """
    backend = L.backend
    tol = LIBRARY_TOL if by_library else ROUGH_TOL
    if L.total <= EXACT_ROWS:
        tol = 0.0
    tries_library = L.team.size == 1 and (by_library or KMeans.on(backend).prefers_library)
    if tries_library and (fit := KMeans.on(backend).by_library(X, centres, tol, MAX_STEPS)):
        return fit
    [centres] = lloyd(Runs.on(backend, X, centres[None], L.team), tol).positions
    return Fit(KMeans.on(backend).nearest(X, centres), centres)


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
