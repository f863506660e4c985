"""Every search keeps to a band on sizes that have nothing to do with the volumes."""

import numpy as np
import pytest

from gpuedge._backends.backend import Backend
from gpuedge._operators.cost import random_ncost
from gpuedge._partition.balance import Balance
from gpuedge._partition.multilevel import cycle
from gpuedge._partition.multilevel.task import Task
from gpuedge._partition.roles import search
from gpuedge._paths.pairing import Flows
from gpuedge._paths.trails import find_trails
from gpuedge.datasets import road_network
from tests.helpers.oracle import operator

ROADS = road_network(3_000)
K = 4


def regions(L, balance, connected=False):
    return cycle.minimize(Task(L, balance, connected, 0, Backend()))


def roles(L, balance):
    return search.cluster_edges(L, balance, 0, cycle.sketch(Task(L, balance, False, 0, Backend())))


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
    monkeypatch.setattr("gpuedge._partition.effort.MOST_SWEEPS", 20)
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
