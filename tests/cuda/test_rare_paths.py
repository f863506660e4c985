"""Branches that ordinary graphs do not take, each on the GPU."""

import numpy as np
import pandas as pd
import pytest

import gpuedge
from gpuedge import DeviceError, GpuEdgeWarning, Graph, InputError, cluster_edges
from gpuedge._backends.cuda import compilation
from gpuedge._eigen import plan, solve
from gpuedge._eigen.iterations.ritz import StoppingRule
from gpuedge._eigen.routes import edge_space, polish, reduction
from gpuedge._eigen.spectrum import verify
from gpuedge._eigen.vectors import Lifted
from gpuedge._partition.roles import local_search
from gpuedge._pipeline import checks, devices, direct, footprint
from gpuedge._pipeline.context import Context
from gpuedge._problem.edges import upload
from gpuedge._problem.options import Options
from gpuedge.datasets import road_network
from tests.cuda.harness import runtime
from tests.helpers.graphs import mesh, rings, uneven
from tests.helpers.oracle import close, cycle, operator, paper, random_graph
from tests.helpers.results import expects

ROADS = road_network(900)
PAIR = Graph([0, 1], [1, 2])


SPECTRAL = {
    "only a diagonal": (uneven(ROADS, 1), 3, {"method": {"pre": 1, "dpe": 1}}),
    "only null vectors": (rings(3, 300), 3, {"components": "all"}),
    "the largest component": (rings(2, 20), 2, {"components": "largest"}),
    "importance by id": (cycle(9), 3, {"vertex_importance": {v: v + 1 for v in range(9)}}),
    "dense pair weights": (PAIR, 2, {"pair_weights": [[0, 1], [1, 0]]}),
    "merged, undirected": (random_graph(9, 40, directed=False), 3, {"merge_parallel": True}),
    "no clear K": (cycle(40), "auto", {"max_clusters": 5}),
    "a clear K": (rings(3, 20), "auto", {"max_clusters": 5}),
    "one edge": (Graph([0], [1]), "auto", {}),
    "a long ring": (cycle(160_000), 3, {}),
    "a tight tolerance": (road_network(11_000), 3, {"tol": 1e-7}),
    "a tight tolerance on a ring": (cycle(60_000), 3, {"tol": 1e-6}),
    "one vector among hubs": (random_graph(400, 10_500), 1, {}),
    "eigsh on a tiny graph": (road_network(120), 3, {"solver": "eigsh", "operator": "assembled"}),
    "one region": (road_network(11_000), 1, {}),
    "a tie on the core": (mesh(55, 55), 2, {}),
    "too few vertices to polish": (mesh(55, 60), 30, {}),
    "huge weights": (Graph(PAIR.source, PAIR.target, [1e200, 3e200]), 2, {}),
    "a star": (Graph(np.zeros(900, int), np.arange(1, 901)), 4, {}),
}


@expects(
    "cost more than random", "not determined by the graph", "suggests no number", "were set aside"
)
@expects("cuML is not usable")
@pytest.mark.parametrize("case", SPECTRAL)
def test_spectra_match_the_cpus(cupy, case):
    graph, k, options = SPECTRAL[case]
    on_gpu, on_cpu = (
        cluster_edges(graph, k, algorithm="spectral", n_init=2, device=device, **options)
        for device in ("cuda", "cpu")
    )
    assert on_gpu.converged
    rounding = 1e-12 * max(on_cpu.eigenvalues[-1], 1)
    np.testing.assert_allclose(on_gpu.eigenvalues, on_cpu.eigenvalues, rtol=1e-5, atol=rounding)
    assert on_gpu.sizes.all()


def test_the_route_of_the_largest_graphs(cupy, monkeypatch):
    monkeypatch.setattr(plan, "HUGE_EDGES", 0)
    monkeypatch.setattr(reduction, "LARGE_BLOCK_BYTES", 0)
    graph = uneven(road_network(30_000), 2)
    on_gpu, on_cpu = (cluster_edges(graph, 10, device=device) for device in ("cuda", "cpu"))
    np.testing.assert_allclose(on_gpu.eigenvalues, on_cpu.eigenvalues, rtol=1e-5, atol=1e-12)


@pytest.mark.parametrize(
    ("module", "bound", "value", "options"),
    [
        (plan, "LARGE_EDGES", 0, {"tol": 1e-7}),
        (polish, "MAX_STEPS", 1, {"solver": "lobpcg"}),
        (edge_space, "MAX_PROBES", 0, {"tol": 1e-7}),
    ],
)
def test_a_route_that_is_cut_short_still_ends_right(
    cupy, monkeypatch, module, bound, value, options
):
    graph = road_network(11_000)
    wanted, _ = gpuedge.spectral_embedding(graph, 3, device="cpu")
    monkeypatch.setattr(module, bound, value)
    found, _ = gpuedge.spectral_embedding(graph, 3, device="cuda", **options)
    close(found, wanted, 1e-5)


@pytest.mark.any_cupy
@pytest.mark.parametrize(
    ("graph", "k"), [(road_network(11_000), 20), (rings(20, 600), 20)], ids=repr
)
def test_a_core_with_many_vectors_or_many_ties(cupy, graph, k):
    wanted, _ = gpuedge.spectral_embedding(graph, k, device="cpu", components="all")
    found, _ = gpuedge.spectral_embedding(graph, k, device="cuda", components="all")
    np.testing.assert_allclose(found, wanted, rtol=1e-4, atol=1e-12)


@pytest.mark.parametrize("graph", [road_network(11_000), mesh(11, 13, 15)], ids=repr)
def test_a_core_that_elimination_has_made(cupy, monkeypatch, graph):
    wanted = cluster_edges(graph, 3, device="cpu")
    monkeypatch.setattr(plan, "LEAST_CORE_ROWS", 1_000)
    found = cluster_edges(graph, 3, device="cuda")
    assert found.ncost == pytest.approx(wanted.ncost, rel=0.1)
    np.testing.assert_allclose(found.eigenvalues, wanted.eigenvalues, rtol=1e-4, atol=1e-12)


def test_direct_labels_stay_in_band_if_leaving_it_is_in_vain(cupy, monkeypatch):
    monkeypatch.setattr(local_search, "MOST_SWEEPS", local_search.LEAST_SWEEPS)
    monkeypatch.setattr(direct, "WIDENINGS", (2,))
    options = Options(3, "pre")
    with (gpu := devices.cuda_backend("cuda")).active():
        run = Context.start(upload(gpu, ROADS, options), options)
        labels, was_widened = direct.bring_below(run, cupy.arange(900, dtype="int32") % 3, goal=0.0)
        assert (was_widened, checks.loads_outside_band(run, labels)) == (False, None)


@pytest.mark.parametrize(("far_costlier", "algorithm"), [(2, "spectral"), (0, "direct")])
@expects("for direct ones")
def test_twigs_that_cost_more_than_the_direct_clusters_decide_nothing(
    cupy, monkeypatch, far_costlier, algorithm
):
    monkeypatch.setattr(checks, "twig_bound", lambda run: 1e3)
    monkeypatch.setattr(checks, "FAR_COSTLIER", far_costlier)
    result = cluster_edges(Graph(np.arange(40), np.arange(1, 41)), 2, device="cuda")
    assert (result.algorithm, result.sizes.tolist()) == (algorithm, [20, 20])


@expects("")
def test_streets_part_where_there_are_fewer_than_clusters(cupy):
    both_ways = Graph([0, 1, 1, 2], [1, 0, 2, 1])
    result = cluster_edges(both_ways, 3, algorithm="direct", connected=True, device="cuda")
    assert sorted(result.sizes) == [1, 1, 2]


def test_a_cupy_that_compiles_in_another_way_is_left_alone(cupy, monkeypatch):
    monkeypatch.delattr(cupy.cuda.compiler, "_compile_module_with_cache")
    compilation.outlast_a_full_disk.__wrapped__()
    assert not hasattr(cupy.cuda.compiler, "_compile_module_with_cache")


def test_cupyx_gets_the_core_unless_the_laplacian_is_asked_for(cupy):
    result = cluster_edges(road_network(50_000), 4, solver="lobpcg", device="cuda")
    assert result.operator == "core"


def test_edge_space_takes_over_when_every_attempt_on_the_vertices_fails(cupy, monkeypatch):
    graph = road_network(11_000)
    wanted, _ = gpuedge.spectral_embedding(graph, 3, device="cpu")
    rejected = []

    def strict(L, values, vectors, k, tol):
        if isinstance(vectors, Lifted):
            rejected.append(tol)
            tol = 0.0
        return verify(L, values, vectors, k, tol)

    monkeypatch.setattr(solve, "verify", strict)
    result = cluster_edges(graph, 3, device="cuda")
    assert (result.converged, len(rejected)) == (True, 2)
    close(result.eigenvalues, wanted, 1e-5)


def test_a_table_too_large_for_the_kernels_keys_is_refused(cupy):
    with (gpu := devices.cuda_backend("cuda")).active(), pytest.raises(MemoryError, match="table"):
        gpu.indexing.count_by(cupy.zeros(1, "int64"), 2**31 + 1)


def test_a_start_that_misses_the_lowest_vectors_is_caught(cupy):
    values, Y = np.linalg.eigh(paper(ROADS).laplacian("pre"))
    edge_plan = plan.plan_edge_space(900, "auto", 8, StoppingRule(4, 1e-8, 200), seed=0)
    with (gpu := devices.cuda_backend("cuda")).active():
        solver = edge_space.EdgeSolver(operator(gpu, ROADS, method="pre"), edge_plan)
        close(solver.solve(gpu.asarray(Y[:, 2:10])).values[:4], values[:4], 1e-9)


@expects("negative weights")
def test_costs_and_notices_with_loops_and_no_directions(cupy):
    ends = ([0, 1, 2, 2], [1, 2, 3, 2])
    weight = [1.0, -2, 3, 1]
    labels = [0, 0, 1, 1]
    on_gpu = Graph(*map(cupy.asarray, (*ends, weight)), directed=False)
    wanted = gpuedge.ncost(Graph(*ends, weight, directed=False), labels)
    assert gpuedge.ncost(on_gpu, labels) == pytest.approx(wanted)
    with pytest.warns(GpuEdgeWarning, match="negative"):
        gpuedge.spectral_embedding(on_gpu, 2)
    for options in ({"method": "pre"}, {"pair_weights": np.zeros((4, 4))}):
        with pytest.raises(InputError, match="directed"):
            cluster_edges(on_gpu, 2, **options)


def test_a_large_matrix_is_built_only_if_it_fits(ledger):
    star = Graph(np.zeros(2_400, int), np.arange(1, 2_401))
    runtime.capacity[0] = runtime.allocated[0] + 10**7
    with pytest.raises(DeviceError, match="flow_operator"):
        gpuedge.flow_laplacian(star, device="cuda")
    runtime.capacity[0] = runtime.CAPACITY
    assert gpuedge.flow_laplacian(star, device="cuda").nnz == 2_400**2


DIRECT = {
    "tiny": (road_network(20), 3, "rge"),
    "many clusters": (road_network(800), 260, "dpe"),
    "an edge each": (cycle(2_001), 2_001, "rge"),
    "one trail": (cycle(60), 7, "dpe"),
    "heavy edges": (uneven(cycle(12), 6), 6, "pre"),
    "heavy trails": (uneven(rings(2, 12), 3), 6, "dpe"),
    "many components": (rings(9, 5), 3, "rge"),
    "whole trails": (rings(3, 30), 3, "dpe"),
    "uneven trails": (Graph(np.r_[0:50, 60], np.r_[1:51, 61]), 2, "dpe"),
}


@expects("cost more than random", "too heavy for the band", "whole components were grouped")
@pytest.mark.parametrize("case", DIRECT)
def test_direct_labels_match_the_cpus(cupy, case):
    graph, k, method = DIRECT[case]
    on_gpu, on_cpu = (
        cluster_edges(graph, k, method, algorithm="direct", components="all", device=device)
        for device in ("cuda", "cpu")
    )
    assert on_gpu.sizes.all()
    assert on_gpu.ncost == pytest.approx(on_cpu.ncost, rel=0.1)


@expects("cost more than random", "one cluster holds")
def test_all_labels_are_used_when_cuml_leaves_a_cluster_empty(ledger, monkeypatch):
    from cuml.cluster import KMeans

    lloyd = KMeans._lloyd
    monkeypatch.setattr(KMeans, "_lloyd", lambda *given: lloyd(*given)._replace(labels=0))
    assert cluster_edges(cycle(30), 3, algorithm="spectral", device="cuda").sizes.tolist() == [
        28,
        1,
        1,
    ]


def test_complex_vectors_and_undirected_matrices(cupy):
    graph = random_graph(5, 9, directed=False)
    wanted = paper(graph).laplacian("rge")
    x = np.arange(18) * (1 + 2j)
    x_on_gpu = cupy.asarray(x)
    close((gpuedge.flow_operator(graph, device="cuda") @ x_on_gpu).get(), wanted @ x)
    close((gpuedge.flow_laplacian(graph, device="cuda") @ x_on_gpu.real).get(), wanted @ x.real)


@pytest.mark.parametrize(
    ("graph", "options", "message"),
    [
        (Graph([], []), {}, "no edges"),
        (Graph([1], [1]), {}, "no usable edges"),
        (Graph([0], [1]), {}, "only 1 usable"),
        (Graph([0, 1, 2], [1, 2, 3], [1e-300, 1e-300, 1]), {}, "orders of magnitude"),
        (PAIR, {"vertex_importance": [1, 0, 1]}, "must be positive"),
        (PAIR, {"vertex_importance": {0: 1}}, "no value for vertex 1"),
        (PAIR, {"pair_weights": np.ones((3, 3))}, "must have shape"),
        (PAIR, {"pair_weights": [[0, 1], [2, 0]]}, "not symmetric"),
    ],
)
def test_bad_input_is_not_blamed_on_the_gpu(cupy, graph, options, message):
    with pytest.raises(InputError, match=message) as raised:
        cluster_edges(graph, 2, device="cuda", **options)
    assert not isinstance(raised.value, DeviceError)


@expects("cost more than random")
def test_a_tables_other_columns_come_back_from_the_gpu(cupy, cudf):
    ends = {"source": [0, 1, 2], "target": [1, 2, 3]}
    frame = cudf.DataFrame(ends | {"directed": [False] * 3, "lanes": [2, 1, 2]})
    arrays = {name: cupy.asarray(column) for name, column in (ends | {"lanes": [2, 1, 2]}).items()}
    assert not gpuedge.read_graph(frame).directed
    for table in (frame, arrays):
        assert cluster_edges(table, 2).to_frame().lanes.tolist() == [2, 1, 2]
    assert isinstance(cluster_edges(frame, 2).to_frame(), pd.DataFrame)


def test_what_cannot_fit_is_refused(ledger, monkeypatch):
    monkeypatch.setattr(footprint, "require", lambda *_: None)
    runtime.capacity[0] = runtime.allocated[0] + 10**7
    with pytest.raises(DeviceError, match="ask for fewer clusters"):
        cluster_edges(cycle(3_000), 1_000, device="cuda")


def test_with_no_gpu_visible(ledger, monkeypatch):
    from gpuedge._cli.doctor import examine

    monkeypatch.setattr(runtime, "N_DEVICES", 0)
    monkeypatch.setattr(devices, "GPU_EDGES", 0)
    assert cluster_edges(PAIR, 1).device == "cpu"
    healthy = [examine(device, lambda line: None) for device in ("auto", "cuda", "cpu")]
    assert healthy == [True, False, True]


def test_an_old_cupy_or_driver_is_named(cupy, monkeypatch):
    def no_driver():
        raise cupy.cuda.runtime.CUDARuntimeError(35)

    monkeypatch.setattr(cupy.cuda.runtime, "getDeviceCount", no_driver)
    with pytest.raises(DeviceError, match=r"no CUDA GPU is usable.*InsufficientDriver"):
        cluster_edges(PAIR, 1, device="cuda")
    monkeypatch.setattr(cupy, "__version__", "13.6.0")
    with pytest.raises(DeviceError, match="too old"):
        cluster_edges(PAIR, 1, device="cuda")


def test_a_kernel_that_gives_nan_is_noticed(ledger, monkeypatch):
    from gpuedge._backends.cuda import launcher

    wrong = launcher.kernel_source().replace(
        "+ factor * ends", "+ factor * ends / (factor - factor)"
    )
    monkeypatch.setattr(launcher, "kernel_source", lambda: wrong)
    monkeypatch.setattr(devices, "GPU_EDGES", 0)
    with pytest.warns(GpuEdgeWarning, match="not finite.*finishing on the CPU"):
        assert cluster_edges(ROADS, 3).converged
