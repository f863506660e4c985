"""What a GPU is asked to do, and when it is asked at all. No time is asserted."""

import json

import numpy as np
import pytest

from gpuedge._pipeline import devices
from gpuedge.datasets import road_network
from tests.cuda import harness
from tests.cuda.count import count
from tests.cuda.harness import runtime
from tests.helpers.reference import reference

pytestmark = pytest.mark.any_cupy

NEW_YORK = "USA-road-d.NY.gr.gz"
COL = "COL.gr.xz"


def check_spectral_counts(ledger, file):
    counts = count([str(file), "-k", "16"])
    assert counts["launches"] <= 5_000
    assert counts["synchronisations"] <= 400
    assert counts["kernels"] <= 110
    assert not counts["starved"]
    # Each of CuPy's reductions by CUB's blocks takes as long to compile as twenty other kernels.
    assert not [name for name in map(runtime.kernel_names.get, ledger.kernels) if "_cub_" in name]


def test_spectral_regions_of_a_generated_network(ledger, tmp_path):
    graph = road_network(200_000)
    np.save(file := tmp_path / "edges.npy", np.c_[graph.source, graph.target])
    check_spectral_counts(ledger, file)


@pytest.mark.parametrize("name", [NEW_YORK, pytest.param(COL, marks=pytest.mark.long)])
def test_spectral_regions_of_a_real_network(ledger, data, name):
    check_spectral_counts(ledger, data / "roads" / name)


@pytest.mark.parametrize(
    "flags", ["--algorithm direct --no-eigenvalues", "--method pre", "--method dpe"]
)
def test_the_direct_algorithm(ledger, data, flags):
    counts = count([str(data / "roads" / NEW_YORK), "-k", "16", *flags.split()])
    assert counts["launches"] <= 8_000
    assert not counts["starved"]


@pytest.mark.long
@pytest.mark.parametrize(("solver", "most_launches"), [("lobpcg", 20_000), ("eigsh", 73_000)])
@reference("roads/USA", "rge")
def test_new_york_assembled(ledger, data, record, solver, most_launches):
    file = data / record["file"]
    counts = count([str(file), "-k", "16", "--operator", "assembled", "--solver", solver])
    np.testing.assert_allclose(counts["eigenvalues"], record["eigenvalues"], rtol=1e-6, atol=1e-12)
    assert counts["library_rows"] == 733_846
    assert counts["library_products"] >= 5
    assert counts["launches"] <= most_launches
    assert counts["peak_bytes"] <= counts["estimated_bytes"]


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


def test_the_benchmark_times_cuml_beside_gpuedge(ledger, monkeypatch, tmp_path):
    pytest.importorskip("cvxopt")
    import cuml  # noqa: F401

    from benchmarks import cases, runner, spectral
    from benchmarks.__main__ import main

    def in_this_process(bench, case, spec, cap):  # another would not have the harness
        spec = {"case": case} | spec
        run = cases.CASES[spec.pop("case")](**spec)
        return json.loads(json.dumps(run, default=lambda value: value.tolist()))

    monkeypatch.setattr(runner.Bench, "_once", in_this_process)
    monkeypatch.setenv("PYTHONPATH", str(harness.EVERYWHERE))  # for the whole command
    monkeypatch.setattr(spectral, "NETWORKS", ["New York"])
    monkeypatch.setattr(cases, "WARM_UP_EDGES", 200)
    flags = ["--device", "cuda", "--scale", "0.001", "--repeats", "1", "--out", str(tmp_path)]
    main(["roads", *flags], standalone_mode=False)
    results = json.loads((tmp_path / "results.json").read_text())
    assert results["machine"]["gpu"] == "mocked GPU"
    assert [row["program"] for row in results["tables"]["roads"]] == ["gpuedge", "tuned", "cuml"]
    assert [bool(row["whole command"]) for row in results["tables"]["roads"]] == [1, 0, 0]
    assert float(results["tables"]["roads"][0]["eigenvalue error"]) < 1e-4
    # Each warms up, and then runs.
    assert (ledger.library_calls["cuml"], ledger.library_calls["cuml spectral"]) == (2, 2)
