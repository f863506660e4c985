"""The rule for each kind of awkward input."""

import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from threadpoolctl import threadpool_info, threadpool_limits

import gpuedge
from gpuedge import GpuEdgeWarning, Graph, InputError, cluster_edges
from gpuedge.datasets import road_network
from tests.helpers.oracle import close, cycle, random_graph
from tests.helpers.results import expects

LAI = [(1, 2), (1, 3), (4, 1), (4, 2), (4, 3), (4, 5), (5, 6), (5, 7), (7, 6)]


def test_loops_and_zero_weights_follow_the_volume_at_their_ends():
    plain = cluster_edges(LAI, 2)
    result = cluster_edges(
        [(*edge, 1) for edge in LAI] + [(6, 6, 9), (2, 3, 0), (8, 8, 1), (8, 9, 0)], 2
    )
    assert result.labels.tolist() == [*plain.labels, plain.labels[-1], plain.labels[0], -1, -1]
    assert result.set_aside == {"self_loops": 2, "zero_weights": 2, "islands": 0}
    assert result.sizes.tolist() == [7, 4]
    close(result.eigenvalues, plain.eigenvalues)
    assert not result.eigenvectors[9:].any()
    assert "2 self-loops" in result.summary()


@expects("repeat an earlier pair")
def test_parallel_edges_are_kept_or_merged_on_request():
    merged = cluster_edges(LAI + LAI[:2], 2, merge_parallel=True)
    close(
        merged.eigenvalues,
        cluster_edges([(*edge, 1 + (i < 2)) for i, edge in enumerate(LAI)], 2).eigenvalues,
    )
    assert merged.labels[9:].tolist() == merged.labels[:2].tolist()
    assert abs(cluster_edges(LAI + LAI[:2], 2).eigenvalues - merged.eigenvalues).max() > 1e-3


def test_negative_weights():
    with pytest.warns(GpuEdgeWarning, match="absolute value") as caught:
        result = cluster_edges([(*edge, -1) for edge in LAI], 2)
    assert caught[0].filename == __file__
    close(result.eigenvalues, cluster_edges(LAI, 2).eigenvalues)


@pytest.mark.parametrize("scale", [1e-300, 1e307])
def test_only_ratios_of_weights_matter(scale):
    close(
        cluster_edges([(*edge, scale) for edge in LAI], 2).eigenvalues,
        cluster_edges(LAI, 2).eigenvalues,
    )


@pytest.mark.parametrize(
    "columns",
    [
        ([1, 2], [2, 3], [1, np.nan]),
        ([1, 2], [2, 3], [1, np.inf]),
        ([1, 2], [2, 3], [1, None]),
        ([1, 2], [2, 3], [1, "x"]),
        ([1, None], [2, 3]),
        (["a", "b"], ["b", None]),
        (["a", np.nan], ["b", "c"]),
        (np.array([1, np.nan]), [2, 3]),
        ([1, 2], np.array([2, 2.5])),
        (pd.array([1, None]), [2, 3]),
        (["a", pd.NA], ["b", "c"]),
        (np.ma.array([1, 2], mask=[0, 1]), [2, 3]),
        ([1, np.inf], [2, 3]),
    ],
)
def test_missing_values_name_their_row(columns):
    with pytest.raises(InputError, match="row 1"):
        Graph(*columns)


@pytest.mark.parametrize("method", ["pre", "DPE", {"rge": 1, "dpe": 0.1}])
def test_undirected_graphs_refuse_directed_methods(method):
    with pytest.raises(InputError, match="need directions"):
        cluster_edges(random_graph(5, 9, directed=False), 2, method)


def rings(*sizes):
    first = np.cumsum([0, *sizes])
    return [
        (int(lo + i), int(lo + (i + 1) % n))
        for lo, n in zip(first, sizes, strict=False)
        for i in range(n)
    ]


@expects("were set aside", "whole components were grouped")
def test_islands():
    edges = rings(120, 40, 3)
    with pytest.warns(GpuEdgeWarning, match="3 edges in 1 small"):
        assert cluster_edges(edges, 2).labels.tolist() == [0] * 120 + [1] * 40 + [-1] * 3
    assert cluster_edges(edges, 3, components="all").sizes.tolist() == [120, 40, 3]
    assert (cluster_edges(edges, 3, components="largest").labels < 0).sum() == 43
    assert (cluster_edges(rings(50, *[3] * 30), 2).labels >= 0).all()


def test_more_components_than_clusters():
    with pytest.warns(GpuEdgeWarning, match="6 components"):
        result = cluster_edges(rings(30, 20, 20, 10, 20, 20), 3)
    assert result.sizes.tolist() == [40, 40, 40]
    assert result.ncost == 0


@expects("cost more than random")
@pytest.mark.parametrize(
    ("graph", "k", "method", "cause"),
    [(cycle(40), 2, "rge", "tie"), (road_network(3_000), 4, "dpe", "below the solver's error")],
)
def test_labels_that_the_graph_does_not_determine(graph, k, method, cause):
    with pytest.warns(GpuEdgeWarning, match=f"not determined by the graph.*{cause}"):
        assert cluster_edges(graph, k, method, algorithm="spectral").algorithm == "spectral"
    with pytest.warns(GpuEdgeWarning, match="minimised directly"):
        assert "direct" in cluster_edges(graph, k, method).summary()


@pytest.mark.parametrize(
    ("graph", "options", "cause"),
    [
        (LAI, {"n_clusters": 0}, "at least 1"),
        (LAI, {"n_clusters": 10}, "only 9 usable"),
        (LAI, {"n_clusters": 2.5}, "integer"),
        ([], {}, "no edges"),
        ([(1, 1)], {}, "no usable edges"),
        (LAI, {"method": "xyz"}, "unknown method"),
        (LAI, {"method": {"pre": -1}}, ">= 0"),
        (LAI, {"method": {"pre": 0}}, "positive"),
        (LAI, {"device": "tpu"}, "device"),
        (LAI, {"solver": "qr"}, "solver"),
        (LAI, {"operator": "core"}, "operator must be one of 'auto', 'assembled'"),
        (LAI, {"algorithm": "x"}, "algorithm"),
        (LAI, {"balance": (2, 3)}, "balance"),
        (LAI, {"vertex_importance": [1] * 3}, "3 entries"),
        (LAI, {"vertex_importance": [0] * 7}, "positive"),
        (LAI, {"vertex_importance": {1: 1}}, "vertex 2"),
        (LAI, {"n_init": 0}, "n_init"),
        (LAI, {"random_state": -1}, "random_state"),
        (42, {}, "cannot make a graph"),
        ("missing.csv", {}, "No such file"),
        ([(0, 1, 1e-300), (1, 2, 1e300)], {}, "orders of magnitude"),
    ],
)
def test_clear_errors(graph, options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        cluster_edges(graph, **({"n_clusters": 1} | options))


@expects("cost more than random", "not determined by the graph", "repeat an earlier pair")
@pytest.mark.parametrize("algorithm", ["spectral", "direct"])
@pytest.mark.parametrize("method", ["pre", "dpe", "rge"])
def test_all_k_labels_are_used(method, algorithm):
    star = [(0, i) for i in range(1, 8)]
    for graph, k in [
        (LAI, 1),
        (LAI, 8),
        (LAI, 9),
        (star, 3),
        (star, 7),
        ([(0, 1)], 1),
        ([(0, 1)] * 4, 3),
        (cycle(2_500), 2_500),
    ]:
        assert sorted(set(cluster_edges(graph, k, method, algorithm=algorithm).labels)) == list(
            range(k)
        )


@pytest.mark.parametrize(
    "ids",
    [
        [-5, 10**15, 3],
        [2**53, 2**53 + 1, 2**63 - 1],
        [-1, 2**63, 2**70],
        ["007", "7", "NA"],
        [7, "7", (7,)],
        ["a", "A", "a "],
        np.array([2**64 - 1, 2**64 - 2, 0], "uint64"),
        np.array([127, -128, 0], "int8"),
    ],
)
def test_ids_are_never_merged_or_altered(ids):
    graph = Graph(ids[:2], ids[1:])
    assert graph.n_vertices == 3
    assert [*graph.source.tolist(), graph.target.tolist()[-1]] == list(ids)


def test_signed_and_unsigned_ids_together():
    assert Graph(np.array([-1]), np.array([2**64 - 1], "uint64")).vertices.tolist() == [
        -1,
        2**64 - 1,
    ]


@pytest.mark.parametrize("dtype", ["int16", "uint32", "float32", ">i8"])
def test_the_callers_arrays_are_left_alone(dtype):
    edges = np.array([(*edge, 1) for edge in LAI], dtype)
    edges.flags.writeable = False
    assert (
        cluster_edges(Graph(*edges.T), 2).labels.tolist() == cluster_edges(LAI, 2).labels.tolist()
    )
    mutable = np.array(LAI, "int32").T.copy()
    graph = Graph(*mutable)
    mutable[:] = 0
    assert graph.source.tolist() == [s for s, _ in LAI]


@expects("minimised directly")
@pytest.mark.parametrize("method", ["rge", "pre", "dpe"])
def test_labels_depend_on_neither_thread_nor_thread_count(method):
    graph = road_network(40_000)
    with ThreadPoolExecutor(3) as pool:
        runs = list(pool.map(lambda n: cluster_edges(graph, 12, method, n_jobs=n), [1, 2, 5]))
    for run in runs[1:]:
        assert np.array_equal(run.labels, runs[0].labels)
        assert np.array_equal(run.eigenvalues, runs[0].eigenvalues)


def test_blas_threads_are_restored():
    with threadpool_limits(2, "blas"):
        before = threadpool_info()
        cluster_edges(road_network(500), 3)
        assert threadpool_info()[: len(before)] == before


def python(code):
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout


@pytest.mark.skipif(sys.platform != "linux", reason="CPU affinity is Linux's")
def test_affinity_limits_the_threads():
    assert (
        python(
            "import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]); from "
            "gpuedge._backends.threads import *; print(default_threads())"
        )
        == "1\n"
    )


def test_a_small_graph_loads_nothing_heavy_and_prints_nothing():
    code = (
        f"import sys, gpuedge; gpuedge.cluster_edges({LAI}, 2); "
        f"print({{'numba', 'sklearn', 'cupy', 'cuml', 'pandas'}} & set(sys.modules))"
    )
    assert python(code) == "set()\n"


def test_the_estimator_is_the_function():
    import inspect

    model = clone(gpuedge.EdgeClustering(2, method="DPE"))
    assert model.fit_predict(LAI).tolist() == cluster_edges(LAI, 2, "dpe").labels.tolist()
    defaults = {
        name: p.default
        for name, p in inspect.signature(cluster_edges).parameters.items()
        if name != "graph"
    }
    assert gpuedge.EdgeClustering().get_params() == defaults | {"n_clusters": 8}
    close(pickle.loads(pickle.dumps(model)).result_.eigenvectors, model.result_.eigenvectors)


@pytest.mark.parametrize("m", [1, 2, 17, 5_000])
def test_generated_roads_are_connected_and_repeatable(m):
    graph = road_network(m, 3)
    assert graph.n_edges == m
    assert graph.coordinates.shape == (graph.n_vertices, 2)
    assert cluster_edges(graph, 1, components="largest").sizes.tolist() == [m]
    assert np.array_equal(graph.target, road_network(m, 3).target)
