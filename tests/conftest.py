import sys
from contextlib import contextmanager
from unittest import mock

import pytest
from hypothesis import HealthCheck, settings

from gpuedge import DeviceError
from gpuedge._backends.backend import Backend
from gpuedge._backends.cpu import CpuBackend
from gpuedge._backends.cuda.verdicts import verdicts_for
from gpuedge._pipeline import self_test
from gpuedge._pipeline.devices import cuda_backend
from tests.cuda import branches, harness
from tests.cuda.harness.ledger import ledger as harness_ledger
from tests.helpers.devices import REQUIRED
from tests.helpers.reference import DATA, EXPECTED

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

REQUIRE_SELF_TESTS = self_test._require
DEVICES = [
    pytest.param("shadow", marks=pytest.mark.cuda_check),
    pytest.param("real", marks=pytest.mark.gpu),
]


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="Run the tests marked long too.")


def pytest_configure(config):
    if config.option.markexpr == "gpu":  # no doctest is one, and some modules need an extra
        config.option.doctestmodules = False


def pytest_runtest_setup(item):
    if item.config.getoption("--long"):
        return
    case = item.name.partition("[")[2]
    for marker in item.iter_markers("long"):
        if not marker.args or any(word in case for word in marker.args):
            pytest.skip("this takes long: pass --long to run it")


@pytest.fixture
def data():
    if not EXPECTED:
        pytest.skip("the public data sets are absent: set GPUEDGE_DATA to their folder")
    with branches.recorded_as(branches.NOT_COUNTED):
        yield DATA


@contextmanager
def _device(kind):
    """Tests count a GPU's work and plant faults in it, so self-tests run only where asked for."""
    with _cupy_on(kind) as cupy, mock.patch.object(self_test, "_require"):
        yield cupy


@contextmanager
def _cupy_on(kind):
    if kind == "shadow":
        if REQUIRED != "shadow":  # the harness takes over the process, so it has to be asked for
            pytest.skip("ci/cuda-check runs this, on real CuPy over a mocked GPU")
        harness.reset()
        yield sys.modules["cupy"]
        assert not set(harness_ledger.faults)
        return
    if REQUIRED == "shadow":
        pytest.skip("the GPU is mocked")
    try:
        cuda_backend("cuda")
    except DeviceError:
        if REQUIRED == "real":
            raise
        pytest.skip("there is no CUDA GPU")
    yield sys.modules["cupy"]


@pytest.fixture(params=DEVICES)
def cupy(request):
    """CuPy, over the harness and on a real GPU."""
    with _device(request.param) as module:
        yield module


@pytest.fixture(params=DEVICES[:1])
def ledger(request):
    """The harness's counts. A test that asks for them cannot run on a real GPU."""
    with _device(request.param):
        yield harness_ledger


@pytest.fixture
def cudf(cupy):
    return pytest.importorskip("cudf", reason="cuDF is not installed")


@pytest.fixture
def new_installation(monkeypatch, tmp_path):
    """No route has had its self-test. List this after the device's fixture.

    CuPy has chosen its folder by now, so only gpuedge sees this one, and nothing is compiled anew.
    """
    monkeypatch.setattr(self_test, "_require", REQUIRE_SELF_TESTS)
    monkeypatch.setenv("CUPY_CACHE_DIR", str(tmp_path))
    verdicts_for.cache_clear()
    yield
    verdicts_for.cache_clear()


@pytest.fixture(params=["numpy", "numba", *DEVICES])
def backend(request):
    if request.param in ("numpy", "numba"):
        yield Backend() if request.param == "numpy" else CpuBackend(2)
        return
    with _device(request.param), (gpu := cuda_backend("cuda")).active():
        yield gpu
