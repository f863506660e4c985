"""The contracts of the balance and the local search."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpuedge._operators.cost import volumes_and_ratios
from gpuedge._partition.balance import Balance
from gpuedge._partition.repair import force_into
from gpuedge._partition.roles.admission import Prices, Proposals, admit
from gpuedge._partition.roles.local_search import local_search
from gpuedge._partition.roles.moves import ClusterState, Moves
from gpuedge._partition.roles.search import fill_by_cost
from gpuedge._partition.roles.units import grouped_edges, single_edges
from gpuedge.datasets import road_network
from tests.helpers.oracle import (
    cycle,
    methods,
    operator,
    paper,
    random_graph,
    seeds,
)

BALANCE = (0.8, 1.25)


@given(st.integers(2, 9), seeds)
def test_the_nearest_volumes_are_inside_the_band_and_keep_the_total(k, seed):
    volume = np.random.default_rng(seed).dirichlet(np.full(k, 0.3)) * k
    balance = Balance(None, *(np.full(k, end) for end in BALANCE))
    nearest = balance.nearest(volume)
    assert nearest.sum() == pytest.approx(k)
    assert not balance.violation(nearest).any()
    np.testing.assert_allclose(balance.nearest(nearest), nearest)
    assert not balance.including(volume).violation(volume).any()


def test_violations_are_signed():
    balance = Balance(None, np.full(3, 1.0), np.full(3, 2.0))
    np.testing.assert_allclose(balance.violation(np.array([0.25, 1, 2.5])), [-0.75, 0, 0.5])


def test_forcing_repairs_the_band_and_leaves_good_labels_alone(backend):
    L = operator(backend, road_network(1_000))
    balance = Balance.around_even(L, 5, BALANCE)
    order = backend.xp.arange(L.size, dtype="int32")
    labels = force_into(L, balance, backend.xp.zeros(L.size, "int32"), L.mass, order)
    assert not balance.violation(L.network.totals(labels, L.mass, 5)).any()
    assert force_into(L, balance, labels.copy(), L.mass, order).tolist() == labels.tolist()


def test_filling_by_cost_puts_the_cheapest_units_in_the_smallest_cluster(backend):
    L = operator(backend, road_network(2_000), method="pre")
    units = single_edges(L, L.mass)
    labels = fill_by_cost(L, units, Balance.around_even(L, 4, (0.5, 2.0)), seed=0)
    volume = L.network.totals(labels, units.volume, 4)
    cost_per_volume = L.network.totals(labels, units.cost, 4) / volume
    assert (np.diff(cost_per_volume) > 0).all()
    shares = volume / volume.mean()
    assert 0.5 < shares[0] < 0.55  # the aim is a little inside the band
    assert 1.9 < shares[-1] < 2.0


def test_a_price_rises_above_the_band_falls_below_it_and_returns_to_zero_inside():
    balance = Balance(None, np.full(3, 1.0), np.full(3, 2.0))
    prices = Prices(balance)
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
    balance = Balance(None, *(np.full(k, end) for end in BALANCE))
    moves = Proposals(*map(backend.asarray, (origin, destination, size, rng.random(n))))
    admitted, requested = admit(L, balance, np.ones(k), moves)

    def volume_after(moved):
        return 1 + np.bincount(destination, moved, k) - np.bincount(origin, moved, k)

    admitted = backend.to_host(admitted)
    np.testing.assert_allclose(requested, volume_after(size))
    assert balance.violation(requested).any()
    assert admitted.any()
    assert not balance.violation(volume_after(size * admitted)).any()


def test_nothing_is_admitted_if_nothing_would_restore_the_band(backend):
    moves = Proposals(*map(backend.asarray, (np.int32([0]), np.int32([1]), [0.1], [0.5])))
    balance = Balance(None, *(np.full(2, end) for end in BALANCE))
    admitted, _ = admit(operator(backend, cycle(4)), balance, np.array([1.9, 0.1]), moves)
    assert not admitted.any()


@pytest.mark.parametrize("method", ["pre", "dpe", "rge"])
def test_local_search_lowers_the_cost_within_the_band(backend, method):
    L = operator(backend, road_network(1_000), method=method)
    balance = Balance.around_even(L, 4, BALANCE)
    start = backend.xp.arange(L.size, dtype="int32") % 4
    found = local_search(L, single_edges(L, L.mass), start, balance, 10, seed=0)
    volume, ratio = volumes_and_ratios(L, found, 4)
    assert start.tolist() == [0, 1, 2, 3] * 250
    assert ratio.sum() < 0.8 * volumes_and_ratios(L, start, 4)[1].sum()
    assert not balance.violation(volume).any()


@given(
    st.builds(random_graph, st.integers(3, 9), st.just(24), seeds), methods, st.sampled_from([1, 3])
)
def test_a_move_changes_the_cost_as_foretold(backend, graph, method, size):
    L, exact, n = operator(backend, graph, method=method), paper(graph), 24 // size
    unit_of, labels, price = (
        np.arange(24, dtype="int32") // size,
        np.arange(n, dtype="int32") % 3,
        np.array([0.1, -0.2, 0]),
    )
    lengths = np.arange(24.0) % 5  # which the prices are for
    sizes = backend.asarray(lengths)
    units = (
        single_edges(L, sizes)
        if size == 1
        else grouped_edges(L, sizes, backend.asarray(unit_of), n)
    )
    per_edge, net = backend.asarray(labels[unit_of]), L.network
    clusters = ClusterState(*map(backend.asarray, (*volumes_and_ratios(L, per_edge, 3), price)))
    table = Moves.on(backend).tally(net.edges, per_edge, 3, L.method.alike, L.method.through)
    best, change = map(
        backend.to_host,
        Moves.on(backend).best_moves(
            net.edges,
            net.nu,
            table,
            units,
            backend.xp.arange(n, dtype="int32"),
            backend.asarray(labels),
            clusters,
        ),
    )

    def total(labels):
        return exact.ncost(labels[unit_of], method) + price[labels[unit_of]] @ lengths

    for u in range(n):
        tried = {
            c: total(np.where(np.arange(n) == u, c, labels)) - total(labels)
            for c in {0, 1, 2} - {labels[u]}
        }
        assert [change[u], tried[best[u]]] == pytest.approx(
            [min(tried.values())] * 2, abs=1e-5 * total(labels) + 1e-6
        )
