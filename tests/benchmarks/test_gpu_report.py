"""``ci/gpu-report`` goes on past failures, and keeps within memory and time.

``ci/gpu-report-check`` runs the whole of it.
"""

import math
import re

import pytest
from click.testing import CliRunner

from benchmarks import gpu_report
from benchmarks.gpu_report import Report, Route, Timings


def test_the_report_goes_on_past_each_failure(tmp_path, monkeypatch):
    routes = {"broken": Route({"algorithm": "none"}, 1), "default": gpu_report.ROUTES["default"]}
    monkeypatch.setattr(gpu_report, "ROUTES", routes | {"direct": Route({}, math.inf)})
    monkeypatch.setattr(gpu_report, "_doctor", lambda *_, **__: 1 / 0)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    (log := tmp_path / "pip.log").write_text("no matching distribution")
    out = tmp_path / "report.md"
    flags = ["--scale", "0", "--minutes", "0", "--out", str(out), "--failed-install", str(log)]
    assert CliRunner().invoke(gpu_report.main, flags).exit_code == 1
    text = out.read_text()
    assert "Failed: installing for the GPU; doctor; broken on cpu, 2,000 edges.\n" in text
    for evidence in ("no matching", "ZeroDivisionError", "InputError: algorithm must be one of"):
        assert evidence in text
    assert "| 2,000 | broken | failed |" in text
    assert re.search(r"\| 2,000 \| default \| [\d.]+ s \| [\d.]+ s \|", text)
    assert str(gpu_report.ROOT) not in text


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


class Instant:
    """Stands in for the runs, of which the GPU's have wrong eigenvalues from ten million edges."""

    def spec(self, name, k):
        return {"edges": int(name.split()[1])}

    def measure(self, case, edges, device, **options):
        value = 2.0 if device == "cuda" and edges >= 10**7 else 1.0
        return {"seconds": 1.0, "eigenvalues": [0, value], "notices": [], "converged": True}


@pytest.mark.parametrize("has_time", [True, False])
def test_sizes_follow_each_devices_memory_and_the_time(tmp_path, has_time):
    report = Report(tmp_path / "report.md")
    free_bytes = {"cuda": 16 * 10**9, "cpu": 10**12}
    timings = Timings(report, Instant(), free_bytes, math.inf if has_time else 0)
    for place, n_edges in enumerate(gpu_report.SIZES):
        for route in gpu_report.ROUTES:
            timings.measure(n_edges, route, is_required=not place)
    largest = {row["route"]: row["edges"] for row in timings.rows if "cuda: warm call" in row}
    if not has_time:
        assert largest == dict.fromkeys(gpu_report.ROUTES, "1,000,000")
        assert not report.failures
        return
    assert largest == {"default": "10,000,000", "direct": "30,000,000", "assembled": "3,000,000"}
    assert "default, 10,000,000 edges: the devices disagree" in report.failures
