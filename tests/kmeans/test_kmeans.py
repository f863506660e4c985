"""The contracts of k-means's parts."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpuedge._kmeans.kmeans import fill_empty, run_restarts
from gpuedge._kmeans.lloyd import MAX_STEPS, lloyd
from gpuedge._kmeans.steps import KMeans, Runs
from gpuedge._kmeans.ward import merge_centres
from tests.helpers.oracle import (
    close,
    cycle,
    operator,
    seeds,
)


class Countdown:
    """Runs whose positions count their steps. The inertia halves until the count reaches zero."""

    counts = None

    def __init__(self, starts):
        self.left = np.array(starts, float)
        self.inertia = np.full(len(starts), np.inf)

    def step(self, running):
        self.left[running] -= 1
        self.inertia[running] = 2.0 ** np.maximum(self.left[running], 0)

    def positions(self):
        return self.left


def test_each_run_of_lloyd_stops_by_itself_and_none_runs_for_ever():
    found = lloyd(Countdown([3, 10, 1_000]), tol=0.1)
    assert found.positions.tolist() == [-1, -1, 1_000 - MAX_STEPS]


@given(st.integers(1, 12), seeds)
def test_wards_rule_undoes_the_splitting_of_far_apart_clusters(k, seed):
    rng = np.random.default_rng(seed)
    cluster = np.r_[0:k, rng.integers(k, size=k)]
    centres = 100 * np.eye(k)[cluster] + rng.normal(size=(3, 2 * k, k))
    counts = rng.integers(1, 20, (3, 2 * k))
    for run, merged in enumerate(merge_centres(centres, counts, k)):
        members = [cluster == c for c in range(k)]
        wanted = [np.average(centres[run, own], 0, counts[run, own]) for own in members]
        np.testing.assert_allclose(merged, wanted, atol=1e-9)


def test_wards_rule_merges_empty_and_equal_centres():
    centres = np.array([9.0, 0, 0, 0, 1]).reshape(1, 5, 1)
    merged = merge_centres(centres, np.array([[0, 5, 5, 5, 5]]), 2)
    np.testing.assert_allclose(np.sort(merged.ravel()), [0, 1], atol=1e-8)


def test_unused_labels_are_filled_from_the_largest_cluster(backend):
    L = operator(backend, cycle(6))
    labels = fill_empty(L, backend.asarray([0, 0, 0, 0, 2, 2], "int32"), 4)
    assert labels.tolist() == [0, 0, 3, 1, 2, 2]


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_k_means_plus_plus_takes_the_best_trial_by_its_draws(backend, dtype):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 4))
    X /= np.linalg.norm(X, axis=1, keepdims=True)
    draws = rng.random((3, 5, 2))
    distances = ((X[:, None] - X) ** 2).sum(axis=2)
    found = KMeans.on(backend).seed(backend.asarray(X, dtype), draws)
    for centres, own_draws in zip(found, draws, strict=True):
        to_nearest = np.full(300, 4.0)
        for centre, uniform in zip(centres, [own_draws[0, :1], *own_draws[1:]], strict=True):
            trials = np.searchsorted(np.cumsum(to_nearest) / to_nearest.sum(), uniform)
            best = trials[np.minimum(distances[trials], to_nearest).sum(axis=1).argmin()]
            close(centre, X[best], 1e-6)
            to_nearest = np.minimum(to_nearest, distances[best])


def test_k_means_steps(backend):
    rng = np.random.default_rng(0)
    X = (rng.normal(size=(900, 5)) + 6 * np.eye(5)[np.arange(900) % 3]).astype("float32")
    distance = ((X[:, None] - X[:3]) ** 2).sum(axis=2)
    wanted = distance.argmin(axis=1)
    on_device = backend.asarray(X)
    assert KMeans.on(backend).nearest(on_device, X[:3]).tolist() == wanted.tolist()
    runs = Runs.on(backend, on_device, X[None, :3])
    runs.step(np.arange(1))
    means = np.array([X[wanted == c].mean(axis=0) for c in range(3)])
    assert runs.counts.tolist() == [np.bincount(wanted).tolist()]
    close(runs.positions()[0], means, 1e-5)
    assert runs.inertia[0] == pytest.approx(((X - means[wanted]) ** 2).sum(), rel=1e-4)
    centres, _, [inertia] = run_restarts(backend, on_device, X[None, :3], 0.0)
    means = np.array([X[c::3].mean(axis=0) for c in range(3)])
    close(centres[0], means, 1e-4)
    assert inertia == pytest.approx(((X - means[np.arange(900) % 3]) ** 2).sum(), rel=1e-3)


@given(st.integers(1, 4), st.sampled_from([1, 3, 40]), st.sampled_from([1, 5, 33]), seeds)
def test_runs_side_by_side_do_not_mix(backend, n_runs, k, width, seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(150, width))
    starts = rng.normal(size=(n_runs, k, width))
    starts[0, -1] = 100  # unless it is the only centre, it gets no row and must stay
    runs = Runs.on(backend, backend.asarray(X), starts)
    runs.step(np.arange(n_runs))
    for start, found, inertia in zip(starts, runs.positions(), runs.inertia, strict=True):
        labels = ((X[:, None] - start) ** 2).sum(axis=2).argmin(axis=1)
        means = np.array([X[labels == c].mean(0) if c in labels else start[c] for c in range(k)])
        close(found, means)
        assert inertia == pytest.approx(((X - means[labels]) ** 2).sum())
