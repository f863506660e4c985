"""The paper's matrices, volumes and cost."""

from __future__ import annotations

from functools import partial
from typing import Any

from gpuedge import _defaults as defaults
from gpuedge._backends.placement import device_of
from gpuedge._backends.structures import Array
from gpuedge._docstrings import fill_docstring
from gpuedge._errors import InputError
from gpuedge._graph.graph import check_weights
from gpuedge._pipeline import matrices
from gpuedge._read import as_graph

_with_rows_explained = fill_docstring(
    rows="""\
There is a row for each input edge, which is empty for a self-loop or a weightless edge. An
undirected graph gives its doubled digraph, so n_rows is twice n_edges: its edges, then their
reverses."""
)


@_with_rows_explained
def flow_laplacian(
    graph: Any,
    method: defaults.MethodLike = defaults.METHOD,
    normalized: bool = defaults.NORMALIZED,
    device: defaults.Device = defaults.MATRIX_DEVICE,
    *,
    affinity: defaults.Affinity = defaults.AFFINITY,
    vertex_importance: Any = None,
    pair_weights: Any = None,
) -> Any:
    """Assemble a Flow Laplacian: ``D - W`` (PRE), ``D + W`` (DPE) or ``D - |W|`` (RGE).

    $rows

    Parameters
    ----------
    $graph $method $normalized $matrix_device $affinity $vertex_importance $pair_weights

    Returns
    -------
    CSR array of shape (n_rows, n_rows)
        One that would not fit in memory is refused: see `flow_operator`.

    Examples
    --------
    >>> import gpuedge
    >>> gpuedge.flow_laplacian([(0, 1), (1, 2), (2, 3), (3, 0)], "dpe").toarray()[0].round(6)
    array([ 1. , -0.5,  0. , -0.5])
    """
    given = {
        "affinity": affinity,
        "vertex_importance": vertex_importance,
        "pair_weights": pair_weights,
    }
    return matrices.on_all_edges(
        as_graph(graph), matrices.laplacian, device, method=method, normalized=normalized, **given
    )


@_with_rows_explained
def flow_operator(
    graph: Any,
    method: defaults.MethodLike = defaults.METHOD,
    normalized: bool = defaults.NORMALIZED,
    device: defaults.Device = defaults.MATRIX_DEVICE,
    *,
    affinity: defaults.Affinity = defaults.AFFINITY,
    vertex_importance: Any = None,
    pair_weights: Any = None,
) -> Any:
    """Return `flow_laplacian` as an operator, in memory proportional to the number of edges.

    $rows

    Parameters
    ----------
    $graph $method $normalized $matrix_device $affinity $vertex_importance $pair_weights

    Returns
    -------
    LinearOperator of shape (n_rows, n_rows)
        Symmetric, for real or complex vectors.

    Examples
    --------
    >>> import gpuedge, numpy as np
    >>> L = gpuedge.flow_operator([(0, 1), (1, 2), (2, 3), (3, 0)], "pre")
    >>> (L @ np.ones(4)).round(6)
    array([2., 2., 2., 2.])
    """
    given = {
        "affinity": affinity,
        "vertex_importance": vertex_importance,
        "pair_weights": pair_weights,
    }
    work = matrices.linear_operator
    return matrices.on_all_edges(
        as_graph(graph), work, device, method=method, normalized=normalized, **given
    )


@_with_rows_explained
def edge_laplacian(
    graph: Any, vertex_importance: Any = None, *, device: defaults.Device = defaults.MATRIX_DEVICE
) -> Any:
    """Assemble ``Bᵀ diag(ν) B``, where B is +1 at an edge's source and -1 at its target.

    $rows

    Parameters
    ----------
    $graph $vertex_importance $matrix_device

    Returns
    -------
    CSR array of shape (n_rows, n_rows)
        The edge Laplacian.

    Examples
    --------
    >>> import gpuedge
    >>> gpuedge.edge_laplacian([(0, 1), (1, 2)]).toarray()
    array([[ 1.5, -1. ],
           [-1. ,  1.5]])
    """
    work = partial(matrices.signed_dual, with_diagonal=True)
    return matrices.on_all_edges(as_graph(graph), work, device, vertex_importance=vertex_importance)


@_with_rows_explained
def dual_graph(
    graph: Any, vertex_importance: Any = None, *, device: defaults.Device = defaults.MATRIX_DEVICE
) -> Any:
    """Assemble W: the edge Laplacian without its diagonal.

    $rows

    Parameters
    ----------
    $graph $vertex_importance $matrix_device

    Returns
    -------
    CSR array of shape (n_rows, n_rows)
        Positive where two edges both enter or both leave a vertex, and negative on a path.

    Examples
    --------
    >>> import gpuedge
    >>> gpuedge.dual_graph([(0, 1), (1, 2)]).toarray()
    array([[ 0., -1.],
           [-1.,  0.]])
    """
    work = partial(matrices.signed_dual, with_diagonal=False)
    return matrices.on_all_edges(as_graph(graph), work, device, vertex_importance=vertex_importance)


@_with_rows_explained
def edge_volumes(
    graph: Any, vertex_importance: Any = None, *, affinity: defaults.Affinity = defaults.AFFINITY
) -> Array:
    """Return ``f_p = w_p / 2 (σ_s ν_s / out_s + σ_t ν_t / in_t)`` for each edge p from s to t.

    For a walk, an edge's volume is its weight.

    $rows

    Parameters
    ----------
    $graph $vertex_importance $affinity

    Returns
    -------
    array of shape (n_rows,)
        On the device that holds the graph.

    Examples
    --------
    >>> import gpuedge
    >>> gpuedge.edge_volumes([(0, 1), (1, 2), (2, 2)])
    array([1.25, 1.25, 0.  ])
    """
    work = matrices.volumes
    return matrices.on_all_edges(
        as_graph(graph), work, None, affinity=affinity, vertex_importance=vertex_importance
    )


@fill_docstring()
def ncost(
    graph: Any,
    labels: Any,
    method: defaults.MethodLike = defaults.METHOD,
    *,
    affinity: defaults.Affinity = defaults.AFFINITY,
    vertex_importance: Any = None,
    pair_weights: Any = None,
) -> float:
    """Return the paper's cost of a labelling.

    Parameters
    ----------
    $graph
    labels : array of shape (n_edges,)
        Whole numbers. An edge with a negative label is in no cluster.
    $method $affinity $vertex_importance $pair_weights

    Returns
    -------
    float
        ``Σ_k x_kᵀ L x_k / x_kᵀ F x_k``, with x_k the indicator of cluster k and F the volumes.

    Examples
    --------
    >>> import gpuedge
    >>> gpuedge.ncost([(0, 1), (1, 2), (2, 3), (3, 0)], [0, 0, 1, 1], "rge")
    1.0
    """
    graph = as_graph(graph)
    labels = check_weights(labels, graph.n_edges, "labels")
    with device_of(labels):
        if bool((labels % 1 != 0).any()):
            raise InputError("labels must be whole numbers")
    given = {
        "affinity": affinity,
        "vertex_importance": vertex_importance,
        "pair_weights": pair_weights,
    }
    work = partial(matrices.cost_of, labels=labels)
    return matrices.on_all_edges(graph, work, None, method=method, **given)
