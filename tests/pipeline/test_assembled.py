"""``operator="assembled"`` on the CPU: SciPy iterates on the CSR, and scikit-learn labels."""

import json
import warnings

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import sparse
from scipy.sparse import linalg
from sklearn import cluster
from sklearn.metrics import adjusted_rand_score

import gpuedge
from gpuedge import GpuEdgeWarning, Graph
from gpuedge._backends import memory
from gpuedge._cli import main
from gpuedge._eigen import plan
from gpuedge._eigen.routes import edge_space
from gpuedge._kmeans import kmeans
from gpuedge._pipeline import spectral
from gpuedge.datasets import road_network
from tests.helpers.oracle import METHODS, close, cycle, paper, random_graph
from tests.helpers.reference import check_reference, reference
from tests.helpers.results import expects

SOLVERS = ["lobpcg", "eigsh"]
ASSEMBLED = {"operator": "assembled", "device": "cpu"}


def spy_on(monkeypatch, owner, name):
    """Return a list that gets the arguments of each call of a function."""
    calls = []
    real = getattr(owner, name)

    def watched(*arguments, **keywords):
        calls.append(arguments)
        return real(*arguments, **keywords)

    monkeypatch.setattr(owner, name, watched)
    return calls


@expects("cost more than random", "minimised directly", "repeat an earlier pair")
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("method", METHODS[:5], ids=str)
@pytest.mark.parametrize("graph", [road_network(700), random_graph(30, 700)], ids=["road", "hubs"])
def test_every_method_agrees_with_a_dense_solve(graph, method, solver):
    result = gpuedge.cluster_edges(graph, 5, method, solver=solver, n_init=2, **ASSEMBLED)
    assert result.operator == "assembled"
    close(result.eigenvalues, np.linalg.eigvalsh(paper(graph).laplacian(method))[:5], 1e-9)


@expects("minimised directly")
@pytest.mark.parametrize("method", ["pre", "dpe", "rge"])
def test_lobpcg_is_given_the_laplacian_and_a_start_that_is_far_off(monkeypatch, method):
    graph = road_network(22_000)
    calls = spy_on(monkeypatch, linalg, "lobpcg")
    starts = []
    iterate = edge_space.EdgeSolver.iterate
    monkeypatch.setattr(
        edge_space.EdgeSolver,
        "iterate",
        lambda self, X: starts.append(X.copy()) or iterate(self, X),
    )
    monkeypatch.setattr(edge_space, "lobpcg", None)
    result = gpuedge.cluster_edges(graph, 8, method, **ASSEMBLED)
    assert result.operator == "assembled"
    assert "Solver lobpcg, with the Laplacian assembled" in result.summary()
    L = gpuedge.flow_laplacian(graph, method)
    assert calls
    for A, _ in calls:
        assert sparse.issparse(A)
        assert (A.format, abs(A - L).max()) == ("csr", 0)
    wanted = np.sort(linalg.eigsh(L, 8, sigma=-1e-9)[0])
    np.testing.assert_allclose(result.eigenvalues, wanted, rtol=1e-5, atol=1e-12)
    X = starts[0][:, :8] / np.linalg.norm(starts[0][:, :8], axis=0)
    residuals = np.linalg.norm(L @ X - X * (X * (L @ X)).sum(axis=0), axis=0)
    assert residuals.max() > 10 * plan.EDGE_SPACE_TOL * wanted[-1]


def test_eigsh_inverts_the_assembled_matrix(monkeypatch):
    calls = spy_on(monkeypatch, linalg, "eigsh")
    products = spy_on(monkeypatch, sparse.csr_array, "__matmul__")
    result = gpuedge.cluster_edges(road_network(22_000), 8, solver="eigsh", **ASSEMBLED)
    assert {A.shape for (A,) in calls} == {(22_000, 22_000)}
    assert sum(A.shape == (22_000, 22_000) for A, _ in products) > result.n_iter > 8


@pytest.mark.parametrize("solver", SOLVERS)
def test_repeated_eigenvalues_and_several_components(solver):
    n, s = 8_000, np.arange(24_000)
    rings = Graph(s, s // n * n + (s + 1) % n)
    values, _ = gpuedge.spectral_embedding(rings, 9, solver=solver, **ASSEMBLED)
    wanted = [0] * 3 + [1 - np.cos(2 * np.pi / n)] * 6
    np.testing.assert_allclose(values, wanted, rtol=1e-5, atol=1e-13)


@expects("not determined by the graph")
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("graph", "k", "options"),
    [
        (road_network(400), 3, {}),
        (road_network(400), 3, {"method": "dpe"}),
        (road_network(22_000), 4, {"tol": 0.5}),
    ],
    ids=["small", "small, with no null vector", "a loose tolerance"],
)
def test_the_library_iterates_even_if_our_start_is_the_answer(graph, k, options, solver):
    options = options | {"algorithm": "spectral", "n_init": 1}
    result = gpuedge.cluster_edges(graph, k, solver=solver, **options, **ASSEMBLED)
    assert (result.operator, result.converged, result.n_iter > 0) == ("assembled", True, True)


@expects(
    "cost more than random", "not determined by the graph", "one cluster holds", "were set aside"
)
@pytest.mark.parametrize("solver", SOLVERS)
@reference("paper")
def test_the_papers_graphs(data, record, solver):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*solved densely")
        result = check_reference(data, record, solver=solver, **ASSEMBLED)
    assert result.operator == ("assembled" if result.graph.n_edges > 60 else "dense")


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_null_vector_that_swamps_the_start(solver):
    """PRE has one on an even ring. It is not known beforehand, so the filter keeps nothing else."""
    values, _ = gpuedge.spectral_embedding(cycle(3_000), 2, "pre", solver=solver, **ASSEMBLED)
    np.testing.assert_allclose(values, [0, 1 - np.cos(2 * np.pi / 3_000)], rtol=1e-6, atol=1e-14)


@pytest.mark.parametrize(("m", "n_rows", "n_init"), [(500, 500, 250), (40_000, 16_384, 10)])
def test_scikit_learn_seeds_restarts_and_iterates(monkeypatch, m, n_rows, n_init):
    graph = road_network(m)
    by_default = gpuedge.cluster_edges(graph, 4, device="cpu")
    fits = spy_on(monkeypatch, cluster.KMeans, "fit")
    for own_step in ("find_centres", "lloyd"):
        monkeypatch.setattr(kmeans, own_step, None)
    result = gpuedge.cluster_edges(graph, 4, **ASSEMBLED)
    (seeding, sample), (finishing, rows) = fits
    assert (seeding.init, seeding.n_init, len(sample)) == ("k-means++", n_init, n_rows)
    assert rows.shape == (m, 4)
    close(finishing.init, seeding.cluster_centers_)
    assert adjusted_rand_score(result.labels, finishing.labels_) == 1
    assert adjusted_rand_score(result.labels, by_default.labels) > 0.95


def test_the_labels_do_not_depend_on_the_threads():
    one, two = (
        gpuedge.cluster_edges(road_network(30_000), 6, n_jobs=n, **ASSEMBLED) for n in (1, 2)
    )
    assert (one.labels == two.labels).all()


def test_a_matrix_that_would_not_fit_is_refused_at_once(monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 10**10)
    monkeypatch.setattr(spectral, "solve", None)
    star = Graph(np.zeros(100_000, int), np.arange(1, 100_001))
    size = r"10,000,000,000 entries and take 200\.0 GB, with 10\.0 GB free on cpu; operator='auto'"
    for method in ("rge", "pre", "dpe"):
        with pytest.raises(gpuedge.InputError, match=size):
            gpuedge.cluster_edges(star, 4, method, **ASSEMBLED)


@expects("whole components were grouped")
@pytest.mark.filterwarnings("always:.* did not run on the assembled matrix")
@pytest.mark.parametrize(
    ("graph", "k", "options", "operator", "reason"),
    [
        (cycle(9), 3, {}, "dense", "solved densely"),
        (road_network(22_000), 1, {}, "matrix-free", "known before any iteration"),
        (
            Graph(range(0, 200, 2), range(1, 200, 2)),
            2,
            {},
            "matrix-free",
            "known before any iteration",
        ),
        (cycle(200), 2, {"method": "dpe", "algorithm": "direct"}, None, "need no eigenvectors"),
    ],
)
def test_a_run_that_has_no_use_for_the_matrix_says_so(graph, k, options, operator, reason):
    with pytest.warns(GpuEdgeWarning, match=f"lobpcg did not run on the assembled .*{reason}"):
        assert gpuedge.cluster_edges(graph, k, **ASSEMBLED, **options).operator == operator


def test_the_option_reaches_every_entry_and_is_saved(tmp_path, monkeypatch):
    graph = road_network(400)
    calls = spy_on(monkeypatch, linalg, "lobpcg")
    gpuedge.scan_clusters(graph, 3, **ASSEMBLED)
    assert calls
    assert gpuedge.EdgeClustering(3, **ASSEMBLED).fit(graph).result_.operator == "assembled"
    direct = gpuedge.cluster_edges(graph, 3, algorithm="direct", **ASSEMBLED)
    assert (direct.operator, len(direct.eigenvalues), direct.operator) == (None, 3, "assembled")

    np.save(edges := tmp_path / "edges.npy", np.c_[graph.source, graph.target])
    saved = tmp_path / "result.gpuedge"
    flags = ["-k", "3", "--operator", "assembled", "--json", "--save", str(saved)]
    printed = CliRunner().invoke(main, ["cluster", str(edges), *flags]).stdout
    assert json.loads(printed)["operator"] == "assembled"
    result = gpuedge.load_result(saved)
    assert (result.operator, result.settings["operator"]) == ("assembled", "assembled")
    again = gpuedge.cluster_edges(result.graph, **result.settings)
    assert (again.operator, again.labels.tolist()) == ("assembled", result.labels.tolist())


@pytest.mark.long
@pytest.mark.parametrize("solver", SOLVERS)
@reference(("roads/USA", "roads/COL"), "rge")
def test_real_roads(data, record, solver):
    assert check_reference(data, record, solver=solver, **ASSEMBLED).operator == "assembled"
