"""The sparse factorisation, against elimination of a dense matrix."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from scipy.sparse import csgraph

from gpuedge._backends.backend import Backend
from gpuedge._backends.cpu import CpuBackend
from gpuedge._backends.team import ALONE
from gpuedge._eigen.preconditioner import exact
from gpuedge._eigen.preconditioner.factorization import EXACT, PartialFactorization
from gpuedge._eigen.preconditioner.vertex_system import vertex_system
from gpuedge.datasets import road_network
from tests.helpers.graphs import mesh, uneven
from tests.helpers.oracle import close, dense, dense_dominant, multigraphs, operator, random_graph

HOST = CpuBackend(2)
NO_LIMITS = (10**12, 10**6)


def laplacian(graph, shift=0.01):
    return vertex_system(operator(HOST, graph), shift).K


@given(multigraphs)
def test_the_columns_are_those_that_elimination_fills(graph):
    K = laplacian(graph)
    order, pattern = exact._order_by_minimum_degree(K.off, *NO_LIMITS)
    touches = dense_dominant(HOST, K) != 0
    assert sorted(order) == list(range(K.n_rows))
    for step, pivot in enumerate(order):
        touches[pivot, pivot] = False
        column = np.flatnonzero(touches[pivot])
        listed = pattern.indices[pattern.indptr[step] : pattern.indptr[step + 1]]
        assert sorted(listed) == column.tolist()
        touches[np.ix_(column, column)] = True
        touches[:, pivot] = False


@pytest.mark.parametrize("host", [Backend(), HOST], ids=["SuperLU", "kernels"])
@pytest.mark.parametrize("width", [1, 4, 7])
@pytest.mark.parametrize("graph", [road_network(600), random_graph(150, 600)], ids=repr)
def test_a_solve_is_exact(host, width, graph):
    K = laplacian(graph)
    B = host.blocks.random(K.n_rows, width, 0)
    scale = np.linspace(1, 2, K.n_rows)[:, None]
    wanted = scale * np.linalg.solve(dense_dominant(host, K), scale * B)
    close(exact.exact_inverse(host, K).solve(B, scale.ravel()), wanted, 1e-8)


def test_a_tiny_shift_survives_beside_wild_weights():
    K = laplacian(uneven(road_network(3_000), 5), shift=1e-14)
    close(exact.exact_inverse(HOST, K).solve(K.excess[:, None].copy()), 1, 1e-12)


def test_the_order_leaves_as_little_fill_as_superlus():
    K = laplacian(road_network(20_000))
    _, pattern = exact._order_by_minimum_degree(K.off, *NO_LIMITS)
    assert pattern.nnz + K.n_rows < 1.1 * exact.SuperLu(HOST, K)._factor.L.nnz


@pytest.mark.parametrize("graph", [mesh(25, 25, 25), random_graph(10_000, 50_000)], ids=repr)
def test_a_factor_that_would_be_too_large_is_refused(graph):
    assert exact.exact_inverse(HOST, laplacian(graph)) is None


@pytest.mark.parametrize("shape", [(40, 40, 40), (900, 900)], ids=str)
def test_a_patch_foretells_the_refusal_of_a_meshs_core(monkeypatch, shape):
    factor = PartialFactorization(HOST, ALONE, laplacian(mesh(*shape)))
    factor.eliminate(10_000, EXACT)
    K = factor.take_reduced()
    order = exact._order_by_minimum_degree
    assert order(K.off, exact.MOST_WORK * K.n_rows, exact.MOST_ENTRIES * K.n_rows) is None
    monkeypatch.setattr(exact, "_order_by_minimum_degree", spy := mock.Mock(wraps=order))
    assert exact.exact_inverse(HOST, K) is None
    assert [call.args[0].n_rows < K.n_rows / 30 for call in spy.call_args_list] == [True]


@given(multigraphs)
def test_a_patch_is_a_connected_part_of_the_pattern(graph):
    K = laplacian(graph)
    with mock.patch.object(exact, "PATCH_SHARE", 1 / 2):
        patch = exact._patch(K.off)
    touches = dense(HOST, patch._replace(data=np.ones(len(patch.indices))), patch.n_rows)
    assert 0 < patch.n_rows <= (K.n_rows + 1) // 2
    assert (touches == touches.T).all()
    assert csgraph.connected_components(touches)[0] == 1
