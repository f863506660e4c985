"""The steps before the solve, for more workers than a test could start: threads stand for them."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

pytest.importorskip("distributed")

from gpuedge import Graph
from gpuedge._backends.cpu import CpuBackend
from gpuedge.dask._worker.mail import Communicator
from gpuedge.dask._worker.numbering import number_vertices
from gpuedge.dask._worker.shard import Shard
from gpuedge.dask._worker.spread import Ranges
from gpuedge.datasets import road_network
from tests.helpers.clusters import shuffled


class AmongThreads(Communicator):
    def __init__(self, rank, slots, barrier):
        self.rank = rank
        self.size = len(slots)
        self.slots = slots
        self.barrier = barrier
        self.most_received = 0

    def exchange(self, messages):
        self.slots[self.rank] = messages
        self.barrier.wait()
        received = {r: self.slots[r][self.rank] for r in sorted(messages)}
        received = {r: m.copy() if isinstance(m, np.ndarray) else m for r, m in received.items()}
        self.barrier.wait()
        count = sum(len(m) for m in received.values() if isinstance(m, np.ndarray))
        self.most_received = max(self.most_received, count)
        return received


def together(n, work):
    slots, barrier = [None] * n, threading.Barrier(n)

    def run(rank):
        try:
            return work(AmongThreads(rank, slots, barrier))
        except AssertionError:
            barrier.abort()
            raise

    with ThreadPoolExecutor(n) as pool:
        return list(pool.map(run, range(n)))


def shards_of(frame, workers):
    """Return each worker's edges by their ids, and the most values that it got in one exchange."""

    def work(comm):
        rows = frame.iloc[comm.rank :: workers]
        held, own_ids = number_vertices(comm, Graph(rows.source, rows.target))
        shard = Shard(CpuBackend(1), held, keep_stars=False)
        ids = shard.edges.vertices.fetch(own_ids)
        source, target = ids[shard.edges.source], ids[shard.edges.target]
        assert shard.to_rows(source).tolist() == rows.source.tolist()
        return source, target, ids[shard.team(CpuBackend(1)).shared_vertices()], comm.most_received

    return together(workers, work)


@pytest.mark.parametrize("workers", [2, 4, 16])
def test_shards_are_even_and_share_a_thin_border(workers):
    graph = road_network(1_000_000)
    source, target, shared, most_received = zip(*shards_of(shuffled(graph), workers), strict=True)
    assert abs(np.array([*map(len, source)]) * workers / graph.n_edges - 1).max() < 0.25
    held = np.zeros((workers, graph.n_vertices), bool)
    for rank in range(workers):
        held[rank, source[rank]] = held[rank, target[rank]] = True
    is_shared = held.sum(axis=0) > 1
    assert is_shared.sum() < 2 * np.sqrt(graph.n_vertices * workers)
    for own, listed in zip(held, shared, strict=True):
        assert listed.tolist() == np.flatnonzero(own & is_shared).tolist()
    # With 16 workers, that is under half of the vertices.
    assert max(most_received) < 3 * graph.n_edges / workers


def test_very_many_islands_are_dealt_out_evenly_and_whole():
    ends = np.random.default_rng(0).permutation(30_000).reshape(-1, 3)
    frame = shuffled(Graph(ends[:, :2].ravel(), ends[:, 1:].ravel()))
    for source, _, shared, _ in shards_of(frame, 4):
        assert (len(source), len(shared)) == (5_000, 0)


@pytest.mark.parametrize("total", [2, 50, 5_000])
def test_spread_values_behave_as_one_array(total):
    values = np.random.default_rng(0).random(total)
    asked = [np.random.default_rng(r).integers(total, size=40 * r, dtype="int32") for r in range(5)]

    def work(comm):
        ranges = Ranges.even(comm, total)
        own = asked[comm.rank]
        assert ranges.take(values[ranges.own_numbers()], own).tolist() == values[own].tolist()
        wanted, [places] = ranges.look_up(own)
        return wanted.reduce(np.bincount(places))

    counts = np.bincount(np.concatenate(asked), minlength=total)
    assert np.concatenate(together(5, work)).tolist() == counts.tolist()
