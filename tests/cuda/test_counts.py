"""What a GPU is asked to do, and when it is asked at all. No time is asserted."""

import json
import logging

import numpy as np
import pytest

from gpuedge import GpuEdgeWarning, cluster_edges, flow_laplacian
from gpuedge._pipeline import devices
from gpuedge._progress import COMPILING, listening
from gpuedge.datasets import road_network
from tests.cuda.count import count
from tests.cuda.harness import runtime

pytestmark = pytest.mark.any_cupy

NEW_YORK = "USA-road-d.NY.gr.gz"
COL = "COL.gr.xz"


def check_spectral_counts(ledger, file):
    counts = count([str(file), "-k", "16"])
    assert counts["launches"] <= 5_000
    assert counts["synchronisations"] <= 500
    assert counts["kernels"] <= 100
    assert not counts["starved"]
    # Each of CuPy's reductions by CUB's blocks takes as long to compile as twenty other kernels.
    assert not [name for name in map(runtime.kernel_names.get, ledger.kernels) if "_cub_" in name]


def test_spectral_regions_of_a_generated_network(ledger, tmp_path):
    graph = road_network(200_000)
    np.save(file := tmp_path / "edges.npy", np.c_[graph.source, graph.target])
    check_spectral_counts(ledger, file)


@pytest.mark.parametrize("name", [NEW_YORK, COL])
def test_spectral_regions_of_a_real_network(ledger, data, name):
    check_spectral_counts(ledger, data / "roads" / name)


@pytest.mark.parametrize(
    "flags", ["--algorithm direct --no-eigenvalues", "--method pre", "--method dpe"]
)
def test_the_direct_algorithm(ledger, data, flags):
    counts = count([str(data / "roads" / NEW_YORK), "-k", "16", *flags.split()])
    assert counts["launches"] <= 8_000
    assert not counts["starved"]


def test_starved_operations_are_noticed(ledger):
    gpu = devices.cuda_backend("cuda")
    block = gpu.xp.ones((200_000, 4))
    keys = gpu.xp.zeros(200_000, "int32")
    with gpu.active():
        gpu.blocks.column_dots(block, block)
        gpu.blocks.column_extremes(block)
        gpu.blocks.row_dots(block, block)
        gpu.indexing.count_by(keys, 16)
    assert not ledger.starved
    block.sum(axis=0)
    block.sum(axis=1)
    gpu.xp.add.at(gpu.xp.zeros(16), keys, 1.0)
    assert len(ledger.starved) == 3


@pytest.fixture
def cold_cache(monkeypatch, tmp_path):
    """CuPy has chosen its folder by now, so only gpuedge sees this one, and nothing is compiled."""
    monkeypatch.setenv("CUPY_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(devices, "GPU_EDGES", 100)


def test_auto_compiles_only_for_a_job_that_repays_it(ledger, cold_cache):
    small = road_network(200)
    flow_laplacian(small, "rge", device="cuda")  # this compiles too few kernels to count
    with pytest.warns(GpuEdgeWarning, match="the CPU was used.*device='cuda'"):
        assert cluster_edges(small, 2).device == "cpu"
    assert cluster_edges(road_network(100 * devices.COLD_CACHE_FACTOR), 2).device == "cuda:0"
    assert cluster_edges(small, 2).device == "cuda:0"


def test_the_user_is_told_once_that_kernels_are_compiled(ledger, cold_cache, caplog):
    with caplog.at_level(logging.WARNING, "gpuedge"):
        for _ in range(2):
            cluster_edges(road_network(200), 2, device="cuda")
    assert caplog.messages == [COMPILING]


def test_a_listener_is_told_in_place_of_the_log(ledger, cold_cache, caplog):
    heard = []
    with listening(heard.append):
        cluster_edges(road_network(200), 2, device="cuda")
    assert (heard[0], caplog.messages) == ("compiling", [])


def test_the_benchmark_times_cuml_beside_gpuedge(ledger, monkeypatch, tmp_path):
    pytest.importorskip("cvxopt")
    from benchmarks import cases, runner, spectral
    from benchmarks.__main__ import main

    def in_this_process(bench, case, spec, cap):  # another would not have the harness
        spec = {"case": case} | spec
        run = cases.CASES[spec.pop("case")](**spec)
        return json.loads(json.dumps(run, default=lambda value: value.tolist()))

    monkeypatch.setattr(runner.Bench, "_once", in_this_process)
    monkeypatch.setattr(spectral, "NETWORKS", ["New York"])
    monkeypatch.setattr(cases, "WARM_UP_EDGES", 200)
    flags = ["--device", "cuda", "--scale", "0.001", "--repeats", "1", "--out", str(tmp_path)]
    main(["roads", *flags], standalone_mode=False)
    results = json.loads((tmp_path / "results.json").read_text())
    assert results["machine"]["gpu"] == "mocked GPU"
    assert [row["program"] for row in results["tables"]["roads"]] == ["gpuedge", "tuned", "cuml"]
    assert float(results["tables"]["roads"][0]["eigenvalue error"]) < 1e-4
    # Each warms up, and then runs.
    assert (ledger.library_calls["cuml"], ledger.library_calls["cuml spectral"]) == (2, 2)
