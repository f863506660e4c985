"""The measures by which routes are chosen."""

from gpuedge._backends.backend import Backend
from gpuedge._eigen.plan import choose_plan
from gpuedge._problem.options import Options
from gpuedge.datasets import road_network
from tests.helpers.graphs import with_depot
from tests.helpers.oracle import operator, random_graph


def test_a_depot_fills_the_laplacian_but_leaves_a_road_network():
    roads = road_network(20_000)
    graphs = (roads, with_depot(roads, 1_200), random_graph(500, 20_000))
    operators = [operator(Backend(), graph) for graph in graphs]
    assert [L.network.laplacian_is_sparse for L in operators] == [True, False, False]
    assert [L.network.is_mostly_low_degree for L in operators] == [True, True, False]
    routes = [choose_plan(L, 8, Options().solver_settings).route for L in operators]
    assert routes == ["vertex space", "vertex space", "edge space"]
