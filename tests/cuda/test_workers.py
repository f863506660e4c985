"""Dask workers that each have a GPU."""

import numpy as np
import pytest

import gpuedge
from gpuedge import DeviceError, GpuEdgeWarning, Graph
from gpuedge._backends.cuda import installation
from gpuedge._partition.multilevel import search
from gpuedge._pipeline import devices
from gpuedge.datasets import road_network
from tests.cuda.harness import runtime
from tests.cuda.harness.ledger import ledger as worker_ledger
from tests.helpers.clusters import local_cluster, sharded, shuffled
from tests.helpers.devices import REQUIRED
from tests.helpers.oracle import close, random_graph
from tests.helpers.results import count_pieces, expects

pytestmark = [pytest.mark.xdist_group("dask"), pytest.mark.any_cupy]
MOCKED = REQUIRED == "shadow"


def _set_up(
    fewest_edges=devices.GPU_EDGES,
    capacity=runtime.CAPACITY,
    n_devices=2,
    oldest_cupy=installation.OLDEST_CUPY,
    gathered_level=search.GATHERED_LEVEL,
):
    """A worker imports this module to run this, and so installs the harness if it is wanted."""
    devices.GPU_EDGES = fewest_edges
    runtime.capacity[0] = capacity
    runtime.N_DEVICES = n_devices
    installation.OLDEST_CUPY = oldest_cupy
    search.GATHERED_LEVEL = gathered_level


def _report():
    import coverage

    if measuring := coverage.Coverage.current():
        measuring.save()  # a worker may be killed before it would do so itself
    return set(worker_ledger.faults), worker_ledger.launches


@pytest.fixture(scope="module")
def cluster():
    with local_cluster(processes=True) as resize:
        yield resize


@pytest.fixture
def workers(cupy, cluster):
    client = cluster(2)
    client.run(_set_up)
    yield client
    if MOCKED:
        for faults, _ in client.run(_report).values():
            assert not faults


@expects("minimised directly")
@pytest.mark.parametrize("method", ["rge", "pre", "dpe"])
def test_roads(workers, method):
    frame = shuffled(road_network(15_000))
    result, labels = sharded(workers, frame, 4, method, device="cuda")
    single = gpuedge.cluster_edges(frame, 4, method, device="cpu")
    assert (result.device, result.algorithm) == ("cuda:0", single.algorithm)
    assert gpuedge.ncost(frame, labels, method) == pytest.approx(result.ncost)
    assert result.ncost == pytest.approx(single.ncost, rel=0.2)
    assert not MOCKED or all(launches for _, launches in workers.run(_report).values())


@pytest.mark.any_cupy
def test_connected_regions(workers):
    frame = shuffled(road_network(15_000))
    options = {"algorithm": "direct", "connected": True}
    result, labels = sharded(workers, frame, 4, device="cuda", **options)
    assert count_pieces(gpuedge.read_graph(frame), labels) == 4
    assert result.ncost <= 1.1 * gpuedge.cluster_edges(frame, 4, device="cpu", **options).ncost


def test_workers_contract_their_own_nodes_before_a_level_is_gathered(workers):
    workers.run(_set_up, gathered_level=200)
    frame = shuffled(road_network(4_000))
    result, labels = sharded(workers, frame, 4, device="cuda", refine=True)
    assert gpuedge.ncost(frame, labels) == pytest.approx(result.ncost)
    assert result.ncost <= 1.1 * gpuedge.cluster_edges(frame, 4, refine=True).ncost


@expects("cost more than random", "minimised directly", "repeat an earlier pair", "were set aside")
def test_awkward_graphs(workers):
    base = road_network(600)
    with_loop_and_island = Graph(np.r_[base.source, 7, 5_000], np.r_[base.target, 7, 5_001])
    for graph, k, directed in [
        (with_loop_and_island, 3, True),
        (random_graph(9, 30), 20, False),
        (random_graph(1_500, 60_000), 2, True),  # nearly every vertex is shared
    ]:
        frame = shuffled(graph)
        result, _ = sharded(workers, frame, k, device="cuda", directed=directed)
        single = gpuedge.cluster_edges(gpuedge.read_graph(frame, directed=directed), k)
        close(result.eigenvalues, single.eigenvalues, 1e-5)


@expects("were set aside")
def test_a_worker_with_no_usable_edge(workers):
    ring = np.arange(1_000)
    source = np.r_[ring, 1_000 + ring[1:], 1_500]
    target = np.r_[np.roll(ring, 1), 1_000 + ring[:-1], 1_500]
    frame = shuffled(Graph(source, target))
    result, _ = sharded(workers, frame, 3, device="cuda", components="largest")
    close(result.eigenvalues, 1 - np.cos(2 * np.pi * np.array([0, 1, 1]) / 1_000), 1e-6)


@expects("cost more than random", "too heavy for the band")
def test_every_label_is_used_though_edges_are_too_heavy(workers):
    frame = shuffled(Graph(np.arange(12), np.arange(1, 13), [1] * 11 + [1e6]))
    result, _ = sharded(workers, frame, 9, "pre", algorithm="direct", device="cuda")
    assert result.sizes.all()


@expects("finishing on the CPU")
def test_auto_needs_a_gpu_with_room_on_every_worker(workers):
    if not MOCKED:
        pytest.skip("the faults are injected into the harness")
    frame = shuffled(road_network(900))
    assert sharded(workers, frame, 3)[0].device == "cpu"
    workers.run(_set_up, fewest_edges=0)
    assert sharded(workers, frame, 3)[0].device == "cuda:0"

    one = list(workers.nthreads())[:1]
    workers.run(_set_up, fewest_edges=0, n_devices=0, workers=one)
    assert sharded(workers, frame, 3)[0].device == "cpu"
    workers.run(_set_up, fewest_edges=0, oldest_cupy=(99, 0), workers=one)
    with pytest.warns(GpuEdgeWarning, match="GPU is not usable: CuPy .* is too old"):
        assert sharded(workers, frame, 3)[0].device == "cpu"
    workers.run(_set_up, fewest_edges=0, capacity=-runtime.CAPACITY, workers=one)
    with pytest.warns(GpuEdgeWarning, match="out of memory.*finishing on the CPU"):
        assert sharded(workers, frame, 3)[0].device == "cpu"
    with pytest.raises(DeviceError, match="out of memory"):
        sharded(workers, frame, 3, device="cuda")
