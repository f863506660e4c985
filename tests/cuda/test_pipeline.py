"""The whole CUDA back end, over the harness and on a real GPU."""

import re
import sys

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

import gpuedge
from benchmarks import planted
from gpuedge import DeviceError, GpuEdgeWarning, Graph, cluster_edges
from gpuedge._backends.cuda.installation import Installation
from gpuedge._cli.doctor import examine
from gpuedge._pipeline import devices, footprint, self_test
from gpuedge.datasets import road_network
from tests.cuda.harness import races
from tests.helpers.oracle import METHODS, close, paper, random_graph
from tests.helpers.reference import check_reference, reference
from tests.helpers.results import expects

NOTICES_OF_THE_PAPERS_GRAPHS = expects(
    "cost more than random", "not determined by the graph", "one cluster holds", "were set aside"
)


@NOTICES_OF_THE_PAPERS_GRAPHS
@pytest.mark.any_cupy
@pytest.mark.long("celegans", "web100", "us_migration")
@reference("paper")
def test_the_papers_graphs(cupy, data, record):
    result, on_cpu = (check_reference(data, record, device=device) for device in ("cuda", "cpu"))
    assert result.device == "cuda:0"
    if not any("not determined" in notice for notice in result.notices):
        assert adjusted_rand_score(
            result.labels, on_cpu.labels
        ) > 0.99 or result.ncost == pytest.approx(on_cpu.ncost)


@NOTICES_OF_THE_PAPERS_GRAPHS
@pytest.mark.long
@pytest.mark.any_cupy
@pytest.mark.parametrize("solver", ["lobpcg", "eigsh"])
@reference("paper")
def test_the_papers_graphs_by_cupyx(cupy, data, record, solver):
    check_reference(data, record, device="cuda", solver=solver, n_init=1, tol=1e-5)


@pytest.mark.long
@pytest.mark.any_cupy
@pytest.mark.parametrize("solver", ["auto", "lobpcg", "eigsh"])
@reference("roads/USA", "rge")
def test_new_york(cupy, data, record, solver):
    on_gpu = check_reference(data, record, device="cuda", solver=solver)
    on_cpu = check_reference(data, record, device="cpu")
    assert on_gpu.operator == ("matrix-free" if solver == "auto" else "core")
    assert adjusted_rand_score(on_gpu.labels, on_cpu.labels) > 0.95


@expects("repeat an earlier pair")
@pytest.mark.parametrize("solver", ["lobpcg", "eigsh"])
@pytest.mark.parametrize("operator", ["assembled", "matrix-free"])
def test_cupyx_iterates_on_csr_unless_there_are_hubs(ledger, solver, operator):
    graph = road_network(900) if operator == "assembled" else random_graph(40, 900)
    result = cluster_edges(graph, 5, device="cuda", solver=solver)
    close(result.eigenvalues, np.linalg.eigvalsh(paper(graph).laplacian("rge"))[:5], 1e-8)
    assert result.operator == operator
    calls = ledger.library_calls
    assert (calls["spMM"] > 0) == (operator == "assembled")
    assert calls["xsyevd" if solver == "lobpcg" else "dgemv"] > 0  # only that solver makes these


@expects("minimised directly", "not determined by the graph")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "pre", "algorithm": "spectral"},
        {"method": "pre"},
        {"method": "dpe"},
    ],
    ids=str,
)
def test_edges_go_up_once_and_only_labels_come_back(ledger, monkeypatch, options):
    # At its usual size, the sample of rows would have all of so small a graph's.
    monkeypatch.setattr("gpuedge._eigen.preconditioner.rounds.cuda.SAMPLE_ROWS", 2**12)
    m = 36_000
    cluster_edges(road_network(m), 8, device="cuda", **options)
    assert [size for size in ledger.downloads if size > 4 * m / 5] == [4 * m]
    # The coarsest level's factor is 300 x 300, and samples are drawn on the host.
    assert ledger.uploads.count(4 * m) == 2
    assert ledger.uploads.count(8 * m) == 1
    assert max(ledger.uploads) <= 8 * 300**2
    assert 0 < ledger.synchronisations < 12_000
    assert not ledger.library_calls["histogram"]  # its workspace can exceed all else


@pytest.mark.any_cupy
def test_doctor_takes_every_path(ledger, new_installation):
    from gpuedge._backends.cuda.launcher import kernel_names

    lines = []
    assert examine("cuda", lines.append), "\n".join(lines)
    assert ledger.own_kernels == set(kernel_names())
    # Any race would have been a fault. So every kernel is free of them, but for those intended.
    assert ledger.watched_kernels == set(kernel_names())
    assert ledger.intended_conflicts == set(races.INTENDED)
    assert all(ledger.library_calls[name] for name in ("spMM", "xsyevd", "dgemv", "cuml"))
    passed = [line for line in lines if line.startswith("pass")]
    for method in ("RGE", "PRE", "DPE"):
        for choice in ("auto", "lobpcg", "eigsh", "direct"):
            assert any(f"{method}, {choice}" in line for line in passed)
    block = "\n".join(lines).split("```")[1]
    assert lines[-1] == "```"
    assert f"{len(passed)} of {len(passed)} checks passed" in block
    assert "mocked GPU, sm_80" in block


@pytest.mark.any_cupy
def test_doctor_reports_a_wrong_kernel_and_a_crash(ledger, new_installation, monkeypatch):
    from gpuedge._backends.cuda import launcher
    from gpuedge._cli import doctor

    wrong = launcher.kernel_source().replace("+ factor * ends", "- factor * ends")
    assembly, operator, *_ = doctor.all_checks()
    crash = assembly._replace(name="crash", compute=_crash)
    monkeypatch.setattr(launcher, "kernel_source", lambda: wrong)
    monkeypatch.setattr(doctor, "all_checks", lambda: [assembly, operator, crash])
    monkeypatch.setattr(self_test, "ROUTES", {"dense": self_test.ROUTES["dense"]})
    lines = []
    assert not examine("cuda", lines.append)
    block = "\n".join(lines).split("```")[1]
    assert "1 of 4 checks passed" in block
    assert "FAIL  self-test, dense" in block
    assert "FAIL  operator" in block
    assert re.search(
        r"FAIL  crash: AttributeError.* cuda/test_pipeline.py:\d+ in _crash", block, re.S
    )


@pytest.mark.parametrize("method", METHODS[:5], ids=str)
def test_direct(cupy, method):
    on_gpu, on_cpu = (
        cluster_edges(road_network(12_000), 5, method, algorithm="direct", device=d)
        for d in ("cuda", "cpu")
    )
    assert on_gpu.ncost == pytest.approx(on_cpu.ncost, rel=0.1)
    assert not on_gpu.notices


@expects(
    "cost more than random",
    "negative weights",
    "repeat an earlier pair",
    "suggests no number",
    "were set aside",
    "whole components were grouped",
)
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


def test_without_cuml(cupy, monkeypatch):
    monkeypatch.setitem(sys.modules, "cuml.cluster", None)
    with pytest.warns(GpuEdgeWarning, match="cuML is not usable.*own k-means"):
        result = cluster_edges(road_network(700), 3, operator="assembled", device="cuda")
    assert (
        result.labels.tolist() == cluster_edges(road_network(700), 3, device="cpu").labels.tolist()
    )


def _nan(A, X=None, k=None, **_):
    return None, sys.modules["cupy"].full((A.shape[0], k or X.shape[1]), np.nan)


def _crash(*_, **__):
    raise AttributeError("'NoneType' object has no attribute 'ndim'")


FAULTS = {
    "estimate": "are needed and",
    "memory": "OutOfMemoryError",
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
    else:
        sys.modules["cupy"].get_default_memory_pool().set_limit(200_000)
    if fault == "memory":
        monkeypatch.setattr(footprint, "require", lambda *_: None)

    def run(device):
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
    # The advice depends on what the machine has, so this one has nothing.
    monkeypatch.setattr(Installation, "here", lambda card: Installation({}, {}, []))
    with pytest.raises(DeviceError, match=r"needs CuPy.*cuda13"):
        cluster_edges(road_network(100), 2, device="cuda")
