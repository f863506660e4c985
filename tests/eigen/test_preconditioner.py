"""The contracts of the vertex system, the factorisation and the preconditioner, and the plan."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpuedge import Graph
from gpuedge._backends.backend import Backend
from gpuedge._backends.structures import DiagonallyDominant
from gpuedge._backends.team import ALONE
from gpuedge._eigen.plan import Settings, choose_plan
from gpuedge._eigen.preconditioner import accurate, build_preconditioner, factorization, small_shift
from gpuedge._eigen.preconditioner.factorization import EXACT, PartialFactorization, thinned
from gpuedge._eigen.preconditioner.multilevel import Multilevel
from gpuedge._eigen.preconditioner.rounds import Sample
from gpuedge._eigen.preconditioner.rounds.cuda import HashedRounds
from gpuedge._eigen.preconditioner.vertex_system import vertex_system
from gpuedge.datasets import road_network
from tests.helpers.oracle import (
    close,
    dense_dominant,
    methods,
    multigraphs,
    operator,
    paper,
    random_graph,
)


@given(multigraphs, st.sampled_from(["pre", "rge"]), st.sampled_from([1, 3, 17]))
def test_the_vertex_system_inverts_pre_and_rge_exactly(backend, graph, method, width):
    L = operator(backend, graph, method=method)
    X = backend.blocks.random(L.size, width, 0)
    shifted = paper(graph).laplacian(method) + 0.1 * np.eye(L.size)
    wanted = np.linalg.solve(shifted, backend.to_host(X))
    close(backend.to_host(build_preconditioner(L, 0.1)(X)), wanted, 1e-8)


@given(multigraphs, methods)
def test_the_vertex_system_preconditions_every_method(backend, graph, method):
    L = operator(backend, graph, method=method)
    inverse = backend.to_host(build_preconditioner(L, 1e-4)(backend.asarray(np.eye(L.size))))
    shifted = paper(graph).laplacian(method) + 1e-4 * np.eye(L.size)
    values = np.linalg.eigvals(inverse @ shifted).real
    assert 0.1 < values.min() <= values.max() < 10


def test_the_shift_lies_below_the_first_positive_eigenvalue_of_a_path():
    for m in (100, 100_000):
        L = operator(Backend(), Graph(np.arange(m), np.arange(1, m + 1)))
        assert 0 < small_shift(L) < 1 - np.cos(np.pi / m)


def eliminated(backend, A, target, policy):
    factor = PartialFactorization(backend, ALONE, A)
    factor.eliminate(target, policy)
    return factor


@pytest.mark.parametrize("method", ["pre", "rge"])
def test_exact_elimination_leaves_the_schur_complement(backend, method):
    L = operator(backend, road_network(1_000), method=method)
    K = vertex_system(L, 0.01).K
    A = dense_dominant(backend, K)
    factor = eliminated(backend, K, 50, EXACT)
    kept = backend.to_host(factor.kept)
    reduced = dense_dominant(backend, factor.take_reduced())
    assert len(kept) < len(A) / 4
    close(reduced, np.linalg.inv(np.linalg.inv(A)[np.ix_(kept, kept)]), 1e-9)

    B = backend.blocks.random(len(A), 3, 0)
    wanted = np.linalg.solve(A, backend.to_host(B))
    factor.release_forward()
    on_kept = np.linalg.solve(reduced, backend.to_host(factor.forward(B)))
    close(backend.to_host(factor.backward(B, backend.asarray(on_kept))), wanted, 1e-9)

    extended = backend.to_host(factor.extend(backend.asarray(on_kept)))
    close(extended[kept], on_kept)
    close(np.delete(A @ extended, kept, axis=0), 0, 1e-9)  # no force is left on the other rows
    single = backend.to_host(factor.extend(backend.asarray(on_kept, "float32")))
    assert single.dtype == "float32"
    close(single, extended, 1e-6)


def test_elimination_stops_at_the_last_round_and_copes_with_an_empty_sample(backend, monkeypatch):
    monkeypatch.setattr(factorization, "MAX_ROUNDS", 2)
    # A GPU samples fixed rows, which may all be gone.
    monkeypatch.setattr(HashedRounds, "stiffness_over_excess", lambda _: Sample(np.empty(0), 1))
    K = vertex_system(operator(backend, road_network(1_000)), 0.01).K
    A = dense_dominant(backend, K)
    factor = eliminated(backend, K, 0, EXACT)
    kept = backend.to_host(factor.kept)
    assert len(A) / 4 <= len(kept) < len(A) / 2
    wanted = np.linalg.inv(np.linalg.inv(A)[np.ix_(kept, kept)])
    close(dense_dominant(backend, factor.take_reduced()), wanted, 1e-9)


def test_elimination_keeps_the_mass(backend):
    L = operator(backend, road_network(3_000))
    K = vertex_system(L, 1e-12).K
    reduced = eliminated(backend, K, 100, EXACT).take_reduced()
    assert reduced.n_rows < K.n_rows / 4
    assert float(reduced.excess.sum()) / 1e-12 == pytest.approx(float(L.mass.sum()))


def test_exact_elimination_spares_a_heavy_row_on_a_weak_spring(backend):
    L = operator(backend, road_network(1_000))
    K = vertex_system(L, 1e-9).K
    leaf = int(K.off.lengths.argmin())
    heavy = K.excess.copy()
    heavy[leaf] *= 1e4
    for excess, is_kept in ((K.excess, False), (heavy, True)):
        factor = eliminated(backend, DiagonallyDominant(K.off, excess), 50, EXACT)
        assert (leaf in backend.to_host(factor.kept)) == is_kept


def test_thinning_leaves_fewer_entries_than_exact_elimination(backend):
    L = operator(backend, random_graph(600, 2_400))
    K = vertex_system(L, 0.01).K
    thin, exact = (
        eliminated(backend, K, 300, thinned(density)).take_reduced() for density in (2.0, np.inf)
    )
    assert thin.off.nnz < 0.7 * exact.off.nnz


@pytest.mark.parametrize(("width", "scaled"), [(1, False), (1, True), (20, False), (35, True)])
def test_with_all_fill_the_multilevel_solve_is_exact(backend, width, scaled):
    L = operator(backend, road_network(3_000), method="pre")
    K = vertex_system(L, 0.01).K
    X = backend.blocks.random(K.n_rows, width, 0)
    scale = L.network.sigma if scaled else None
    S = backend.to_host(scale)[:, None] if scaled else 1
    wanted = S * np.linalg.solve(dense_dominant(backend, K), S * backend.to_host(X))
    close(backend.to_host(Multilevel(backend, L.team, K, np.inf).solve(X, scale)), wanted, 1e-8)


@pytest.mark.parametrize("graph", [road_network(2_500), random_graph(700, 3_000)], ids=repr)
def test_the_thinned_solve_is_symmetric_definite_and_close(backend, graph):
    L = operator(backend, graph)
    K = vertex_system(L, 1e-6).K
    inverse = Multilevel(backend, L.team, K).solve(backend.asarray(np.eye(K.n_rows)))
    inverse = backend.to_host(inverse)
    close(inverse, inverse.T, 1e-9)
    root = np.linalg.cholesky(dense_dominant(backend, K))
    values = np.linalg.eigvalsh(root.T @ inverse @ root)
    assert 0.3 < values.min() <= values.max() < 3


@pytest.mark.parametrize(
    ("graph", "k", "method", "solver", "route", "n_attempts"),
    [
        (road_network(800), 4, "rge", "auto", "dense", 0),
        (road_network(800), 4, "rge", "lobpcg", "edge space", 0),
        (road_network(2_000), 400, "rge", "eigsh", "dense", 0),
        (road_network(10_000), 4, "rge", "auto", "edge space", 0),
        (road_network(10_001), 4, "rge", "auto", "vertex space", 2),
        (road_network(10_001), 4, "rge", "eigsh", "vertex space", 1),
        (road_network(10_001), 4, "pre", "auto", "edge space", 0),
        (random_graph(400, 12_000), 4, "rge", "auto", "edge space", 0),
    ],
)
def test_the_plan(graph, k, method, solver, route, n_attempts):
    L = operator(Backend(), graph, method=method)
    plan = choose_plan(L, k, Settings(solver, None, 300, 0))
    assert (plan.route, len(plan.vertex_attempts)) == (route, n_attempts)
    assert plan.edge_space.rule.k < plan.width
    assert plan.edge_space.rule.tol < plan.tol
    asked = choose_plan(L, k, Settings(solver, 1e-5, 300, 0))
    assert asked.tol == asked.vertex_tol == 1e-5


@pytest.mark.any_cupy
def test_more_fill_never_gives_a_useless_inverse(backend, monkeypatch):
    """With much fill, a grid's elimination runs out of passes long before the dense level."""
    monkeypatch.setattr(accurate, "DENSITY", 64.0)
    ids = np.arange(140**2).reshape(140, 140)
    grid = Graph(
        np.r_[ids[1:].ravel(), ids[:, 1:].ravel()], np.r_[ids[:-1].ravel(), ids[:, :-1].ravel()]
    )
    K = vertex_system(operator(backend, grid), 1e-9).K
    assert not Multilevel(backend, ALONE, K, accurate.DENSITY, accurate.DENSE_ROWS).is_complete
    inverse = accurate.accurate_inverse(backend, ALONE, K)
    diagonal = K.excess + backend.elimination.absolute_sums(K.off)
    smooth = backend.asarray(np.cos(np.pi * ids / ids.size).reshape(-1, 1))
    found = inverse.solve(backend.products.multiply(K.off, diagonal, smooth))
    error = backend.to_host(found - smooth)
    assert error.std() < 0.3 * backend.to_host(smooth).std()
