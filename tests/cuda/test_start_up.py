"""What a GPU makes its user wait for is said, overlapped, or weighed by ``device="auto"``."""

import errno
import logging
import os
import sys
import tempfile
import threading
from concurrent.futures import wait

import pytest

import gpuedge
from gpuedge import GpuEdgeWarning, cluster_edges, flow_laplacian
from gpuedge._backends.cuda import compilation, cuml_kmeans
from gpuedge._pipeline import devices, spectral
from gpuedge._progress import COMPILING, listening
from gpuedge.datasets import road_network
from tests.helpers.results import expects

pytestmark = pytest.mark.any_cupy

PATIENCE = 60
"""Seconds to wait for another thread, before the test fails."""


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


def test_a_full_disk_does_not_stop_the_compiler(ledger, monkeypatch):
    cupy = sys.modules["cupy"]
    devices.cuda_backend("cuda")
    monkeypatch.setenv("CUPY_CACHE_IN_MEMORY", "0")  # which also puts it back afterwards

    def no_space(*arguments, **options):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(tempfile, "NamedTemporaryFile", no_space)
    source = 'extern "C" __global__ void never_cached() {}'
    assert cupy.RawKernel(source, "never_cached").kernel.ptr
    assert os.environ["CUPY_CACHE_IN_MEMORY"] == "1"


def test_a_long_compilation_is_announced_though_the_cache_is_warm(ledger, cold_cache, monkeypatch):
    """CuPy's compiler is held up until the listener has heard of it."""
    cupy = sys.modules["cupy"]
    gpu = devices.cuda_backend("cuda")
    gpu.kernel_cache.note_warm()
    monkeypatch.setattr(compilation, "LONG_SECONDS", 3 * compilation.GLANCE_SECONDS)
    heard = threading.Event()
    load = cupy.cuda.compiler._compile_with_cache_cuda

    def slow(*arguments, **keywords):
        assert heard.wait(PATIENCE)
        return load(*arguments, **keywords)

    def job(backend):
        with backend.using_most_kernels():
            assert not heard.wait(2 * compilation.LONG_SECONDS)  # waiting alone is no compiling
            monkeypatch.setattr(cupy.cuda.compiler, "_compile_with_cache_cuda", slow)
            cupy.RawKernel('extern "C" __global__ void new_kernel() {}', "new_kernel").compile()

    with listening(lambda message: message == "compiling" and heard.set()):
        devices.run_on(gpu, job, 0)
    assert heard.is_set()


def test_one_job_announces_compiling_once(ledger, cold_cache):
    heard = []
    gpu = devices.cuda_backend("cuda")
    with listening(heard.append), gpu.using_most_kernels(), gpu.using_most_kernels():
        assert heard == ["compiling"]


@pytest.fixture
def slow_import(ledger, monkeypatch):
    """cuML's import tells when it has begun, and does not end until someone waits for it."""
    from tests.cuda.harness import rapids

    has_begun = threading.Event()
    may_end = threading.Event()
    execute = rapids.Importer.exec_module

    def held_up(self, module):
        execute(self, module)
        if module.__name__ == "cuml":
            has_begun.set()
            may_end.wait(PATIENCE)

    def release(futures):
        may_end.set()
        wait(futures)

    monkeypatch.setattr(rapids.Importer, "exec_module", held_up)
    monkeypatch.setattr(cuml_kmeans, "wait", release)
    yield has_begun
    release([cuml_kmeans._thread_for(0).submit(int)])


@expects("suggests no number")
@pytest.mark.parametrize(
    "run",
    [
        lambda graph: cluster_edges(graph, 3, device="cuda"),
        lambda graph: cluster_edges(graph, "auto", max_clusters=3, device="cuda"),
        lambda graph: gpuedge.scan_clusters(graph, 3, device="cuda"),
    ],
    ids=["K given", "K chosen", "scan"],
)
def test_cuml_is_imported_during_the_eigenproblem(ledger, slow_import, monkeypatch, run):
    allocator = sys.modules["cupy"].cuda.get_allocator()
    solve = spectral.solve
    heard = []

    def solve_during_the_import(*arguments):
        assert slow_import.wait(PATIENCE)
        spectrum = solve(*arguments)
        assert "cuml.cluster" not in sys.modules
        return spectrum

    monkeypatch.setattr(spectral, "solve", solve_during_the_import)
    with listening(heard.append):
        run(road_network(200))
    assert heard.count("importing cuML") == 1
    assert ledger.library_calls["cuml"]
    assert sys.modules["cupy"].cuda.get_allocator() == allocator


@pytest.mark.parametrize("error", [gpuedge.InputError, KeyboardInterrupt])
def test_a_failed_run_waits_for_the_import_unless_interrupted(slow_import, monkeypatch, error):
    def fail(*_):
        assert slow_import.wait(PATIENCE)
        raise error

    monkeypatch.setattr(spectral, "solve", fail)
    with pytest.raises(error):
        cluster_edges(road_network(200), 3, device="cuda")
    assert ("cuml.cluster" in sys.modules) == (error is not KeyboardInterrupt)


def test_a_run_with_no_kmeans_does_not_import_cuml(ledger):
    graph = road_network(200)
    assert cluster_edges(graph, 3, algorithm="direct", device="cuda").eigenvalues is not None
    gpuedge.spectral_embedding(graph, 3, device="cuda")
    assert "cuml" not in sys.modules


def test_auto_allows_for_importing_cuml(ledger, cold_cache):
    devices.cuda_backend("cuda").kernel_cache.note_warm()
    small = road_network(200)
    with pytest.warns(GpuEdgeWarning, match="the CPU was used, as importing cuML"):
        assert cluster_edges(small, 2).device == "cpu"
    assert "cuml" not in sys.modules
    assert cluster_edges(small, 2, algorithm="direct").device == "cuda:0"
    # The CPU would take far longer over this one, which repays the import.
    assert cluster_edges(small, 2, operator="assembled").device == "cuda:0"
    assert cluster_edges(small, 2).device == "cuda:0"


def test_auto_does_not_import_cupy_for_a_job_that_is_shorter(ledger, cold_cache, monkeypatch):
    monkeypatch.setattr(devices, "_is_imported", lambda module: False)
    monkeypatch.setattr(devices, "cuda_backend", None)
    with pytest.warns(GpuEdgeWarning, match="as importing the GPU's libraries would take longer"):
        assert cluster_edges(road_network(200), 2).device == "cpu"
