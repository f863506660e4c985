"""``ci/gpu-report`` goes on past failures, and keeps within memory and time.

``ci/gpu-report-check`` runs the whole of it.
"""

import json
import math
import re

import pytest
from click.testing import CliRunner

import gpuedge
from benchmarks import gpu_jobs, gpu_report, graphs
from benchmarks.gpu_jobs import GROUPS, Job, Runs
from benchmarks.gpu_report import Report


def test_the_report_goes_on_past_each_failure(tmp_path, monkeypatch):
    groups = {"unknown": GROUPS["direct"], "spectral": GROUPS["spectral"]}
    monkeypatch.setattr(gpu_report, "GROUPS", groups)
    monkeypatch.setattr(gpu_report, "_doctor", lambda *_, **__: 1 / 0)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    (log := tmp_path / "pip.log").write_text("no matching distribution")
    out = tmp_path / "report.md"
    flags = ["--scale", "0", "--minutes", "0", "--out", str(out), "--failed-install", str(log)]
    assert CliRunner().invoke(gpu_report.main, flags).exit_code == 1
    text = out.read_text()
    assert "Failed: installing for the GPU; doctor; the group unknown, 2,000 edges.\n" in text
    for evidence in ("no matching", "ZeroDivisionError", "KeyError: 'unknown'"):
        assert evidence in text
    assert re.search(r"\| default \| 2,000 \| 4 \| 3 \| [\d.]+ s \| [\d.]+ s \|", text)
    as_json = out.with_suffix(".json").read_text()
    facts = json.loads(as_json)
    assert (len(facts["failures"]), [job["job"] for job in facts["jobs"]]) == (3, ["default"])
    assert str(gpu_report.ROOT) not in text + as_json


TESTS = """
import time, pytest
pytestmark = pytest.mark.gpu
def test_first(): assert {}
def test_second(): time.sleep({})
"""


@pytest.mark.parametrize(("passes", "hangs"), [(True, False), (False, False), (False, True)])
def test_tests_that_fail_are_reported_even_if_time_runs_out(tmp_path, passes, hangs):
    (file := tmp_path / "test_some.py").write_text(TESTS.format(passes, 1e3 if hangs else 0))
    report = Report(tmp_path / "report.md")
    gpu_report._tests(report, [str(file)], seconds=15 if hangs else 300)
    assert list(report.failures) == ([] if passes else ["GPU tests"])
    assert ("2 passed" if passes else "in test_first") in report.path.read_text()


@pytest.mark.parametrize(
    ("on_gpu", "n_seeds", "fault"),
    [
        (lambda seed: (1.04, 1), 3, None),
        (lambda seed: (1 if seed else 1.24, 1), 5, None),
        (lambda seed: (1.06, 1), 20, "mean NCost of 20 seeds is 1.06 times"),
        (lambda seed: (math.nan, 1), 3, "nan times"),
        (lambda seed: (1, 1.001), 3, "eigenvalues differ"),
    ],
    ids=["close", "an unlucky seed", "costlier", "not a number", "other eigenvalues"],
)
def test_a_gpu_is_held_to_the_cpus_results(tmp_path, monkeypatch, on_gpu, n_seeds, fault):
    def add(runs, arrays, job, device):
        ncost, eigenvalue = on_gpu(len(runs.seconds)) if device == "cuda" else (1, 1)
        runs.seconds.append(1)
        runs.ncosts.append(ncost)
        runs.eigenvalues = [0, eigenvalue]

    monkeypatch.setattr(Runs, "add", add)
    graphs.store("generated 50", None, file := tmp_path / "graph.npz")
    found = gpu_jobs.measure(file, Job(2, {}), ["cuda", "cpu"])
    assert len(found["runs"]["cuda"]["ncosts"]) == n_seeds
    assert [fault in text for text in found["faults"]] == ([True] if fault else [])


def test_a_broken_band_or_a_cluster_in_pieces_is_a_fault():
    result = gpuedge.cluster_edges(gpuedge.datasets.road_network(900), 3, "pre", algorithm="direct")
    assert not gpu_jobs.faults_of(result, Job(3, {}))
    broken = gpu_jobs.faults_of(result, Job(3, {"balance": (0.999, 1.001), "connected": True}))
    assert [fault[:18] for fault in broken] == ["the band is broken", "the 3 clusters are"]


@pytest.mark.parametrize("has_time", [True, False])
def test_sizes_follow_the_memory_the_time_and_any_failure(tmp_path, monkeypatch, has_time):
    largest = {}

    def time_group(report, name, n_edges, devices):
        largest[name] = n_edges
        return name != "roles and paths"

    monkeypatch.setattr(gpu_report, "_time_group", time_group)
    monkeypatch.setattr(gpu_report.memory, "available", lambda: 10**12)
    gpu_report._timings(Report(tmp_path / "report.md"), 40 * 10**9, 1, math.inf if has_time else 0)
    assert set(largest) == set(GROUPS)
    found = [largest[name] for name in ("spectral", "direct", "roles and paths")]
    assert found == ([10**7, 10**8, 10**6] if has_time else [10**6] * 3)
