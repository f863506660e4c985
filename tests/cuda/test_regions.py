"""The multilevel algorithm on the GPU."""

import numpy as np
import pytest

import gpuedge
from gpuedge import GpuEdgeWarning, Graph, InputError, cluster_edges
from gpuedge._backends.backend import Backend
from gpuedge._partition import effort
from gpuedge._partition.balance import Balance
from gpuedge._partition.multilevel import boundary
from gpuedge._partition.multilevel.task import Partition, Task
from gpuedge._pipeline.devices import cuda_backend
from gpuedge.datasets import road_network
from tests.helpers.graphs import rings, side_by_side, uneven, with_hubs
from tests.helpers.oracle import close, operator, random_graph
from tests.helpers.results import expects, in_band

pytestmark = pytest.mark.any_cupy  # test_multilevel.py tries each array operation under both


def on_both(graph, k, **options):
    options = {"algorithm": "direct", "components": "all"} | options
    return (cluster_edges(graph, k, device=device, **options) for device in ("cuda", "cpu"))


@pytest.mark.parametrize("options", [{}, {"algorithm": "spectral", "refine": True}], ids=str)
def test_only_small_levels_and_boundaries_visit_the_host(ledger, options):
    m = 300_000
    on_gpu, on_cpu = on_both(road_network(m), 8, **options)
    assert on_gpu.ncost == pytest.approx(on_cpu.ncost, rel=0.1)
    assert [size for size in ledger.downloads if size > 4 * m / 5] == [4 * m]
    assert options or (in_band(on_gpu) and ledger.launches < 8_000)


def test_a_wide_boundary_is_refined_on_the_device(ledger, monkeypatch):
    monkeypatch.setattr(boundary, "HOST_NODES", 1_000)
    on_gpu, on_cpu = on_both(random_graph(6_000, 50_000), 4)
    assert "move_costs<true>" in ledger.own_kernels
    assert on_gpu.ncost == pytest.approx(on_cpu.ncost, rel=0.1)
    assert in_band(on_gpu)


def test_combining_tries_is_no_worse_than_the_first_alone(cupy, monkeypatch):
    monkeypatch.setattr(effort, "cycles", lambda n_nodes, room: 1)
    graph = road_network(12_000)
    alone = list(on_both(graph, 6))
    monkeypatch.setattr(effort, "cycles", lambda n_nodes, room: 7)
    for combined, first in zip(on_both(graph, 6), alone, strict=True):
        assert combined.ncost <= first.ncost * (1 + 1e-9)
        assert in_band(combined)


def test_an_edge_at_a_hub_is_not_brought_to_the_host_with_all_its_neighbours(cupy):
    m = boundary.HOST_NODES + 1
    with (gpu := cuda_backend("cuda")).active():
        L = operator(gpu, Graph(np.zeros(m, int), np.arange(1, m + 1)))
        task = Task(L, Balance.around_even(L, 2, (0.5, 2)), False, 0, Backend())
        labels = cupy.arange(m, dtype="int32") % 2
        partition = Partition.unpriced(labels, *np.ones((3, 2)))
        assert boundary.refine_edges(task, partition, movable=cupy.arange(m) == 0) is None


@expects("cost more than random", "minimised directly", "edges of hubs")
@pytest.mark.parametrize(
    ("graph", "k", "options"),
    [
        (road_network(900), 1, {}),
        (road_network(900), 1, {"algorithm": "spectral", "refine": True}),
        (with_hubs(), 6, {"connected": True}),
        (with_hubs(), 6, {"algorithm": "spectral", "connected": True, "refine": True}),
        (road_network(900), 6, {"algorithm": "auto", "balance": (0.95, 1.05)}),
        (road_network(900), 3, {"algorithm": "spectral", "balance": (0.01, 3)}),
        (road_network(900), 3, {"algorithm": "spectral", "method": "pre", "refine": True}),
        (side_by_side(road_network(900), road_network(140)), 10, {"balance": (0.9, 1.1)}),
        (side_by_side(road_network(900), rings(9, 5)), 3, {}),
        (Graph(np.zeros(9_000, int), np.arange(1, 9_001)), 4, {}),
        (rings(3, 30), 3, {"method": {"dpe": 1, "rge": 0.1}}),
        (road_network(900), 3, {"method": {"pre": 1, "rge": 0.1}}),
    ],
    ids=lambda value: str(value) if isinstance(value, int | dict) else "",
)
def test_options_do_what_they_do_on_the_cpu(cupy, graph, k, options):
    on_gpu, on_cpu = on_both(graph, k, **options)
    assert on_gpu.ncost == pytest.approx(on_cpu.ncost, rel=0.15, abs=1e-12)
    assert on_gpu.algorithm == on_cpu.algorithm
    assert on_gpu.algorithm == "spectral" or in_band(on_gpu, *options.get("balance", (0.5, 2)))
    assert "connected" not in options or (on_gpu.clusters().pieces == 1).all()


@expects("cost more than random")
@pytest.mark.parametrize(
    ("graph", "k", "options", "notice"),
    [
        (rings(3, 30), 4, {"algorithm": "direct", "connected": True}, "no connected clusters"),
        (road_network(900), 6, {"algorithm": "spectral"}, "keeps to it"),
        (Graph([0, 1, 2], [1, 2, 3]), 2, {"pair_weights": np.eye(3)[[1, 0, 2]] * [1, 1, 0]}, "enf"),
        (uneven(rings(1, 2_001), 1), 2_001, {}, "one edge in each cluster"),
    ],
    ids=["connected", "spectral", "pair weights", "an edge each"],
)
def test_a_band_that_is_not_met_is_reported(cupy, graph, k, options, notice):
    with pytest.warns(GpuEdgeWarning, match=notice):
        cluster_edges(graph, k, balance=(0.95, 1.05), device="cuda", **options)


@expects("cost more than random", "were set aside")
def test_splits_and_deferred_eigenvalues_stay_on_the_device(cupy):
    roads = road_network(900)
    ends = (np.r_[roads.source, 3, 5_000], np.r_[roads.target, 3, 5_001])
    coarse = cluster_edges(Graph(*map(cupy.asarray, ends)), 3, algorithm="direct")
    fine = coarse.split(2)
    assert isinstance(fine.parent, cupy.ndarray)
    assert np.r_[fine.parent.get(), -1][fine.labels.get()].tolist() == coarse.labels.tolist()
    close(coarse.eigenvalues.get(), gpuedge.spectral_embedding(Graph(*ends), 3)[0], 1e-8)

    heavy = Graph(range(6), range(1, 7), [1, 1, 1, 1, 1, 500])
    whole = cluster_edges(heavy, 1, device="cuda")
    with pytest.warns(GpuEdgeWarning, match="could not be brought within"):
        whole.split(5)
    with pytest.raises(InputError, match="cannot be split"):
        whole.split(7)
    with pytest.raises(InputError, match="cannot each be one piece"):
        cluster_edges(rings(3, 30), 2, connected=True, device="cuda")


def test_a_deferred_eigenproblem_that_fails_or_says_nothing(cupy):
    options = {"algorithm": "direct", "device": "cuda"}
    assert (
        cluster_edges(road_network(12_000), 3, {"rge": 1, "dpe": 1}, **options).eigenvalues is None
    )
    result = cluster_edges(road_network(900), 3, tol=1e-15, max_iter=1, **options)
    with pytest.warns(GpuEdgeWarning, match="did not converge"):
        assert len(result.eigenvalues) == 3
