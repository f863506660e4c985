"""`cluster_edges` and `spectral_embedding`."""

from __future__ import annotations

from typing import Any

from gpuedge import _defaults as defaults
from gpuedge._backends.structures import Array
from gpuedge._docstrings import fill_docstring
from gpuedge._pipeline.runs import run_embedding
from gpuedge._problem.options import Options
from gpuedge._read import as_graph
from gpuedge._result import Result, cluster_graph


@fill_docstring()
def cluster_edges(
    graph: Any,
    n_clusters: int | defaults.Auto,
    method: defaults.MethodLike = defaults.METHOD,
    *,
    affinity: defaults.Affinity = defaults.AFFINITY,
    algorithm: defaults.Algorithm = defaults.ALGORITHM,
    device: defaults.Device = defaults.DEVICE,
    solver: defaults.Solver = defaults.SOLVER,
    operator: defaults.Operator = defaults.OPERATOR,
    normalized: bool = defaults.NORMALIZED,
    vertex_importance: Any = None,
    pair_weights: Any = None,
    components: defaults.Components = defaults.COMPONENTS,
    n_init: int | defaults.Auto = defaults.N_INIT,
    random_state: Any = defaults.RANDOM_STATE,
    refine: bool = defaults.REFINE,
    balance: defaults.Auto | tuple[float, float] | None = defaults.BALANCE,
    connected: defaults.Connected = defaults.CONNECTED,
    balance_by: Any = None,
    depots: Any = None,
    compactness: float | defaults.Auto = defaults.COMPACTNESS,
    fixed: Any = None,
    init: Any = None,
    max_moved: float | None = None,
    merge_parallel: bool = defaults.MERGE_PARALLEL,
    max_clusters: int = defaults.MAX_CLUSTERS,
    tol: float | defaults.Auto = defaults.TOL,
    max_iter: int = defaults.MAX_ITER,
    n_jobs: int | None = None,
    verbose: bool = defaults.VERBOSE,
) -> Result:
    """Cluster a graph's edges by the Flow Laplacian method of Murthi and Premaratne.

    Parameters
    ----------
    $graph
    $n_clusters $method $affinity $algorithm $device $solver $operator $normalized
    $vertex_importance
    $pair_weights $components $n_init $random_state $refine $balance $connected $balance_by
    $depots $compactness $fixed $init $max_moved $merge_parallel $max_clusters $tol $max_iter
    $n_jobs $verbose

    Returns
    -------
    Result
        A label for each input edge, with tables, figures and files to make of them.

    Raises
    ------
    InputError
        If the graph or an option cannot be used.
    DeviceError
        If a GPU that was asked for is missing, or fails.

    Examples
    --------
    >>> import gpuedge
    >>> source, target = [1, 1, 4, 4, 4, 4, 5, 5, 7], [2, 3, 1, 2, 3, 5, 6, 7, 6]
    >>> gpuedge.cluster_edges(gpuedge.Graph(source, target), 2).labels.tolist()
    [0, 0, 0, 0, 0, 0, 1, 1, 1]
    """
    given = {name: value for name, value in locals().items() if name != "graph"}
    options = Options(**given)
    return cluster_graph(as_graph(graph), options)


@fill_docstring()
def spectral_embedding(
    graph: Any,
    n_components: int,
    method: defaults.MethodLike = defaults.METHOD,
    *,
    affinity: defaults.Affinity = defaults.AFFINITY,
    device: defaults.Device = defaults.DEVICE,
    solver: defaults.Solver = defaults.SOLVER,
    operator: defaults.Operator = defaults.OPERATOR,
    normalized: bool = defaults.NORMALIZED,
    vertex_importance: Any = None,
    pair_weights: Any = None,
    components: defaults.Components = defaults.COMPONENTS,
    random_state: Any = defaults.RANDOM_STATE,
    tol: float | defaults.Auto = defaults.TOL,
    max_iter: int = defaults.MAX_ITER,
    n_jobs: int | None = None,
    verbose: bool = defaults.VERBOSE,
) -> tuple[Array, Array]:
    """Return the lowest eigenpairs of a Flow Laplacian.

    Parameters
    ----------
    $graph
    n_components : int
        The number of eigenpairs.
    $method $affinity $device $solver $operator $normalized $vertex_importance $pair_weights
    $components $random_state $tol $max_iter $n_jobs $verbose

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
    options = Options(n_components, **given)
    return run_embedding(as_graph(graph), options)
