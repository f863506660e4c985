"""The heaviest directed paths."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import gpuedge
from gpuedge import GpuEdgeWarning, Graph, InputError, find_corridors
from tests.helpers import graphs
from tests.helpers.results import expects

rows = st.lists(st.tuples(*[st.sampled_from("abcdefg")] * 2, st.sampled_from([0, 0.1, 0.2, 0.3])))


def graph_of(edges, **options):
    return Graph(*map(list, zip(*edges, strict=True)), **options)


def paths(graph, n=20, **options):
    return find_corridors(graph, n, **options).corridors()["vertices"].tolist()


@expects("corridors, of the", "each corridor is a single edge")
@given(rows, st.randoms())
def test_corridors_are_simple_ranked_paths_whatever_the_order_of_the_rows(edges, random):
    assume(any(s != t and w for s, t, w in edges))
    found = find_corridors(graph_of(edges), 4)
    frame = found.to_frame()
    table = found.corridors()
    for row in table.itertuples():
        own = frame[frame.cluster == row.corridor]
        assert len(set(row.vertices)) == len(row.vertices) == row.length + 1
        assert set(zip(own.source, own.target, strict=True)) == set(pairwise(row.vertices))
        assert (row.start, row.end) == (row.vertices[0], row.vertices[-1])
        assert row.flow == pytest.approx(own.weight.sum())
    assert table.flow.is_monotonic_decreasing

    order = random.sample(range(len(edges)), len(edges))
    shuffled = find_corridors(graph_of([edges[i] for i in order]), 4)
    assert shuffled.labels.tolist() == found.labels[order].tolist()


def test_planted_routes_are_found_whole_in_two_way_traffic():
    one_way, truth = graphs.routes([64, 32, 16, 8], 300)
    s, t, w = one_way.source, one_way.target, one_way.weight
    streets = {frozenset(ends) for ends in zip(s, t, strict=True)}
    assert len(streets) == 1_200 > one_way.n_vertices + 40  # they cross, but share no street
    found = find_corridors(Graph(np.r_[s, t], np.r_[t, s], np.r_[w, 0.7 * w]), 8)
    assert found.labels.tolist() == [*(2 * truth), *(2 * truth + 1)]


@expects("corridors, of the")
def test_many_routes_pass_one_hub():
    edges = [(f"from {i}", "hub", 1.3**i) for i in range(12)]
    edges += [("hub", f"to {i}", 1.3**i) for i in range(12)]
    assert paths(graph_of(edges)) == [[f"from {i}", "hub", f"to {i}"] for i in range(11, -1, -1)]


@expects("corridors, of the")
def test_a_circle_is_cut_at_its_weakest_link():
    ring = Graph([0, 1, 2, 3], [1, 2, 3, 0], [9, 9, 5, 8])
    assert paths(ring) == [[3, 0, 1, 2], [2, 3]]


@expects("corridors, of the")
def test_a_corridor_ends_where_the_flow_drops():
    graph = Graph([0, 1, 2], [1, 2, 3], [10, 9, 2])
    assert paths(graph) == [[0, 1, 2], [2, 3]]
    assert paths(graph, min_ratio=0.2) == [[0, 1, 2, 3]]


@expects("corridors, of the")
def test_on_a_map_it_goes_straight_and_does_not_turn_back():
    cross = [(-1, 0), (0, 0), (0, 1), (1, 0)]
    assert paths(Graph([0, 1, 1], [1, 2, 3], [5, 5, 4.5], coordinates=cross), 1) == [[0, 1, 3]]
    there_and_back = [(x, 0) for x in range(6)] + [(x, 0.1) for x in range(4, -1, -1)]
    carriageways = Graph(range(10), range(1, 11), range(20, 10, -1), coordinates=there_and_back)
    assert paths(carriageways) == [[0, 1, 2, 3, 4, 5], [5, 6, 7, 8, 9, 10]]
    assert find_corridors(carriageways, 1).corridors().name[0] == "eastbound, 0 to 5 via 3"


def test_what_cannot_be_answered_is_said():
    with pytest.raises(InputError, match="need directions"):
        find_corridors(Graph([0], [1], directed=False))
    with pytest.raises(InputError, match="no usable edges"):
        find_corridors([(0, 0)])
    with pytest.raises(InputError, match="min_ratio"):
        find_corridors([(0, 1)], min_ratio=2)
    with pytest.warns(GpuEdgeWarning, match="same flow"):
        find_corridors(graphs.mesh(4, 4), 2)
    with pytest.warns(GpuEdgeWarning, match="only 1 corridors, of the 3"):
        assert find_corridors([(0, 1), (1, 2)], 3).n_corridors == 1


@pytest.mark.parametrize("placed", [True, False])
def test_they_are_written_drawn_and_reported(tmp_path, placed):
    pytest.importorskip("matplotlib").use("agg")
    roads = gpuedge.datasets.road_network(9_000)
    found = find_corridors(roads if placed else (roads.source, roads.target, roads.weight), 3)
    found.write(tmp_path / "out.csv")
    assert pd.read_csv(tmp_path / "out.csv").cluster.tolist() == found.labels.tolist()
    legend = found.plot(tmp_path / "map.png").get_legend()
    for name, text in zip(found.corridors().name, legend.get_texts(), strict=False):
        assert name in " ".join(text.get_text().split())
        assert name in found.report()
        assert name in found.summary()


def test_chicagos_expressways(data):
    graph = gpuedge.read_graph(data / "roads/ChicagoRegional_net.tntp", weight="volume")
    on_one = find_corridors(graph, 24).labels >= 0
    assert graph.weight[on_one].sum() >= 0.22 * graph.weight.sum()
    assert on_one.mean() < 0.05
