"""The paper's matrices and costs, with one row per input edge.

Every component takes part. A self-loop or weightless edge has an empty row, and an
undirected graph of M edges is its doubled digraph: M rows as given, then M reversed.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

from gpuedge._backends import memory
from gpuedge._backends.base import Backend
from gpuedge._backends.placement import device_of, on_gpu
from gpuedge._backends.structures import Array, Csr, PairRule
from gpuedge._cluster import as_graph
from gpuedge._eigen.library import linear_operator
from gpuedge._errors import InputError, TooLargeError, warn
from gpuedge._graph.graph import Graph, check_weights
from gpuedge._operators.cost import costs
from gpuedge._operators.method import MethodLike
from gpuedge._operators.network import Network
from gpuedge._operators.pairs import PairOperator
from gpuedge._pipeline import devices
from gpuedge._pipeline.options import Options
from gpuedge._pipeline.problem import Problem, check_method, prepare, upload

T = TypeVar("T")

COMPILED_ENTRIES = 500_000


def _with_problem(
    graph: Graph, work: Callable[[Problem, int], T], device: str | None, **given: Any
) -> T:
    """Call `work` with the problem and its number of rows; by default, where the graph is."""
    resident = "cuda" if on_gpu(graph._source) else "cpu"
    options = Options(
        components="all", device=resident if device in (None, "auto") else str(device), **given
    )
    check_method(options, graph.directed)

    def build(backend: Backend) -> tuple[T, list[str]]:
        edges, join = upload(backend, graph, options), backend.xp.concatenate
        if not graph.directed:
            s, t, w = edges.source, edges.target, edges.weight
            edges = edges._replace(
                source=join([s, t]),
                target=join([t, s]),
                weight=None if w is None else join([w, w]),
                directed=True,
            )
        problem = prepare(edges, options)
        return work(problem, len(edges.source)), problem.notices

    (result, notices), _ = devices.run(graph, options, build)
    for notice in notices:
        warn(notice)
    return result


def _assemble(network: Network, rule: PairRule) -> Csr:
    """Refuse a matrix that would not fit, before any of it is made."""
    backend, entries = network.backend, float((network.sigma**2).sum()) - network.size
    need = entries * (12 if entries < 2**31 else 20)
    if need > 2**26 and need > 0.8 * (free := backend.free_bytes(int(need / 0.8))):
        raise TooLargeError(
            f"the matrix would have about {entries:,.0f} entries and take {memory.pretty(need)}, "
            "with "
            f"{memory.pretty(free)} free on {backend.device}; flow_operator applies it in O(M) "
            "memory"
        )
    if type(backend) is Backend and entries > COMPILED_ENTRIES:  # a small graph with a hub
        backend = devices.cpu_backend(devices.COMPILED_EDGES, None)
    return backend.assemble(network.edges, rule)


def _as_sparse(problem: Problem, A: Csr, m: int) -> Any:
    backend, (ptr, idx, val) = problem.L.backend, A
    if problem.index is not None:
        kept, lengths = backend.where(problem.index >= 0), backend.xp.zeros(m, "int64")
        lengths[kept] = A.lengths
        ptr, idx = backend.offsets(lengths), kept[idx]
    kind = "int32" if len(idx) < 2**31 else "int64"
    return backend.sparse.csr_array(
        (val, idx.astype(kind, copy=False), ptr.astype(kind)), shape=(m, m)
    )


def flow_laplacian(
    graph: Any,
    method: MethodLike = "rge",
    normalized: bool = True,
    device: str = "cpu",
    *,
    vertex_importance: Any = None,
    pair_weights: Any = None,
) -> Any:
    """Assemble a Flow Laplacian: ``D - W`` (PRE), ``D + W`` (DPE) or ``D - |W|`` (RGE).

    The arguments are those of `cluster_edges`. A self-loop or weightless edge has an empty
    row. An undirected graph gives its doubled digraph: its edges, then their reverses.

    Returns
    -------
    CSR array of shape (n_edges, n_edges)
        SciPy's, or cupyx's on "cuda". One that would not fit in memory is refused.

    Examples
    --------
    >>> import gpuedge
    >>> gpuedge.flow_laplacian([(0, 1), (1, 2), (2, 3), (3, 0)], "dpe").toarray()[0].round(6)
    array([ 1. , -0.5,  0. , -0.5])
    """

    def work(problem: Problem, m: int) -> Any:
        L = problem.L
        return _as_sparse(
            problem,
            L.assemble() if isinstance(L, PairOperator) else _assemble(L.network, L.rule()),
            m,
        )

    return _with_problem(
        as_graph(graph),
        work,
        device,
        method=method,
        normalized=normalized,
        vertex_importance=vertex_importance,
        pair_weights=pair_weights,
    )


def flow_operator(
    graph: Any,
    method: MethodLike = "rge",
    normalized: bool = True,
    device: str = "cpu",
    *,
    vertex_importance: Any = None,
    pair_weights: Any = None,
) -> Any:
    """Return `flow_laplacian` as a LinearOperator of shape (n_edges, n_edges), in O(M) memory.

    Examples
    --------
    >>> import gpuedge, numpy as np
    >>> L = gpuedge.flow_operator([(0, 1), (1, 2), (2, 3), (3, 0)], "pre")
    >>> (L @ np.ones(4)).round(6)
    array([2., 2., 2., 2.])
    """

    def work(problem: Problem, m: int) -> Any:
        L, backend = problem.L, problem.L.backend
        kept = None if problem.index is None else backend.where(problem.index >= 0)

        def apply(X: Array) -> Array:
            if kept is None:
                return L.apply(X, out=X)
            out = backend.xp.zeros_like(X)
            out[kept] = L.apply(X[kept])
            return out

        return linear_operator(backend, m, apply, backend.active)

    return _with_problem(
        as_graph(graph),
        work,
        device,
        method=method,
        normalized=normalized,
        vertex_importance=vertex_importance,
        pair_weights=pair_weights,
    )


def _signed(graph: Any, importance: Any, device: str, with_diagonal: bool) -> Any:
    def work(problem: Problem, m: int) -> Any:
        net = problem.L.network
        diagonal = net.at_ends(net.nu, slice(None)) * float(with_diagonal)
        return _as_sparse(
            problem,
            _assemble(net, PairRule(net.nu, 1.0, -1.0, diagonal, net.backend.xp.ones(net.size))),
            m,
        )

    return _with_problem(as_graph(graph), work, device, vertex_importance=importance)


def edge_laplacian(graph: Any, vertex_importance: Any = None, *, device: str = "cpu") -> Any:
    """Return ``Bᵀ diag(ν) B`` as a CSR array of shape (n_edges, n_edges).

    Examples
    --------
    >>> import gpuedge
    >>> gpuedge.edge_laplacian([(0, 1), (1, 2)]).toarray()
    array([[ 1.5, -1. ],
           [-1. ,  1.5]])
    """
    return _signed(graph, vertex_importance, device, with_diagonal=True)


def dual_graph(graph: Any, vertex_importance: Any = None, *, device: str = "cpu") -> Any:
    """Return W, the edge Laplacian without its diagonal, of shape (n_edges, n_edges).

    Examples
    --------
    >>> import gpuedge
    >>> gpuedge.dual_graph([(0, 1), (1, 2)]).toarray()
    array([[ 0., -1.],
           [-1.,  0.]])
    """
    return _signed(graph, vertex_importance, device, with_diagonal=False)


def edge_volumes(graph: Any, vertex_importance: Any = None) -> Array:
    """Return ``f_p = w_p / 2 (σ_s ν_s / out_s + σ_t ν_t / in_t)``, of shape (n_edges,).

    The rows are those of `flow_laplacian`.

    Examples
    --------
    >>> import gpuedge
    >>> gpuedge.edge_volumes([(0, 1), (1, 2), (2, 2)])
    array([1.25, 1.25, 0.  ])
    """

    def work(problem: Problem, m: int) -> Array:
        f, index = problem.L.network.volume, problem.index
        return f if index is None else f[problem.L.backend.xp.maximum(index, 0)] * (index >= 0)

    return _with_problem(as_graph(graph), work, None, vertex_importance=vertex_importance)


def ncost(
    graph: Any,
    labels: Any,
    method: MethodLike = "rge",
    *,
    vertex_importance: Any = None,
    pair_weights: Any = None,
) -> float:
    """Return ``Σ_k x_kᵀ L x_k / x_kᵀ F x_k`` for integer labels of shape (n_edges,).

    An edge with a negative label is in no cluster.

    Examples
    --------
    >>> import gpuedge
    >>> gpuedge.ncost([(0, 1), (1, 2), (2, 3), (3, 0)], [0, 0, 1, 1], "rge")
    1.0
    """
    graph = as_graph(graph)
    given = check_weights(labels, graph.n_edges, "labels")
    with device_of(given):
        if bool((given % 1 != 0).any()):
            raise InputError("labels must be whole numbers")

    def work(problem: Problem, m: int) -> float:
        backend, xp = problem.L.backend, problem.L.backend.xp
        own = xp.concatenate([backend.asarray(given)] * (m // graph.n_edges))
        own = own if problem.index is None else own[problem.index >= 0]
        names, codes = xp.unique(own, return_inverse=True)
        codes = xp.where(own < 0, -1, codes).astype("int32")
        return float(costs(problem.L, codes, len(names)).ratios(problem.L.method).sum())

    return _with_problem(
        graph,
        work,
        None,
        method=method,
        vertex_importance=vertex_importance,
        pair_weights=pair_weights,
    )
