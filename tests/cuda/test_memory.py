"""The allocator that a run uses, the memory that it finds free, and the memory that it needs."""

import gc
import sys

import numpy as np
import pytest

from gpuedge import DeviceError, cluster_edges
from gpuedge._kmeans.steps import KMeans
from gpuedge._pipeline.devices import cuda_backend
from gpuedge.datasets import road_network
from tests.cuda.count import count
from tests.cuda.harness import runtime

GB = 10**9
MB = 10**6


def use_cupys_pool(cupy):
    pass


def use_no_pool(cupy):
    cupy.cuda.set_allocator(None)


def use_own_pool(cupy):
    cupy.cuda.set_allocator(cupy.cuda.MemoryPool().malloc)


def import_cudf(cupy):
    import cudf  # noqa: F401


def use_managed_rmm(cupy):
    from rmm import mr

    import_cudf(cupy)
    mr.set_current_device_resource(mr.ManagedMemoryResource())


def use_rmm_pool(cupy):
    from rmm import mr

    import_cudf(cupy)
    pool = mr.PoolMemoryResource(mr.CudaMemoryResource(), initial_pool_size=GB)
    mr.set_current_device_resource(mr.StatisticsResourceAdaptor(pool))


SET_UPS = [use_cupys_pool, use_no_pool, use_own_pool, import_cudf, use_managed_rmm, use_rmm_pool]


@pytest.mark.parametrize("set_up", SET_UPS)
def test_a_run_is_pooled_and_leaves_the_allocator_alone(ledger, set_up):
    cupy = sys.modules["cupy"]
    set_up(cupy)
    allocator = cupy.cuda.get_allocator()
    cluster_edges(road_network(200), 2, operator="assembled", device="cuda")  # this imports cuML
    for _ in range(2):
        ledger.reset()
        cluster_edges(road_network(12_000), 4, device="cuda")
        assert ledger.library_calls["cuml"] == 1
        assert ledger.mallocs < 60  # without a pool, there would be one for most launches
        assert cupy.cuda.get_allocator() == allocator
    if set_up is use_rmm_pool:
        assert (ledger.mallocs, ledger.library_calls["rmm pool"] > ledger.launches / 20) == (
            0,
            True,
        )
    if set_up is use_own_pool:
        assert allocator.__self__.total_bytes() > 0


@pytest.mark.parametrize("set_up", [use_no_pool, import_cudf, use_managed_rmm])
def test_a_pool_of_ours_keeps_nothing_from_the_process(ledger, set_up):
    set_up(sys.modules["cupy"])
    with (gpu := cuda_backend("cuda")).active():
        before = runtime.free_bytes()
        gpu.xp.empty(100 * MB, "int8")
        assert runtime.free_bytes() < before
    assert runtime.free_bytes() == before
    for _ in range(2):  # a result's blocks go back at the end of the next run, if not before
        cluster_edges(road_network(900), 3, device="cuda")
    gc.collect()
    with gpu.active():
        pass
    assert runtime.free_bytes() == before


@pytest.mark.parametrize("set_up", SET_UPS)
def test_free_memory_is_what_can_be_allocated(ledger, set_up):
    cupy = sys.modules["cupy"]
    runtime.capacity[0] = runtime.allocated[0] + GB + MB
    if set_up is not use_rmm_pool:
        cupy.empty(300 * MB, "int8")  # left idle in CuPy's own pool
    set_up(cupy)
    held = cupy.empty(400 * MB, "int8")
    with (gpu := cuda_backend("cuda")).active():
        cupy.empty(100 * MB, "int8")  # left idle in the run's pool
        assert gpu.free_bytes(500 * MB) >= 500 * MB
        assert 540 * MB < gpu.free_bytes(GB) <= 602 * MB
    del held


def test_a_limit_on_the_pool_counts(ledger):
    sys.modules["cupy"].get_default_memory_pool().set_limit(MB)
    with pytest.raises(DeviceError, match=r"are needed and (1\.0|0\.\d) MB are free"):
        cluster_edges(road_network(12_000), 4, device="cuda")


def test_idle_blocks_are_given_back_when_rmm_or_cuml_runs_short(ledger):
    import_cudf(cupy := sys.modules["cupy"])
    runtime.capacity[0] = runtime.allocated[0] + 100 * MB
    with (gpu := cuda_backend("cuda")).active():
        cupy.empty(60 * MB, "int8")
        assert cupy.empty(70 * MB, "int8").size
        with pytest.raises(MemoryError):
            cupy.empty(110 * MB, "int8")
        X = gpu.asarray(np.repeat([[0.0], [1.0]], 10_000, axis=0))
        cupy.empty(runtime.free_bytes() - 10_000, "int8")
        assert (
            int(KMeans.on(gpu).by_library(X, np.array([[0.0], [0.9]]), 0.0, 9).labels.sum())
            == 10_000
        )


def test_cuml_has_room_for_all_its_distances_on_blackwell(ledger, monkeypatch):
    cupy = sys.modules["cupy"]
    runtime.capacity[0] = runtime.allocated[0] + 100 * MB
    with (gpu := cuda_backend("cuda")).active():
        monkeypatch.setitem(runtime.ATTRIBUTES, runtime.CAPABILITY_MAJOR, 10)
        centres = np.arange(100.0)[:, None]
        X = gpu.asarray(np.repeat(centres, 200, axis=0))
        cupy.empty(runtime.free_bytes() - 10 * X.nbytes, "int8")  # left idle in the pool
        assert KMeans.on(gpu).by_library(X, centres, 0.0, 9) is not None
    assert not gpu.notices


def test_running_out_of_an_rmm_pool(ledger):
    use_rmm_pool(cupy := sys.modules["cupy"])
    with pytest.raises(MemoryError), cuda_backend("cuda").active():
        cupy.empty(2 * GB, "int8")


def hubs(m):
    """Degrees that follow a power law, as in a social network."""
    rng = np.random.default_rng(0)
    odds = np.arange(1, m // 8) ** -0.75
    return rng.choice(len(odds), (m, 2), p=odds / odds.sum())


def roads(m):
    graph = road_network(m)
    return np.c_[graph.source, graph.target]


@pytest.mark.any_cupy
@pytest.mark.parametrize(
    ("make", "m", "flags"),
    [
        (roads, 30_000, "-k 16"),
        (roads, 300_000, "-k 16"),
        (roads, 100_000, "-k 16 --no-eigenvalues"),
        (hubs, 12_000, "-k 8"),
        (hubs, 120_000, "-k 8"),
        (hubs, 120_000, "-k 8 --affinity walk --algorithm spectral"),
        (roads, 30_000, "-k 8 --solver lobpcg"),
        (roads, 30_000, "-k 8 --solver eigsh"),
        (roads, 30_000, "-k 8 --operator assembled"),
        (roads, 30_000, "-k 16 --method dpe --algorithm direct"),
        (roads, 300_000, "-k 16 --algorithm direct --no-eigenvalues"),
        (hubs, 120_000, "-k 8 --algorithm direct --no-eigenvalues"),
    ],
)
def test_the_estimate_is_a_little_over_the_peak(ledger, tmp_path, make, m, flags):
    np.save(file := tmp_path / "edges.npy", make(m))
    counts = count([str(file), *flags.split()])
    assert 1 <= counts["estimated_bytes"] / counts["peak_bytes"] <= 1.5
