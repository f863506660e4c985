"""``operator="assembled"`` on the GPU: our assembly kernel, cupyx's solvers, cuML's k-means."""

import sys

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

import gpuedge
from gpuedge import DeviceError, GpuEdgeWarning, Graph, cluster_edges
from gpuedge._backends.structures import Csr
from gpuedge._pipeline import devices, spectral
from gpuedge.datasets import road_network
from tests.cuda.harness import runtime
from tests.helpers.oracle import close, cycle, paper, random_graph
from tests.helpers.results import expects

pytestmark = expects("cuML is not usable")  # a GPU node need not have it


def assembled(graph, k, method="rge", **options):
    defaults = {"operator": "assembled", "device": "cuda", "n_init": 2}
    return cluster_edges(graph, k, method, **defaults | options)


@expects("cost more than random", "repeat an earlier pair")
@pytest.mark.parametrize(
    ("method", "solver"), [("rge", "auto"), ("pre", "eigsh"), ("dpe", "lobpcg")]
)
def test_each_method_among_hubs(cupy, method, solver):
    graph = random_graph(40, 900)
    result = assembled(graph, 4, method, solver=solver, algorithm="spectral")
    assert (result.operator, result.converged) == ("assembled", True)
    close(result.eigenvalues, np.linalg.eigvalsh(paper(graph).laplacian(method))[:4], 1e-8)


@pytest.mark.parametrize("solver", ["lobpcg", "eigsh"])
def test_roads_give_the_cpus_answer(cupy, solver):
    graph = road_network(20_000)
    on_gpu = assembled(graph, 4, solver=solver, n_init="auto")
    on_cpu = cluster_edges(graph, 4, device="cpu")
    assert on_gpu.operator == "assembled"
    assert [notice[:18] for notice in on_gpu.notices] == (
        [] if "cuml" in sys.modules else ["cuML is not usable"]
    )
    np.testing.assert_allclose(on_gpu.eigenvalues, on_cpu.eigenvalues, rtol=1e-5, atol=1e-12)
    assert adjusted_rand_score(on_gpu.labels, on_cpu.labels) > 0.95


@pytest.mark.parametrize(("m", "tol"), [(22_000, 0.5), (120, 0.9)])
def test_the_library_iterates_even_if_our_start_is_the_answer(cupy, m, tol):
    result = assembled(road_network(m), 4, tol=tol, algorithm="spectral")
    assert (result.operator, result.converged, result.n_iter > 0) == ("assembled", True, True)


@pytest.mark.any_cupy
def test_the_libraries_do_the_work(ledger):
    assembled(road_network(40_000), 4, n_init="auto")
    assert "assemble<true>" in ledger.own_kernels
    assert ledger.library_rows == 40_000
    assert (
        ledger.library_calls["spMM"] == ledger.library_products > 1
    )  # one only measures the start
    on_a_sample, on_all = ledger.kmeans_fits
    assert (on_a_sample.n_rows, on_a_sample.n_runs) == (16_384, 10)
    assert (on_all.n_rows, on_all.n_runs) == (40_000, 1)
    assert not [name for name in ledger.own_kernels if "centres" in name or "assign" in name]


def test_cupyx_reduces_on_the_whole_gpu_and_only_for_us(ledger):
    from cupyx.scipy.sparse import linalg

    gpu = devices.cuda_backend("cuda")
    each = gpu.xp.arange(50_001, dtype="int32")
    A = gpu.library.csr_array(Csr(each, each[:-1], 1.0 + each[:-1]), 50_000)
    X = gpu.blocks.random(50_000, 4, 0)
    ours, _ = gpu.library.lobpcg(A, X.copy(), largest=False, maxiter=3)
    assert not ledger.starved
    theirs, _ = linalg.lobpcg(A, X.copy(), largest=False, maxiter=3)
    assert {place.rpartition(" ")[2] for place in ledger.starved} == {"sum", "max"}
    close(ours.get(), theirs.get())


@expects("not determined by the graph", "whole components were grouped")
@pytest.mark.parametrize(
    ("graph", "k", "options", "reason"),
    [
        (cycle(9), 2, {"algorithm": "spectral"}, "solved densely"),
        (Graph(range(0, 200, 2), range(1, 200, 2)), 2, {}, "known before any iteration"),
        (cycle(200), 2, {"method": "dpe", "algorithm": "direct"}, "need no eigenvectors"),
    ],
)
def test_a_run_that_has_no_use_for_the_matrix_says_so(cupy, graph, k, options, reason):
    with pytest.warns(GpuEdgeWarning, match=f"lobpcg did not run on the assembled .*{reason}"):
        assert assembled(graph, k, **options).operator != "assembled"


def test_a_matrix_that_would_not_fit_is_refused_before_any_solving(ledger, monkeypatch):
    star = Graph(np.zeros(4_000, int), np.arange(1, 4_001))
    runtime.capacity[0] = runtime.allocated[0] + 10**8
    monkeypatch.setattr(spectral, "solve", None)
    with pytest.raises(DeviceError, match=r"16,000,000 entries and take 0\.2 GB.*operator='auto'"):
        assembled(star, 2)
    assert not [name for name in ledger.own_kernels if "assemble" in name]


def test_cupy_14_0_is_not_given_indices_that_it_would_cut_short(cupy, monkeypatch):
    library = devices.cuda_backend("cuda").library
    monkeypatch.setattr(cupy, "__version__", "14.0.1")
    with pytest.raises(MemoryError, match=r"needs CuPy 14\.1"):
        library._csr_class("int64")


def _crash(self, X):
    raise RuntimeError("RAFT failure\nObtained 14 stack frames")


def _run_out_of_memory(self, X):
    raise MemoryError("std::bad_alloc")


def _give_nan(self, X):
    cupy = sys.modules["cupy"]
    self.labels_ = cupy.zeros(len(X), "int32")
    self.cluster_centers_ = cupy.full((self.n_clusters, X.shape[1]), np.nan)
    return self


@pytest.mark.parametrize("operator", ["auto", "assembled"])
@pytest.mark.parametrize(
    ("fit", "cause"),
    [(_crash, "RAFT failure"), (_run_out_of_memory, "bad_alloc"), (_give_nan, "not finite")],
)
def test_a_failure_inside_cuml_costs_no_eigenvectors(ledger, monkeypatch, operator, fit, cause):
    from cuml.cluster import KMeans

    graph = road_network(300)
    wanted = cluster_edges(graph, 3, device="cpu")
    solved = []
    solve = spectral.solve
    monkeypatch.setattr(spectral, "solve", lambda *given: solved.append(1) or solve(*given))
    monkeypatch.setattr(KMeans, "fit", fit)
    with pytest.warns(GpuEdgeWarning, match=f"cuML's k-means failed.*{cause}.*own k-means"):
        result = cluster_edges(graph, 3, device="cuda", operator=operator)
    assert (result.device, len(solved), len(result.notices)) == ("cuda:0", 1, 1)
    assert "\n" not in result.notices[0]
    assert result.labels.tolist() == wanted.labels.tolist()
    close(abs(result.eigenvectors), abs(wanted.eigenvectors), 1e-4)


def test_pair_weights(cupy):
    graph = road_network(300)
    Phi = np.sqrt(abs(paper(graph).W))
    values, _ = gpuedge.spectral_embedding(
        graph, 3, pair_weights=Phi, operator="assembled", device="cuda"
    )
    close(values, np.linalg.eigvalsh(paper(graph).laplacian("rge", Phi=Phi))[:3], 1e-8)
