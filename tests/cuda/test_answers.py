"""Labels are judged, and replaced, on the device as on the host."""

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

import gpuedge
from gpuedge import Graph, cluster_edges
from gpuedge._eigen.iterations import lobpcg
from gpuedge._partition.roles import local_search
from gpuedge.datasets import road_network
from tests.helpers import graphs
from tests.helpers.results import expects

pytestmark = pytest.mark.any_cupy


def on_both(graph, k, method="rge", **options):
    """Return the GPU's result, which must have come about as the CPU's did."""
    on_gpu, on_cpu = (
        cluster_edges(graph, k, method, device=device, n_init=2, **options)
        for device in ("cuda", "cpu")
    )
    assert (on_gpu.algorithm, on_gpu.n_clusters) == (on_cpu.algorithm, on_cpu.n_clusters)
    assert [notice[:25] for notice in on_gpu.notices] == [notice[:25] for notice in on_cpu.notices]
    return on_gpu


@expects("minimised directly", "routes were kept whole")
@pytest.mark.parametrize("k", [3, 4])
def test_routes(cupy, k):
    graph, truth = graphs.routes([1, 2, 4], 100, n=400)
    result = on_both(graph, k, "dpe")
    assert len(set(zip(truth, result.labels, strict=True))) == k


@expects("break up the")
def test_routes_that_stay_spectral(cupy):
    graph, _ = graphs.routes([1, 2, 4], 100, n=400)
    assert "long routes" in on_both(graph, 3, "dpe", algorithm="spectral").notices[0]
    assert on_both(Graph(range(90), range(1, 91)), 3, "dpe").algorithm == "spectral"


@expects("minimised directly", "repeat an earlier pair")
def test_islands_and_the_choice_of_k(cupy):
    graph = graphs.joined(graphs.communities(400, 3, 0.05), graphs.mesh(2, 4))
    assert on_both(graph, 2).algorithm == "direct"
    assert on_both(graph, "auto", max_clusters=5).n_clusters == 4


@expects("cost more than random", "no labels were found within", "one cluster holds", "too heavy")
@pytest.mark.parametrize("options", [{}, {"balance": (0.5, 2)}])
def test_a_cost_above_chance(cupy, options, monkeypatch):
    monkeypatch.setattr(local_search, "MOST_SWEEPS", 56)  # the harness is slow
    result = on_both(graphs.spreading(), 5, "dpe", algorithm="direct", **options)
    assert (result.ncost > result.random_ncost) == bool(options)


@expects("cost more than random", "not determined by the graph")
def test_many_zero_eigenvalues(cupy):
    result = cluster_edges(graphs.dust(3_500), 8, "dpe", algorithm="spectral", device="cuda")
    assert (result.converged, result.eigenvalues.max() < 1e-14) == (True, True)


@expects("did not converge")
def test_a_stalled_solve(cupy, monkeypatch):
    monkeypatch.setattr(lobpcg, "MAX_STALLED_STEPS", -1)
    assert "stopped improving" in on_both(road_network(900), 3).notices[0]


def test_corridors_and_stability_come_back_where_the_graph_is(cupy):
    graph, truth = graphs.routes([4, 2, 1], 30, n=100)
    on_device = Graph(*map(cupy.asarray, (graph.source, graph.target, graph.weight)))
    corridors = gpuedge.find_corridors(on_device, 3)
    assert adjusted_rand_score(truth, cupy.asnumpy(corridors.labels)) > 0.9
    assert gpuedge.compare(corridors, corridors.labels).agreement == 1
    stability = cluster_edges(on_device, 2, n_init=2).stability(1)
    assert isinstance(stability, cupy.ndarray)
    assert np.all(cupy.asnumpy(stability) > 0.5)


def with_two_way_streets(graph):
    graph._two_way = np.arange(graph.n_edges) % 3 > 0
    return graph


@expects("cost more than random")
@pytest.mark.parametrize("method", ["rge", "pre"])
@pytest.mark.parametrize("loops", [[], [0]])
def test_two_way_streets(cupy, method, loops):
    roads = road_network(120)
    ends = (np.r_[end, loops].astype(int) for end in (roads.source, roads.target))
    graph = with_two_way_streets(Graph(*ends))
    result = on_both(graph, 3, method, algorithm="spectral")
    assert len(result.labels) == len(result.eigenvectors) == graph.n_edges
    assert gpuedge.ncost(graph, result.labels, method) == pytest.approx(result.ncost)


def test_what_two_way_streets_rule_out(cupy):
    graph = with_two_way_streets(Graph([0, 1, 2], [1, 2, 3]))
    with pytest.raises(gpuedge.InputError, match="only 3 usable streets"):
        cluster_edges(graph, 5, "dpe", device="cuda")
    with pytest.raises(gpuedge.InputError, match="pair_weights"):
        cluster_edges(graph, 2, pair_weights=np.ones((3, 3)), device="cuda")
