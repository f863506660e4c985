"""Rounds of elimination on every back end, against dense Schur complements."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csgraph

from gpuedge._eigen.preconditioner.rounds import Candidates, Rounds
from gpuedge._eigen.preconditioner.vertex_system import vertex_system
from gpuedge.datasets import road_network
from tests.helpers.oracle import close, dense_dominant, multigraphs, operator, random_graph, seeds

ANY_ROW = Candidates(longest=256, slowest=None)
NO_ROWS = np.empty(0, "int32")


def system(backend, graph, method="rge"):
    return vertex_system(operator(backend, graph, method=method), 0.1).K


def one_round(backend, K, density, seed, candidates=ANY_ROW, shared=NO_ROWS):
    """Return the rows that are kept, and the matrix on them."""
    rounds = Rounds.on(backend, K, shared)
    if n_chosen := rounds.choose(candidates, density, seed):
        rounds.eliminate()
    kept, reduced, _ = rounds.finish()
    assert len(kept) == rounds.n_rows == K.n_rows - n_chosen
    return backend.to_host(kept), dense_dominant(backend, reduced)


def schur_complement(A, kept):
    return np.linalg.inv(np.linalg.inv(A)[np.ix_(kept, kept)])


@given(multigraphs, st.sampled_from(["pre", "rge"]), seeds)
def test_a_round_takes_an_independent_set_and_leaves_the_schur_complement(
    backend, graph, method, seed
):
    K = system(backend, graph, method)
    A = dense_dominant(backend, K)
    kept, reduced = one_round(backend, K, np.inf, seed)
    gone = np.setdiff1d(np.arange(len(A)), kept)
    assert np.count_nonzero(A[np.ix_(gone, gone)]) == len(gone) > 0
    close(reduced, schur_complement(A, kept), 1e-9)
    close(dense_dominant(backend, K), A, 0)


def test_long_slow_and_shared_rows_stay(backend):
    K = system(backend, road_network(600))
    off = dense_dominant(backend, K) * (1 - np.eye(K.n_rows))
    quotients = abs(off).sum(axis=1) / backend.to_host(K.excess)
    shared = np.arange(0, K.n_rows, 5, dtype="int32")
    rounds = Rounds.on(backend, K, shared)
    close(rounds.stiffness_over_excess().values, quotients, 1e-6)
    slowest = np.quantile(quotients, 0.3)
    assert rounds.choose(Candidates(3, slowest), np.inf, 0) > 0
    rounds.eliminate()
    is_gone = np.ones(K.n_rows, bool)
    is_gone[backend.to_host(rounds.finish().kept)] = False
    assert not is_gone[shared].any()
    assert np.count_nonzero(off[is_gone], axis=1).max() == 3
    assert quotients[is_gone].min() > slowest * (1 - 1e-6)


def test_thinned_fill_is_symmetric_connected_and_unbiased(backend):
    K = system(backend, random_graph(40, 400))
    A = dense_dominant(backend, K)
    errors = []
    for seed in range(200):
        kept, reduced = one_round(backend, K, 1.0, 100 * seed, shared=np.arange(3, 40))
        exact = schur_complement(A, kept)
        close(reduced, reduced.T)
        assert csgraph.connected_components(reduced)[0] == 1
        assert np.count_nonzero(reduced) < np.count_nonzero(abs(exact) > 1e-12)
        errors.append((reduced - exact)[-37:, -37:])
    assert abs(np.mean(errors, axis=0)).max() < abs(np.array(errors)).max(axis=(1, 2)).mean() / 4
