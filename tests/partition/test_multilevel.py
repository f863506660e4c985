"""The contracts of the multilevel algorithm's parts, against dense matrices."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from gpuedge import Graph
from gpuedge._backends.backend import Backend
from gpuedge._backends.structures import Csr, Groups
from gpuedge._backends.team import ALONE
from gpuedge._partition.balance import Balance
from gpuedge._partition.multilevel import hypergraph
from gpuedge._partition.multilevel.annealing import Annealer, Schedule
from gpuedge._partition.multilevel.coarsening import Limits, attractions, coarsen, runs
from gpuedge._partition.multilevel.coarsest import merge_down
from gpuedge._partition.multilevel.contraction import Contraction
from gpuedge._partition.multilevel.pieces import join_pieces
from gpuedge._partition.multilevel.stars import find_stars
from gpuedge._partition.multilevel.task import Partition, Task
from gpuedge.datasets import road_network
from tests.helpers.graphs import with_hubs
from tests.helpers.oracle import close, methods, multigraphs, operator, paper, random_graph, seeds
from tests.helpers.results import count_pieces

HOST = Backend()
HOT = Schedule(temperature=2.0, most_sweeps=30, work=10**9)


def dense(backend, A, n_columns):
    indptr, indices, data = map(backend.to_host, A)
    assert all(len(set(row)) == len(row) for row in np.split(indices, indptr[1:-1]))
    return sparse.csr_array((data, indices, indptr), (A.n_rows, n_columns)).toarray()


def upload(backend, matrix):
    A = sparse.csr_array(matrix)
    parts = (A.indptr.astype("int64"), A.indices.astype("int32"), A.data.astype(float))
    return Csr(*map(backend.asarray, parts))


def laplacian_of(backend, graph):
    n = graph.n_nodes
    nets = dense(backend, graph.nets, n)
    by_nets = nets.T @ (backend.to_host(graph.net_weight)[:, None] * nets)
    return np.diag(backend.to_host(graph.diagonal)) - dense(backend, graph.links, n) - by_nets


def on_single_edges(L):
    return hypergraph.from_edges(L, L.mass, L.backend.xp.arange(L.size, dtype="int32"), L.size)


# The back ends' operations


@settings(max_examples=10)
@given(seeds)
def test_merging_and_the_gram_matrix_are_the_dense_products(backend, seed):
    rng = np.random.default_rng(seed)
    A = rng.integers(-3, 4, (12, 9)) * (rng.random((12, 9)) < 0.4)
    new_row = rng.integers(5, size=12).astype("int32")
    new_column = rng.integers(-1, 4, size=9).astype("int32")
    rows = Groups(*map(backend.asarray, HOST.indexing.group(new_row, 5)))
    merged = Contraction.on(backend).merge(upload(backend, A), rows, backend.asarray(new_column), 4)
    wanted = (np.arange(5)[:, None] == new_row) @ A @ (new_column[:, None] == np.arange(4))
    assert dense(backend, merged, 4).tolist() == wanted.tolist()

    weight = rng.integers(-1, 3, 12).astype(float)
    gram = Contraction.on(backend).gram(upload(backend, A), backend.asarray(weight), 9)
    assert dense(backend, gram, 9).tolist() == (A.T @ (weight[:, None] * A)).tolist()

    mixed = Contraction.on(backend).mixed_rows(upload(backend, A), backend.asarray(new_column))
    assert mixed.tolist() == [len(set(new_column[row != 0])) > 1 for row in A]


def test_partners_are_rated_by_attraction_per_volume_within_the_cap_and_the_label(backend):
    A = np.zeros((6, 6))
    A[0, :] = A[:, 0] = [50, 1, 3, 20, 30, -40]
    volume = backend.asarray([1.0, 1, 1, 9, 1, 1])
    labels = backend.asarray([0, 0, 0, 0, 1, 0], "int32")
    found = Contraction.on(backend).best_partners(
        upload(backend, A), volume, volume, 5.0, labels, seed=0
    )
    assert found.partner.tolist() == [2, 0, 0, 3, 4, 5]
    assert 9 <= float(found.rating[0]) == float(found.rating[2]) <= 9 * 1.5


def test_every_back_end_chooses_the_same_ends_and_neighbours(backend):
    graph = random_graph(40, 90)
    a = np.random.default_rng(0).integers(1, 5, graph.n_vertices).astype(float)
    edges = operator(backend, graph).network.edges
    s, t = graph._source, graph._target
    wanted = [max(ends, key=lambda v: (a[v], -v)) for ends in zip(s, t, strict=True)]
    assert Contraction.on(backend).heavier_ends(edges, backend.asarray(a)).tolist() == wanted
    closest = Contraction.on(backend).closest_vertices(edges, backend.asarray(a), 3).tolist()
    plain = Contraction.on(HOST).closest_vertices(operator(HOST, graph).network.edges, a, 3)
    assert closest == plain.tolist()
    assert set(enumerate(closest)) <= {*zip(s, t, strict=True), *zip(t, s, strict=True)}


def test_runs_keep_keys_apart_and_stop_at_their_size(backend):
    keys = backend.asarray([7, 2, 7, 7, 2, 7], "int64")
    run, n_runs = runs(backend, keys, backend.asarray([1.0, 1, 1, 5, 1, 1]), 2.0)
    assert (run.tolist(), n_runs) == ([1, 0, 1, 2, 0, 3], 4)


# The levels


@settings(max_examples=10)
@given(multigraphs, methods, seeds)
def test_a_level_is_the_laplacian_on_its_nodes(backend, graph, method, seed):
    _, node = np.unique(np.random.default_rng(seed).integers(9, size=graph.n_edges), False, True)
    P = node[:, None] == np.arange(node.max() + 1)
    L = operator(backend, graph, method=method)
    level = hypergraph.from_edges(L, L.mass, backend.asarray(node, "int32"), P.shape[1])
    wanted = P.T @ paper(graph).laplacian(method, normalized=False) @ P
    np.testing.assert_allclose(laplacian_of(backend, level), wanted, atol=1e-10)


@pytest.mark.parametrize("method", ["rge", {"rge": 1, "dpe": 0.3}], ids=str)
def test_hubs_stay_counts_and_every_level_is_exact(backend, method):
    graph = with_hubs()
    L = operator(backend, graph, method=method)
    finest = on_single_edges(L)
    assert finest.nets.n_rows >= 3
    assert int(finest.links.lengths.max()) < 40
    labels = backend.xp.arange(L.size, dtype="int32") // 260
    cap = float(L.mass.sum()) / 10
    hierarchy = coarsen(backend, ALONE, finest, labels, Limits(25, 5, cap, False), seed=0)

    node = np.arange(L.size)
    for level in hierarchy.levels:
        node = backend.to_host(level.coarse_node)[node]
    coarsest = hierarchy.coarsest
    P = node[:, None] == np.arange(coarsest.n_nodes)
    assert 10 <= coarsest.n_nodes <= 30
    assert float(coarsest.volume.max()) <= cap
    assert backend.to_host(hierarchy.labels)[node].tolist() == labels.tolist()
    wanted = P.T @ paper(graph).laplacian(method, normalized=False) @ P
    np.testing.assert_allclose(laplacian_of(backend, coarsest), wanted, atol=1e-9)
    close(backend.to_host(coarsest.volume), backend.to_host(L.mass) @ P)


@pytest.mark.parametrize("connected", [False, True])
def test_nodes_that_do_not_touch_merge_only_if_pieces_are_allowed(backend, connected):
    L = operator(backend, Graph(np.arange(200), np.arange(200, 400)))
    no_labels = backend.xp.zeros(200, "int32")
    limits = Limits(20, 5, float(L.mass.sum()) / 4, connected)
    coarsest = coarsen(backend, ALONE, on_single_edges(L), no_labels, limits, 0).coarsest
    assert coarsest.n_nodes == 200 if connected else coarsest.n_nodes <= 20


@pytest.mark.parametrize("seed", [None, 0])
def test_stars_keep_to_the_cap_and_the_labels(backend, seed):
    graph = with_hubs()
    L = operator(backend, graph)
    mass = backend.to_host(L.mass)
    labels = np.arange(L.size, dtype="int32") % 2
    star, n_stars = find_stars(L, L.mass, mass.sum() / 50, backend.asarray(labels), seed)
    star = backend.to_host(star)
    assert len(set(star)) == len(set(zip(star, labels, strict=True))) == n_stars < L.size
    assert np.bincount(star, mass).max() <= mass.sum() / 50 + mass.max()
    assert seed is not None or count_pieces(graph, star) == n_stars


# On the host


def task_for(graph, k, method="rge", connected=False, balance=(0.7, 1.4)):
    L = operator(HOST, graph, method=method)
    return Task(L, Balance.around_even(L, k, balance), connected, seed=0, host=HOST)


@pytest.mark.parametrize("method", ["rge", {"rge": 1, "dpe": 0.3}, {"rge": 1, "pre": 1}], ids=str)
def test_annealing_keeps_exact_account_and_reaches_the_band(method):
    graph = with_hubs()
    task = task_for(graph, 4, method)
    annealer = Annealer(task, on_single_edges(task.L))
    start = annealer.measure((np.arange(graph.n_edges) % 7 % 4).astype("int32"))
    found = annealer.run(start, HOT, seed=0)
    assert start.quality(task.balance).violation > 0
    assert found.quality(task.balance).violation == 0
    assert found.quality(task.balance).ncost < start.quality(task.balance).ncost
    for partition in (start, found):
        close(partition.quality(task.balance).ncost, paper(graph).ncost(partition.labels, method))


def test_annealing_moves_only_what_it_may():
    task = task_for(road_network(300), 3)
    annealer = Annealer(task, on_single_edges(task.L))
    start = annealer.measure(np.arange(300, dtype="int32") % 3)
    found = annealer.run(start, HOT, 0, movable=np.arange(300) < 150)
    assert (found.labels != start.labels)[:150].any()
    assert (found.labels == start.labels)[150:].all()


@settings(max_examples=10)
@given(st.integers(2, 12), seeds)
def test_merging_and_annealing_can_keep_every_cluster_one_piece(k, seed):
    graph = with_hubs()
    task = task_for(graph, k, connected=True)
    level = on_single_edges(task.L)
    labels = merge_down(task, level, attractions(HOST, level, math.inf), seed)
    assert len(set(labels)) == count_pieces(graph, labels) == k
    annealer = Annealer(task, level)
    found = annealer.run(annealer.measure(labels), HOT, seed)
    assert count_pieces(graph, found.labels) == k


def test_a_node_that_holds_its_cluster_together_stays():
    """Two stars and the stem between them are one cluster, which has to give up volume."""
    graph = Graph([0, 0, 0, 0, 1, 1, 5, 5, 5], [1, 2, 3, 4, 5, 9, 6, 7, 8])
    labels = np.int32([0, 0, 0, 0, 0, 1, 0, 0, 0])
    only_the_stem = np.arange(9) == 4
    for connected in (False, True):
        task = task_for(graph, 2, connected=connected)
        annealer = Annealer(task, on_single_edges(task.L))
        found = annealer.run(annealer.measure(labels), HOT, 0, only_the_stem)
        assert found.labels[4] == (0 if connected else 1)


def test_merging_cuts_at_the_bridges_and_packs_the_islands():
    cliques = [(i + c, j + c) for c in (0, 6, 12) for i in range(6) for j in range(i)]
    islands = [(20 + 2 * i, 21 + 2 * i) for i in range(5)]
    task = task_for(Graph(*np.array([*cliques, *islands, (0, 6), (7, 12)]).T), 3)
    level = on_single_edges(task.L)
    labels = merge_down(task, level, level.links, seed=0)
    assert sorted(tuple(set(clique)) for clique in labels[:45].reshape(3, 15)) == [(0,), (1,), (2,)]


def test_stray_pieces_join_their_neighbours(backend):
    path = Graph(np.arange(30), np.arange(1, 31))
    L = operator(backend, path)
    task = Task(L, Balance.around_even(L, 2, (0, 2)), True, 0, HOST)
    labels = np.repeat([0, 1], 15).astype("int32")
    strayed = labels.copy()
    strayed[[5, 24]] = [1, 0]
    found = backend.to_host(join_pieces(task, on_single_edges(L), backend.asarray(strayed)).labels)
    assert found.tolist() in (labels.tolist(), (1 - labels).tolist())


@pytest.mark.parametrize(("slack", "is_forgiven"), [(0, False), (0.9, False), (1.1, True)])
def test_a_cheaper_partition_is_kept_if_it_misses_the_band_within_the_slack(slack, is_forgiven):
    task = task_for(road_network(100), 2)._replace(slack=slack)
    task = task._replace(balance=Balance(np.ones(20), np.full(2, 8.0), np.full(2, 12.0)))
    inside = Partition.unpriced(None, np.ones(2), np.array([10.0, 10]), cost=np.full(2, 2.0))
    outside = Partition.unpriced(None, np.ones(2), np.array([7.0, 13]), cost=np.ones(2))
    assert task.best([inside, outside]) is (outside if is_forgiven else inside)
    assert task.could_fit_better(outside) != is_forgiven
