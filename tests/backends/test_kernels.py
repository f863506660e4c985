"""Each back end's operations against plain twins and the paper's dense formulas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import coo_array, csgraph

from gpuedge._backends.backend import Backend
from gpuedge._backends.generic import elimination
from gpuedge._backends.generic.blocks import reduce_columns
from gpuedge._backends.structures import Coupling
from gpuedge._eigen.preconditioner.vertex_system import vertex_system
from gpuedge._operators.cost import costs
from tests.helpers.oracle import (
    close,
    dense,
    dense_dominant,
    methods,
    multigraphs,
    operator,
    paper,
    random_graph,
    seeds,
)

widths = st.sampled_from([1, 3, 16, 17, 35])
# A GPU has no rounds on CSR. Its own are in tests/eigen/test_rounds.py.
on_the_host = pytest.mark.parametrize("backend", ["numpy", "numba"], indirect=True)


@given(multigraphs, methods, st.booleans(), widths)
def test_operator_and_assembly(backend, graph, method, normalized, width):
    L, wanted = (
        operator(backend, graph, method=method, normalized=normalized),
        paper(graph).laplacian(method, normalized),
    )
    X = backend.blocks.random(L.size, width, 0)
    product = wanted @ backend.to_host(X)
    close(backend.to_host(L.diagonal()), np.diag(wanted))
    close(dense(backend, A := L.assemble(), L.size), wanted)
    assert all(
        (np.diff(row) > 0).all()
        for row in np.split(backend.to_host(A.indices), backend.to_host(A.indptr)[1:-1])
    )
    close(
        backend.to_host(backend.products.multiply(A, L.mass, X)),
        product + backend.to_host(L.mass[:, None] * X),
    )
    close(backend.to_host(L.apply(X)), product)
    close(backend.to_host(L.apply(X, out=X)), product)


def test_a_hub_spans_many_tiles_and_pieces(backend):
    graph = random_graph(3, 900)
    L = operator(backend, graph, method="pre")
    X = backend.blocks.random(900, 5, 1)
    close(backend.to_host(L.apply(X)), paper(graph).laplacian("pre") @ backend.to_host(X))


@given(multigraphs, widths)
def test_lift_and_its_sums(backend, graph, width):
    L, B = operator(backend, graph), paper(graph).B
    a, b, inverse_diagonal = (backend.blocks.random(L.size, 1, seed).ravel() for seed in range(3))
    C, V, values = (
        Coupling(L.network.edges, a, b),
        backend.blocks.random(len(B), width + 2, 3),
        backend.blocks.random(width, 1, 4).ravel(),
    )
    twin = (B > 0) * backend.to_host(a) + (B < 0) * backend.to_host(b)
    Y = (1 + np.outer(backend.to_host(inverse_diagonal), backend.to_host(values))) * (
        twin.T @ backend.to_host(V)[:, :width]
    )
    close(backend.to_host(lifted := backend.products.lift(C, [V], inverse_diagonal, [values])), Y)
    close(
        backend.to_host(backend.products.collect_lifted(C, C, V, inverse_diagonal, values)),
        twin @ Y,
    )
    close(backend.to_host(backend.blocks.column_dots(lifted, lifted)), (Y * Y).sum(axis=0))
    close(backend.to_host(backend.blocks.row_dots(lifted, lifted)), (Y * Y).sum(axis=1))


@given(st.sampled_from([1, 3, 64, 131, 600]), widths, widths | st.just(50))
def test_thin_blocks(backend, n, a, b):
    X, Y, Z, C = (
        backend.blocks.random(*shape, seed)
        for seed, shape in enumerate([(n, a), (n, b), (n, a), (a + b,) * 2])
    )
    x, y, z, c = (backend.to_host(block).copy() for block in (X, Y, Z, C))
    close(backend.to_host(backend.blocks.inner(X, Y)), x.T @ y)
    close(backend.to_host(backend.blocks.add_columns(X, C[0, :a].copy(), Z, Z)), x + c[0, :a] * z)
    backend.blocks.scale_rows(X, Y[:, 0].copy(), single := backend.xp.empty((n, a), "float32"))
    close(backend.to_host(single), y[:, :1] * x, 1e-6)
    assert reduce_columns(X, "min").tolist() == x.min(axis=0).tolist()
    assert reduce_columns(X, "max").tolist() == x.max(axis=0).tolist()
    close(backend.to_host(reduce_columns(X, "sum")), x.sum(axis=0))
    close(backend.to_host(backend.blocks.column_dots(X, backend.asarray(z))), (x * z).sum(axis=0))
    backend.blocks.combine([X, Y], C, [Y, X])
    close(np.hstack([backend.to_host(Y), backend.to_host(X)]), np.hstack([x, y]) @ c)


@pytest.mark.parametrize("shape", [(140_001, 1), (50_000, 3), (2_049, 64)])
def test_reducing_the_columns_of_a_tall_block(backend, shape):
    X = backend.blocks.random(*shape, 0)
    X[-1, 0] = 9.0  # in the rows that are left over from folding
    for method in ("sum", "min", "max"):
        close(backend.to_host(reduce_columns(X, method)), getattr(backend.to_host(X), method)(0))


@given(st.sampled_from([1, 7, 8, 9, 40]), seeds)
def test_small_dense_inverses(backend, n, seed):
    X = np.random.default_rng(seed).normal(size=(3 * n, n))
    A = X.T @ X
    solved = backend.blocks.dense_solver(backend.asarray(A))(backend.asarray(X.T))
    close(backend.to_host(solved), np.linalg.solve(A, X.T))
    inverse = backend.blocks.inverse_cholesky(backend.asarray(A))
    close(backend.to_host(inverse), np.linalg.inv(np.linalg.cholesky(A)))


@given(st.lists(st.booleans(), max_size=40))
def test_selecting(backend, flags):
    found = backend.indexing.where(backend.asarray(flags, "bool"))
    assert backend.to_host(found).tolist() == [i for i, flag in enumerate(flags) if flag]
    assert backend.indexing.count(backend.asarray(flags, "bool")) == sum(flags)


def test_many_values_for_few_keys(backend):
    keys = np.random.default_rng(0).integers(3, size=100_000)
    values = np.arange(100_000.0)
    given = (backend.asarray(keys), backend.asarray(values))
    assert backend.indexing.count_by(given[0], 4).tolist() == np.bincount(keys, None, 4).tolist()
    close(backend.to_host(backend.indexing.sum_by(*given, 4)), np.bincount(keys, values, 4))


NUMBERS = {
    "float64": st.floats(allow_nan=False),
    "int32": st.integers(-(2**31), 2**31 - 1),
    "uint64": st.integers(0, 2**64 - 1),
}


@pytest.mark.parametrize("dtype", NUMBERS)
@given(data=st.data())
def test_extremes_by_key_are_exact(backend, dtype, data):
    pairs = data.draw(st.lists(st.tuples(st.integers(0, 3), NUMBERS[dtype]), max_size=12))
    keys = backend.asarray(np.array([key for key, _ in pairs], "int32"))
    values = backend.asarray(np.array([value for _, value in pairs], dtype))
    by_key = [[1, *(value for key, value in pairs if key == own)] for own in range(5)]
    assert backend.indexing.max_by(keys, values, 5, 1).tolist() == list(map(max, by_key))
    assert backend.indexing.min_by(keys, values, 5, 1).tolist() == list(map(min, by_key))


@given(st.lists(st.integers(0, 3), max_size=9))
def test_the_rows_of_entries(backend, lengths):
    indptr = backend.indexing.offsets(backend.asarray(lengths, "int64"))
    wanted = [row for row, length in enumerate(lengths) for _ in range(length)]
    assert backend.indexing.entry_rows(indptr).tolist() == wanted


def test_random_blocks_are_the_same_everywhere(backend):
    close(backend.to_host(backend.blocks.random(70, 3, 5)), Backend().blocks.random(70, 3, 5), 0)


@given(multigraphs)
def test_grouping_and_components(backend, graph):
    s, t, n = graph._source, graph._target, graph.n_vertices
    ptr, members = map(backend.to_host, backend.indexing.group(backend.asarray(s), n))
    assert [members[ptr[v] : ptr[v + 1]].tolist() for v in range(n)] == [
        [p for p in range(len(s)) if s[p] == v] for v in range(n)
    ]
    close(
        backend.to_host(backend.indexing.sum_by(backend.asarray(s), backend.asarray(t * 1.5), n)),
        [1.5 * t[s == v].sum() for v in range(n)],
    )
    label = csgraph.connected_components(
        coo_array((np.ones(len(s)), (s, t)), (n, n)), directed=False
    )[1]
    root = backend.to_host(backend.indexing.components(backend.asarray(s), backend.asarray(t), n))
    assert root.tolist() == [label.tolist().index(own) for own in label]


@on_the_host
@given(multigraphs, st.sampled_from(["pre", "rge"]), seeds)
def test_one_round_of_elimination(backend, graph, method, seed):
    K = vertex_system(operator(backend, graph, method=method), 0.1).K
    A, n = dense_dominant(backend, K), graph.n_vertices
    chosen = backend.elimination.independent_set(K.off, backend.xp.ones(n, "bool"), seed)
    F, names = backend.to_host(chosen), backend.xp.arange(n, dtype="int32")
    assert F.any()
    assert np.count_nonzero(A[np.ix_(F, F)]) == F.sum()
    factor, pivots = backend.elimination.multipliers(
        K, rows := backend.indexing.where(chosen), names
    )
    close(backend.to_host(pivots), np.diag(A)[F])
    close(dense(backend, factor, n), (np.eye(n) - A / np.diag(A)[:, None])[F])
    close(
        dense(backend, backend.elimination.transpose(factor, rows, names), n)[:, F],
        dense(backend, factor, n).T,
    )
    schur = A[np.ix_(~F, ~F)] - A[np.ix_(~F, F)] @ np.linalg.solve(
        A[np.ix_(F, F)], A[np.ix_(F, ~F)]
    )
    close(dense_dominant(backend, backend.elimination.schur(K, chosen, np.inf, seed)), schur)


@on_the_host
@given(multigraphs, seeds)
def test_every_back_end_chooses_the_same_rows(backend, graph, seed):
    def chosen(backend):
        K = vertex_system(operator(backend, graph), 0.1).K
        allowed = backend.asarray(np.arange(K.n_rows) % 5 > 0)
        return backend.elimination.independent_set(K.off, allowed, seed).tolist()

    found = chosen(backend)
    with (host := Backend()).active():
        assert found == chosen(host)


@on_the_host
def test_thinned_fill_is_symmetric_unbiased_and_the_same_everywhere(backend):
    def thinned(backend, density, seeds):
        K = vertex_system(operator(backend, random_graph(40, 400)), 0.1).K
        chosen = backend.elimination.independent_set(K.off, backend.xp.ones(40, "bool"), 1)
        return [
            dense_dominant(backend, backend.elimination.schur(K, chosen, density, seed))
            for seed in seeds
        ]

    draws, [exact] = thinned(backend, 1.0, range(0, 20_000, 100)), thinned(backend, np.inf, [0])
    close(draws[0], draws[0].T)
    with (host := Backend()).active():
        close(draws[0], thinned(host, 1.0, [0])[0])
    assert np.count_nonzero(draws[0]) < np.count_nonzero(exact)
    assert abs(np.mean(draws, axis=0) - exact).max() < abs(draws[0] - exact).max() / 4


def test_fill_is_the_same_in_any_number_of_batches(monkeypatch):
    backend = Backend()
    K = vertex_system(operator(backend, random_graph(40, 400)), 0.1).K
    chosen = backend.elimination.independent_set(K.off, np.ones(40, bool), 1)
    whole = backend.elimination.schur(K, chosen, 1.0, 0)
    monkeypatch.setattr(elimination, "PAIRS_PER_ENTRY", 0)
    monkeypatch.setattr(elimination, "LEAST_BATCH", 50)
    batched = backend.elimination.schur(K, chosen, 1.0, 0)
    assert (dense_dominant(backend, batched) == dense_dominant(backend, whole)).all()


@given(multigraphs, methods, seeds)
def test_costs_follow_the_lemmas(backend, graph, method, seed):
    labels, L, exact = (
        np.random.default_rng(seed).integers(-1, 3, graph.n_edges),
        operator(backend, graph, method=method),
        paper(graph),
    )
    found = costs(L, backend.asarray(labels, "int32"), 3)
    for c in range(3):
        x = labels == c
        close([column[c] for column in found], [exact.f[x].sum(), *exact.links(x)])
        close(found.cost(L.method)[c], x @ exact.laplacian(method, False) @ x)  # Cut + 2 Links
