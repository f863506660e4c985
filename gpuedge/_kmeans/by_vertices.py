"""k-means for edges whose rows are averages of their ends' rows, without making them all.

The centres come from a sample of the edges. Then the vertices are labelled. The points nearest to a
centre are a convex set, so an edge whose two ends agree has their label too.
"""

from __future__ import annotations

import numpy as np

from gpuedge._backends.structures import TINY, Array
from gpuedge._kmeans.kmeans import fill_empty, find_centres, fit_all_rows, sample_rows
from gpuedge._kmeans.steps import KMeans
from gpuedge._operators.pairs import Operator

LEAST_SAMPLE = 2**15
SAMPLE_PER_CLUSTER = 256
"""Centres that are fitted to so many rows miss the objective on all rows by under 0.5%."""


def sample_size(k: int) -> int:
    """Return how many edges the centres are fitted to."""
    return max(LEAST_SAMPLE, SAMPLE_PER_CLUSTER * k)


def cluster_by_vertices(
    L: Operator, U: Array, n_init: int | None, rng: np.random.Generator
) -> Array:
    """Return one of k labels for each edge, (L.size,), using them all.

    Parameters
    ----------
    L : Operator
        Of one process.
    U : array of shape (N, k)
        The vertices' rows, of about unit length. An edge's weighs them by ``a = ν σ``.
    n_init, rng
        As for `find_centres`.
    """
    backend = L.backend
    indexing = backend.indexing
    nearest = KMeans.on(backend).nearest
    k = U.shape[1]
    sample = sample_rows(L, L.size, sample_size(k), rng)
    X = _edge_rows(L, U, sample)
    centres = fit_all_rows(L, X, find_centres(L, X, k, n_init, rng)).centres
    del X

    of_vertex = nearest(U, centres)
    ends = L.network.edges.ends
    labels, of_target = backend.tasks.map(lambda end: indexing.lookup(of_vertex, end), ends)
    between = indexing.where(labels != of_target)
    if len(between):
        labels[between] = nearest(_edge_rows(L, U, between), centres)
    return fill_empty(L, labels, k)


def _edge_rows(L: Operator, U: Array, edges: Array) -> Array:
    backend = L.backend
    xp = backend.xp
    ends = [end.take(edges) for end in L.network.edges.ends]
    a_s, a_t = (L.network.nu.take(end) * L.network.sigma.take(end) for end in ends)
    share = (a_s / (a_s + a_t))[:, None]
    X = xp.empty((len(share), U.shape[1]), U.dtype)

    def fill(rows: slice) -> None:
        at_source, at_target = (U.take(end[rows], axis=0) for end in ends)
        Y = at_target + share[rows] * (at_source - at_target)
        length = xp.sqrt(backend.blocks.row_dots(Y, Y))
        backend.blocks.scale_rows(Y, 1 / xp.maximum(length, TINY), X[rows])

    backend.tasks.map_rows(fill, *X.shape)
    return X
