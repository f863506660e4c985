"""The contracts of the multilevel algorithm's parts, against dense matrices."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpuedge import Graph
from gpuedge._backends.backend import Backend
from gpuedge._operators.method import Method
from gpuedge._operators.walk import WalkOperator
from gpuedge._partition.multilevel import annealing, cycle, levels
from gpuedge._partition.multilevel.annealing import Schedule
from gpuedge._partition.multilevel.boundary import refine_boundary
from gpuedge._partition.multilevel.coarsening import HEAVIEST_NODE
from gpuedge._partition.multilevel.kernels.state import LOAD
from gpuedge._partition.multilevel.stars import find_stars, number_pairs
from gpuedge.datasets import road_network
from tests.helpers.graphs import with_hubs
from tests.helpers.levels import HOT, Parts, task_for
from tests.helpers.oracle import close, methods, multigraphs, operator, paper, random_graph, seeds
from tests.helpers.results import count_pieces

HOST = Backend()
COLD = Schedule(temperature=0, most_steps=20, work=1e9)
MIXTURES = ["rge", {"rge": 1, "dpe": 0.3}, {"rge": 1, "pre": 1}, "pre"]


def parts_for(backend, graph, k, method="rge", **options):
    return Parts(task_for(operator(backend, graph, method=method), k, **options))


def indicators(labels):
    return (labels[:, None] == np.arange(labels.max() + 1)).astype(float)


def coarsest_nodes(backend, hierarchy, n):
    node = np.arange(n)
    for step in hierarchy.contractions:
        node = backend.to_host(step.coarse_node)[node]
    return node


# The levels


@settings(max_examples=10)
@given(multigraphs, methods, seeds, st.sampled_from([1, 3, 30]))
def test_an_exact_level_is_the_laplacian_on_its_nodes(backend, graph, method, seed, most_pins):
    _, node = np.unique(np.random.default_rng(seed).integers(9, size=graph.n_edges), False, True)
    P = indicators(node)
    parts = parts_for(backend, graph, 1, method)
    parts.levels.most_pins = most_pins
    level = parts.levels.of_nodes(backend.asarray(node, "int32"), P.shape[1], exact=True)
    wanted = P.T @ paper(graph).laplacian(method, normalized=False) @ P
    np.testing.assert_allclose(parts.laplacian(level), wanted, atol=1e-10)


@pytest.mark.parametrize("method", ["rge", "pre"])
def test_a_hubs_sampled_links_are_few_and_weigh_what_all_would(backend, method):
    m = 1_000
    parts = parts_for(backend, Graph(np.zeros(m, int), np.arange(1, m + 1)), 2, method)
    sampled = parts.single_edges()
    assert int(sampled.links.length.max()) == 2 * levels.MOST_SAMPLES
    exact = parts.laplacian(parts.single_edges(exact=True))
    close(np.diag(parts.laplacian(sampled)), np.diag(exact))


def test_a_walks_sample_finds_the_few_heavy_edges_at_a_hub(backend):
    """Of 20 nodes, the first two have an edge each that outweighs all the others."""
    m = 2_000
    leaves = np.arange(1, m + 1)
    ends = np.where(leaves % 2, [leaves, 0 * leaves], [0 * leaves, leaves])
    network = operator(backend, Graph(*ends, np.r_[1e4, 1e4, np.ones(m - 2)])).network
    parts = Parts(task_for(WalkOperator.build(network, Method(rge=1)), 2))
    node = backend.xp.arange(m, dtype="int32") % 20
    sampled, exact = (parts.laplacian(parts.levels.of_nodes(node, 20, e)) for e in (False, True))
    np.testing.assert_allclose(sampled[:2, :2], exact[:2, :2], rtol=0.1)
    np.testing.assert_allclose(np.diag(sampled)[2:].mean(), exact[2, 2], rtol=0.1)


@pytest.mark.parametrize("method", MIXTURES[:2], ids=str)
def test_contraction_is_exact_and_keeps_to_the_blocks_and_the_cap(backend, method):
    parts = parts_for(backend, with_hubs(), 3, method)
    finest = parts.single_edges()
    labels = backend.xp.arange(finest.n, dtype="int32") // 260
    hierarchy = parts.coarsener.coarsen(finest, parts.coarsener.blocks_of(finest, labels), 25)
    coarsest = hierarchy.coarsest
    node = coarsest_nodes(backend, hierarchy, finest.n)
    P = indicators(node)
    assert 10 <= coarsest.n <= 40
    # Trees are trimmed at random, so the cap holds only roughly.
    assert int(coarsest.nodes.load.max()) <= 2 * HEAVIEST_NODE * parts.levels.even_share
    assert backend.to_host(hierarchy.restrict(labels))[node].tolist() == labels.tolist()
    close(parts.laplacian(coarsest), P.T @ parts.laplacian(finest) @ P)
    assert coarsest.nodes.volume.tolist() == [
        backend.to_host(finest.nodes.volume)[node == c].sum() for c in range(coarsest.n)
    ]


def test_copies_are_alike_but_are_contracted_differently_and_apart(backend):
    parts = parts_for(backend, road_network(400), 2)
    level = parts.single_edges()
    copies = parts.coarsener.replicate(level, 3)
    close(parts.laplacian(copies), np.kron(np.eye(3), parts.laplacian(level)))
    hierarchy = parts.coarsener.coarsen(copies, parts.coarsener.blocks_of(copies, None), 30)
    node = coarsest_nodes(backend, hierarchy, copies.n).reshape(3, -1)
    first = backend.to_host(hierarchy.coarsest.first)
    assert (node.min(axis=1).tolist(), node.max(axis=1).tolist()) == (
        first[:-1].tolist(),
        (first[1:] - 1).tolist(),
    )
    assert len({tuple(row - row.min()) for row in node}) == 3


def test_blocks_part_what_any_parent_parts(backend):
    parts = parts_for(backend, Graph(range(4), range(1, 5)), 2)
    pool = backend.asarray([[0, 0, 1, 1], [0, 1, 1, 1], [1, 1, 0, 0]], "int32")
    block = parts.coarsener.blocks(parts.single_edges(), pool, np.array([[0, 1], [0, 2]]))
    first, second = backend.to_host(block).reshape(2, 4)
    assert (np.diff(first) == 0).tolist() == [False, False, True]
    assert (np.diff(second) == 0).tolist() == [True, False, True]


@pytest.mark.parametrize("connected", [False, True])
def test_nodes_that_do_not_touch_merge_only_if_pieces_are_allowed(backend, connected):
    parts = parts_for(backend, Graph(np.arange(200), np.arange(200, 400)), 1, connected=connected)
    level = parts.single_edges()
    coarsest = parts.coarsener.coarsen(level, parts.coarsener.blocks_of(level, None), 20).coarsest
    assert coarsest.n == 200 if connected else coarsest.n <= 30


@pytest.mark.parametrize("merged", [False, True])
def test_stars_keep_to_the_labels_and_a_hubs_is_cut_into_parts(backend, merged):
    graph = with_hubs()
    task = task_for(operator(backend, graph), 2)
    mass = backend.to_host(task.L.mass)
    labels = np.arange(len(mass), dtype="int32") % 2
    cap = mass.sum() / 50
    star, n_stars = find_stars(task, cap, backend.asarray(labels), merged)
    star = backend.to_host(star)
    assert len(set(star)) == len(set(zip(star, labels, strict=True))) == n_stars < len(mass)
    whole, _ = find_stars(task, math.inf, backend.asarray(labels), merged)
    assert np.bincount(star, mass).max() <= 2 * cap < np.bincount(whole.tolist(), mass).max()
    assert merged or count_pieces(graph, star) == n_stars


@given(seeds)
def test_pairs_are_numbered_without_gaps(backend, seed):
    keys, labels = np.random.default_rng(seed).integers([[9], [3]], size=(2, 20), dtype="int32")
    number, n = number_pairs(backend, backend.asarray(keys), 9, backend.asarray(labels))
    assert sorted(set(number.tolist())) == list(range(n))
    assert len(set(zip(keys, labels, strict=True))) == n
    assert len(set(zip(keys, labels, number.tolist(), strict=True))) == n


# Annealing


@pytest.mark.parametrize("method", MIXTURES, ids=str)
def test_annealing_keeps_exact_account_at_hubs_and_reaches_the_band(backend, method):
    graph = with_hubs()
    parts = parts_for(backend, graph, 4, method)
    level = parts.single_edges(exact=True)
    assert level.n_nets >= 3
    labels = np.arange(graph.n_edges) % 9 % 7 % 4
    before = parts.levels.task.judge(backend.asarray(labels, "int32"))
    found = parts.annealer.into_band(level, parts.anneal(level, labels), HOT.work)
    after = parts.levels.task.judge(found.labels)
    assert before.violation > after.violation == 0
    assert after.ncost < before.ncost
    close(parts.ncost(found), paper(graph).ncost(backend.to_host(found.labels), method))


def test_annealing_moves_only_what_it_may():
    parts = parts_for(HOST, road_network(300), 3)
    level = parts.single_edges()
    level.nodes.n_fixed[150:] = 1
    start = np.arange(300) % 3
    found = parts.anneal(level, start)
    assert (found.labels != start)[:150].any()
    assert (found.labels == start)[150:].all()


def test_no_cluster_is_emptied_though_all_its_nodes_would_leave():
    parts = parts_for(HOST, Graph(range(60), range(1, 61)), 2, band=(0, 2))
    start = np.zeros(60, int)
    start[5::10] = 1
    assert np.count_nonzero(parts.anneal(parts.single_edges(), start, COLD).labels) >= 1


def test_where_only_some_moves_fit_the_cheapest_are_made():
    """Leaves must fill up a light cluster. Those at the quiet hub cost least to move."""
    source = np.repeat([0, 1, 2, 0, 1], [25, 6, 25, 1, 1])
    target = np.r_[3 + np.arange(56), 2, 2]
    L = operator(HOST, Graph(source, target))
    parts = Parts(task_for(L, 2, (0.97, 1.03), size=np.ones(58)))
    start = (source == 2).astype("int32")
    level = parts.single_edges()
    found = parts.annealer.into_band(level, parts.anneal(level, start, COLD), COLD.work)
    assert np.bincount(found.labels).tolist() == [29, 29]
    assert not found.labels[:25].any()


@settings(max_examples=10)
@given(st.integers(2, 12), seeds)
def test_merging_and_annealing_can_keep_every_cluster_one_piece(backend, k, seed):
    graph = random_graph(150, 400, seed=1)
    parts = Parts(task_for(operator(backend, graph), k, connected=True), seed)
    level = parts.single_edges()
    labels = backend.to_host(parts.coarsener.merge_to_k(level))
    assert len(set(labels)) == count_pieces(graph, labels) == k
    found = backend.to_host(parts.anneal(level, labels).labels)
    assert (found != labels).any()
    assert count_pieces(graph, found) == k


def test_a_node_that_holds_its_cluster_together_stays():
    """Two stars and the stem between them are one cluster, which has to give up volume."""
    graph = Graph([0, 0, 0, 0, 1, 1, 5, 5, 5], [1, 2, 3, 4, 5, 9, 6, 7, 8])
    labels = np.int32([0, 0, 0, 0, 0, 1, 0, 0, 0])
    for connected in (False, True):
        parts = parts_for(HOST, graph, 2, connected=connected)
        level = parts.single_edges()
        level.nodes.n_fixed[np.arange(9) != 4] = 1
        assert parts.anneal(level, labels).labels[4] == (0 if connected else 1)


def test_only_the_boundary_gets_a_level_and_its_sums_are_those_of_the_whole(backend):
    graph = Graph(np.arange(100), np.arange(1, 101))
    parts = parts_for(backend, graph, 2)
    start = parts.anneal(parts.single_edges(), np.arange(100) // 50, COLD)
    seen = []

    def anneal(level, clusters):
        seen.append(backend.to_host(level.nodes.n_fixed).tolist())
        return parts.annealer.run(level, clusters, HOT)

    found = refine_boundary(parts.levels, start, backend.xp.arange(100, dtype="int32"), 100, anneal)
    assert seen == [[1, 0, 0, 0, 0, 1]]
    close(parts.ncost(found), paper(graph).ncost(backend.to_host(found.labels), "rge"))
    loads = backend.to_host(found.sums)[0, :, LOAD] / parts.levels.load_scale
    close(loads, parts.levels.task.balance.loads(parts.levels.task.L, found.labels))


# First clusters, and pieces


def test_merging_cuts_at_the_bridges_and_packs_the_islands():
    cliques = [(i + c, j + c) for c in (0, 6, 12) for i in range(6) for j in range(i)]
    islands = [(20 + 2 * i, 21 + 2 * i) for i in range(5)]
    graph = Graph(*np.array([*cliques, *islands, (0, 6), (7, 12)]).T)
    labels = cycle.minimize(task_for(operator(HOST, graph), 3))
    assert sorted(tuple(set(clique)) for clique in labels[:45].reshape(3, 15)) == [(0,), (1,), (2,)]


def test_stray_pieces_join_their_neighbours(backend):
    task = task_for(operator(backend, Graph(np.arange(30), np.arange(1, 31))), 2, (0, 2), True)
    labels = np.repeat([0, 1], 15).astype("int32")
    strayed = labels.copy()
    strayed[[5, 24]] = [1, 0]
    found = backend.to_host(cycle.connect(task, backend.asarray(strayed)))
    assert found.tolist() in (labels.tolist(), (1 - labels).tolist())


def test_amounts_of_any_size_fit_the_integers():
    graph = road_network(300)
    L = operator(HOST, graph)
    plain = cycle.minimize(task_for(L, 3, size=np.ones(300)))
    for factor in (2.0**-400, 2.0**400):
        task = task_for(L, 3, size=np.full(300, factor))
        assert 2 ** (levels.BITS - 1) <= 3 * Parts(task).levels.even_share < 2**levels.BITS
        assert cycle.minimize(task).tolist() == plain.tolist()


# Giving up


def test_repairs_and_retries_end_even_if_each_seems_to_help(backend, monkeypatch):
    """No three clusters of a ring of ten edges are within this band."""
    ring = Graph(np.arange(10), (np.arange(10) + 1) % 10)
    for module in (annealing, cycle):
        monkeypatch.setattr(module, "PROGRESS", np.inf)
    monkeypatch.setattr(cycle, "MOST_RETRIES", 1)
    monkeypatch.setattr(annealing, "MOST_REPAIRS", 2)
    for connected in (False, True):
        task = task_for(operator(backend, ring), 3, (0.95, 1.05), connected)
        assert sorted(np.bincount(backend.to_host(cycle.minimize(task)))) == [3, 3, 4]


def test_with_no_boundary_nothing_moves_and_components_stay_apart(backend):
    triangles = Graph(np.arange(9), np.arange(9) // 3 * 3 + (np.arange(9) + 1) % 3)
    parts = parts_for(backend, triangles, 2, connected=True)
    level = parts.single_edges()
    group = backend.to_host(parts.coarsener.merge_to_k(level))
    assert group.tolist() == [0, 0, 0, 1, 1, 1, 2, 2, 2]
    assert parts.anneal(level, group % 2).labels.tolist() == (group % 2).tolist()


def test_islands_are_packed_into_the_band(backend):
    size = np.random.default_rng(0).uniform(1, 3, 60)
    L = operator(backend, Graph(np.arange(60), np.arange(60, 120)))
    parts = Parts(task_for(L, 4, (0.95, 1.05), size=backend.asarray(size)))
    found = parts.anneal(parts.single_edges(), np.minimum(np.arange(60), 3))
    assert not parts.annealer.quality(found).violation


def test_the_band_is_met_by_packing_even_if_every_search_misses_it(backend, monkeypatch):
    task = task_for(operator(backend, road_network(300)), 3, (0.95, 1.05))
    lopsided = backend.asarray(np.minimum(np.arange(300), 2), "int32")
    monkeypatch.setattr(cycle.Search, "run", lambda search, start: lopsided)
    assert not task.judge(cycle.minimize(task)).violation
