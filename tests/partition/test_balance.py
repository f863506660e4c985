"""Every search keeps to a band, on any sizes, or says truly why it cannot."""

from warnings import catch_warnings

import numpy as np
import pytest

from gpuedge import GpuEdgeWarning, Graph, cluster_edges
from gpuedge._operators.chance import random_ncost
from gpuedge._partition.balance import Balance
from gpuedge._partition.multilevel import cycle
from gpuedge._partition.multilevel.task import Task
from gpuedge._partition.repair import force_into
from gpuedge._partition.roles import search
from gpuedge._paths.pairing import Flows
from gpuedge._paths.trails import find_trails
from gpuedge.datasets import road_network
from tests.helpers.graphs import with_depot
from tests.helpers.oracle import operator
from tests.helpers.results import expects, in_band

ROADS = road_network(3_000)
K = 4


def regions(L, balance, connected=False):
    return cycle.minimize(Task(L, balance, connected, 0))


def roles(L, balance):
    return search.cluster_edges(L, balance, 0)


def trails(L, balance):
    flows = Flows(*L.network.edges.ends, L.network.weight)
    following = find_trails(L.backend, flows, L.network.sigma).merged
    labels, piece = search.cluster_trails(L, following, balance, 0)
    return labels[piece]


SEARCHES = {
    "regions": ("rge", regions),
    "districts": ("rge", lambda L, balance: regions(L, balance, connected=True)),
    "roles": ("pre", roles),
    "trails": ("dpe", trails),
}


@pytest.mark.any_cupy
@pytest.mark.parametrize("name", SEARCHES)
def test_the_band_is_on_the_sizes_and_the_cost_on_the_volumes(backend, name, monkeypatch):
    monkeypatch.setattr("gpuedge._partition.roles.local_search.MOST_SWEEPS", 20)
    method, run = SEARCHES[name]
    L = operator(backend, ROADS, method=method)
    # The far end counts most, and a third of the edges not at all.
    size = np.linspace(0, 1, L.size) ** 3 * (np.arange(L.size) % 3 > 0)
    balance = Balance.around_even(L, K, (0.85, 1.15), backend.asarray(size))
    labels = run(L, balance)
    load = np.bincount(backend.to_host(labels), size, K)
    assert 0.85 - 1e-9 <= load.min() / load.mean() <= load.max() / load.mean() <= 1.15 + 1e-9
    assert balance.judge(L, labels).ncost < 0.9 * random_ncost(L, K)
    if method == "rge":  # regions of even volume would be far from these
        assert Balance.around_even(L, K, (0.85, 1.15)).judge(L, labels).violation > 0.1


@pytest.mark.any_cupy
def test_repairs_meet_a_band_that_only_packing_by_size_can(backend):
    L = operator(backend, road_network(120))
    size = np.random.default_rng(0).lognormal(0, 0.7, L.size)
    balance = Balance.around_even(L, 12, (0.98, 1.02), backend.asarray(size))
    each = backend.xp.arange(L.size, dtype="int32")
    labels = force_into(L, balance, each // 10, balance.size, each)
    assert not balance.violation(np.bincount(backend.to_host(labels), size)).any()


@pytest.mark.any_cupy
def test_labels_are_not_scattered_for_a_band_that_packing_misses(backend):
    L = operator(backend, Graph(np.arange(10), (np.arange(10) + 1) % 10))
    balance = Balance.around_even(L, 3, (0.95, 1.05))
    each = backend.xp.arange(10, dtype="int32")
    labels = backend.to_host(force_into(L, balance, each * 3 // 10, balance.size, each))
    assert labels.tolist() == [0, 0, 0, 0, 1, 1, 1, 2, 2, 2]


@expects("cost more than random")
@pytest.mark.parametrize("method", ["rge", "pre", "dpe"])
@pytest.mark.parametrize(("m", "k", "band"), [(400, 40, (0.97, 1.03)), (5_000, 50, (0.99, 1.01))])
def test_a_band_that_greedy_packing_meets_is_met(m, k, band, method):
    result = cluster_edges(road_network(m), k, method, algorithm="direct", balance=band)
    assert in_band(result, *band)


def test_a_band_that_cannot_be_met_is_not_blamed_on_heavy_edges():
    ring = Graph(np.arange(10), (np.arange(10) + 1) % 10)
    with pytest.warns(GpuEdgeWarning, match="too few or too uneven.*0.9 to 1.2 times"):
        cluster_edges(ring, 3, algorithm="direct", balance=(0.95, 1.05))


def test_a_depot_that_the_default_band_divides_is_named_with_a_cure_that_works():
    graph = with_depot(road_network(6_000), 400)
    with pytest.warns(GpuEdgeWarning, match="depot.*balance=None"):
        divided = cluster_edges(graph, 8, algorithm="direct")
    with catch_warnings(action="ignore", category=GpuEdgeWarning):  # it may well be a giant
        whole = cluster_edges(graph, 8, algorithm="direct", balance=None)
    assert whole.ncost < divided.ncost / 10
