"""`cluster_edges` and `spectral_embedding`."""

from __future__ import annotations

import time
from typing import Any

from gpuedge._backends.base import Backend
from gpuedge._backends.structures import Array
from gpuedge._errors import warn
from gpuedge._explain.record import Record
from gpuedge._graph.graph import Graph
from gpuedge._operators.method import MethodLike
from gpuedge._pipeline import devices, spectral
from gpuedge._pipeline.blocks import full_block
from gpuedge._pipeline.cluster import Outcome, check_count, cluster
from gpuedge._pipeline.options import Options
from gpuedge._pipeline.problem import check_method, prepare, upload
from gpuedge._result import Result


def as_graph(graph: Any) -> Graph:
    """Read whatever is not yet a graph."""
    if isinstance(graph, Graph):
        return graph
    from gpuedge._read.dispatch import read_graph

    return read_graph(graph)


def cluster_edges(
    graph: Any,
    n_clusters: int | str,
    method: MethodLike = "rge",
    *,
    algorithm: str = "auto",
    device: str = "auto",
    solver: str = "auto",
    normalized: bool = True,
    vertex_importance: Any = None,
    pair_weights: Any = None,
    components: str = "auto",
    n_init: int | str = "auto",
    random_state: Any = 0,
    refine: bool = False,
    balance: tuple[float, float] | None = (0.5, 2.0),
    merge_parallel: bool = False,
    max_clusters: int = 32,
    tol: float | str = "auto",
    max_iter: int = 300,
    n_jobs: int | None = None,
) -> Result:
    """Cluster a graph's edges by the Flow Laplacian method of Murthi and Premaratne.

    Parameters
    ----------
    graph : Graph, or anything that `read_graph` takes
    n_clusters : int or "auto"
        "auto" takes the clearest gap in the spectrum, up to `max_clusters`.
    method : {"rge", "pre", "dpe"} or mapping, default="rge"
        Regions, producers and receptors, or directed paths; or a mixture such as
        ``{"dpe": 1, "rge": 0.2}``.
    algorithm : {"auto", "spectral", "direct"}, default="auto"
        "spectral" is the paper's. "direct" minimises its cost on the labels. "auto" is
        spectral wherever the eigenvectors determine the labels.
    device : {"auto", "cpu", "cuda", "cuda:N"}, default="auto"
        Only "auto" ever falls back from a GPU to the CPU, with a notice.
    solver : {"auto", "lobpcg", "eigsh"}, default="auto"
        gpuedge's own, or cupyx's on a GPU and SciPy's on the CPU.
    normalized : bool, default=True
        Whether the Laplacian is scaled by the edge volumes.
    vertex_importance : array of shape (n_vertices,) or mapping, optional
        Positive ν, in the order of ``graph.vertices`` or by id.
    pair_weights : matrix of shape (n_edges, n_edges), optional
        Φ: symmetric, non-negative, and nonzero only for different edges that touch.
    components : {"auto", "largest", "all"}, default="auto"
        Which weak components take part. "auto" sets aside those under a tenth of an even
        share of the edges, unless together they hold over half.
    n_init : int or "auto", default="auto"
        Restarts of k-means: up to 250, and fewer as the graph and K grow.
    random_state : int, Generator or None, default=0
    refine : bool, default=False
        Polish spectral labels by moving edges. NCost never rises.
    balance : (float, float) or None, default=(0.5, 2.0)
        The least and most volume of a cluster, in even shares, for "direct" and `refine`.
    merge_parallel : bool, default=False
        Treat parallel edges as one, of their summed weight.
    max_clusters : int, default=32
    tol : float or "auto", default="auto"
        Residuals must fall below ``tol * max(λ, λ_K / 100)``. See ``docs/method.md``.
    max_iter : int, default=300
        The most iterations of any one eigensolver loop.
    n_jobs : int, optional
        CPU threads; by default, the cores that this process may use. Labels do not
        depend on it.

    Returns
    -------
    Result

    Examples
    --------
    >>> import gpuedge
    >>> source, target = [1, 1, 4, 4, 4, 4, 5, 5, 7], [2, 3, 1, 2, 3, 5, 6, 7, 6]
    >>> gpuedge.cluster_edges(gpuedge.Graph(source, target), 2).labels.tolist()
    [0, 0, 0, 0, 0, 0, 1, 1, 1]
    """
    given = {name: value for name, value in locals().items() if name != "graph"}
    options = Options(**given)
    return run(as_graph(graph), options)


def run(graph: Graph, options: Options) -> Result:
    """Cluster a graph, with options that are already checked, and give the notices."""
    result = compute(graph, options)
    for notice in result.notices:
        warn(notice)
    return result


def compute(graph: Graph, options: Options) -> Result:
    """Cluster a graph, keeping the notices in the result."""
    check_method(options, graph.directed)
    start = time.perf_counter()

    def work(backend: Backend) -> Outcome:
        return cluster(upload(backend, graph, options), options)

    found, backend = devices.run(graph, options, work, lambda found: found.converged)
    record = describe(found, graph, devices.send_home(graph, found.labels), backend.device, options)
    record.timings["total"] = time.perf_counter() - start
    if found.spectrum is None:
        return Result(record, None)
    vectors, index = found.spectrum.vectors, found.index
    return Result(record, lambda: devices.send_home(graph, full_block(backend, vectors, index)))


def describe(found: Outcome, graph: Any, labels: Any, device: str, options: Options) -> Record:
    """Keep the facts of an outcome."""
    spectrum = found.spectrum
    values, residuals, n_iter = (
        (spectrum.values, spectrum.residuals, spectrum.n_iter) if spectrum else (None, None, 0)
    )
    return Record(
        graph,
        labels,
        found.sizes,
        found.costs,
        values,
        residuals,
        found.converged,
        n_iter,
        found.random_ncost,
        found.algorithm,
        device,
        options.record(),
        found.set_aside,
        found.timings,
        found.notices,
        spectrum.operator if spectrum else None,
    )


def spectral_embedding(
    graph: Any,
    n_components: int,
    method: MethodLike = "rge",
    *,
    device: str = "auto",
    solver: str = "auto",
    normalized: bool = True,
    vertex_importance: Any = None,
    pair_weights: Any = None,
    components: str = "auto",
    random_state: Any = 0,
    tol: float | str = "auto",
    max_iter: int = 300,
    n_jobs: int | None = None,
) -> tuple[Array, Array]:
    """Return the lowest eigenpairs of a Flow Laplacian. The options are `cluster_edges`'s.

    Returns
    -------
    eigenvalues : array of shape (n_components,)
        Ascending.
    eigenvectors : array of shape (n_edges, n_components)
        Unit columns, with zero rows for edges outside the eigenproblem.

    Examples
    --------
    >>> import gpuedge
    >>> values, _ = gpuedge.spectral_embedding([(0, 1), (1, 2), (2, 3), (3, 0)], 3)
    >>> values.round(6).tolist()
    [0.0, 1.0, 1.0]
    """
    given = {
        name: value for name, value in locals().items() if name not in ("graph", "n_components")
    }
    if isinstance(n_components, str):
        raise TypeError(f"n_components must be an integer, not {n_components!r}")
    options, graph = Options(n_components, **given), as_graph(graph)

    def work(backend: Backend) -> tuple[Any, Array, list[str]]:
        problem = prepare(upload(backend, graph, options), options)
        check_count(n_components, problem, "n_components")
        spectrum = spectral.lowest_pairs(problem, n_components, options)
        notices = problem.notices + spectral.convergence_notice(spectrum)
        return spectrum, full_block(backend, spectrum.vectors, problem.index), notices

    (spectrum, block, notices), _ = devices.run(
        graph, options, work, lambda done: done[0].converged
    )
    for notice in notices:
        warn(notice)
    return devices.send_home(graph, spectrum.values), devices.send_home(graph, block)
