"""The paper's matrices and costs, with one row for each input edge.

Every component takes part. A self-loop or weightless edge has an empty row, and an undirected graph
of M edges is its doubled digraph: M rows as given, then M reversed. A layer with two-way
streets is the same for RGE. For the other methods, only those streets get second rows.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

from gpuedge._backends.backend import Backend
from gpuedge._backends.placement import on_gpu
from gpuedge._backends.structures import Array, Csr, PairRule
from gpuedge._errors import warn
from gpuedge._graph.graph import Graph, any_end
from gpuedge._operators.cost import costs
from gpuedge._pipeline import devices
from gpuedge._pipeline.assembly import assemble, assemble_laplacian
from gpuedge._problem.edges import check_method, upload, with_return_arcs
from gpuedge._problem.options import Options
from gpuedge._problem.problem import Problem, prepare

T = TypeVar("T")

MATRIX_FREE = "flow_operator applies it in O(M) memory"
"""What to use in place of a matrix that would not fit."""


def on_all_edges(graph: Graph, work: Callable[[Problem], T], device: str | None, **given: Any) -> T:
    """Build the operator on every usable edge, and return what `work` makes of it.

    A `device` of None or "auto" means the one that holds the graph. `given` are other `Options`.
    """
    if device in (None, "auto"):
        device = "cuda" if on_gpu(any_end(graph)) else "cpu"
    options = Options(components="all", device=str(device), **given)
    check_method(options, graph.directed)

    def build(backend: Backend) -> tuple[T, list[str]]:
        edges = upload(backend, graph, options)
        if not edges.directed:
            edges = with_return_arcs(edges, backend.xp.arange(graph.n_edges))
        problem = prepare(edges, options)
        return work(problem), problem.notices

    result, notices = devices.run(graph, options, build)
    for notice in notices:
        warn(notice)
    return result


def laplacian(problem: Problem) -> Any:
    """Return the Flow Laplacian as the library's CSR."""
    return _with_empty_rows(problem, assemble_laplacian(problem.L, MATRIX_FREE))


def signed_dual(problem: Problem, with_diagonal: bool) -> Any:
    """Return the edge Laplacian ``Bᵀ diag(ν) B`` as the library's CSR, or W if without diagonal."""
    network = problem.L.network
    xp = network.backend.xp
    diagonal = network.at_ends(network.nu) if with_diagonal else xp.zeros(network.size)
    rule = PairRule(
        network.nu, alike=1.0, through=-1.0, diagonal=diagonal, scale=xp.ones(network.size)
    )
    return _with_empty_rows(problem, assemble(network, rule, MATRIX_FREE))


def linear_operator(problem: Problem) -> Any:
    """Return the Flow Laplacian as the library's `LinearOperator`, for real or complex vectors."""
    L = problem.L
    backend = L.backend
    xp = backend.xp
    kept = None if problem.row_of_edge is None else backend.indexing.where(problem.row_of_edge >= 0)

    def real_product(X: Array) -> Array:
        X = xp.array(X, dtype="float64", order="C")
        if kept is None:
            return L.apply(X, out=X)
        product = xp.zeros_like(X)
        product[kept] = L.apply(X[kept])
        return product

    def product(X: Array) -> Array:
        with backend.active():
            if X.dtype.kind == "c":
                return real_product(X.real) + 1j * real_product(X.imag)
            return real_product(X)

    return backend.library.symmetric_operator(product, _count_input_edges(problem))


def volumes(problem: Problem) -> Array:
    """Return each input edge's volume, which is zero if it has no row."""
    xp = problem.L.backend.xp
    volume = problem.L.network.volume
    row = problem.row_of_edge
    return volume if row is None else xp.where(row >= 0, volume[xp.maximum(row, 0)], 0.0)


def cost_of(problem: Problem, labels: Array) -> float:
    """Return the NCost of any whole numbers as labels of the graph's edges. Negative is none."""
    L = problem.L
    xp = L.backend.xp
    labels = problem.per_row(L.backend.asarray(labels))
    distinct, cluster = xp.unique(labels, return_inverse=True)
    cluster = xp.where(labels < 0, -1, cluster).astype("int32")
    return float(costs(L, cluster, len(distinct)).ratios(L.method).sum())


def _count_input_edges(problem: Problem) -> int:
    return problem.L.size if problem.row_of_edge is None else len(problem.row_of_edge)


def _with_empty_rows(problem: Problem, A: Csr) -> Any:
    """Return A, whose rows are the operator's, with a row and column for every input edge."""
    backend = problem.L.backend
    m = _count_input_edges(problem)
    if problem.row_of_edge is not None:
        kept = backend.indexing.where(problem.row_of_edge >= 0)
        lengths = backend.xp.zeros(m, "int64")
        lengths[kept] = A.lengths
        A = Csr(backend.indexing.offsets(lengths), kept[A.indices], A.data)
    return backend.library.csr_array(A, m)
