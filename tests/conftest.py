import importlib.util
import json
import os
import shutil
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from gpuedge import DeviceError
from gpuedge._backends.base import Backend
from gpuedge._backends.cpu import CpuBackend
from gpuedge._pipeline.devices import cuda_backend

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

DATA = Path(os.environ.get("GPUEDGE_DATA", Path(__file__).parents[2] / "shared" / "data"))
EXPECTED = (
    json.loads((DATA / "expected.json").read_text()) if (DATA / "expected.json").exists() else []
)
DEVICES = [
    pytest.param("standin", marks=pytest.mark.cuda_check),
    pytest.param("real", marks=pytest.mark.gpu),
]


def reference(prefix, *methods):
    """Parametrise over the reference results whose file starts with `prefix`."""
    records = [
        r
        for r in EXPECTED
        if r["file"].startswith(prefix) and r["method"] in (methods or r["method"])
    ]
    cases = [pytest.param(r, id=f"{Path(r['file']).name}-{r['method']}") for r in records]
    return pytest.mark.parametrize("record", cases or [pytest.param(None, id="no-data")])


@pytest.fixture
def data():
    if not EXPECTED:
        pytest.skip("the public data sets are absent: set GPUEDGE_DATA to their folder")
    return DATA


@contextmanager
def _device(kind):
    if kind == "real":
        try:
            cuda_backend("cuda")
        except DeviceError:
            if os.environ.get("GPUEDGE_REQUIRE_CUDA") == "real":
                raise
            pytest.skip("there is no CUDA GPU")
        yield sys.modules["cupy"]
        return
    if not (importlib.util.find_spec("cupy") and shutil.which("g++")):
        assert not os.environ.get("GPUEDGE_REQUIRE_CUDA")
        pytest.skip("the stand-in device needs CuPy's files and g++: run ci/cuda-check")
    from tests.cuda import standin

    with standin.installed() as cupy:
        yield cupy


@pytest.fixture(params=DEVICES)
def cupy(request):
    """CuPy, on the stand-in and on a real GPU."""
    with _device(request.param) as module:
        yield module


@pytest.fixture(params=DEVICES[:1])
def ledger(request):
    """The stand-in's record of transfers, where faults can be injected too."""
    with _device(request.param):
        yield sys.modules["tests.cuda.standin"].ledger


@pytest.fixture(params=["numpy", "numba", *DEVICES])
def backend(request):
    if request.param in ("numpy", "numba"):
        yield Backend() if request.param == "numpy" else CpuBackend(2)
        return
    with _device(request.param), (gpu := cuda_backend("cuda")).active():
        yield gpu
