"""The steps of a plan, against plain twins."""

import numpy as np
import pytest
from hypothesis import given
from scipy import sparse

from gpuedge import Graph
from gpuedge._backends.backend import Backend
from gpuedge._backends.structures import Csr
from gpuedge._partition.districts import drivable, roads, streets
from gpuedge._partition.multilevel import cycle
from gpuedge._partition.multilevel.annealing import Schedule
from gpuedge._partition.multilevel.wishes import Wishes
from gpuedge.datasets import road_network
from tests.helpers.levels import Parts, task_for
from tests.helpers.oracle import close, operator, random_graph, seeds

nx = pytest.importorskip("networkx")

HOST = Backend()


def tied_plainly(arcs, size, cap):
    """Merge each arc with a shortest way back, if it is the only such way and all of it fits."""
    G = nx.DiGraph(arcs)
    units = nx.utils.UnionFind(arcs)
    for u, v in arcs:
        if nx.has_path(G, v, u):
            [way] = nx.all_shortest_paths(G, v, u)
            if size * len(way) <= cap:
                units.union((u, v), *nx.utils.pairwise(way))
    return {frozenset(unit) for unit in units.to_sets()}


@pytest.mark.parametrize("cap", [2, 4, 100])
def test_rings_are_tied_as_far_as_the_cap_allows(cap):
    """Rings of 3, 4 and 40 arcs share a vertex, from which a one-way dead end leads."""
    arcs = [(0, 99)]
    for first, n in ((1, 3), (3, 4), (6, 40)):
        arcs += nx.utils.pairwise([0, *range(first, first + n - 1), 0])
    network = operator(HOST, Graph(*np.array(arcs).T)).network
    m = len(arcs)
    given = (np.zeros(m, bool), np.arange(m, dtype="int32"), np.ones(m), np.full(m, -1, "int32"))
    unit = drivable.tie_cycles(network, *given, cap)
    found = {frozenset(arcs[p] for p in np.flatnonzero(unit == each)) for each in set(unit)}
    assert found == tied_plainly(arcs, 1, cap)


@given(seeds)
def test_every_tied_unit_is_strongly_connected_light_and_of_one_label(seed):
    rng = np.random.default_rng(seed)
    network = operator(HOST, random_graph(25, 60, seed)).network
    street, n_streets = streets.find_streets(network)
    pairs = list(zip(*network.edges.ends, strict=True))
    two_way = np.array([(v, u) in pairs for u, v in pairs])
    assert ((np.bincount(street)[street] > 1) == two_way).all()
    label = rng.choice(np.int32([-1, -1, -1, 0, 1]), n_streets)[street]
    unit = drivable.tie_cycles(network, two_way, street, np.ones(len(pairs)), label, 12)
    for each in np.flatnonzero(np.bincount(unit) > 1):
        rows = np.flatnonzero(unit == each)
        assert nx.is_strongly_connected(nx.DiGraph([pairs[p] for p in rows]))
        assert len(rows) <= 12
        assert len(set(label[rows]) - {-1}) <= 1


@given(seeds)
def test_each_vertex_goes_to_an_origin_of_the_fewest_steps(seed):
    network = operator(HOST, random_graph(40, 45, seed)).network
    n = network.edges.n_vertices
    G = nx.Graph(zip(*network.edges.ends, strict=True))
    origins = np.random.default_rng(seed).choice(list(G), 3, replace=False)
    origin, distance = roads.fewest_steps(network, np.full(network.size, 2.5), origins)
    steps = nx.multi_source_dijkstra_path_length(G, set(origins))
    assert distance.tolist() == [2.5 * steps.get(v, np.inf) for v in range(n)]
    assert set(np.flatnonzero(origin >= 0)) == set(steps)
    assert all(nx.shortest_path_length(G, origin[v], v) == steps[v] for v in steps)


def test_the_way_of_the_fewest_steps_is_measured_by_its_lengths():
    ring = operator(HOST, Graph(np.arange(5), (np.arange(5) + 1) % 5)).network
    _, distance = roads.fewest_steps(ring, np.array([1, 2, 4, 8, 16]), np.array([0]))
    assert distance.tolist() == [0, 1, 3, 24, 16]


def test_fixed_edges_are_joined_round_those_of_others():
    ring = operator(HOST, Graph(np.arange(10), (np.arange(10) + 1) % 10)).network
    fixed = np.int32([0, -1, 1, -1, 0, -1, -1, -1, -1, -1])
    joined = roads.with_ways_between(ring, fixed, np.zeros(10, "int32"))
    assert joined.tolist() == [0, -1, 1, -1, 0, 0, 0, 0, 0, 0]


def test_annealing_keeps_exact_account_of_bonuses_and_leaves_fixed_edges():
    rng = np.random.default_rng(0)
    L = operator(HOST, road_network(600))
    table = sparse.csr_array(rng.random((600, 3)) * (rng.random((600, 3)) < 0.5) / 100)
    labels = np.arange(600, dtype="int32") % 3
    fixed = np.where(np.arange(600) < 30, labels, -1).astype("int32")
    wishes = Wishes(fixed, Csr(table.indptr.astype("int64"), table.indices, table.data), 3)
    task = task_for(L, 3, (0.9, 1.1), wishes=wishes)
    parts = Parts(task)
    found = parts.anneal(parts.single_edges(), labels)
    in_units = parts.annealer.quality(found).ncost
    unit = parts.levels.volume_scale / parts.levels.cost_scale
    earned = table.toarray()[np.arange(600), found.labels].sum()
    close(parts.ncost(found) - in_units * unit, earned)
    close(in_units * unit, task.judge(found.labels).ncost)
    for each in (found.labels, cycle.minimize(task, labels)):
        assert (each[:30] == labels[:30]).all()
        assert task.judge(each) < task.judge(labels)


def test_prices_carry_load_along_a_chain_of_full_clusters():
    """Only the last cluster of a path has room for the first one's surplus."""
    L = operator(HOST, Graph(np.arange(600), np.arange(1, 601)))
    parts = Parts(task_for(L, 6, (0.5, 1.02), connected=True, size=np.ones(600)))
    start = np.repeat(np.arange(6), [132, 102, 102, 102, 102, 60])
    found = parts.anneal(parts.single_edges(), start, Schedule(0.5, 1_000, 10**9))
    assert np.bincount(found.labels).max() <= 103
