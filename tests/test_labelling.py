"""The contracts of Lloyd's iteration, the band, the local search and the trails."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpuedge import Graph
from gpuedge._backends.structures import Centres
from gpuedge._labels.admission import Prices, Proposals, admit
from gpuedge._labels.band import Band, force_into
from gpuedge._labels.kmeans import fill_empty
from gpuedge._labels.lloyd import MAX_STEPS, lloyd
from gpuedge._labels.local_search import local_search
from gpuedge._labels.starts import fill_by_cost
from gpuedge._labels.trails import successors
from gpuedge._labels.units import single_edges
from gpuedge._labels.ward import merge_centres
from gpuedge._operators.cost import volumes_and_ratios
from gpuedge.datasets import road_network
from tests.oracle import cycle, multigraphs, operator, seeds

BALANCE = (0.8, 1.25)


def test_each_run_of_lloyd_stops_by_itself_and_none_runs_for_ever():
    def update(positions):
        """Each position counts its steps, and the inertia halves until the count reaches zero."""
        return Centres(positions - 1, 2.0 ** np.maximum(positions - 1, 0).ravel())

    found = lloyd(update, np.array([3.0, 10, 1_000]).reshape(3, 1, 1), tol=0.1)
    assert found.positions.ravel().tolist() == [-1, -1, 1_000 - MAX_STEPS]


@given(st.integers(1, 12), seeds)
def test_wards_rule_undoes_the_splitting_of_far_apart_clusters(k, seed):
    rng = np.random.default_rng(seed)
    cluster = np.r_[0:k, rng.integers(k, size=k)]
    centres = 100 * np.eye(k)[cluster] + rng.normal(size=(2 * k, k))
    counts = rng.integers(1, 20, 2 * k)
    wanted = [np.average(centres[cluster == c], 0, counts[cluster == c]) for c in range(k)]
    np.testing.assert_allclose(merge_centres(centres, counts, k), wanted, atol=1e-9)


def test_wards_rule_merges_empty_and_equal_centres():
    merged = merge_centres(np.array([[9.0], [0], [0], [0], [1]]), np.array([0, 5, 5, 5, 5]), 2)
    np.testing.assert_allclose(np.sort(merged.ravel()), [0, 1], atol=1e-8)


def test_unused_labels_are_filled_from_the_largest_cluster(backend):
    L = operator(backend, cycle(6))
    labels = fill_empty(L, backend.asarray([0, 0, 0, 0, 2, 2], "int32"), 4)
    assert labels.tolist() == [0, 0, 3, 1, 2, 2]


@given(st.integers(2, 9), seeds)
def test_the_nearest_volumes_are_inside_the_band_and_keep_the_total(k, seed):
    volume = np.random.default_rng(seed).dirichlet(np.full(k, 0.3)) * k
    band = Band(*(np.full(k, end) for end in BALANCE))
    nearest = band.nearest(volume)
    assert nearest.sum() == pytest.approx(k)
    assert not band.violation(nearest).any()
    np.testing.assert_allclose(band.nearest(nearest), nearest)
    assert not band.including(volume).violation(volume).any()


def test_violations_are_signed():
    band = Band(np.full(3, 1.0), np.full(3, 2.0))
    np.testing.assert_allclose(band.violation(np.array([0.25, 1, 2.5])), [-0.75, 0, 0.5])


def test_forcing_repairs_the_band_and_leaves_good_labels_alone(backend):
    L = operator(backend, road_network(1_000))
    band = Band.around_even(L, 5, BALANCE)
    order = backend.xp.arange(L.size, dtype="int32")
    labels = force_into(L, band, backend.xp.zeros(L.size, "int32"), L.mass, order)
    assert not band.violation(L.network.totals(labels, L.mass, 5)).any()
    assert force_into(L, band, labels.copy(), L.mass, order).tolist() == labels.tolist()


def test_filling_by_cost_puts_the_cheapest_units_in_the_smallest_cluster(backend):
    L = operator(backend, road_network(2_000), method="pre")
    units = single_edges(L)
    labels = fill_by_cost(L, units, Band.around_even(L, 4, (0.5, 2.0)), seed=0)
    volume = L.network.totals(labels, units.volume, 4)
    cost_per_volume = L.network.totals(labels, units.cost, 4) / volume
    assert (np.diff(cost_per_volume) > 0).all()
    shares = volume / volume.mean()
    assert 0.5 < shares[0] < 0.55  # the aim is a little inside the band
    assert 1.9 < shares[-1] < 2.0


def test_a_price_rises_above_the_band_falls_below_it_and_returns_to_zero_inside():
    prices = Prices(Band(np.full(3, 1.0), np.full(3, 2.0)))
    prices.adjust(np.array([0.5, 1.5, 2.5]), np.ones(3))
    assert np.sign(prices.values).tolist() == [-1, 0, 1]
    for _ in range(10):
        prices.adjust(np.full(3, 1.5), np.ones(3))
    assert not prices.values.any()


@pytest.mark.parametrize("k", [3, 300])
def test_admitted_moves_keep_the_band_exactly(backend, k):
    L = operator(backend, cycle(4))
    rng = np.random.default_rng(0)
    n = 20 * k
    origin = np.arange(n, dtype="int32") % k
    destination = np.where(rng.random(n) < 0.7, 0, rng.integers(k, size=n)).astype("int32")
    size = rng.uniform(0, 0.05, n)
    band = Band(*(np.full(k, end) for end in BALANCE))
    moves = Proposals(*map(backend.asarray, (origin, destination, size, rng.random(n))))
    admitted, requested = admit(L, band, np.ones(k), moves)

    def volume_after(moved):
        return 1 + np.bincount(destination, moved, k) - np.bincount(origin, moved, k)

    admitted = backend.to_host(admitted)
    np.testing.assert_allclose(requested, volume_after(size))
    assert band.violation(requested).any()
    assert admitted.any()
    assert not band.violation(volume_after(size * admitted)).any()


def test_nothing_is_admitted_if_nothing_would_restore_the_band(backend):
    moves = Proposals(*map(backend.asarray, (np.int32([0]), np.int32([1]), [0.1], [0.5])))
    band = Band(*(np.full(2, end) for end in BALANCE))
    admitted, _ = admit(operator(backend, cycle(4)), band, np.array([1.9, 0.1]), moves)
    assert not admitted.any()


@pytest.mark.parametrize("method", ["pre", "dpe", "rge"])
def test_local_search_lowers_the_cost_within_the_band(backend, method):
    L = operator(backend, road_network(1_000), method=method)
    band = Band.around_even(L, 4, BALANCE)
    start = backend.xp.arange(L.size, dtype="int32") % 4
    found = local_search(L, single_edges(L), start, band, 10, seed=0)
    volume, ratio = volumes_and_ratios(L, found, 4)
    assert start.tolist() == [0, 1, 2, 3] * 250
    assert ratio.sum() < 0.8 * volumes_and_ratios(L, start, 4)[1].sum()
    assert not band.violation(volume).any()


@given(multigraphs)
def test_successors_go_on_from_the_head_and_pairs_are_one_to_one(backend, graph):
    paired, merged = map(backend.to_host, successors(operator(backend, graph).network))
    each = np.arange(graph.n_edges)
    for following in (paired, merged):
        goes_on = following != each
        assert (graph.source[following] == graph.target)[goes_on].all()
    taken = paired[paired != each]
    assert len(set(taken)) == len(taken)


def test_trails_cross_by_weight_and_make_no_u_turn(backend):
    crossing = Graph([0, 1, 4, 4], [4, 4, 2, 3], [9, 1, 1, 9])
    network = operator(backend, crossing).network
    assert successors(network).paired.tolist() == [3, 2, 2, 3]

    ring = cycle(7)
    both_ways = Graph(np.r_[ring.source, ring.target], np.r_[ring.target, ring.source])
    network = operator(backend, both_ways).network
    trail, n_trails = backend.indexing.number_trees(successors(network).paired)
    assert (trail.tolist(), n_trails) == ([0] * 7 + [1] * 7, 2)


def test_a_tributary_merges_only_when_asked(backend):
    network = operator(backend, Graph([0, 1, 2], [2, 2, 3], [2, 1, 3])).network
    paired, merged = successors(network)
    assert (paired.tolist(), merged.tolist()) == ([2, 1, 2], [2, 2, 2])
