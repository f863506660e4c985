"""Sharded runs on a real local cluster: separate processes, bound to loopback."""

import json
import logging
import os
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

distributed = pytest.importorskip("distributed")

import dask.dataframe as dd  # noqa: E402

import gpuedge  # noqa: E402
import gpuedge.dask  # noqa: E402
from gpuedge._backends.cpu import CpuBackend  # noqa: E402
from gpuedge.dask import _partition  # noqa: E402
from gpuedge.datasets import road_network  # noqa: E402
from tests.conftest import reference  # noqa: E402
from tests.oracle import close, random_graph  # noqa: E402
from tests.test_multilevel import count_pieces  # noqa: E402

pytestmark = pytest.mark.xdist_group("dask")


@pytest.fixture(scope="module")
def cluster():
    """A function that resizes the one cluster, since every new worker takes seconds to start."""
    with distributed.Client(
        n_workers=0,
        threads_per_worker=1,
        memory_limit=0,
        host="127.0.0.1",
        dashboard_address=None,
        set_as_default=False,
        silence_logs=logging.CRITICAL,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    ) as client:

        def resize(n):
            client.cluster.scale(n)
            deadline = time.monotonic() + 100
            while len(client.nthreads()) != n:
                assert time.monotonic() < deadline
                time.sleep(0.1)
            return client

        yield resize


@pytest.fixture
def client(cluster):
    return cluster(3)


def shuffled(graph):
    columns = {"source": graph.source, "target": graph.target} | (
        {} if graph.weight is None else {"weight": graph.weight}
    )
    return pd.DataFrame(columns).sample(frac=1, random_state=0, ignore_index=True)


def sharded(client, frame, *arguments, parts=5, **options):
    result = gpuedge.dask.cluster_edges(
        dd.from_pandas(frame, npartitions=parts), *arguments, client=client, **options
    )
    return result, client.compute(result.labels).result()


@pytest.mark.parametrize("workers", [1, 2, 4])
@reference("roads/USA", "rge")
def test_new_york(cluster, data, record, workers):
    frame = shuffled(gpuedge.read_graph(data / record["file"]))
    result, labels = sharded(cluster(workers), frame, 16)
    np.testing.assert_allclose(result.eigenvalues, record["eigenvalues"], rtol=1e-4, atol=1e-12)
    assert gpuedge.ncost(frame, labels) == pytest.approx(result.ncost)
    assert result.ncost <= 1.2 * record["baseline_ncost"]
    assert result.n_iter <= 12
    assert result.bytes_exchanged["clustering"] < 8 * 16 * len(frame)  # less than the block, once


@reference("hubs")
def test_wiki_vote(client, data, record):
    result, _ = sharded(
        client,
        shuffled(gpuedge.read_graph(data / record["file"])),
        8,
        record["method"],
        algorithm="spectral",
    )
    np.testing.assert_allclose(result.eigenvalues, record["eigenvalues"], rtol=1e-6, atol=1e-10)


@pytest.mark.parametrize("method", ["rge", "pre", "dpe"])
def test_each_method_as_in_one_process(client, method):
    frame = shuffled(road_network(30_000))
    (result, labels), single = (
        sharded(client, frame, 6, method),
        gpuedge.cluster_edges(frame, 6, method),
    )
    assert result.algorithm == single.algorithm
    assert result.ncost == pytest.approx(gpuedge.ncost(frame, labels, method))
    assert result.ncost == pytest.approx(single.ncost, rel=0.2 if method == "rge" else 0.05)
    assert result.random_ncost == pytest.approx(single.random_ncost)
    assert np.bincount(labels).tolist() == result.sizes.tolist()


@pytest.mark.parametrize(
    "options",
    [
        {"algorithm": "direct"},
        {"algorithm": "direct", "method": {"rge": 1, "dpe": 0.1}},
        {"algorithm": "direct", "connected": True},
        {"connected": True, "refine": True},
    ],
    ids=str,
)
def test_regions_as_in_one_process(client, options):
    frame = shuffled(road_network(60_000))
    result, labels = sharded(client, frame, 40, **options)
    single = gpuedge.cluster_edges(frame, 40, **options)
    assert result.ncost == pytest.approx(gpuedge.ncost(frame, labels, options.get("method", "rge")))
    assert result.ncost <= 1.1 * single.ncost
    assert result.notices == single.notices
    assert "connected" not in options or count_pieces(gpuedge.read_graph(frame), labels) == 40


def test_direct_regions_among_hubs_and_their_eigenvalues(client):
    frame = shuffled(random_graph(20_000, 200_000))
    result, _ = sharded(client, frame, 4, algorithm="direct")
    single = gpuedge.cluster_edges(frame, 4, algorithm="direct")
    assert result.ncost <= 1.1 * single.ncost
    assert not result.notices

    frame = shuffled(road_network(600))
    result, _ = sharded(client, frame, 4, algorithm="direct")
    assert result.operator is None
    close(result.eigenvalues, gpuedge.spectral_embedding(frame, 4)[0], 1e-8)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"directed": False, "merge_parallel": True},
        {"components": "all", "vertex_importance": "by id"},
    ],
    ids=str,
)
def test_awkward_input_follows_the_same_rules(client, options):
    extra = pd.DataFrame(
        {
            "source": [5, 9000, 9001, 7, 8000],
            "target": [5, 9001, 9000, 90, 8000],
            "weight": [1, 1, -2, 0, 1],
        }
    )
    frame = pd.concat([shuffled(road_network(600)), extra], ignore_index=True).astype(
        {"source": str, "target": str}
    )
    if "vertex_importance" in options:
        options = options | {
            "vertex_importance": {name: len(name) for name in {*frame.source, *frame.target}}
        }
    result, labels = sharded(client, frame, 4, parts=2, **options)
    graph = gpuedge.read_graph(frame, directed=options.get("directed"))
    single = gpuedge.cluster_edges(
        graph, 4, **{name: value for name, value in options.items() if name != "directed"}
    )
    close(result.eigenvalues, single.eigenvalues, 1e-8)
    assert adjusted_rand_score(labels, single.labels) == 1
    assert (result.set_aside, result.notices, result.n_vertices) == (
        single.set_aside,
        single.notices,
        graph.n_vertices,
    )


@pytest.mark.parametrize("workers", [2, 4, 16])
def test_shards_are_even_and_share_a_thin_border(workers, monkeypatch):
    graph = gpuedge.read_graph(shuffled(road_network(1_000_000)))
    ends, n = (graph._source, graph._target), graph.n_vertices
    # One rank that holds every edge reaches the sums that all would reach together.
    comm = SimpleNamespace(rank=0, size=workers, all_gather=lambda value: [value])
    monkeypatch.setattr(_partition, "reduce", lambda comm, values, operation: values)
    owner = _partition.owners(comm, CpuBackend(1), *ends, n)
    assert abs(np.bincount(owner) * workers / len(owner) - 1).max() < 0.25
    held = np.zeros((workers, n), bool)
    held[owner, ends[0]] = held[owner, ends[1]] = True
    assert (held.sum(axis=0) > 1).sum() < 2 * np.sqrt(n * workers)


def test_fewer_edges_than_workers(client):
    assert sorted(sharded(client, pd.DataFrame({"source": [0, 1], "target": [1, 2]}), 2)[1]) == [
        0,
        1,
    ]


@pytest.mark.parametrize("connected", [False, True])
def test_direct_regions_with_a_worker_that_has_no_edges(client, connected):
    frame = pd.DataFrame({"source": [0, 1], "target": [1, 2]})
    result, _ = sharded(client, frame, 2, algorithm="direct", connected=connected)
    assert result.sizes.tolist() == [1, 1]


def test_a_bad_row_on_one_worker_ends_them_all(client):
    frame = shuffled(road_network(3_000))
    frame.loc[2_500, "weight"] = np.nan
    with pytest.raises(gpuedge.InputError, match="row 2500"):
        sharded(client, frame, 4)
    assert not any(client.run(lambda dask_worker: dask_worker.gpuedge_mail).values())


def test_parquet_in_and_out(client, tmp_path):
    frame = shuffled(road_network(700)).assign(street="x", cluster=7)
    dd.from_pandas(frame, npartitions=12).to_parquet(tmp_path / "in", write_index=False)
    result = gpuedge.dask.cluster_edges(tmp_path / "in", 3, client=client)
    result.write(tmp_path / "out")
    written = pd.read_parquet(tmp_path / "out")
    assert list(written) == ["source", "target", "weight", "street", "input_cluster", "cluster"]
    assert written.source.tolist() == frame.source.tolist()
    assert gpuedge.ncost(frame, written.cluster) == pytest.approx(result.ncost)
    for taken in ("in", "in/sub", "out"):
        with pytest.raises(gpuedge.InputError, match=r"input|exists"):
            result.write(tmp_path / taken)


def test_sweep(client):
    graph = road_network(700)
    runs = gpuedge.dask.sweep(graph, [2, 3], ["rge", "pre"], range(2), client=client)
    assert [(r.settings["method"], r.n_clusters, r.settings["random_state"]) for r in runs] == [
        (m, k, s) for m in ("rge", "pre") for k in (2, 3) for s in (0, 1)
    ]
    assert (
        runs[-1].labels.tolist()
        == gpuedge.cluster_edges(graph, 3, "pre", random_state=1).labels.tolist()
    )
    assert len(runs[0].clusters()) == 2


def _die_in_the_solver():
    from gpuedge._eigen.routes import core

    core.lobpcg = lambda *_, **__: os.kill(os.getpid(), signal.SIGKILL)


@pytest.mark.timeout(120)
def test_a_worker_killed_during_the_solve(cluster):
    frame, client = shuffled(road_network(15_000)), cluster(3)
    client.run(_die_in_the_solver, workers=[max(client.nthreads())])
    with pytest.raises(gpuedge.dask.WorkerLostError, match="lost"):
        sharded(client, frame, 4)
    result, labels = sharded(cluster(3), frame, 4)  # with its replacement
    assert gpuedge.ncost(frame, labels) == pytest.approx(result.ncost)


@pytest.mark.timeout(120)
def test_labels_lost_afterwards_are_an_error_and_leave_no_output(client, tmp_path):
    result, _ = sharded(client, shuffled(road_network(500)), 2)
    client.restart_workers([max(client.nthreads())])
    with pytest.raises(gpuedge.dask.WorkerLostError):
        result.write(tmp_path / "out")
    assert not list(tmp_path.iterdir())


def test_the_command_line(client, tmp_path):
    frame = shuffled(road_network(700))
    frame.to_parquet(tmp_path / "in.parquet")
    frame.to_csv(tmp_path / "in.csv", index=False)
    for file, flags in (
        ("in.parquet", ["--workers", "2"]),
        ("in.csv", ["--scheduler", client.scheduler.address]),
    ):
        out = tmp_path / f"{file}.out.parquet"
        done = subprocess.run(
            [
                sys.executable,
                "-m",
                "gpuedge",
                "cluster",
                tmp_path / file,
                "-k",
                "3",
                "--json",
                "-o",
                out,
                *flags,
            ],
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        assert json.loads(done.stdout)["ncost"] == pytest.approx(
            gpuedge.ncost(frame, pd.read_parquet(out).cluster)
        )
