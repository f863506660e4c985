"""A walk on the GPU, and a plan for a graph that is there."""

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

import gpuedge
from benchmarks.planted import degree_corrected
from gpuedge import GpuEdgeWarning, Graph, cluster_edges
from tests.helpers.oracle import close, random_graph, walk_laplacian
from tests.helpers.results import expects, in_band

pytestmark = [pytest.mark.any_cupy, expects("repeat an earlier pair")]


def on_both(graph, k, method="rge", **options):
    options = {"affinity": "walk", "n_init": 2} | options
    return [cluster_edges(graph, k, method, device=device, **options) for device in ("cuda", "cpu")]


@pytest.mark.parametrize(("method", "shift", "k"), [("rge", 0, "auto"), ("pre", 1, 4)])
def test_the_labels_and_eigenvalues_are_the_cpus(cupy, method, shift, k):
    graph = Graph(*degree_corrected(12_000, 4, shift)[:2])
    on_gpu, on_cpu = on_both(graph, k, method, max_clusters=6)
    assert (on_gpu.device, on_gpu.algorithm, on_gpu.n_clusters) == ("cuda:0", "spectral", 4)
    close(on_gpu.eigenvalues, on_cpu.eigenvalues, 1e-4)
    assert adjusted_rand_score(on_gpu.labels, on_cpu.labels) > 0.99
    assert on_gpu.ncost == pytest.approx(
        gpuedge.ncost(graph, on_gpu.labels, method, affinity="walk")
    )


@pytest.mark.parametrize("method", ["rge", "pre"])
def test_the_matrix_and_cupyxs_solver(cupy, method):
    graph = random_graph(60, 300)
    scaled = Graph(graph.source, graph.target, 1e150 * graph.weight)
    L, w = walk_laplacian(graph, method)
    L /= np.sqrt(np.outer(w, w))
    close(gpuedge.flow_laplacian(scaled, method, device="cuda", affinity="walk").get().toarray(), L)
    values, _ = gpuedge.spectral_embedding(
        graph, 3, method, affinity="walk", solver="lobpcg", device="cuda"
    )
    close(values, np.linalg.eigvalsh(L)[:3], 1e-8)


def test_direct_labels_and_a_scan(cupy):
    graph = Graph(*degree_corrected(3_000, 3)[:2])
    on_gpu, on_cpu = on_both(graph, 3, algorithm="direct")
    assert on_gpu.labels.tolist() == on_cpu.labels.tolist()
    assert in_band(on_gpu)
    assert gpuedge.scan_clusters(graph, 5, affinity="walk", device="cuda", n_init=2).suggested == 3


def test_a_plan_runs_on_the_host_and_its_labels_come_back(cupy):
    path = Graph(cupy.arange(8), cupy.arange(1, 9))
    options = {"balance_by": cupy.ones(8), "balance": (0.9, 1.1), "connected": True}
    with pytest.warns(GpuEdgeWarning, match="the CPU was used, as balance_by needs it"):
        result = cluster_edges(path, 2, fixed=cupy.asarray([1, *[-1] * 7]), **options)
    assert isinstance(result.labels, cupy.ndarray)
    assert result.labels.tolist() == [1] * 4 + [0] * 4
    assert result.predict(cupy.asarray([0]), cupy.asarray([99])).tolist() == [1]
    with pytest.warns(GpuEdgeWarning, match="counts each edge as 1 long"):
        asked_for = cluster_edges(path, 2, depots=cupy.asarray([8, 0]), device="cpu", **options)
    assert asked_for.labels.tolist() == [1] * 4 + [0] * 4
