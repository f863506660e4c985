"""What a GPU makes its user wait for is said, overlapped, or weighed by ``device="auto"``."""

import errno
import os
import sys
import tempfile
import threading
from concurrent.futures import wait

import pytest

import gpuedge
from gpuedge import cluster_edges
from gpuedge._backends.cuda import compilation, cuml_kmeans
from gpuedge._pipeline import devices, spectral
from gpuedge._progress import listening
from gpuedge.datasets import road_network
from tests.helpers.results import expects

pytestmark = pytest.mark.any_cupy

ASSEMBLED = {"operator": "assembled", "device": "cuda"}
PATIENCE = 60
"""Seconds to wait for another thread, before the test fails."""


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


def test_a_long_compilation_is_announced_though_the_cache_is_warm(ledger, monkeypatch):
    """CuPy's compiler is held up until the listener has heard of it."""
    cupy = sys.modules["cupy"]
    gpu = devices.cuda_backend("cuda")
    monkeypatch.setattr(compilation, "LONG_SECONDS", 3 * compilation.GLANCE_SECONDS)
    heard = threading.Event()
    load = cupy.cuda.compiler._compile_with_cache_cuda

    def slow(*arguments, **keywords):
        assert heard.wait(PATIENCE)
        return load(*arguments, **keywords)

    def job(backend):
        assert not heard.wait(2 * compilation.LONG_SECONDS)  # waiting alone is no compiling
        monkeypatch.setattr(cupy.cuda.compiler, "_compile_with_cache_cuda", slow)
        cupy.RawKernel('extern "C" __global__ void new_kernel() {}', "new_kernel").compile()

    with listening(lambda message: message == "compiling" and heard.set()):
        devices.run_on(gpu, job, 0)
    assert heard.is_set()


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
        lambda graph: cluster_edges(graph, 3, **ASSEMBLED),
        lambda graph: cluster_edges(graph, "auto", max_clusters=3, **ASSEMBLED),
    ],
    ids=["K given", "K chosen"],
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
        cluster_edges(road_network(200), 3, **ASSEMBLED)
    assert ("cuml.cluster" in sys.modules) == (error is not KeyboardInterrupt)


def test_cuml_is_imported_only_to_label_on_the_assembled_route(ledger):
    graph = road_network(200)
    assert cluster_edges(graph, 3, algorithm="direct", device="cuda").eigenvalues is not None
    gpuedge.spectral_embedding(graph, 3, operator="assembled", device="cuda")
    cluster_edges(graph, 3, device="cuda")
    assert "cuml" not in sys.modules


@pytest.mark.parametrize("n_edges", [200, 12_000])
def test_cuml_finishes_the_default_route_once_it_is_imported(ledger, n_edges):
    import cuml  # noqa: F401

    cluster_edges(road_network(n_edges), 3, device="cuda")
    assert ledger.library_calls["cuml"] == 1


def test_auto_takes_the_gpu_by_the_number_of_edges_alone(cupy, monkeypatch):
    assert devices.GPU_EDGES <= 2_000_000
    monkeypatch.setattr(devices, "GPU_EDGES", 200)
    assert cluster_edges(road_network(199), 2).device == "cpu"
    assert cluster_edges(road_network(200), 2).device == "cuda:0"
