"""Which clusters to trust, and what changed."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import gpuedge
from gpuedge import Graph, InputError, cluster_edges, compare
from gpuedge.datasets import road_network
from tests.helpers import graphs
from tests.helpers.results import expects


def table(*rows):
    return pd.DataFrame(rows, columns=["source", "target", "cluster"])


def test_edges_are_matched_by_their_ends():
    before = table((1, 2, 0), (2, 3, 0), (1, 2, 1), (3, 4, 1), (4, 5, 1), (5, 6, -1), (6, 7, 1))
    after = table((4, 5, "b"), (3, 4, "a"), (1, 2, "a"), (1, 2, "b"), (2, 3, "a"), (5, 6, "a"))
    found = compare(before, after.astype({"source": str, "target": str}))
    assert (found.n_shared, found.n_only_a, found.n_only_b) == (5, 1, 1)
    assert found.agreement == pytest.approx(adjusted_rand_score([0, 0, 1, 1, 1], list("aabab")))
    assert found.clusters().values.tolist() == [[0, 2, "a", 2, 2 / 3], [1, 3, "b", 2, 2 / 3]]
    assert found.moved().values.tolist() == [[3, 3, 4, 1, "a"]]


def test_results_files_and_arrays_are_all_the_same(tmp_path):
    graph = Graph(["=a", "b", "c", "d"], ["b", "c", "d", "e"], directed=False)
    result = cluster_edges(graph, 2)
    result.write(tmp_path / "labels.csv")
    result.save(tmp_path / "run")
    reversed_ends = cluster_edges(Graph(graph.target[::-1], graph.source[::-1]), 2)
    for other in (tmp_path / "labels.csv", tmp_path / "run", 1 - result.labels, reversed_ends):
        found = compare(result, other)
        assert (found.agreement, found.n_shared) == (1, 4)
    assert result.names[0] in repr(found)


@expects("cost more than random")
def test_what_cannot_be_compared():
    result = cluster_edges([(0, 1), (1, 2)], 2)
    with pytest.raises(InputError, match="no edge in common"):
        compare(result, table((1, 0, 0)))
    with pytest.raises(InputError, match="a label for each edge"):
        compare(result, [0, 1, 1])
    with pytest.raises(InputError, match="no label column 'cluster'"):
        compare(result, table((0, 1, 0)).rename(columns={"cluster": "zone"}))
    with pytest.raises(TypeError, match="not Graph"):
        compare(result, result.graph)


@expects("repeat an earlier pair")
def test_stability_tells_found_clusters_from_arbitrary_ones():
    assert cluster_edges(graphs.communities(700, 4, 0.01), 4).stability(2).tolist() == [1] * 4
    assert cluster_edges(graphs.mesh(25, 25), 4, "dpe", algorithm="direct").stability(2).max() < 0.6


@pytest.mark.parametrize("options", [{"refine": True}, {"algorithm": "direct"}, {}])
def test_stability_is_the_mean_overlap_under_the_next_seeds(tmp_path, options):
    graph = road_network(700)
    result, *others = (cluster_edges(graph, 9, random_state=seed, **options) for seed in (3, 4, 5))
    wanted = np.mean([compare(result, other).clusters().overlap for other in others], axis=0)
    assert result.stability(2) == pytest.approx(wanted)
    result.save(tmp_path / "run")
    assert gpuedge.load_result(tmp_path / "run").stability(2) == pytest.approx(wanted)


@expects("repeat an earlier pair")
def test_stability_of_a_split_and_with_pair_weights(tmp_path):
    towns = graphs.communities(700, 4, 0.01)
    assert cluster_edges(towns, 1).split(4).stability(1).min() > 0.9
    result = cluster_edges(towns, 4, pair_weights=graphs.thinned_pairs(towns, 1))
    assert result.stability(1).tolist() == [1] * 4
    result.save(tmp_path / "run")
    with pytest.raises(InputError, match="without its pair_weights"):
        gpuedge.load_result(tmp_path / "run").stability(1)
