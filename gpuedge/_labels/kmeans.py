"""k-means++ on unit-length rows: many restarts on a sample, then one run on all rows."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gpuedge._backends.base import Backend
from gpuedge._backends.label_ops import BATCH, MAX_LLOYD
from gpuedge._backends.structures import Array
from gpuedge._eigen.vectors import Vectors, take_rows
from gpuedge._operators.pairs import Operator

ALL_ROWS = 6_000
"""Up to here every restart sees every row, and runs until no label changes."""
SAMPLE_ROWS = 4_096
MOST_RESTARTS = 250
"""The authors' number."""
WORK = 1_600_000
"""Rows times clusters times restarts that ``n_init="auto"`` allows."""
FINALISTS = 4
TOL = 2e-4
"""On large graphs, Lloyd's method stops once a step gains less than this share."""


class Embedding(NamedTuple):
    """Rows scaled to unit length, and the lengths that they had."""

    rows: Array
    lengths: Array


def embed(L: Operator, vectors: Vectors) -> Embedding:
    """Scale each row to unit length. Directions need only float32, once they are scaled."""
    backend, xp, k = L.backend, L.backend.xp, sum(vectors.widths)
    rows = xp.empty((L.size, k), "float64" if L.total <= ALL_ROWS else "float32")
    lengths = xp.empty(L.size, "float32")

    def fill(r: slice) -> None:
        Y = take_rows(backend, vectors, r)
        lengths[r] = length = xp.sqrt(backend.squared_lengths(Y))
        backend.scale_rows(Y, 1 / xp.maximum(length, 1e-300), rows[r])

    backend.map_rows(fill, L.size, k)
    return Embedding(rows, lengths)


def sample_rows(L: Operator, count: int, rng: np.random.Generator) -> Array:
    """Return this process's part of about `count` of the team's rows, evenly but at random."""
    step = max(L.total / count, 1.0)
    own = np.random.default_rng([int(rng.integers(2**32)), L.team.rank])
    starts = np.arange(0, L.size - step + 1, step)
    return L.backend.asarray(starts + own.random(len(starts)) * (step - 1), "int32")


def seed_centres(
    backend: Backend, X: Array, k: int, n_starts: int, rng: np.random.Generator
) -> Array:
    """Return (n_starts, k, D) centres by greedy k-means++, with draws made on the host."""
    xp, trials, squares = backend.xp, 2 + int(math.log(k)), (X * X).sum(axis=1)
    draws = backend.asarray(rng.random((n_starts, k, trials)))
    step = max(BATCH // (len(X) * trials), 1)

    def seed(draws: Array) -> Array:
        n, picks = len(draws), []
        nearest, each = xp.full((n, len(X)), 4.0, X.dtype), xp.arange(n)
        for c in range(k):
            # One sorted array holds every start's cumulative odds, each offset by its number.
            odds = xp.cumsum(nearest + 1e-30, axis=1, dtype="float64")
            odds = (odds / odds[:, -1:] + each[:, None]).ravel()
            wanted = draws[:, c, : trials if c else 1] + each[:, None]
            tried = xp.searchsorted(odds, wanted.ravel()) % len(X)
            distance = xp.maximum((-2 * X[tried]) @ X.T + squares + squares[tried][:, None], 0)
            distance = xp.minimum(distance.reshape(n, -1, len(X)), nearest[:, None])
            best = distance.sum(axis=2).argmin(axis=1)
            nearest = distance[each, best]
            picks.append(X[tried.reshape(n, -1)[each, best]])
        return xp.stack(picks, axis=1)

    return xp.concatenate(
        backend.map(seed, [draws[lo : lo + step] for lo in range(0, n_starts, step)])
    )


def find_centres(
    L: Operator, X: Array, k: int, n_init: int | None, rng: np.random.Generator
) -> np.ndarray:
    """Return the best centres of many restarts, on the host."""
    backend, exact = L.backend, L.total <= ALL_ROWS
    size = L.total if exact else max(SAMPLE_ROWS, 32 * k)
    sample = L.team.join(X[sample_rows(L, size, rng)])
    n_init = n_init or int(np.clip(WORK // (len(sample) * k), 8, MOST_RESTARTS))
    starts = seed_centres(backend, sample, k, n_init, rng)
    centres, inertia = backend.lloyd(sample, starts, 0.0 if exact else 5 * TOL)
    if not exact:
        # A small sample flatters the restart that happens to fit it, so the best few meet again.
        finalists = centres[
            backend.asarray(np.argsort(inertia, kind="stable")[: max(2, min(FINALISTS, 256 // k))])
        ]
        sample = L.team.join(X[sample_rows(L, 8 * size, rng)])
        centres, inertia = backend.lloyd(sample, finalists, TOL)
    # Of optima that are equal but for rounding, take the first, so that devices agree.
    best = np.flatnonzero(inertia <= inertia.min() + 1e-9 * len(sample))[0]
    return L.team.agree(backend.to_host(centres[int(best)]))


def finish(L: Operator, X: Array, centres: np.ndarray) -> Array:
    """Run Lloyd's method on every row of the team."""
    backend, team, before = L.backend, L.team, np.inf
    tol = 0.0 if L.total <= ALL_ROWS else 5 * TOL
    if team.size == 1 and (labels := backend.finish_kmeans(X, centres, tol)) is not None:
        return labels
    for _ in range(MAX_LLOYD):
        labels, *own = backend.assign(X, centres)
        parts = zip(*team.everyone(own), strict=True)
        sums, counts, inertia = (np.sum(part, axis=0) for part in parts)
        if inertia >= before * (1 - tol):
            break
        centres, before = (
            np.where(counts[:, None] > 0, sums / np.maximum(counts, 1)[:, None], centres),
            inertia,
        )
    return labels


def fill_empty(L: Operator, labels: Array, k: int) -> Array:
    """Give each unused label an edge of the largest cluster: rows can coincide."""
    backend = L.backend
    counts = np.array(L.team.everyone(backend.to_host(backend.count_by(labels, k))))
    for empty in np.flatnonzero(counts.sum(axis=0) == 0).tolist():
        largest = int(counts.sum(axis=0).argmax())
        rank = int(counts[:, largest].argmax())
        if rank == L.team.rank:
            labels[backend.where(labels == largest)[-1:]] = empty
        counts[rank, [largest, empty]] += [-1, 1]
    return labels
