"""Labels that come from the core, and eigenpairs that are polished only when asked for."""

import pickle

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

import gpuedge
from gpuedge import GpuEdgeWarning, Graph, cluster_edges
from gpuedge._backends.cpu import CpuBackend
from gpuedge._eigen import plan, solve
from gpuedge._eigen.routes.reduction import Reduction
from gpuedge.datasets import road_network
from tests.helpers.graphs import mesh, uneven
from tests.helpers.oracle import close, operator

ROADS = road_network(80_000)
K = 8


@pytest.fixture
def polished(monkeypatch):
    """Has an entry for each time that eigenpairs were polished."""
    calls = []
    polish = solve.polish
    monkeypatch.setattr(solve, "polish", lambda reduction: calls.append(1) or polish(reduction))
    return calls


def objective(rows, labels):
    rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    return sum(rows[labels == c].var(axis=0).sum() * (labels == c).sum() for c in set(labels))


@pytest.mark.parametrize("graph", [ROADS, uneven(ROADS, 1.5)], ids=["even", "uneven"])
def test_the_cores_labels_are_as_good_as_those_that_wait(graph, polished):
    quick = cluster_edges(graph, K)
    quick.summary()
    assert not polished
    patient = cluster_edges(graph, K, tol=1e-2)
    assert polished
    assert adjusted_rand_score(quick.labels, patient.labels) > 0.9
    rows = patient.eigenvectors
    assert objective(rows, quick.labels) < 1.01 * objective(rows, patient.labels)


def saved(result, path):
    result.save(path, eigenvectors=False)
    return gpuedge.load_result(path)


@pytest.mark.parametrize(
    "ask",
    [
        lambda result, path: result.residuals is not None and result,
        lambda result, path: result.converged and result,
        lambda result, path: result.n_iter and result,
        lambda result, path: result.eigenvectors is not None and result,
        lambda result, path: pickle.loads(pickle.dumps(result)),
        saved,
    ],
    ids=["residuals", "converged", "n_iter", "eigenvectors", "pickled", "saved"],
)
def test_whatever_needs_the_eigenpairs_gets_the_polished_ones(ask, polished, tmp_path):
    first = cluster_edges(ROADS, K)
    timings = dict(first.timings)
    result = ask(first, tmp_path / "run.gpuedge")
    assert len(polished) == 1
    values = result.eigenvalues
    assert (len(polished), result.timings, result.operator) == (1, timings, "matrix-free")
    assert np.array_equal(values, gpuedge.spectral_embedding(ROADS, K)[0])


def test_an_interrupted_polish_is_begun_again(monkeypatch):
    result = cluster_edges(ROADS, K)

    def interrupt(reduction):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(solve, "polish", interrupt)
        with pytest.raises(KeyboardInterrupt):
            _ = result.eigenvalues
    close(result.eigenvalues, gpuedge.spectral_embedding(ROADS, K)[0])


def test_the_lag_foretells_the_error_of_the_cores_eigenvalue():
    L = operator(CpuBackend(2), ROADS)
    attempt, _ = plan.choose_plan(L, K, plan.Settings("auto", None, 300, 0)).vertex_attempts
    reduction = Reduction(L, attempt)
    rough = reduction.values[K - 1]
    error = abs(rough / gpuedge.spectral_embedding(ROADS, K, tol=1e-4)[0][-1] - 1)
    assert error / 4 < rough * reduction.lags().mean < 4 * error


def test_a_tie_is_polished_first_and_so_is_seen():
    with pytest.warns(GpuEdgeWarning, match="eigenvalues 2 and 3 tie"):
        cluster_edges(mesh(150, 150), 2, algorithm="spectral")


def test_an_eigenvector_that_no_vertex_can_see_is_not_missed():
    """A heavy street between two vertices of no importance vibrates against its own reverse."""
    n = ROADS.n_vertices
    graph = Graph(np.r_[ROADS.source, 0, n], np.r_[ROADS.target, n, 0], np.r_[ROADS.weight, 1, 1])
    L = operator(CpuBackend(2), graph)
    L.mass = L.mass.copy()
    L.mass[-2:] *= 1e5
    attempt, _ = plan.choose_plan(L, K, plan.Settings("auto", None, 300, 0)).vertex_attempts
    assert not Reduction(L, attempt).suffices_for_labels()
