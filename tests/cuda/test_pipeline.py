"""The whole CUDA back end, on the stand-in and on a real GPU."""

import sys

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

import gpuedge
from benchmarks import planted
from gpuedge import DeviceError, GpuEdgeWarning, Graph, cluster_edges
from gpuedge._cli.doctor import examine
from gpuedge._pipeline import devices
from gpuedge.datasets import road_network
from tests.conftest import reference
from tests.oracle import METHODS, close, paper, random_graph
from tests.test_spectra import check_reference


@reference("paper")
def test_the_papers_graphs(cupy, data, record):
    result, on_cpu = (check_reference(data, record, device=device) for device in ("cuda", "cpu"))
    assert result.device == "cuda:0"
    if not any("not determined" in notice for notice in result.notices):
        assert adjusted_rand_score(
            result.labels, on_cpu.labels
        ) > 0.99 or result.ncost == pytest.approx(on_cpu.ncost)


@pytest.mark.parametrize("solver", ["lobpcg", "eigsh"])
@reference("paper")
def test_the_papers_graphs_by_cupyx(cupy, data, record, solver):
    check_reference(data, record, device="cuda", solver=solver, n_init=1, tol=1e-5)


@pytest.mark.parametrize("solver", ["lobpcg", "eigsh"])
@reference("roads/USA", "rge")
def test_new_york_by_cupyx(cupy, data, record, solver):
    # The stand-in takes minutes over all 16, so it is asked for the lowest 4.
    k = 4 if (stand_in := hasattr(cupy.zeros(1), "host")) else 16
    values, _ = gpuedge.spectral_embedding(data / record["file"], k, device="cuda", solver=solver)
    np.testing.assert_allclose(values, record["eigenvalues"][:k], rtol=1e-4, atol=1e-12)
    if stand_in:
        assert set(sys.modules["tests.cuda.standin"].ledger.library_calls) == {solver}


@reference("roads/USA", "rge")
def test_new_york(cupy, data, record):
    on_gpu, on_cpu = (check_reference(data, record, device=device) for device in ("cuda", "cpu"))
    assert adjusted_rand_score(on_gpu.labels, on_cpu.labels) > 0.95


@pytest.mark.parametrize("solver", ["lobpcg", "eigsh"])
def test_cupyx_does_the_solving(ledger, solver):
    graph = road_network(900)
    values = cluster_edges(graph, 5, device="cuda", solver=solver).eigenvalues
    close(values, np.linalg.eigvalsh(paper(graph).laplacian("rge"))[:5], 1e-8)
    assert set(ledger.library_calls) == {solver, "cuml"}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "pre", "algorithm": "spectral"},
        {"method": "pre"},
        {"method": "dpe"},
        {"refine": True},
    ],
    ids=str,
)
def test_edges_go_up_once_and_only_labels_come_back(ledger, options):
    m = 36_000
    cluster_edges(road_network(m), 8, device="cuda", **options)
    assert [size for size in ledger.downloads if size > m / 5] == [m]
    # The coarsest level's factor is 300 x 300, and samples are drawn on the host.
    assert [size for size in ledger.uploads if size >= m].count(m) == 3
    assert max(ledger.uploads) <= 300**2
    assert 0 < ledger.syncs < 12_000


def test_every_kernel_is_launched_by_doctor(ledger):
    from gpuedge._backends.cuda import KERNELS

    lines = []
    assert examine("cuda", lines.append), "\n".join(lines)
    assert ledger.launched == set(KERNELS)
    assert sum(line.startswith("pass") for line in lines) == 12


def test_doctor_fails_a_wrong_kernel(ledger, monkeypatch):
    from gpuedge._backends import cuda
    from gpuedge._cli import doctor

    source, checks, lines = cuda.kernel_source(), list(doctor._checks())[:2], []
    monkeypatch.setattr(
        cuda, "kernel_source", lambda: source.replace("+ factor * ends", "- factor * ends")
    )
    monkeypatch.setattr(doctor, "_checks", lambda: checks)
    assert not examine("cuda", lines.append)
    assert [line.split()[:2] for line in lines[-2:]] == [["pass", "assembly"], ["FAIL", "operator"]]


@pytest.mark.parametrize("method", METHODS[:5], ids=str)
def test_direct(cupy, method):
    on_gpu, on_cpu = (
        cluster_edges(road_network(12_000), 5, method, algorithm="direct", device=d)
        for d in ("cuda", "cpu")
    )
    assert on_gpu.ncost == pytest.approx(on_cpu.ncost, rel=0.1)
    assert not on_gpu.notices


def test_awkward_input_and_options(cupy):
    base, ring = road_network(900), np.arange(3) + 5_000
    graph = Graph(
        np.r_[base.source, base.source[:9], ring, 7],
        np.r_[base.target, base.target[:9], np.roll(ring, 1), 7],
        np.r_[base.weight, 0, -np.ones(12)],
    )
    Phi = abs(gpuedge.dual_graph(graph)) * 2
    for given, options in [
        (graph, {"merge_parallel": True, "normalized": False}),
        (graph, {"pair_weights": Phi}),
        (graph, {"components": "all", "n_clusters": 1}),
        (graph, {"vertex_importance": np.linspace(1, 2, graph.n_vertices)}),
        (random_graph(9, 30, directed=False), {"n_clusters": 20}),
        (planted.regions(2_000, 3)[0], {"n_clusters": "auto", "max_clusters": 6}),
    ]:
        on_gpu, on_cpu = (
            cluster_edges(given, **({"n_clusters": 4} | options), device=d) for d in ("cuda", "cpu")
        )
        close(on_gpu.eigenvalues, on_cpu.eigenvalues, 1e-8)
        assert adjusted_rand_score(on_gpu.labels, on_cpu.labels) > 0.99
        assert isinstance(on_gpu.eigenvectors, np.ndarray)
    close(*(gpuedge.scan_clusters(given, 4, device=d).table.ncost for d in ("cuda", "cpu")), 1e-6)


def test_matrices_on_the_device(cupy):
    graph = Graph([0, 1, 1, 2, 3, 1], [1, 1, 2, 3, 0, 0], [1, 5, 2, 4, 3, 1])
    L, wanted = (
        gpuedge.flow_laplacian(graph, "dpe", device="cuda"),
        gpuedge.flow_laplacian(graph, "dpe").toarray(),
    )
    assert isinstance(L.data, cupy.ndarray)
    close(L.get().toarray(), wanted)
    close((gpuedge.flow_operator(graph, "dpe", device="cuda") @ cupy.eye(6)).get(), wanted)
    close(
        gpuedge.dual_graph(graph, device="cuda").get().toarray(),
        gpuedge.dual_graph(graph).toarray(),
    )


def device_inputs(cupy, graph):
    import cudf
    from cupyx.scipy import sparse
    from scipy.sparse import csr_array

    s, t, w = graph.source, graph.target, graph.weight
    A = csr_array((w, (s, t)))
    A.resize(graph.n_vertices, graph.n_vertices)
    yield Graph(*map(cupy.asarray, (s * 10**12, t * 10**12, w)))
    yield cupy.asarray(np.c_[s, t, w])
    yield cudf.DataFrame({"src": s, "dst": t, "weight": w})
    yield cudf.DataFrame({"from": [f"v{v}" for v in s], "to": [f"v{v}" for v in t], "weight": w})
    yield sparse.csr_array(tuple(map(cupy.asarray, (A.data, A.indices, A.indptr))), shape=A.shape)


def test_device_input_gives_device_results(cupy):
    wanted = cluster_edges(graph := road_network(700), 3)
    for given in device_inputs(cupy, graph):
        result = cluster_edges(given, 3)
        assert result.device == "cuda:0"
        assert all(
            isinstance(array, cupy.ndarray)
            for array in (result.labels, result.eigenvalues, result.eigenvectors)
        )
        close(result.eigenvalues.get(), wanted.eigenvalues, 1e-8)
        assert gpuedge.ncost(result.graph, result.labels) == pytest.approx(wanted.ncost)
        assert (
            result.clusters().edges.tolist()
            == result.to_frame().cluster.value_counts().tolist()
            == wanted.sizes.tolist()
        )
    assert isinstance(cluster_edges(given, 3, device="cpu").labels, cupy.ndarray)


def test_device_input_never_visits_the_host(ledger):
    for given in device_inputs(sys.modules["cupy"], road_network(12_000)):
        ledger.downloads.clear()
        assert cluster_edges(given, 4).eigenvectors.shape == (12_000, 4)
        assert max(ledger.downloads) < 12_000 / 2


def test_without_cuml(cupy, monkeypatch):
    monkeypatch.setitem(sys.modules, "cuml.cluster", None)
    with pytest.warns(GpuEdgeWarning, match="cuML is not usable.*own k-means"):
        result = cluster_edges(road_network(700), 3, device="cuda")
    assert (
        result.labels.tolist() == cluster_edges(road_network(700), 3, device="cpu").labels.tolist()
    )


def _nan(A, X=None, k=None, **_):
    return None, sys.modules["cupy"].full((A.shape[0], k or X.shape[1]), np.nan)


def _crash(*_, **__):
    raise AttributeError("'NoneType' object has no attribute 'ndim'")


FAULTS = {
    "estimate": "are needed and",
    "memory": "out of memory",
    "crash": "NoneType",
    "nan": "NaN",
}


@pytest.mark.parametrize("solver", ["lobpcg", "eigsh"])
@pytest.mark.parametrize("fault", FAULTS)
def test_faults(ledger, monkeypatch, fault, solver):
    graph = road_network(900)
    wanted = cluster_edges(graph, 3, device="cpu", solver=solver)
    monkeypatch.setattr(devices, "GPU_EDGES", 0)
    if fault in ("crash", "nan"):
        monkeypatch.setattr(
            sys.modules["cupyx.scipy.sparse.linalg"], solver, _crash if fault == "crash" else _nan
        )

    def run(device):
        ledger.free_bytes, ledger.arrays_until_full = (
            1_000 if fault == "estimate" else 10**10,
            900 if fault == "memory" else np.inf,
        )
        return cluster_edges(graph, 3, device=device, solver=solver)

    with pytest.raises(DeviceError, match=FAULTS[fault]):
        run("cuda")
    with pytest.warns(GpuEdgeWarning, match=f"{FAULTS[fault]}.*finishing on the CPU"):
        result = run("auto")
    assert (result.device, result.labels.tolist()) == ("cpu", wanted.labels.tolist())


def test_a_silently_wrong_solver_fails_the_residual_check(ledger, monkeypatch):
    monkeypatch.setattr(devices, "GPU_EDGES", 0)
    monkeypatch.setattr(
        sys.modules["cupyx.scipy.sparse.linalg"], "lobpcg", lambda A, X, **_: (None, X)
    )
    with pytest.warns(GpuEdgeWarning, match="failed the residual check"):
        assert cluster_edges(road_network(900), 3, solver="lobpcg").converged
    with pytest.warns(GpuEdgeWarning, match="did not converge"):
        assert not cluster_edges(road_network(900), 3, solver="lobpcg", device="cuda").converged


def test_auto_leaves_small_graphs_to_the_cpu_and_a_missing_gpu_is_named(cupy):
    assert cluster_edges(road_network(100), 2).device == "cpu"
    with pytest.raises(DeviceError, match="no cuda:99"):
        cluster_edges(road_network(100), 2, device="cuda:99")


def test_cuda_without_cupy_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(DeviceError, match=r"needs CuPy.*cuda13"):
        cluster_edges(road_network(100), 2, device="cuda")
