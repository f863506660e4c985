"""Eigenpairs against closed forms, dense solves and the reference results."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from scipy.sparse import linalg
from sklearn.metrics import adjusted_rand_score

import gpuedge
from gpuedge import GpuEdgeWarning, Graph
from gpuedge._backends.backend import Backend
from gpuedge._backends.cpu import CpuBackend
from gpuedge._eigen import plan
from gpuedge._eigen import solve as solving
from gpuedge._eigen.iterations import libraries
from gpuedge._eigen.iterations.lanczos import lanczos
from gpuedge._eigen.iterations.ritz import StoppingRule
from gpuedge._eigen.routes import core, edge_space
from gpuedge._eigen.routes.edge_space import EdgeSolver
from gpuedge._eigen.routes.polish import polish
from gpuedge._eigen.routes.reduction import Reduction
from gpuedge._eigen.spectrum import verify
from gpuedge.datasets import road_network
from tests.helpers.oracle import (
    METHODS,
    close,
    cycle,
    methods,
    multigraphs,
    operator,
    paper,
    random_graph,
)
from tests.helpers.reference import check_reference, reference
from tests.helpers.results import expects

SOLVERS = ["auto", "lobpcg", "eigsh"]


def lowest(graph, k, method="rge", **options):
    return gpuedge.spectral_embedding(
        graph, k, method, **({"components": "all", "device": "cpu"} | options)
    )


@given(multigraphs, methods)
def test_small_multigraphs(graph, method):
    L = paper(graph).laplacian(method)
    values, Y = lowest(graph, k := min(4, graph.n_edges), method)
    close(values, np.linalg.eigvalsh(L)[:k], 1e-8)
    close(L @ Y, Y * values, 1e-8)
    close(Y.T @ Y, np.eye(k))


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("method", METHODS[:5], ids=str)
def test_iterative_solvers_agree_with_a_dense_solve(method, solver):
    graph = random_graph(500, 1_000, seed=3)
    close(
        lowest(graph, 6, method, solver=solver)[0],
        np.linalg.eigvalsh(paper(graph).laplacian(method))[:6],
        1e-9,
    )


@pytest.mark.parametrize("method", ["pre", "dpe", "rge"])
def test_options_reach_the_iterative_solver(method):
    graph = road_network(1_000)
    nu = np.random.default_rng(0).uniform(0.5, 2, graph.n_vertices)
    exact = paper(graph, nu)
    Phi = np.sqrt(abs(exact.W))
    close(
        lowest(graph, 5, method, vertex_importance=nu, normalized=False)[0],
        np.linalg.eigvalsh(exact.laplacian(method, False))[:5],
        1e-9,
    )
    close(
        lowest(graph, 5, method, vertex_importance=nu, pair_weights=Phi)[0],
        np.linalg.eigvalsh(exact.laplacian(method, Phi=Phi))[:5],
        1e-9,
    )


@pytest.mark.parametrize(
    ("n", "solver"),
    [
        *((n, "auto") for n in (7, 100, 2_000, 15_000, 100_000)),
        *((n, s) for n in (2_000, 100_000) for s in SOLVERS[1:]),
    ],
)
def test_a_cycle_has_both_copies_of_each_eigenvalue(n, solver):
    values, _ = lowest(cycle(n), 7, solver=solver)
    np.testing.assert_allclose(
        values, 2 * np.sin(np.pi * np.array([0, 1, 1, 2, 2, 3, 3]) / n) ** 2, rtol=1e-5, atol=1e-14
    )


def test_dpe_on_a_cycle_is_rge():
    np.testing.assert_allclose(
        lowest(cycle(30_000), 5, "dpe")[0],
        2 * np.sin(np.pi * np.array([0, 1, 1, 2, 2]) / 30_000) ** 2,
        rtol=1e-5,
        atol=1e-14,
    )


@pytest.mark.parametrize("m", [50, 5_000, 300_000])
def test_long_paths(m):
    values, _ = lowest(
        Graph(np.arange(m), np.arange(1, m + 1)),
        6,
        normalized=False,
        vertex_importance=np.ones(m + 1),
    )
    np.testing.assert_allclose(
        values, 4 * np.sin(np.pi * np.arange(6) / (2 * m)) ** 2, rtol=1e-5, atol=1e-14
    )


@pytest.mark.parametrize("m", [6, 3_000, 50_000])
@pytest.mark.parametrize("method", ["pre", "dpe", "rge"])
def test_stars(m, method):
    volume = (1 + 1 / m) / 2
    wanted = np.array([m - 2] * 4 if method == "dpe" else [0, m, m, m]) / volume
    close(lowest(Graph(np.zeros(m, int), np.arange(1, m + 1)), 4, method)[0], wanted, 1e-8)


@pytest.mark.parametrize(("copies", "n"), [(4, 10), (4, 400), (4, 8_000), (3_000, 5), (10_000, 3)])
@pytest.mark.parametrize("method", ["dpe", "rge"])
def test_many_identical_components(copies, n, method):
    s = np.arange(copies * n)
    values, Y = lowest(Graph(s, s // n * n + (s + 1) % n), 8, method)
    np.testing.assert_allclose(
        values, ([0] * copies + [1 - np.cos(2 * np.pi / n)] * 8)[:8], rtol=1e-5, atol=1e-13
    )
    close(Y.T @ Y, np.eye(8), 1e-6)


@expects("cost more than random", "repeat an earlier pair")
@pytest.mark.parametrize("directed", [True, False])
def test_every_k(directed):
    graph = random_graph(6, 18, directed=directed)
    wanted = np.linalg.eigvalsh(paper(graph).laplacian("rge"))
    for k in range(1, 19):
        close((result := gpuedge.cluster_edges(graph, k)).eigenvalues, wanted[:k], 1e-9)
        assert sorted(set(result.labels)) == list(range(k))
        assert result.ncost >= result.eigenvalues.sum() - 1e-9


@expects("cost more than random", "not determined by the graph")
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("method", ["pre", "dpe", "rge"])
def test_roads_against_shift_invert_with_true_residuals(method, solver):
    graph = road_network(22_000)
    L = gpuedge.flow_laplacian(graph, method)
    result = gpuedge.cluster_edges(graph, 8, method, algorithm="spectral", solver=solver)
    Y = result.eigenvectors
    np.testing.assert_allclose(
        result.eigenvalues, np.sort(linalg.eigsh(L, 8, sigma=-1e-9)[0]), rtol=1e-5, atol=1e-12
    )
    np.testing.assert_allclose(
        result.residuals,
        np.linalg.norm(L @ Y - Y * result.eigenvalues, axis=0),
        rtol=1e-4,
        atol=1e-13,
    )
    close(Y.T @ Y, np.eye(8), 1e-5)
    given_to_a_library = "core" if method == "rge" else "assembled"
    assert result.operator == ("matrix-free" if solver == "auto" else given_to_a_library)


@pytest.mark.parametrize("solver", ["lobpcg", "eigsh"])
def test_the_library_finds_the_vectors_itself(solver, monkeypatch):
    """Its start is far off, and nothing else iterates but the inverse iteration after it."""
    real = getattr(linalg, solver)
    shapes = []

    def watched(A, *arguments, **options):
        shapes.append(A.shape)
        return real(A, *arguments, **options)

    monkeypatch.setattr(linalg, solver, watched)
    monkeypatch.setattr(core, "rough_lobpcg", None)
    monkeypatch.setattr(solving, "EdgeSolver", None)
    result = gpuedge.cluster_edges(road_network(50_000), 4, solver=solver, device="cpu")
    assert result.converged
    assert shapes
    assert max(shapes) < (20_000, 20_000)
    assert result.operator == "core"
    assert f"Solver {solver}, with the Laplacian reduced to a core of vertices" in result.summary()


@expects("not determined by the graph")
@pytest.mark.parametrize("solver", ["lobpcg", "eigsh"])
def test_in_edge_space_the_library_is_not_handed_a_finished_answer(solver, monkeypatch):
    first_residuals = []
    iterate = edge_space.EdgeSolver.iterate

    def watched(self, X):
        product = self._L.apply(X)
        values = (X * product).sum(axis=0)
        first_residuals.append((np.linalg.norm(product - X * values, axis=0) / values)[:8].max())
        return iterate(self, X)

    monkeypatch.setattr(edge_space.EdgeSolver, "iterate", watched)
    monkeypatch.setattr(edge_space, "lobpcg", None)
    graph = road_network(22_000)
    assert gpuedge.cluster_edges(graph, 8, "dpe", algorithm="spectral", solver=solver).converged
    assert first_residuals[0] > 10 * plan.EDGE_SPACE_TOL


@pytest.mark.parametrize("lean", [False, True])
def test_uneven_weights_need_no_second_try(lean, monkeypatch):
    roads = road_network(160_000)
    graph = Graph(roads.source, roads.target, np.random.default_rng(0).lognormal(0, 1.5, 160_000))
    monkeypatch.setattr(plan, "HUGE_EDGES", 0 if lean else np.inf)
    L = operator(CpuBackend(2), graph)
    first_attempt, _ = plan.choose_plan(L, 12, plan.Settings("auto", None, 300, 0)).vertex_attempts
    found = polish(Reduction(L, first_attempt))
    assert len(found.vectors.panels) == (2 if lean else 1)
    Y = found.vectors.rows()[:, :12]
    values = found.values[:12]
    residuals = np.linalg.norm(gpuedge.flow_laplacian(graph) @ Y - Y * values, axis=0)
    assert (residuals[1:] < 1e-2 * values[1:]).all()
    close(Y.T @ Y, np.eye(12), 1e-5)


def test_a_huge_graphs_core_gets_the_iteration_that_needs_least_memory(monkeypatch):
    graph = road_network(60_000)
    wanted, _ = gpuedge.spectral_embedding(graph, 6, device="cpu")
    monkeypatch.setattr(plan, "HUGE_EDGES", 0)
    monkeypatch.setattr(plan, "LARGE_EDGES", 0)
    monkeypatch.setattr(core, "exact_inverse", lambda *_: None)
    monkeypatch.setattr(core, "rough_lobpcg", None)
    result = gpuedge.cluster_edges(graph, 6, device="cpu")
    assert result.converged
    np.testing.assert_allclose(result.eigenvalues, wanted, rtol=1e-4, atol=1e-12)


@expects("repeat an earlier pair", "were set aside")
@pytest.mark.parametrize("directed", [True, False])
def test_a_shuffled_graph_is_reordered_and_answered_in_its_own_order(directed):
    roads = road_network(170_000)
    n = roads.n_vertices + 2
    # With a loop, an edge of no weight and an island, and an importance for each vertex.
    source = np.r_[roads.source, 5, 0, n - 2]
    target = np.r_[roads.target, 5, 9, n - 1]
    weight = np.r_[roads.weight, 1, 0, 1]
    rng = np.random.default_rng(0)
    importance = rng.uniform(1, 2, n)
    rows = rng.permutation(len(source))
    ids = rng.permutation(n)
    given = Graph(source, target, weight, directed)
    shuffled = Graph(ids[source[rows]], ids[target[rows]], weight[rows], directed)
    local_order = CpuBackend(1).indexing.local_order
    assert local_order(given._source, given._target, n) is None
    order = local_order(shuffled._source, shuffled._target, n)
    assert (np.sort(order.edges) == np.arange(len(rows))).all()
    assert (np.sort(order.new_vertex) == np.arange(n)).all()
    ends = order.new_vertex[[shuffled._source, shuffled._target]][:, order.edges]
    assert local_order(*ends, n) is None

    first, second = (
        gpuedge.cluster_edges(graph, 4, vertex_importance=dict(zip(names, importance, strict=True)))
        for graph, names in ((given, range(n)), (shuffled, ids.tolist()))
    )
    np.testing.assert_allclose(second.eigenvalues, first.eigenvalues, rtol=1e-4, atol=1e-13)
    close(abs(second.eigenvectors.T @ first.eigenvectors[rows]), np.eye(4), 0.02)
    assert ((second.labels == -1) == (rows == len(rows) - 1)).all()
    assert adjusted_rand_score(second.labels, first.labels[rows]) > 0.95


@pytest.mark.parametrize("solver", SOLVERS)
def test_further_steps_of_inverse_iteration_do_not_magnify_the_null_vector(solver):
    L = operator(CpuBackend(2), road_network(300_000))
    first_attempt, *_ = plan.choose_plan(L, 16, plan.Settings(solver, 1e-3, 300, 0)).vertex_attempts
    found = polish(Reduction(L, first_attempt))
    assert verify(L, found.values, found.vectors, 16, 1e-3).converged


def assert_the_lower_of_two_rings_is_taken(**options):
    n, s = 90_000, np.arange(180_000)
    nu = np.repeat([1.0, 1.0 + 5e-4], n)
    two_rings = Graph(s, s // n * n + (s + 1) % n)
    values, _ = lowest(two_rings, 4, normalized=False, vertex_importance=nu, **options)
    np.testing.assert_allclose(values[2:], 4 * np.sin(np.pi / n) ** 2, rtol=1e-5)


def test_of_two_close_eigenvalues_the_lower_is_taken():
    assert_the_lower_of_two_rings_is_taken()


@pytest.mark.parametrize("seed", range(12))
def test_the_second_attempt_parts_close_eigenvalues_from_any_start(monkeypatch, seed):
    plan_attempt = plan._plan_vertex_space
    monkeypatch.setattr(
        plan, "_plan_vertex_space", lambda *given, thorough: plan_attempt(*given, thorough=True)
    )
    assert_the_lower_of_two_rings_is_taken(random_state=seed)


@pytest.mark.parametrize("n_copies", [1, 20])
def test_many_close_eigenvalues_from_either_start(monkeypatch, n_copies):
    """Twenty copies of one network repeat each eigenvalue more often than Lanczos can see."""
    one = road_network(20_000 // n_copies)
    offsets = np.arange(n_copies)[:, None] * one.n_vertices
    ends = [(end + offsets).ravel() for end in (one._source, one._target)]
    graph = Graph(*ends, np.tile(one.weight, n_copies))
    L = gpuedge.flow_laplacian(one, "rge").tocsc()
    wanted = np.sort(linalg.eigsh(L, 60 // n_copies, sigma=-1e-6)[0]).repeat(n_copies)
    starts = []

    def recorded(*arguments):
        starts.append(lanczos(*arguments))
        return starts[-1]

    monkeypatch.setattr(core, "lanczos", recorded)
    np.testing.assert_allclose(lowest(graph, 60)[0], wanted, rtol=1e-4, atol=1e-12)
    assert (starts[0] is None) == (n_copies > 1)


def test_a_start_that_misses_the_lowest_vectors_is_caught():
    graph = road_network(1_200)
    values, Y = np.linalg.eigh(paper(graph).laplacian("pre"))
    L = operator(Backend(), graph, method="pre")
    edge_plan = plan.plan_edge_space(L.total, "auto", 8, StoppingRule(4, 1e-8, 200), seed=0)
    found = EdgeSolver(L, edge_plan).solve(Y[:, 2:10].copy())
    close(found.values[:4], values[:4], 1e-9)


@pytest.mark.filterwarnings("always:the eigensolver did not converge")
def test_no_convergence_is_reported():
    with pytest.warns(GpuEdgeWarning, match="did not converge.*residual"):
        result = gpuedge.cluster_edges(road_network(5_000), 8, max_iter=1)
    assert not result.converged
    assert np.isfinite(result.eigenvectors).all()


@expects(
    "cost more than random", "not determined by the graph", "one cluster holds", "were set aside"
)
@pytest.mark.long("FLA", "NY.gr.gz-pre")
@reference("")
def test_reference_results(data, record):
    check_reference(data, record, device="cpu")


@pytest.mark.parametrize("method", ["rge", "pre", "dpe"])
@pytest.mark.parametrize("normalized", [False, True])
def test_a_laplacian_of_zeros_has_rounding_too(method, normalized):
    lone_edges = Graph(np.arange(0, 12, 2), np.arange(1, 12, 2))
    values, _ = lowest(lone_edges, 2, method, normalized=normalized)  # a notice would fail this
    close(values, [0, 0])


@expects("did not converge", "not determined")
def test_eigsh_does_little_work_on_a_small_graph_whose_eigenvalues_crowd(monkeypatch):
    products = []
    solve = libraries.conjugate_gradients

    def counting(space, apply, *arguments):
        return solve(space, lambda X: products.append(1) or apply(X), *arguments)

    monkeypatch.setattr(libraries, "conjugate_gradients", counting)
    graph = gpuedge.read_graph(Path(__file__).with_name("ladder.csv"))
    method = {"pre": 1, "dpe": 1}
    values, _ = gpuedge.spectral_embedding(graph, 7, method, solver="eigsh", random_state=46)
    assert len(products) < 10_000
    assert values == pytest.approx(gpuedge.spectral_embedding(graph, 7, method)[0], rel=1e-5)
