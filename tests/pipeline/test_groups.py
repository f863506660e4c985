"""Planted communities and roles, their number, and edges that were not seen."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from sklearn.exceptions import NotFittedError
from sklearn.metrics import adjusted_rand_score

import gpuedge
from benchmarks.planted import degree_corrected
from gpuedge import GpuEdgeWarning, Graph, cluster_edges
from gpuedge._cli import main
from tests.helpers.oracle import random_graph
from tests.helpers.results import expects

pytestmark = expects("repeat an earlier pair")


def planted(k, shift=0, m=12_000, mixing=0.3):
    """Return a graph, and each edge's group, or -1 for the noise."""
    s, t, classes = degree_corrected(m, k, shift, mixing)
    return Graph(s, t), np.where((classes[s] + shift) % k == classes[t], classes[s], -1)


def agreement(truth, labels):
    return adjusted_rand_score(truth[truth >= 0], labels[truth >= 0])


@pytest.mark.parametrize(
    ("k", "method", "shift"), [(2, "rge", 0), (7, "rge", 0), (19, "rge", 0), (5, "pre", 1)]
)
def test_a_walk_finds_planted_groups_and_their_number(k, method, shift):
    graph, truth = planted(k, shift)
    result = cluster_edges(graph, "auto", method, affinity="walk")
    assert (result.n_clusters, result.algorithm) == (k, "spectral")
    assert agreement(truth, result.labels) > 0.95
    assert "walk affinity" in result.summary()


def test_groups_that_only_the_weights_carry():
    rng = np.random.default_rng(0)
    s, t = np.triu_indices(80, 1)
    truth = np.where(s % 4 == t % 4, s % 4, -1)
    graph = Graph(s, t, np.where(truth >= 0, 20, 1) * rng.uniform(0.5, 1.5, len(s)), directed=False)
    for algorithm in ("spectral", "direct"):
        result = cluster_edges(graph, 4, affinity="walk", algorithm=algorithm)
        assert agreement(truth, result.labels) == 1


@pytest.mark.parametrize("method", ["rge", "pre"])
def test_a_graph_without_groups_suggests_no_k(method):
    graph = random_graph(500, 6_000, weighted=False)
    with pytest.warns(GpuEdgeWarning, match="suggests no number.*modularity"):
        cluster_edges(graph, "auto", method, affinity="walk")
    assert gpuedge.scan_clusters(graph, 12, method, affinity="walk").suggested is None


@pytest.mark.parametrize("max_clusters", [6, 8, 10])
def test_the_gap_after_the_first_eigenvalue_hides_no_other(max_clusters):
    graph, _ = planted(3, m=3_000)
    assert gpuedge.scan_clusters(graph, max_clusters, affinity="walk", n_init=2).suggested == 3


def test_a_scan_shows_the_modularity():
    graph, _ = planted(3, m=3_000)
    scan = gpuedge.scan_clusters(graph, 12, affinity="walk")
    labels = cluster_edges(graph, 3, affinity="walk").labels
    at_vertices = np.zeros((graph.n_vertices, 3))
    for end in (graph._source, graph._target):
        np.add.at(at_vertices, (end, labels), 1 / (2 * graph.n_edges))
    staying = (at_vertices**2 / at_vertices.sum(axis=1, keepdims=True)).sum()
    assert scan.suggested == 3
    assert scan.table.modularity[2] == pytest.approx(
        staying - (at_vertices.sum(axis=0) ** 2).sum(), abs=0.002
    )


def test_a_walk_is_saved_split_and_scored_as_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    graph, _ = planted(3, m=3_000)
    np.savetxt("in.csv", np.c_[graph.source, graph.target], "%d", ",", header="u,v", comments="")

    def run(command):
        return json.loads(
            CliRunner().invoke(main, f"{command} --affinity walk --json".split()).stdout
        )

    ncost = run("cluster in.csv -k 3 -o out.csv --save run.gpuedge")["ncost"]
    assert run("score out.csv")["ncost"] == pytest.approx(ncost)
    parts = gpuedge.load_result("run.gpuedge").split(2)
    assert parts.ncost == pytest.approx(gpuedge.ncost(graph, parts.labels, affinity="walk"))


# The paper's cost


def test_among_hubs_the_default_keeps_no_far_costlier_labels_and_suggests_a_walk():
    graph, _ = planted(8, m=14_000, mixing=0.45)
    with pytest.warns(GpuEdgeWarning, match=r"against .* for direct ones.*try affinity='walk'"):
        result = cluster_edges(graph, 8)
    assert result.ncost == cluster_edges(graph, 8, algorithm="direct").ncost


def test_direct_pre_is_as_good_as_rge_where_they_are_one_function():
    s, t, _ = degree_corrected(6_000, 4, mixing=0.15)
    graph = Graph(s, t + t.max() + 1)
    pre, rge = (cluster_edges(graph, 4, method, algorithm="direct") for method in ("pre", "rge"))
    assert gpuedge.ncost(graph, rge.labels, "pre") == pytest.approx(rge.ncost)
    assert pre.ncost <= 1.02 * rge.ncost


# New edges


@pytest.mark.parametrize(("method", "shift"), [("rge", 0), ("pre", 1)])
def test_unseen_edges_are_labelled_as_well_as_those_that_were_fitted(method, shift):
    graph, truth = planted(5, shift)
    ends = np.c_[graph.source, graph.target]
    model = gpuedge.EdgeClustering(5, method, affinity="walk")
    with pytest.raises(NotFittedError):
        model.predict(ends)
    labels = np.r_[model.fit(ends[:-2_000]).predict(ends[-2_000:]), model.labels_]
    assert agreement(np.roll(truth, 2_000), labels) > 0.95


@pytest.mark.parametrize(("method", "wanted"), [("rge", [0, 0]), ("pre", [1, 0]), ("dpe", [0, 1])])
@expects("more than random")
def test_each_method_asks_its_own_side_of_a_vertex(method, wanted):
    """Cluster 0 enters the vertex m, and the lighter cluster 1 leaves it."""
    graph = Graph(["a", "b", "m"], ["m", "m", "z"])
    result = cluster_edges(graph, 2, method, init=[0, 0, 1], max_moved=0)
    labels = result.predict(["m", "new", "new", "z"], ["new", "m", "other", "new"])
    assert labels.tolist() == [*wanted, -1, 1]
