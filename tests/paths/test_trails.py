"""Pairing edges into trails."""

import numpy as np
from hypothesis import given

from gpuedge import Graph
from gpuedge._paths.pairing import Flows
from gpuedge._paths.trails import find_trails
from tests.helpers.oracle import cycle, multigraphs, operator


def trails_of(backend, graph):
    network = operator(backend, graph).network
    weight = backend.xp.ones(graph.n_edges) if network.weight is None else network.weight
    return find_trails(backend, Flows(*network.edges.ends, weight), network.sigma)


@given(multigraphs)
def test_successors_go_on_from_the_head_and_pairs_are_one_to_one(backend, graph):
    paired, merged = map(backend.to_host, trails_of(backend, graph))
    each = np.arange(graph.n_edges)
    for following in (paired, merged):
        goes_on = following != each
        assert (graph.source[following] == graph.target)[goes_on].all()
    taken = paired[paired != each]
    assert len(set(taken)) == len(taken)


def test_trails_cross_by_weight_and_make_no_u_turn(backend):
    crossing = Graph([0, 1, 4, 4], [4, 4, 2, 3], [9, 1, 1, 9])
    assert trails_of(backend, crossing).paired.tolist() == [3, 2, 2, 3]

    ring = cycle(7)
    both_ways = Graph(np.r_[ring.source, ring.target], np.r_[ring.target, ring.source])
    trail, n_trails = backend.indexing.number_trees(trails_of(backend, both_ways).paired)
    assert (trail.tolist(), n_trails) == ([0] * 7 + [1] * 7, 2)


def test_a_tributary_merges_only_when_asked(backend):
    paired, merged = trails_of(backend, Graph([0, 1, 2], [2, 2, 3], [2, 1, 3]))
    assert (paired.tolist(), merged.tolist()) == ([2, 1, 2], [2, 2, 2])


def test_equal_flows_at_a_hub_are_all_paired_in_one_round(backend, monkeypatch):
    monkeypatch.setattr("gpuedge._paths.pairing.MOST_ROUNDS", 1)
    hub = np.full(500, 1_000)
    graph = Graph(np.r_[np.arange(500), hub], np.r_[hub, np.arange(500, 1_000)])
    assert sorted(trails_of(backend, graph).paired.tolist()[:500]) == list(range(500, 1_000))


def test_at_a_two_way_fork_no_trail_turns_back_and_none_merge(backend):
    graph = Graph([1, 2, 3, 0, 0, 0], [0, 0, 0, 1, 2, 3], [9, 8, 1, 9, 8, 1])
    paired, merged = (following.tolist()[:3] for following in trails_of(backend, graph))
    assert paired == [4, 3, 5]  # by their flows, which leaves the third only its U-turn
    assert merged == [5, 3, 4]
