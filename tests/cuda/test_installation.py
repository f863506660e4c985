"""The advice on what to install, and the notice for a GPU that is there but cannot be used."""

import os
import sys
import warnings

import pytest

from gpuedge import DeviceError, GpuEdgeWarning, cluster_edges
from gpuedge._backends.cuda import installation
from gpuedge._backends.cuda.installation import Card, Installation
from gpuedge._cli import doctor
from gpuedge._pipeline import devices, self_test
from gpuedge.datasets import road_network
from tests.cuda.harness import runtime

# These need no CuPy, but ci/cuda-check counts their branches.
pytestmark = [pytest.mark.cuda_check, pytest.mark.any_cupy]

T4 = Card(75, driver_cuda=13)
V100 = Card(70, driver_cuda=13)
OLD_DRIVER = Card(80, driver_cuda=12)
CUPY_12 = {"cupy-cuda12x": "14.0.1"}
CUPY_13 = {"cupy-cuda13x": "14.2.0"}


def install(extra):
    return f'in the gpuedge checkout, pip install ".[{extra}]"'


MACHINES = {
    "Colab": (CUPY_12, {"cuml-cu12": "26.2.0"}, [T4], None, install("cuda12")),
    "a new machine": ({}, {}, [T4], None, install("cuda13")),
    "an old driver": ({}, {}, [OLD_DRIVER], None, install("cuda12")),
    "an old card": ({}, {}, [V100], None, install("cuda12")),
    "an old card beside a new one": ({}, {}, [T4, V100], None, install("cuda12")),
    "the wrong CuPy for an old card": (
        CUPY_13,
        {"cuml-cu13": "26.10.0"},
        [V100],
        "cannot compile for a card below sm_75, and this one is sm_70",
        f"pip uninstall cupy-cuda13x cuml-cu13; then, {install('cuda12')}",
    ),
    "two CuPys": (
        CUPY_12 | CUPY_13,
        {},
        [T4],
        "cupy-cuda12x and cupy-cuda13x are installed at once",
        f"pip uninstall cupy-cuda12x cupy-cuda13x; then, {install('cuda12')}",
    ),
    "a cuML that does not match": (
        CUPY_12,
        {"cuml-cu13": "26.10.0"},
        [T4],
        "cuml-cu13 is for another CUDA than cupy-cuda12x",
        f"pip uninstall cuml-cu13; then, {install('cuda12')}",
    ),
    "an old CuPy": ({"cupy-cuda12x": "13.6.0"}, {}, [T4], "13.6.0 is too old", install("cuda12")),
    "conda": (
        {"cupy": "14.2.0"},
        {},
        [T4],
        None,
        "update CuPy and add cuML by the means that installed CuPy, and not by an extra",
    ),
    "nothing known": (
        {},
        {},
        [],
        None,
        f'{install("cuda13")}, or ".[cuda12]" for a CUDA 12 driver or a card below sm_75',
    ),
}


@pytest.mark.parametrize("machine", MACHINES)
def test_faults_and_advice(machine):
    *parts, fault, advice = MACHINES[machine]
    here = Installation(*parts)
    assert [fault in found for found in here.faults()] == ([True] if fault else [])
    assert here.advice() == advice


@pytest.fixture
def machine(monkeypatch, tmp_path):
    """Return a function that gives this process an nvidia-smi and some packages, but no CuPy."""

    def set_up(listing, **packages):
        script = tmp_path / "nvidia-smi"
        script.write_text(f"#!/bin/sh\nprintf '{listing}'\n")
        script.chmod(0o755)
        monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
        for name, version in packages.items():
            (folder := tmp_path / f"{name}-{version}.dist-info").mkdir()
            (folder / "METADATA").write_text(f"Name: {name}\nVersion: {version}\n")
        found = installation.metadata.distributions
        monkeypatch.setattr(
            installation.metadata,
            "distributions",
            lambda name: found(name=name, path=[str(tmp_path)]),
        )

    monkeypatch.setitem(sys.modules, "cupy", None)
    monkeypatch.setattr(installation.glob, "glob", lambda pattern: [])
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    return set_up


def test_no_cards_are_listed_without_nvidia_smi(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert installation.listed_cards() == []


def test_cards_and_packages_are_found(machine):
    machine("7.0, 580.65.06\\n12.0, 575.57\\n[N/A], 580.1\\n", cupy_cuda12x="14.0.1")
    assert Installation.here() == (CUPY_12, {}, [V100, Card(120, driver_cuda=12)])


@pytest.mark.parametrize("packages", [{}, {"cupy_cuda12x": "13.6.0"}], ids=["no CuPy", "old CuPy"])
def test_auto_says_that_a_gpu_cannot_be_used(machine, monkeypatch, packages):
    machine("7.0, 580.65.06\\n", **packages)
    monkeypatch.setattr(devices, "GPU_EDGES", 0)
    with pytest.warns(GpuEdgeWarning, match=r"GPU is not usable: .*CuPy.*\[cuda12\]"):
        assert cluster_edges(road_network(200), 2).device == "cpu"


@pytest.mark.parametrize("is_hidden", [False, True])
def test_auto_is_silent_where_there_is_no_gpu(machine, monkeypatch, is_hidden):
    machine("8.0, 580.65.06\\n" if is_hidden else "No devices were found\\n")
    if is_hidden:
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    monkeypatch.setattr(devices, "GPU_EDGES", 0)
    with warnings.catch_warnings(action="error"):
        assert cluster_edges(road_network(200), 2).device == "cpu"


def test_doctor_says_what_to_install_for_a_gpu_with_no_cupy(machine):
    lines = []
    machine("7.5, 580.65.06\\n")
    assert doctor.examine("auto", lines.append)
    assert "GPU: not usable. the GPU needs CuPy" in "\n".join(lines)
    assert install("cuda13") in "\n".join(lines)


def test_doctor_fails_on_two_cupys_though_the_gpu_works(ledger, monkeypatch):
    lines = []
    monkeypatch.setattr(doctor, "all_checks", list)
    monkeypatch.setattr(self_test, "ROUTES", {})
    assert doctor.examine("auto", lines.append)
    monkeypatch.setattr(Installation, "here", lambda: Installation(CUPY_12 | CUPY_13, {}, []))
    assert not doctor.examine("auto", lines.append)
    assert "FAIL  installation: cupy-cuda12x and cupy-cuda13x are installed" in "\n".join(lines)


def test_an_old_cupy_gets_a_notice_under_auto(ledger, monkeypatch):
    monkeypatch.setattr(devices, "GPU_EDGES", 0)
    monkeypatch.setattr(sys.modules["cupy"], "__version__", "13.6.0")
    with pytest.warns(GpuEdgeWarning, match=r"GPU is not usable: CuPy 13\.6\.0 is too old"):
        assert cluster_edges(road_network(200), 2).device == "cpu"
    assert not doctor.examine("auto", lambda line: None)


@pytest.mark.parametrize("cuda", [12, 13])
def test_a_card_below_sm_75_needs_cuda_12(ledger, monkeypatch, cuda):
    cupy = sys.modules["cupy"]
    monkeypatch.setitem(runtime.ATTRIBUTES, runtime.CAPABILITY_MAJOR, 7)
    monkeypatch.setattr(cupy.cuda.runtime, "runtimeGetVersion", lambda: 1000 * cuda)
    # CuPy remembers each device's capability, and has not asked about a third.
    monkeypatch.setattr(runtime, "N_DEVICES", 3)
    if cuda == 12:
        assert devices.cuda_backend("cuda:2").card.capability == 70
        return
    with pytest.raises(DeviceError, match=r"this one is sm_70; .*pip install .*\[cuda12\]"):
        devices.cuda_backend("cuda:2")
