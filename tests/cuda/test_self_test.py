"""A GPU proves each route once, and one that fails is not used."""

import logging

import pytest

import gpuedge
from gpuedge import DeviceError, GpuEdgeWarning, cluster_edges
from gpuedge._backends.cuda import verdicts
from gpuedge._cli import doctor
from gpuedge._partition.multilevel.coarsening import Coarsener
from gpuedge._pipeline import devices, self_test
from gpuedge._progress import COMPILING, listening
from gpuedge.datasets import road_network
from tests.helpers.results import expects

pytestmark = pytest.mark.any_cupy

ROADS = road_network(300)


def as_a_new_process():
    verdicts.verdicts_for.cache_clear()


@pytest.fixture
def tested(new_installation, monkeypatch):
    """The routes that are tested from now on. Each passes at once."""
    names = []

    def find_fault(backend, route):
        names.extend(name for name, known in self_test.ROUTES.items() if known is route)

    monkeypatch.setattr(self_test, "find_fault", find_fault)
    return names


def last_node_for_all(coarsener, level, block, cap):
    """The partners that came of CuPy's rounded maxima: no rating equalled its node's highest."""
    return coarsener.task.L.backend.xp.full(level.n, level.n - 1, "int32")


def test_a_gpu_that_chooses_wrong_partners_is_not_used(cupy, new_installation, monkeypatch):
    def run(device):
        return cluster_edges(ROADS, 3, algorithm="direct", device=device)

    monkeypatch.setattr(devices, "GPU_EDGES", 0)
    failure = r"cuda:0 failed its self-test of the route 'direct rge' \("
    with monkeypatch.context() as planted:
        planted.setattr(Coarsener, "_partners", last_node_for_all)
        with pytest.raises(DeviceError, match=failure):
            run("cuda")
        assert cluster_edges(ROADS, 3).device == "cuda:0"  # another route is not to blame

    as_a_new_process()  # which remembers the failure, though the fault has gone
    with pytest.warns(GpuEdgeWarning, match=f"{failure}.*finishing on the CPU"):
        result = run("auto")
    assert (result.device, result.labels.tolist()) == ("cpu", run("cpu").labels.tolist())

    monkeypatch.setattr(doctor, "all_checks", list)
    monkeypatch.setattr(self_test, "ROUTES", {"direct rge": self_test.ROUTES["direct rge"]})
    assert doctor.examine("cuda", print)
    assert run("auto").device == "cuda:0"


def test_a_wrong_cost_and_other_labels_are_both_faults(cupy):
    route = self_test.ROUTES["dense"]
    with (gpu := devices.cuda_backend("cuda")).active():
        assert "cost 0.142, not 0.16" in self_test.find_fault(gpu, route._replace(ncost=0.16))
        assert "not those that a CPU" in self_test.find_fault(gpu, route._replace(checksum=0))


def cluster(**options):
    return cluster_edges(ROADS, 3, device="cuda", **options)


@expects("cost more than random", "not determined", "suggests no number", "cuML is not usable")
@pytest.mark.parametrize(
    ("job", "routes"),
    [
        (cluster, {"dense"}),
        (lambda: cluster(method="dpe", algorithm="spectral"), {"dense", "spectral dpe"}),
        (lambda: cluster(balance=(0.99, 1.01)), {"dense", "direct rge"}),
        (lambda: cluster(operator="assembled"), {"edge space", "lobpcg", "cuML"}),
        (lambda: cluster(refine=True), {"dense", "direct rge", "refined"}),
        (lambda: cluster(connected=True), {"dense", "direct rge", "connected"}),
        (lambda: cluster(method="pre", algorithm="direct"), {"direct pre"}),
        (lambda: cluster(algorithm="direct").eigenvalues, {"direct rge", "dense"}),
        (lambda: cluster().split(2), {"dense", "direct rge"}),
        (lambda: cluster_edges(ROADS, "auto", max_clusters=3, device="cuda"), {"dense"}),
        (lambda: gpuedge.scan_clusters(ROADS, 3, device="cuda"), {"dense"}),
        (lambda: gpuedge.spectral_embedding(ROADS, 3, device="cuda"), {"dense"}),
    ],
)
@expects("minimised directly")
def test_a_job_tests_the_routes_that_it_takes_once(cupy, tested, job, routes):
    job()
    as_a_new_process()
    job()
    assert sorted(tested) == sorted(routes)


def test_another_installation_is_tested_again(cupy, tested, monkeypatch, tmp_path):
    cluster()
    runtime = cupy.cuda.runtime
    driver = runtime.driverGetVersion()
    (tmp_path / "driver").write_text("590.1")
    (tmp_path / "changed.py").touch()
    changes = [
        (cupy, "__version__", f"{cupy.__version__}.post1"),
        (runtime, "driverGetVersion", lambda: driver + 10),
        (runtime, "getDeviceProperties", lambda number: {"name": b"another card"}),
        (verdicts, "DRIVER_RELEASE", tmp_path / "driver"),
        (verdicts, "numba_cuda_version", lambda: "99"),
        (verdicts, "PACKAGE", tmp_path),
    ]
    for change in changes:
        monkeypatch.setattr(*change)
        as_a_new_process()
        cluster()
    assert len(tested) == 1 + len(changes)


def test_a_cache_that_cannot_be_written_lasts_for_the_process(cupy, tested, monkeypatch, tmp_path):
    (tmp_path / "a file").touch()
    monkeypatch.setenv("CUPY_CACHE_DIR", str(tmp_path / "a file"))
    cluster()
    cluster()
    assert tested == ["dense"]


@pytest.mark.parametrize(("error", "is_remembered"), [(MemoryError, False), (RuntimeError, True)])
def test_a_crash_is_a_verdict_but_lack_of_memory_is_not(
    cupy, tested, monkeypatch, error, is_remembered
):
    def crash(*_):
        raise error("planted")

    with monkeypatch.context() as planted:
        planted.setattr(self_test, "find_fault", crash)
        with pytest.raises(DeviceError, match="planted"):
            cluster()
    assert bool(devices.cuda_backend("cuda").verdicts.get("dense")) == is_remembered


def test_the_user_is_told_once_that_kernels_are_compiled(cupy, tested, caplog):
    with caplog.at_level(logging.WARNING, "gpuedge"):
        cluster(refine=True)
        cluster(refine=True)
    assert caplog.messages == [COMPILING]


def test_a_listener_hears_of_compiling_but_not_of_the_tests_stages(cupy, new_installation, caplog):
    heard = []
    with listening(heard.append):
        cluster()
    assert (heard.count("compiling"), heard.count("build"), caplog.messages) == (1, 1, [])
