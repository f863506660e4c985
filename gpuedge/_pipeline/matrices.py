"""The paper's matrices and costs, with one row for each input edge.

Every component takes part. A self-loop or weightless edge has an empty row, and an undirected graph
of M edges is its doubled digraph: M rows as given, then M reversed. A layer with two-way
streets is the same for RGE. For the other methods, only those streets get second rows.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

from gpuedge._backends import memory
from gpuedge._backends.backend import Backend
from gpuedge._backends.placement import on_gpu
from gpuedge._backends.structures import Array, Csr, PairRule
from gpuedge._errors import TooLargeError, warn
from gpuedge._graph.graph import Graph
from gpuedge._operators.cost import costs
from gpuedge._operators.network import Network
from gpuedge._operators.pairs import PairOperator
from gpuedge._pipeline import devices
from gpuedge._pipeline.edges import check_method, upload, with_return_arcs
from gpuedge._pipeline.options import Options
from gpuedge._pipeline.problem import Problem, prepare
from gpuedge._pipeline.two_way import per_arc

T = TypeVar("T")

COMPILED_ENTRIES = 500_000
"""From here on, the CPU's kernel repays its loading, even for a graph of few edges."""
NARROW_ENTRIES = 2**31
NARROW_ENTRY_BYTES = 12
"""Below that many entries, each is a double and an int32."""
WIDE_ENTRY_BYTES = 20
"""Above, the library needs a copy of the indices as int64."""
SURELY_FREE_BYTES = 2**26
"""Below this, it is not worth asking how much memory there is."""
HEADROOM = 1.25
"""A matrix is refused unless this many times its size is free."""


def on_all_edges(graph: Graph, work: Callable[[Problem], T], device: str | None, **given: Any) -> T:
    """Build the operator on every usable edge, and return what `work` makes of it.

    A `device` of None or "auto" means the one that holds the graph. `given` are other `Options`.
    """
    if device in (None, "auto"):
        device = "cuda" if on_gpu(graph._source) else "cpu"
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
    L = problem.L
    A = L.assemble() if isinstance(L, PairOperator) else _assemble(L.network, L.rule())
    return _with_empty_rows(problem, A)


def signed_dual(problem: Problem, with_diagonal: bool) -> Any:
    """Return the edge Laplacian ``Bᵀ diag(ν) B`` as the library's CSR, or W if without diagonal."""
    network = problem.L.network
    xp = network.backend.xp
    diagonal = network.at_ends(network.nu) if with_diagonal else xp.zeros(network.size)
    rule = PairRule(
        network.nu, alike=1.0, through=-1.0, diagonal=diagonal, scale=xp.ones(network.size)
    )
    return _with_empty_rows(problem, _assemble(network, rule))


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
    labels = per_arc(problem.returning, L.backend.asarray(labels))
    if problem.row_of_edge is not None:
        labels = labels[problem.row_of_edge >= 0]
    distinct, cluster = xp.unique(labels, return_inverse=True)
    cluster = xp.where(labels < 0, -1, cluster).astype("int32")
    return float(costs(L, cluster, len(distinct)).ratios(L.method).sum())


def _count_input_edges(problem: Problem) -> int:
    return problem.L.size if problem.row_of_edge is None else len(problem.row_of_edge)


def _assemble(network: Network, rule: PairRule) -> Csr:
    """Build a matrix over the edges that touch, unless it would not fit."""
    backend = network.backend
    # Each vertex joins all pairs of its edges, and both of an edge's ends count its diagonal.
    nnz = float((network.sigma**2).sum()) - network.size
    need = nnz * (NARROW_ENTRY_BYTES if nnz < NARROW_ENTRIES else WIDE_ENTRY_BYTES)
    if need > SURELY_FREE_BYTES:
        free = backend.free_bytes(int(HEADROOM * need))
        if free < HEADROOM * need:
            raise TooLargeError(
                f"the matrix would have about {nnz:,.0f} entries and take {memory.pretty(need)}, "
                f"with {memory.pretty(free)} free on {backend.device}; flow_operator applies it "
                "in O(M) memory"
            )
    if type(backend) is Backend and nnz > COMPILED_ENTRIES:  # a small graph with a hub
        backend = devices.cpu_backend(devices.COMPILED_EDGES, None)
    return backend.products.assemble(network.edges, rule)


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
