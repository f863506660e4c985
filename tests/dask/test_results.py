"""A sharded run gives what one process gives."""

import inspect
import sys
from types import ModuleType
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import gpuedge
from gpuedge._backends import host, memory, threads
from gpuedge.datasets import road_network
from tests.helpers.clusters import local_cluster, sharded, shuffled
from tests.helpers.oracle import close, random_graph
from tests.helpers.results import count_pieces, expects


def assert_same_tables(client, result):
    """Compare with the tables that one process makes of the same labels."""
    whole = result.compute()
    same = pd.testing.assert_frame_equal
    same(result.clusters(), whole.clusters())
    same(result.producers(3), whole.producers(3))
    same(result.receptors(), whole.receptors())
    same(result.coupling_vertices(), whole.coupling_vertices())
    same(client.compute(result.memberships()).result().reset_index(drop=True), whole.memberships())
    lines = [line for line in result.summary().splitlines() if not line.startswith("Workers: ")]
    if result.settings["method"] == "dpe":  # whose names are of paths that lie within one shard
        assert all("along " in name for name in result.names)
        lines = [line.partition("  along")[0] for line in lines]
        assert [line for line in lines if "can go on" in line]
    assert all(line in whole.summary() for line in lines)


@expects("minimised directly")
@pytest.mark.parametrize("method", ["rge", "pre", "dpe"])
@pytest.mark.long("threads")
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
    assert_same_tables(client, result)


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
@pytest.mark.long("threads")
def test_regions_as_in_one_process(client, options):
    frame = shuffled(road_network(60_000))
    result, labels = sharded(client, frame, 40, **options)
    single = gpuedge.cluster_edges(frame, 40, **options)
    assert result.ncost == pytest.approx(gpuedge.ncost(frame, labels, options.get("method", "rge")))
    assert result.ncost <= 1.1 * single.ncost
    assert result.notices == single.notices
    assert "connected" not in options or count_pieces(gpuedge.read_graph(frame), labels) == 40


@pytest.mark.long("processes")
def test_direct_regions_of_a_graph_that_is_too_large_to_gather(client):
    frame = shuffled(road_network(300_000))
    options = {"algorithm": "direct", "balance": (0.95, 1.05)}
    result, labels = sharded(client, frame, 8, **options)
    assert result.ncost == pytest.approx(gpuedge.ncost(frame, labels))
    assert result.ncost <= 1.1 * gpuedge.cluster_edges(frame, 8, **options).ncost
    assert not result.notices


@pytest.mark.long("processes")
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


@expects("negative weights", "were set aside")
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


@expects("cost more than random")
def test_fewer_edges_than_workers(client):
    assert sorted(sharded(client, pd.DataFrame({"source": [0, 1], "target": [1, 2]}), 2)[1]) == [
        0,
        1,
    ]


@expects("cost more than random")
@pytest.mark.parametrize("connected", [False, True])
def test_direct_regions_with_a_worker_that_has_no_edges(client, connected):
    frame = pd.DataFrame({"source": [0, 1], "target": [1, 2]})
    result, _ = sharded(client, frame, 2, algorithm="direct", connected=connected)
    assert result.sizes.tolist() == [1, 1]


def _as_if_from_dask_cuda(is_so):
    """Give a worker twelve cores, and return the threads that its tasks have been given."""
    from gpuedge.dask._worker import cores, task

    if is_so:
        sys.modules["dask_cuda"] = ModuleType("dask_cuda")
        cores.allowed_cores = lambda: 12
        task.cpu_backend = mock.Mock(wraps=host.cpu_backend)
        return None
    given = {call.args[1] for call in task.cpu_backend.call_args_list}
    del sys.modules["dask_cuda"]
    cores.allowed_cores = threads.allowed_cores
    task.cpu_backend = host.cpu_backend
    return given


def test_dask_cudas_workers_share_the_machines_cores(client, kind):
    if kind == "threads":
        pytest.skip("dask-cuda's workers are processes")
    graph = road_network(700)
    [plain] = gpuedge.dask.sweep(graph, 2, client=client)
    client.run(_as_if_from_dask_cuda, True)
    try:
        [swept] = gpuedge.dask.sweep(graph, 2, client=client)
        result, _ = sharded(client, shuffled(graph), 2)
    finally:
        given = client.run(_as_if_from_dask_cuda, False)
    assert (plain.settings["n_jobs"], swept.settings["n_jobs"]) == (1, 4)
    assert (list(given.values()), result.settings["n_jobs"]) == ([{4}] * 3, None)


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


@expects("negative weights", "were set aside")
@pytest.mark.parametrize("method", ["rge", "pre", "dpe"])
def test_tables_where_most_vertices_are_shared(client, method):
    frame = shuffled(random_graph(300, 1_500))
    frame["weight"] = np.random.default_rng(0).integers(-1, 9, len(frame))  # so sums are exact
    frame.loc[:9, "target"] = frame.source[:10]
    frame.loc[10, ["source", "target"]] = [900, 901]
    result, labels = sharded(client, frame, 5, method, algorithm="direct")
    assert labels[10] == -1
    assert_same_tables(client, result)


@expects("repeat an earlier pair")
def test_an_undirected_graph_has_no_producers(client):
    result, _ = sharded(client, shuffled(road_network(300)), 1, directed=False)
    assert result.producers().empty
    assert result.coupling_vertices().empty
    assert_same_tables(client, result)


def test_compute_gives_an_ordinary_result(client, tmp_path):
    frame = shuffled(road_network(600)).astype({"source": str, "target": str}).assign(cluster="x")
    ids = sorted({*frame.source, *frame.target})
    nu = 1 + np.arange(len(ids)) % 3
    result, labels = sharded(client, frame, 3, algorithm="direct", vertex_importance=nu)
    result.compute().save(tmp_path / "run.gpuedge")
    whole = gpuedge.load_result(tmp_path / "run.gpuedge")
    assert whole.labels.tolist() == labels.tolist()
    assert list(whole.to_frame()) == ["source", "target", "weight", "input_cluster", "cluster"]
    assert whole.graph.source.tolist() == frame.source.tolist()
    by_id = dict(zip(ids, nu, strict=True))
    assert gpuedge.ncost(frame, labels, vertex_importance=by_id) == pytest.approx(result.ncost)
    close(whole.eigenvalues, gpuedge.spectral_embedding(frame, 3, vertex_importance=by_id)[0], 1e-8)
    assert whole.split(2).n_clusters == 6
    whole.report(tmp_path / "report.html")
    with pytest.raises(gpuedge.InputError, match=f"5 entries, where {len(ids)} are needed"):
        sharded(client, frame, 3, vertex_importance=nu[:5])


def test_compute_refuses_before_it_fetches(client, monkeypatch):
    result, _ = sharded(client, shuffled(road_network(600)), 2)
    monkeypatch.setattr(memory, "available", lambda: 10_000)
    monkeypatch.setattr(result, "_client", None)
    with pytest.raises(MemoryError, match="too many for one process"):
        result.compute()


OTHER_VALUES = {
    "algorithm": "spectral",
    "device": "cpu",
    "normalized": False,
    "components": "largest",
    "n_init": 2,
    "random_state": 3,
    "refine": True,
    "balance": (0.1, 3),
    "connected": True,
    "merge_parallel": True,
    "max_clusters": 6,
    "tol": 1e-7,
    "max_iter": 300,
    "n_jobs": 2,
    "verbose": True,
}
REFUSED = {
    "affinity": "walk",
    "balance_by": "edges",
    "depots": [0, 1],
    "compactness": 0.5,
    "fixed": [0, 1],
    "init": [0, 1],
    "max_moved": 0.1,
    "solver": "eigsh",
    "operator": "assembled",
    "pair_weights": np.eye(2),
}


@expects("suggests no number")
def test_every_option_works_or_is_refused_by_name(client, capsys):
    options = set(inspect.signature(gpuedge.cluster_edges).parameters)
    assert options - {*OTHER_VALUES, *REFUSED} == {
        "graph",
        "n_clusters",
        "method",
        "vertex_importance",
    }
    frame = shuffled(road_network(900))
    for name, value in REFUSED.items():
        with pytest.raises(gpuedge.InputError, match=name):
            sharded(client, frame, 2, **{name: value})

    result, _ = sharded(client, frame, "auto", **OTHER_VALUES)
    stages = [line.partition("] ")[2] for line in capsys.readouterr().err.splitlines()]
    wanted = ["reading", "sharding", "eigenvectors", "refine", "tables"]
    assert [stage for stage in stages if stage in wanted] == wanted
    single = gpuedge.cluster_edges(frame, "auto", **OTHER_VALUES)
    assert result.settings == single.settings
    np.testing.assert_allclose(result.eigenvalues, single.eigenvalues, rtol=1e-6, atol=1e-9)


def test_a_lone_worker_polishes_its_eigenpairs_before_it_forgets_the_run():
    with local_cluster(processes=False) as resize:
        result, _ = sharded(resize(1), shuffled(road_network(15_000)), 4)
    assert result.converged
    assert len(result.eigenvalues) == 4
