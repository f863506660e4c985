"""The public matrices and costs against the paper's formulas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import gpuedge
from gpuedge import Graph, InputError
from tests.helpers.oracle import close, methods, multigraphs, paper, random_graph, seeds
from tests.helpers.results import expects


@given(multigraphs, methods, st.booleans(), st.booleans(), seeds)
def test_everything_matches_the_paper(graph, method, normalized, own_importance, seed):
    rng = np.random.default_rng(seed)
    nu = rng.uniform(0.1, 5, graph.n_vertices) if own_importance else None
    exact, labels = paper(graph, nu), rng.integers(-1, 3, graph.n_edges)
    L = gpuedge.flow_laplacian(graph, method, normalized, vertex_importance=nu)
    assert L.format == "csr"
    assert L.has_canonical_format
    close(L.toarray(), exact.laplacian(method, normalized))
    close(
        gpuedge.flow_operator(graph, method, normalized, vertex_importance=nu)
        @ np.eye(graph.n_edges),
        L.toarray(),
    )
    close(gpuedge.edge_laplacian(graph, nu).toarray(), exact.Le)
    close(gpuedge.dual_graph(graph, nu).toarray(), exact.W)
    close(gpuedge.edge_volumes(graph, nu), exact.f)
    close(gpuedge.ncost(graph, labels, method, vertex_importance=nu), exact.ncost(labels, method))


@given(multigraphs)
def test_volumes_are_within_the_papers_bounds(graph):
    B, f = paper(graph).B, gpuedge.edge_volumes(graph)
    assert (f > 0).all()
    assert (f <= abs(B).T @ abs(B).sum(axis=1) / 2 * (1 + 1e-12)).all()


@given(multigraphs, methods, seeds)
def test_pair_weights(graph, method, seed):
    rng, exact = np.random.default_rng(seed), paper(graph)
    Phi = np.triu(rng.uniform(0, 2, exact.W.shape) * (exact.W != 0))
    Phi, labels = Phi + Phi.T, rng.integers(2, size=graph.n_edges)
    wanted = exact.laplacian(method, Phi=Phi)
    close(gpuedge.flow_laplacian(graph, method, pair_weights=Phi).toarray(), wanted)
    close(
        gpuedge.flow_operator(graph, method, pair_weights=sparse.csr_array(Phi)) @ np.eye(len(Phi)),
        wanted,
    )
    close(gpuedge.ncost(graph, labels, method, pair_weights=Phi), exact.ncost(labels, method, Phi))


@pytest.mark.parametrize(
    ("entries", "cause"),
    [
        ({(0, 1): 1}, "not symmetric"),
        ({(0, 2): 1, (2, 0): 1}, "share no vertex"),
        ({(1, 1): 1}, "diagonal"),
        ({(0, 1): -1, (1, 0): -1}, "not negative"),
        ({(0, 1): np.nan, (1, 0): np.nan}, "finite"),
    ],
)
def test_bad_pair_weights(entries, cause):
    Phi = np.zeros((3, 3))
    Phi[tuple(zip(*entries, strict=True))] = list(entries.values())
    with pytest.raises(InputError, match=cause):
        gpuedge.cluster_edges([(0, 1), (1, 2), (2, 3)], 2, pair_weights=Phi)


@expects("repeat an earlier pair")
def test_an_undirected_graph_is_its_doubled_digraph():
    graph, labels = random_graph(8, 20, directed=False), np.arange(20) % 3
    exact = paper(graph)
    close(gpuedge.flow_laplacian(graph).toarray(), exact.laplacian("rge"))
    close(gpuedge.ncost(graph, labels), exact.ncost(np.r_[labels, labels], "rge"))
    result = gpuedge.cluster_edges(graph, 3)
    for c, row in result.clusters().iterrows():
        x = np.tile(result.labels == c, 2)
        close(
            row[["volume", "cut", "links_plus", "links_minus"]], [exact.f[x].sum(), *exact.links(x)]
        )


def test_loops_and_weightless_edges_have_empty_rows():
    graph, kept = Graph([0, 1, 1, 2, 3], [1, 1, 2, 3, 0], [1, 5, 2, 0, 3]), [0, 2, 4]
    wanted = np.zeros((5, 5))
    wanted[np.ix_(kept, kept)] = paper(Graph([0, 1, 3], [1, 2, 0], [1, 2, 3])).laplacian("pre")
    close(gpuedge.flow_laplacian(graph, "pre").toarray(), wanted)
    close(gpuedge.flow_operator(graph, "pre") @ np.eye(5, dtype="float32"), wanted)


def test_a_matrix_that_cannot_fit_is_refused_but_clustering_needs_none():
    n = 1_000_000
    star = Graph(np.zeros(n, int), np.arange(1, n + 1))
    with pytest.raises(ValueError, match=r"1,000,000,000,000 entries.*GB.*flow_operator"):
        gpuedge.flow_laplacian(star, "rge")
    assert (
        abs(gpuedge.flow_operator(star, "rge") @ np.ones(n)).max() < 1e-10 * 2 * n
    )  # the diagonal is 2n
