"""Input that is on a GPU already, and machines with more than one."""

import sys
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pytest
from scipy.sparse import csr_array

import gpuedge
from gpuedge import Graph, InputError, cluster_edges, read_graph
from gpuedge._backends import copying
from gpuedge.datasets import road_network
from tests.helpers.oracle import close


def foreign(array):
    """A device array as Numba or JAX would offer it."""
    interface = array.__cuda_array_interface__
    return SimpleNamespace(__cuda_array_interface__=interface, shape=array.shape, owner=array)


def cudf_inputs(cudf, graph):
    s, t, w = graph.source, graph.target, graph.weight
    names = [[f"v{v}" for v in end] for end in (s, t)]
    return {
        "numbers": cudf.DataFrame({"src": s, "dst": t, "weight": w}),
        "nullable": (
            cudf.Series(s, dtype="Int64"),
            cudf.Series(t, dtype="Int64"),
            cudf.Series(w, dtype="Float64"),
        ),
        "text": cudf.DataFrame({"from": names[0], "to": names[1], "weight": w}),
    }


def device_inputs(cupy, graph):
    import cudf

    return cudf_inputs(cudf, graph) | cupy_inputs(cupy, graph)


def cupy_inputs(cupy, graph):
    from cupyx.scipy import sparse

    s, t, w = graph.source, graph.target, graph.weight
    A = csr_array((w, (s, t)))
    A.resize(graph.n_vertices, graph.n_vertices)
    return {
        "sparse ids": tuple(map(cupy.asarray, (s * 10**12, t * 10**12, w))),
        "ids with gaps": tuple(map(cupy.asarray, (2 * s, 2 * t, w))),
        "rows": cupy.asarray(np.c_[s, t, w]),
        "foreign rows": foreign(cupy.asarray(np.c_[s, t, w])),
        "matrix": getattr(sparse, "csr_array", sparse.csr_matrix)(A),
    }


@pytest.mark.parametrize(("library", "inputs"), [("cupy", cupy_inputs), ("cudf", cudf_inputs)])
def test_device_input_gives_device_results(cupy, library, inputs):
    wanted = cluster_edges(graph := road_network(700), 3)
    for given in inputs(pytest.importorskip(library), graph).values():
        result = cluster_edges(given, 3)
        assert result.device == "cuda:0"
        for array in (result.labels, result.eigenvalues, result.eigenvectors):
            assert isinstance(array, cupy.ndarray)
        close(result.eigenvalues.get(), wanted.eigenvalues, 1e-8)
        assert gpuedge.ncost(result.graph, result.labels) == pytest.approx(wanted.ncost)
        assert result.clusters().edges.tolist() == wanted.sizes.tolist()
        assert result.to_frame().cluster.value_counts().tolist() == wanted.sizes.tolist()
    assert isinstance(cluster_edges(given, 3, device="cpu").labels, cupy.ndarray)


HOST_IDS = {
    "dense": lambda ids: ids,
    "with gaps": lambda ids: 2 * ids,
    "negative and sparse": lambda ids: (ids - 99) * 10**12,
    "narrow": lambda ids: ids.astype("uint16"),
    "big-endian": lambda ids: ids.astype(">i4"),
    "above 2**63": lambda ids: ids.astype("uint64") + np.uint64(2**63),
}


@pytest.mark.parametrize("kind", HOST_IDS)
def test_host_ids_are_numbered_on_the_gpu_as_the_cpu_would(cupy, kind):
    graph = road_network(700)
    ends = [HOST_IDS[kind](end.astype("int64")) for end in (graph.source, graph.target)]
    wanted = cluster_edges(Graph(*ends, graph.weight), 3, device="cpu")
    result = cluster_edges(Graph(*ends, graph.weight), 3, device="cuda")
    assert result.graph._unnumbered is not None
    assert result.graph.n_vertices == graph.n_vertices
    assert isinstance(result.labels, np.ndarray)
    assert result.labels.tolist() == wanted.labels.tolist()
    assert result.graph.vertices.tolist() == wanted.graph.vertices.tolist()
    assert result.to_frame().equals(wanted.to_frame())


def test_host_arrays_go_up_once(ledger, monkeypatch):
    monkeypatch.setattr(copying, "PIECE_VALUES", 5_000)
    graph = road_network(m := 40_000)
    columns = (graph.source.astype("int64"), graph.target.astype("int64"), graph.weight)
    options = {"algorithm": "spectral", "n_init": 2}
    result = cluster_edges(Graph(*columns), 4, device="cuda", **options)
    assert [size for size in ledger.uploads if size >= 4 * m] == [8 * m] * 3
    assert result.graph._unnumbered is not None
    assert gpuedge.ncost(graph, result.labels) == pytest.approx(result.ncost)


def test_device_input_never_visits_the_host(ledger):
    m = 12_000
    for given in device_inputs(sys.modules["cupy"], road_network(m)).values():
        ledger.reset()
        assert cluster_edges(given, 4).eigenvectors.shape == (m, 4)
        assert max(ledger.downloads) < 4 * m  # one int32 for each edge
        assert 0 < ledger.most_values_downloaded < m / 2


@pytest.mark.parametrize("device", ["auto", "cuda", "cuda:1"])
def test_a_run_stays_on_the_device_of_its_input(ledger, device, tmp_path):
    cupy = sys.modules["cupy"]
    graph = road_network(900)
    import cuml  # noqa: F401

    wanted = cluster_edges(graph, 3, device="cuda:0")  # cuML now has a handle on GPU 0
    with cupy.cuda.Device(1):
        inputs = device_inputs(cupy, graph)
        del inputs["text"]  # cuDF itself can use text only while its device is current
        vector = cupy.ones(graph.n_edges)
    ledger.reset()
    for given in inputs.values():
        result = cluster_edges(given, 3, device=device)
        assert result.device == "cuda:1"
        assert result.ncost == pytest.approx(wanted.ncost)
        assert gpuedge.ncost(result.graph, result.labels) == pytest.approx(wanted.ncost)
    own = result.graph
    arrays = [result.labels, result.sizes, result.eigenvectors, own.source, own.target, own.weight]
    arrays += [own.vertices, gpuedge.edge_volumes(own), *gpuedge.spectral_embedding(own, 2)]
    arrays += [gpuedge.flow_laplacian(own, device=device).data]
    arrays += [gpuedge.flow_operator(own, device=device) @ vector]
    assert {array.device.id for array in arrays} == {1}
    result.save(tmp_path / "saved")
    assert ledger.devices == {1}
    assert not ledger.library_calls["memcpyPeer"]
    assert cupy.cuda.Device().id == 0


def test_a_named_device_is_used_and_the_results_go_home(ledger):
    cupy = sys.modules["cupy"]
    graph = road_network(700)
    on_the_host = cluster_edges(graph, 3, device="cuda:1")
    assert (on_the_host.device, ledger.devices) == ("cuda:1", {1})
    result = cluster_edges(device_inputs(cupy, graph)["rows"], 3, device="cuda:1")
    assert (result.device, result.labels.device.id) == ("cuda:1", 0)
    assert result.labels.tolist() == on_the_host.labels.tolist()


@pytest.mark.parametrize("device", ["cuda:1", "cpu"])
def test_options_on_another_device_do_not_touch_the_current_one(ledger, device):
    from cupyx.scipy import sparse

    cupy = sys.modules["cupy"]
    graph = road_network(300)
    nu = np.linspace(1, 2, graph.n_vertices)
    Phi = abs(gpuedge.dual_graph(graph))
    wanted = cluster_edges(graph, 3, vertex_importance=nu, pair_weights=Phi)
    with cupy.cuda.Device(1):
        nu = cupy.asarray(nu)
        forms = [getattr(sparse, "csr_array", sparse.csr_matrix)(Phi), cupy.asarray(Phi.toarray())]
    for Phi in forms:
        result = cluster_edges(graph, 3, vertex_importance=nu, pair_weights=Phi, device=device)
        close(result.eigenvalues, wanted.eigenvalues, 1e-8)
    assert ledger.devices == {1}


def test_cudf_text_beside_other_columns(cudf):
    listed = Graph(cudf.Series(["a"]), cudf.Series(["b"]), vertices=["c"])
    assert listed.vertices.tolist() == ["a", "b", "c"]
    assert Graph(cudf.Series(["a"]), pa.array(["b"])).vertices.tolist() == ["a", "b"]


def test_awkward_device_input(cupy):
    symmetric = cupy.asarray([[0, 1, 2, 0], [1, 0, 0, 0], [2, 0, 0, 3], [0, 0, 3, 0.0]])
    assert read_graph(symmetric, directed=False).n_edges == 3
    assert read_graph(cupy.triu(symmetric), directed=False).n_edges == 3
    assert Graph(cupy.asarray([True]), [2]).vertices.tolist() == [1, 2]
    assert Graph(cupy.asarray([1]), ["a"]).vertices.tolist() == [1, "a"]
    assert Graph(foreign(cupy.zeros(0, int)), []).n_edges == 0
    assert Graph([1], [2], cupy.ones(1)).weight.tolist() == [1]


@pytest.mark.parametrize("is_weighted", [False, True])
def test_incomplete_rows_on_the_device_are_skipped(cupy, is_weighted):
    weight = cupy.ones(6)
    columns = {
        "source": cupy.asarray([0, 1, np.nan, 2, 3, 4]),
        "target": cupy.asarray([1, 2, 9, 3, 4, 4]),
    }
    if is_weighted:
        columns["weight"] = weight
    graph = read_graph(columns, skip_incomplete=True)
    labels = cluster_edges(graph, 2, device="cuda").labels.tolist()
    assert labels == [1, 1, -1, 0, 0, 0]
    assert graph.source.tolist() == [0, 1, None, 2, 3, 4]
    assert weight.tolist() == [1] * 6


def weighed_by(importance):
    return cluster_edges([(0, 1)], 1, vertex_importance=importance, device="cuda")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda cp: Graph(cp.asarray([1, np.nan]), [1, 2]), "row 1.*missing"),
        (lambda cp: Graph(cp.asarray([1, 1.5]), [1, 2]), "row 1.*whole number"),
        (lambda cp: Graph(cp.asarray([1j]), [1]), "complex"),
        (lambda cp: Graph(cp.ones((2, 2)), [1, 2]), "one-dimensional"),
        (lambda cp: Graph([1, 2], [2, 3], cp.asarray([1, np.inf])), "row 1.*infinite"),
        (lambda cp: Graph([1, 2], [2, 3], cp.ones(3)), "3 entries"),
        (lambda cp: read_graph(cp.ones((2, 5)), format="matrix"), "square"),
        (lambda cp: gpuedge.ncost([(0, 1)], cp.asarray([0.5])), "whole numbers"),
        (lambda cp: weighed_by(cp.ones(3)), "3 entries for 2 vertices"),
        (lambda cp: weighed_by(cp.ones((2, 1))), "one number for each vertex"),
    ],
)
def test_bad_device_input_is_named(cupy, make, message):
    with pytest.raises((InputError, TypeError), match=message):
        make(cupy)


def test_bad_cudf_input_is_named(cudf):
    with pytest.raises(InputError, match=r"row 1.*missing"):
        Graph(cudf.Series(["a", None]), ["b", "c"])
    with pytest.raises(InputError, match=r"row 1.*missing"):
        Graph(cudf.Series([1, None], dtype="Int64"), [2, 3])
    with pytest.raises(TypeError, match="real numbers"):
        Graph([1], [2], cudf.Series(["a"]))
