"""A walk's matrices, costs and eigenpairs, against the dense formula."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpuedge
from gpuedge import Graph, InputError, cluster_edges
from gpuedge._operators import walk
from gpuedge._operators.cost import costs
from tests.helpers.levels import Parts, task_for
from tests.helpers.oracle import (
    close,
    multigraphs,
    operator,
    random_graph,
    seeds,
    walk_laplacian,
)
from tests.helpers.results import expects

walks = st.sampled_from(["rge", "pre"])


def normalized(graph, method):
    L, w = walk_laplacian(graph, method)
    return L / np.sqrt(np.outer(w, w))


def plain_ncost(graph, labels, method):
    L, w = walk_laplacian(graph, method)
    labels = np.resize(labels, len(w))
    return sum(x @ L @ x / (x @ w) for x in (1.0 * (labels == c) for c in set(labels) - {-1}))


@given(multigraphs, walks)
def test_the_public_matrices_are_the_formulas(graph, method):
    wanted = normalized(graph, method)
    close(gpuedge.flow_laplacian(graph, method, affinity="walk").toarray(), wanted)
    close(gpuedge.flow_operator(graph, method, affinity="walk") @ np.eye(len(wanted)), wanted)
    close(gpuedge.edge_volumes(graph, affinity="walk"), walk_laplacian(graph, method)[1])
    labels = np.arange(graph.n_edges) % 4 - 1
    found = gpuedge.ncost(graph, labels, method, affinity="walk")
    assert found == pytest.approx(plain_ncost(graph, labels, method))


@pytest.mark.parametrize("dense_table", [0, walk.DENSE_TABLE])
@pytest.mark.parametrize("method", ["rge", "pre"])
def test_costs_and_levels_on_every_back_end(backend, monkeypatch, method, dense_table):
    monkeypatch.setattr(walk, "DENSE_TABLE", dense_table)
    graph = random_graph(12, 90)
    dense, w = walk_laplacian(graph, method)
    L = operator(backend, graph, method=method, affinity="walk")
    labels = np.arange(len(w), dtype="int32") % 5
    Z = np.eye(5)[labels]
    found = costs(L, backend.asarray(labels), 5)
    close(found.cut, np.diag(Z.T @ dense @ Z))
    close(
        found.links_plus + found.links_minus, np.diag(Z.T @ (np.diag(dense.diagonal()) - dense) @ Z)
    )
    assert found.links_minus.any() == (method == "rge")
    parts = Parts(task_for(L, 5))
    for parts.levels.most_pins in (1, 5):
        level = parts.levels.of_nodes(backend.asarray(labels), 5, exact=True)
        close(np.diag(parts.laplacian(level)), found.cut)


@pytest.mark.parametrize(
    ("n", "options", "form"),
    [
        (300, {}, "matrix-free"),
        (20, {}, "matrix-free"),
        (300, {"solver": "lobpcg"}, "assembled"),
        (300, {"solver": "eigsh"}, "assembled"),
        (20, {"operator": "assembled"}, "assembled"),
    ],
    ids=str,
)
@pytest.mark.parametrize(("method", "directed"), [("rge", True), ("rge", False), ("pre", True)])
@expects("repeat an earlier pair", "not determined", "one cluster holds")
def test_every_route_finds_the_lowest_pairs(n, options, form, method, directed):
    graph = random_graph(n, 900, directed=directed)
    options = options | {"affinity": "walk", "algorithm": "spectral", "components": "all"}
    result = cluster_edges(graph, 5, method, n_init=2, **options)
    L = normalized(graph, method)
    close(result.eigenvalues, np.linalg.eigvalsh(L)[:5], 1e-8)
    Y = np.resize(result.eigenvectors, (len(L), 5))
    assert abs(L @ Y - Y * result.eigenvalues).max() < 1e-6
    close(np.linalg.norm(result.eigenvectors, axis=0), np.ones(5), 1e-8)
    assert (result.converged, result.operator) == (True, form)
    assert result.ncost == pytest.approx(plain_ncost(graph, result.labels, method))


@given(st.integers(2, 30), st.integers(1, 60), st.integers(1, 6), walks, seeds)
@expects("")
def test_awkward_graphs_get_k_clusters_at_their_true_cost(n, m, k, method, seed):
    graph = random_graph(n, m, seed)
    k = min(k, graph.n_edges)
    algorithm = ("auto", "spectral", "direct")[seed % 3]
    options = {"affinity": "walk", "components": "all", "n_init": 2, "refine": seed % 2 == 0}
    result = cluster_edges(graph, k, method, algorithm=algorithm, **options)
    assert set(result.labels) == set(range(k))
    assert result.ncost == pytest.approx(plain_ncost(graph, result.labels, method))
    assert result.clusters().ncost.sum() == pytest.approx(result.ncost)


def test_random_labels_cost_what_is_said():
    graph = random_graph(60, 600, weighted=False)
    rng = np.random.default_rng(0)
    deals = [plain_ncost(graph, rng.permutation(graph.n_edges) % 4, "rge") for _ in range(30)]
    with pytest.warns(gpuedge.GpuEdgeWarning, match="repeat an earlier pair"):
        result = cluster_edges(graph, 4, affinity="walk", algorithm="direct")
    assert result.random_ncost == pytest.approx(np.mean(deals), rel=0.005)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_scale_of_the_weights_does_not_matter(scale):
    graph = random_graph(30, 100)
    scaled = Graph(graph.source, graph.target, scale * graph.weight)
    close(*(gpuedge.flow_laplacian(each, affinity="walk").toarray() for each in (graph, scaled)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "dpe"}, "for method 'rge' or 'pre', not dpe"),
        ({"method": {"pre": 1, "rge": 0.2}}, "for method 'rge' or 'pre'"),
        ({"normalized": False}, "contradicts normalized=False"),
        ({"vertex_importance": [1, 1, 1]}, "contradicts vertex_importance"),
        ({"pair_weights": 1 - np.eye(2)}, "contradicts pair_weights"),
    ],
)
def test_what_a_walk_has_not_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        cluster_edges([(0, 1), (1, 2)], 2, affinity="walk", **options)
