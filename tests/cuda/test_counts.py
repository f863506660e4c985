"""What a GPU is asked to do, and when it is asked at all. No time is asserted."""

import json

import numpy as np
import pytest

from gpuedge._backends.generic.blocks import reduce_columns
from gpuedge._pipeline import devices
from gpuedge.datasets import road_network
from tests.cuda import harness
from tests.cuda.count import count
from tests.cuda.harness import runtime
from tests.helpers.reference import reference

pytestmark = pytest.mark.any_cupy

NEW_YORK = "USA-road-d.NY.gr.gz"
COL = "COL.gr.xz"
SPECTRAL_LABELS = ["--algorithm", "spectral", "--no-eigenvalues"]


def check_spectral_counts(ledger, file, launches=1_500, waits=130):
    counts = count([str(file), "-k", "16", *SPECTRAL_LABELS])
    assert counts["launches"] <= launches
    assert counts["synchronisations"] <= waits
    assert counts["downloaded_bytes"] - max(ledger.downloads) <= 2 * 10**6  # besides the labels
    assert counts["kernels"] <= 110
    assert not counts["starved"]
    # Each of CuPy's reductions by CUB's blocks takes as long to compile as twenty other kernels.
    assert not [name for name in map(runtime.kernel_names.get, ledger.kernels) if "_cub_" in name]
    return counts


def generated(folder, m):
    graph = road_network(m)
    np.save(file := folder / "edges.npy", np.c_[graph.source, graph.target])
    return file


def test_spectral_regions_of_a_generated_network(ledger, tmp_path):
    check_spectral_counts(ledger, generated(tmp_path, 200_000))


@pytest.mark.long
def test_spectral_regions_of_ten_million_edges(ledger, tmp_path):
    check_spectral_counts(ledger, generated(tmp_path, 10**7), launches=2_000, waits=160)


@pytest.mark.parametrize("name", [NEW_YORK, pytest.param(COL, marks=pytest.mark.long)])
def test_spectral_regions_of_a_real_network(ledger, data, name):
    check_spectral_counts(ledger, data / "roads" / name)


@pytest.mark.long
def test_many_clusters_take_few_more_launches(ledger, data):
    file = data / "roads" / NEW_YORK
    many = count([str(file), "-k", "256", *SPECTRAL_LABELS])
    assert many["launches"] <= 3 * check_spectral_counts(ledger, file)["launches"]
    assert many["peak_bytes"] <= many["estimated_bytes"]
    assert not many["starved"]


def test_a_default_run_with_its_eigenvalues(ledger, tmp_path):
    counts = count([str(generated(tmp_path, 200_000)), "-k", "16"])
    assert counts["launches"] <= 3_000
    assert counts["synchronisations"] <= 200
    assert not counts["starved"]


@pytest.mark.parametrize("k", ["16", "256"])
def test_direct_regions(ledger, data, k):
    flags = ["-k", k, "--algorithm", "direct", "--no-eigenvalues"]
    counts = count([str(data / "roads" / NEW_YORK), *flags])
    assert counts["launches"] <= 1_500
    assert counts["synchronisations"] <= 150
    assert not counts["starved"]


@pytest.mark.parametrize("flags", ["--method pre", "--method dpe"])
def test_direct_roles_and_paths(ledger, data, flags):
    counts = count([str(data / "roads" / NEW_YORK), "-k", "16", *flags.split()])
    assert counts["launches"] <= 8_000
    assert not counts["starved"]


@pytest.mark.long
@pytest.mark.parametrize(("solver", "most_launches"), [("lobpcg", 9_000), ("eigsh", 73_000)])
@reference("roads/USA", "rge")
def test_new_york_assembled(ledger, data, record, solver, most_launches):
    file = data / record["file"]
    counts = count([str(file), "-k", "16", "--operator", "assembled", "--solver", solver])
    np.testing.assert_allclose(counts["eigenvalues"], record["eigenvalues"], rtol=1e-6, atol=1e-12)
    assert counts["library_rows"] == 733_846
    assert counts["library_products"] > 2  # it took steps, besides measuring its start
    assert not counts["starved"]
    assert counts["launches"] <= most_launches
    assert counts["peak_bytes"] <= counts["estimated_bytes"]


def test_starved_operations_are_noticed(ledger):
    gpu = devices.cuda_backend("cuda")
    block = gpu.xp.ones((200_000, 4))
    keys = gpu.xp.zeros(200_000, "int32")
    with gpu.active():
        gpu.blocks.column_dots(block, block)
        reduce_columns(block, "max")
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
