"""The multilevel algorithm on the GPU."""

from importlib import metadata
from unittest import mock

import numpy as np
import pytest

import gpuedge
from gpuedge import DeviceError, GpuEdgeWarning, Graph, InputError, cluster_edges
from gpuedge._backends.portable import cuda as portable
from gpuedge._backends.portable import ptx
from gpuedge._partition.multilevel.stars import highest_by
from gpuedge._pipeline.devices import cuda_backend
from gpuedge.datasets import road_network
from tests.helpers.graphs import rings, side_by_side, uneven, with_hubs
from tests.helpers.oracle import close, random_graph
from tests.helpers.results import expects, in_band

pytestmark = pytest.mark.any_cupy  # test_multilevel.py tries each array operation under both


def on_both(graph, k, **options):
    options = {"algorithm": "direct", "components": "all"} | options
    return (cluster_edges(graph, k, device=device, **options) for device in ("cuda", "cpu"))


@pytest.mark.parametrize("options", [{}, {"algorithm": "spectral", "refine": True}], ids=str)
def test_no_level_visits_the_host(ledger, options):
    m = 300_000
    on_gpu, on_cpu = on_both(road_network(m), 8, **options)
    assert on_gpu.ncost == pytest.approx(on_cpu.ncost, rel=0.1)
    assert [size for size in ledger.downloads if size > 4 * m / 5] == [4 * m]
    if not options:
        assert on_gpu.labels.tolist() == on_cpu.labels.tolist()
        assert sorted(ledger.downloads)[-2] < 2**14
        assert ledger.launches < 1_500


def test_a_wide_boundary_gets_many_blocks_and_the_same_labels(cupy, monkeypatch):
    graph = random_graph(300, 3_000)
    on_gpu, on_cpu = on_both(graph, 4)
    monkeypatch.setattr(portable, "BLOCK_WORK", 0)
    assert next(on_both(graph, 4)).labels.tolist() == on_gpu.labels.tolist()
    assert on_gpu.labels.tolist() == on_cpu.labels.tolist()
    assert in_band(on_gpu)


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


@pytest.fixture
def nothing_compiled(monkeypatch, tmp_path):
    monkeypatch.setattr(portable, "_paths", {})
    monkeypatch.setenv("CUPY_CACHE_DIR", str(tmp_path / "cache"))
    portable._folder.cache_clear()
    yield tmp_path / "cache"
    portable._folder.cache_clear()


def highest_on_the_gpu():
    with (gpu := cuda_backend("cuda")).active():
        keys, values = gpu.asarray([[0, 0, 2], [5, 7, 1]], "int32")
        return highest_by(gpu, keys, values, 3).tolist()


def test_machine_code_is_compiled_once_and_kept(cupy, nothing_compiled, monkeypatch):
    assert highest_on_the_gpu() == [7, -1, 1]
    assert len([*nothing_compiled.rglob("find_highest*.cubin")]) == 1
    portable._paths.clear()  # as in a new process
    monkeypatch.setattr(ptx, "assemble", None)
    assert highest_on_the_gpu() == [7, -1, 1]


def test_a_cache_that_cannot_be_written_does_not_stop_a_kernel(cupy, nothing_compiled):
    nothing_compiled.touch()
    assert highest_on_the_gpu() == [7, -1, 1]


def test_a_missing_compiler_is_named(cupy, nothing_compiled, monkeypatch):
    missing = mock.Mock(side_effect=metadata.PackageNotFoundError)
    monkeypatch.setattr(metadata, "version", missing)
    with pytest.raises(DeviceError, match=r"needs numba-cuda.*pip install"):
        cluster_edges(road_network(300), 2, algorithm="direct", device="cuda")
