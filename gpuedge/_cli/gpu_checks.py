"""What `gpuedge doctor` works out on both devices: each kernel, then each path of a real run."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import gpuedge
from gpuedge._backends.backend import Backend
from gpuedge._backends.placement import to_numpy
from gpuedge._backends.structures import Array
from gpuedge._eigen.preconditioner.factorization import EXACT, PartialFactorization
from gpuedge._eigen.preconditioner.multilevel import Multilevel
from gpuedge._eigen.preconditioner.vertex_system import vertex_system
from gpuedge._eigen.vectors import Stored
from gpuedge._errors import DeviceError, GpuEdgeWarning
from gpuedge._graph.graph import Graph
from gpuedge._kmeans.kmeans import embed, seed_centres
from gpuedge._kmeans.steps import Runs
from gpuedge._operators.flow import FlowOperator
from gpuedge._partition.roles.moves import ClusterState, Moves
from gpuedge._partition.roles.units import grouped_edges, single_edges
from gpuedge._problem.edges import upload
from gpuedge._problem.options import Options
from gpuedge._problem.problem import prepare
from gpuedge.datasets import road_network

TINY_EDGES = 300
"""Few enough for the dense route."""
SMALL_EDGES = 1_500
"""Solved in edge space, to full precision."""
LARGE_EDGES = 12_000
"""Enough for the routes of large graphs."""
N_CLUSTERS = 4
RESTARTS = 8
SEED_ROWS = 50
WIDTH = 5
"""Columns in the random blocks that kernels are tried on."""
SHIFT = 0.01
"""Keeps the systems that kernels are tried on well conditioned."""

KERNEL_LIMIT = 1e-8
SINGLE_LIMIT = 1e-5
"""For a kernel that works in single precision."""
EIGENVALUE_LIMIT = 1e-4
COST_LIMIT = 0.2
"""Labels are a local optimum, and one rounding can lead to another of like cost."""


class Check(NamedTuple):
    """Numbers to `compute` on each back end, which may differ by `limit` times the largest."""

    name: str
    compute: Callable[[Backend], Any]
    limit: float


def all_checks() -> list[Check]:
    """List the checks, the simplest first."""
    return [*_kernel_checks(), *_solver_checks(), *_labelling_checks()]


def _kernel_checks() -> list[Check]:
    kernels: dict[str, Callable[[FlowOperator], Array]] = {
        "assembly": _assembly,
        "operator": _operator,
        "elimination": _elimination,
        "extension": partial(_extension, "float64"),
        "lift": _lift,
        "components": _components,
        "maxima by key": _maxima,
        "cost of labels": _pair_sums,
        "k-means": _kmeans,
        "edge moves": partial(_moves, 1),
        "trail moves": partial(_moves, 3),
    }
    single: dict[str, Callable[[FlowOperator], Array]] = {
        "extension, single precision": partial(_extension, "float32"),
        "k-means++, single precision": _seeds,
    }
    return [
        Check(name, partial(_on_operator, compute), limit)
        for group, limit in ((kernels, KERNEL_LIMIT), (single, SINGLE_LIMIT))
        for name, compute in group.items()
    ]


def _solver_checks() -> list[Check]:
    small = road_network(SMALL_EDGES)
    large = road_network(LARGE_EDGES)
    cases: dict[str, tuple[Graph, dict[str, Any]]] = {
        "dense": (road_network(TINY_EDGES), {}),
        "pair weights": (small, {"pair_weights": abs(gpuedge.dual_graph(small))}),
        "undirected": (Graph(large.source, large.target, directed=False), {}),
    }
    for solver in ("auto", "lobpcg", "eigsh"):
        for method in ("pre", "dpe"):
            cases[f"{method.upper()}, {solver}"] = (small, {"method": method, "solver": solver})
        cases[f"RGE, {solver}"] = (large, {"solver": solver})
        cases[f"RGE among hubs, {solver}"] = (_hubs(), {"solver": solver})
    for solver in ("lobpcg", "eigsh"):
        cases[f"assembled, {solver}"] = (large, {"solver": solver, "operator": "assembled"})
    return [
        Check(
            f"spectral, {name}",
            partial(_cluster, "eigenvalues", graph, algorithm="spectral", **options),
            EIGENVALUE_LIMIT,
        )
        for name, (graph, options) in cases.items()
    ]


def _labelling_checks() -> list[Check]:
    large = road_network(LARGE_EDGES)
    cases: dict[str, dict[str, Any]] = {
        "RGE, refined": {"refine": True},
        "RGE, merged, K chosen": {"merge_parallel": True, "n_clusters": "auto", "max_clusters": 4},
        "mixture, auto": {"method": {"dpe": 1, "rge": 0.2}},
    }
    for method in ("rge", "pre", "dpe"):
        for algorithm in ("auto", "direct"):
            cases[f"{method.upper()}, {algorithm}"] = {"method": method, "algorithm": algorithm}
    return [
        Check(f"labels, {name}", partial(_cluster, "ncost", large, **options), COST_LIMIT)
        for name, options in cases.items()
    ]


def _hubs() -> Graph:
    """Edges into a few hubs, with a self-loop and an island to be set aside."""
    rng = np.random.default_rng(0)
    n_hubs = 10
    n_vertices = SMALL_EDGES // 3
    source = [*rng.integers(n_hubs, n_vertices, SMALL_EDGES), 0, n_vertices]
    target = [*rng.integers(n_hubs, size=SMALL_EDGES), 0, n_vertices + 1]
    return Graph(source, target)


def _cluster(field: str, graph: Graph, backend: Backend, **options: Any) -> Any:
    options.setdefault("n_clusters", N_CLUSTERS)
    with warnings.catch_warnings(action="ignore", category=GpuEdgeWarning):
        result = gpuedge.cluster_edges(graph, n_init=RESTARTS, device=backend.device, **options)
    backend.notices = [text for text in result.notices if "cuML" in text] or backend.notices
    if failures := [text for text in result.notices if "cuML's k-means failed" in text]:
        raise DeviceError(failures[0])  # the run went on without it, but it is a fault
    if not result.converged:
        raise DeviceError("the eigensolver did not converge")
    if result.eigenvalues is not None and not np.isfinite(to_numpy(result.eigenvectors)).all():
        raise DeviceError("the eigenvectors are not finite")
    return getattr(result, field)


def _on_operator(compute: Callable[[FlowOperator], Array], backend: Backend) -> np.ndarray:
    options = Options(method={"pre": 1, "rge": 0.5})
    with backend.active():
        problem = prepare(upload(backend, road_network(2 * SMALL_EDGES), options), options)
        return backend.to_host(compute(FlowOperator(problem.L.network, options.method)))


def _assembly(L: FlowOperator) -> Array:
    return L.backend.products.multiply(
        L.assemble(), L.mass, L.backend.blocks.random(L.size, WIDTH, 0)
    )


def _operator(L: FlowOperator) -> Array:
    return L.apply(L.backend.blocks.random(L.size, WIDTH, 0))


def _elimination(L: FlowOperator) -> Array:
    K = vertex_system(L, SHIFT).K
    exact = Multilevel(L.backend, L.team, K, density=np.inf)
    return exact.solve(L.backend.blocks.random(K.n_rows, WIDTH, 0))


def _extension(dtype: str, L: FlowOperator) -> Array:
    """Return ones, plus any force that is left on the eliminated rows. Those differ by device."""
    backend = L.backend
    K = vertex_system(L, SHIFT).K
    factor = PartialFactorization(backend, L.team, K)
    factor.eliminate(0, EXACT._replace(spare_slow_rows=False))
    X = factor.extend(backend.blocks.random(len(factor.kept), WIDTH, 0).astype(dtype))
    diagonal = K.excess + backend.elimination.absolute_sums(K.off)
    force = backend.products.multiply(K.off, diagonal, X.astype("float64"))
    force[factor.kept] = 0.0
    return 1 + force / diagonal[:, None]


def _lift(L: FlowOperator) -> Array:
    inverse_diagonal, C, K = vertex_system(L, SHIFT)
    U = L.backend.blocks.random(K.n_rows, WIDTH, 0)
    any_values = inverse_diagonal[: WIDTH - 1]
    return L.backend.products.lift(C, [U], inverse_diagonal, [any_values])


def _components(L: FlowOperator) -> Array:
    edges = L.network.edges
    source, target = (end[::3].copy() for end in edges.ends)  # so few edges leave many
    return L.backend.indexing.components(source, target, edges.n_vertices)


def _maxima(L: FlowOperator) -> Array:
    """Mark the edges that have their source's greatest value. Any rounding would leave none."""
    edges = L.network.edges
    value = L.backend.blocks.random(L.size, 1, 0).ravel()
    return value == L.backend.indexing.max_by(edges.source, value, edges.n_vertices)[edges.source]


def _pair_sums(L: FlowOperator) -> Array:
    network = L.network
    labels = L.backend.xp.arange(L.size, dtype="int32") // WIDTH % N_CLUSTERS
    return L.backend.indexing.pair_sums(
        network.edges, labels, N_CLUSTERS, network.nu, network.sigma
    )


def _kmeans(L: FlowOperator) -> Array:
    backend = L.backend
    X = embed(L, Stored(backend.blocks.random(L.size, WIDTH, 0))).rows
    starts = seed_centres(backend, X, N_CLUSTERS, RESTARTS, np.random.default_rng(0))
    runs = Runs.on(backend, X, starts)
    runs.step(np.arange(RESTARTS))
    return backend.asarray(runs.positions())


def _seeds(L: FlowOperator) -> Array:
    """Choose among so few rows that no draw depends on rounding."""
    backend = L.backend
    X = embed(L, Stored(backend.blocks.random(L.size, WIDTH, 0))).rows
    few = X[:SEED_ROWS].astype("float32")
    return backend.asarray(seed_centres(backend, few, N_CLUSTERS, 2, np.random.default_rng(0)))


def _moves(edges_per_unit: int, L: FlowOperator) -> Array:
    backend = L.backend
    edges = L.network.edges
    n_units = L.size // edges_per_unit
    unit_of_edge = backend.xp.arange(L.size, dtype="int32") // edges_per_unit
    units = (
        single_edges(L, L.mass)
        if edges_per_unit == 1
        else grouped_edges(L, L.mass, unit_of_edge, n_units)
    )
    active = backend.xp.arange(n_units, dtype="int32")
    labels = active % N_CLUSTERS
    attractions = (L.method.alike, L.method.through)
    tally = Moves.on(backend).tally(edges, labels[unit_of_edge], N_CLUSTERS, *attractions)
    any_values = backend.xp.arange(1.0, N_CLUSTERS + 1)
    clusters = ClusterState(any_values, any_values, any_values)
    moves = Moves.on(backend).best_moves(
        edges, L.network.nu, tally, units, active, labels, clusters
    )
    return moves.change
