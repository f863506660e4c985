"""`random_ncost` is what random labels cost."""

import numpy as np
import pytest

import gpuedge
from gpuedge import Graph
from gpuedge._backends.backend import Backend
from gpuedge._operators.chance import random_ncost
from gpuedge.datasets import road_network
from tests.helpers.graphs import spreading, uneven
from tests.helpers.oracle import operator, paper

ROADS = road_network(300)
GRAPHS = {
    "roads": ROADS,
    "wild weights": uneven(ROADS, 4),
    "one heavy edge": Graph(ROADS.source, ROADS.target, np.r_[1e7, np.ones(299)]),
    "one great hub": spreading(),
}


@pytest.mark.parametrize(("method", "k"), [("rge", 10), ("pre", 3), ("dpe", 25)])
@pytest.mark.parametrize("name", GRAPHS)
def test_it_is_typical_of_real_random_labels(name, method, k):
    graph = GRAPHS[name]
    oracle = paper(graph)
    L = oracle.laplacian(method, normalized=False)
    rng = np.random.default_rng(1)
    deals = [np.eye(k)[rng.permutation(graph.n_edges) % k] for _ in range(100)]
    ncosts = [((L @ X * X).sum(axis=0) / (oracle.f @ X)).sum() for X in deals]
    low, high = np.quantile(ncosts, [0.1, 0.9])
    assert low <= random_ncost(operator(Backend(), graph, method=method), k) <= high


def test_all_labels_of_a_star_cost_the_same_so_the_band_is_kept():
    star = Graph(np.zeros(30, int), np.arange(1, 31))
    result = gpuedge.cluster_edges(star, 3, algorithm="direct")
    assert result.random_ncost == pytest.approx(result.ncost)
    assert 5 <= result.sizes.min() <= result.sizes.max() <= 20
