"""Where to put vertices."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from gpuedge._errors import warn
from gpuedge._graph.crs import seem_degrees
from gpuedge._graph.graph import Graph

STRESS_VERTICES = 1_200
PIVOTS = 30


def positions(graph: Graph, labels: np.ndarray) -> np.ndarray:
    """Return (n_vertices, 2) points, to be drawn at one scale in x and y."""
    if graph.coordinates is None:
        return computed(graph._source, graph._target, graph.n_vertices, labels)
    xy = np.where(np.isfinite(graph.coordinates), graph.coordinates, np.nan)
    if lost := int(np.isnan(xy[graph._source] + xy[graph._target]).any(axis=1).sum()):
        warn(f"{lost:,} edges have an end with no coordinates, and are not drawn")
    return xy * map_scale(graph)


def map_scale(graph: Graph) -> np.ndarray:
    """Return the factors for x and y that make a step east as long as a step north."""
    if graph.coordinates is not None:
        xy = np.where(np.isfinite(graph.coordinates), graph.coordinates, np.nan)
        if seem_degrees(graph) and not np.isnan(xy[:, 1]).all():
            return np.array([np.cos(np.radians(np.nanmean(xy[:, 1]))), 1])
    return np.ones(2)


def computed(source: np.ndarray, target: np.ndarray, n: int, labels: np.ndarray) -> np.ndarray:
    """Lay out each component by its hop distances, then pack the components in rows."""
    A = sparse.csr_array((np.ones(len(source)), (source, target)), (n, n))
    A = (A + A.T).tocsr()
    _, component = csgraph.connected_components(A)
    used = np.flatnonzero(np.diff(A.indptr))
    order = used[np.argsort(component[used], kind="stable")]
    groups = np.split(order, np.flatnonzero(np.diff(component[order])) + 1)
    member = sparse.csr_array(
        (np.ones(2 * len(labels)), (np.r_[source, target], np.r_[labels, labels] + 1)),
        (n, labels.max() + 2),
    )
    xy = np.full((n, 2), np.nan)
    for rank, group in enumerate(groups := sorted(groups, key=len, reverse=True)):
        if len(group) < 3 or rank > 300:
            angle = np.arange(len(group)) * 2 * np.pi / len(group)
            xy[group] = np.c_[np.cos(angle), np.sin(angle)] / 2
        elif len(group) <= STRESS_VERTICES:
            xy[group] = _by_stress(A[group][:, group], member[group])
        else:
            xy[group] = _by_pivots(A[group][:, group])
    _pack(xy, groups)
    return xy


def _by_pivots(A: sparse.csr_array) -> np.ndarray:
    """Classical scaling on the distances to a few far-apart vertices (Brandes and Pich)."""
    rows = []
    nearest = np.full(A.shape[0], np.inf)
    for _ in range(min(PIVOTS, A.shape[0])):
        rows.append(csgraph.dijkstra(A, indices=int(nearest.argmax()), unweighted=True))
        nearest = np.minimum(nearest, rows[-1])
    C = np.array(rows).T ** 2
    C = C - C.mean(axis=0) - C.mean(axis=1)[:, None] + C.mean()
    xy = C @ np.linalg.eigh(C.T @ C)[1][:, :-3:-1]
    xy *= np.max(rows) / max(np.ptp(xy[:, 0]), 1e-12)
    return xy + np.random.default_rng(0).normal(0, 0.1, xy.shape)  # twins would coincide


def _by_stress(A: sparse.csr_array, member: sparse.csr_array) -> np.ndarray:
    """Stress majorisation. In a dense graph all are two hops apart, so clusters count too."""
    D = csgraph.shortest_path(A, unweighted=True)
    profile = member.toarray()
    profile /= np.linalg.norm(profile, axis=1, keepdims=True)
    D += (1 - profile @ profile.T) * min(A.nnz / A.shape[0] / 6, 2.5)
    np.fill_diagonal(D, np.inf)
    W = D**-2
    xy = _by_pivots(A)
    solve = np.linalg.inv(np.diag(W.sum(axis=1)) - W + 1 / len(W))
    for _ in range(150 if len(W) < 500 else 40):
        B = 1 / D / np.maximum(np.hypot(*(axis[:, None] - axis for axis in xy.T)), 1e-9)
        xy = solve @ (B.sum(axis=1)[:, None] * xy - B @ xy)
    return xy @ np.linalg.svd(xy, full_matrices=False)[2].T


def _pack(xy: np.ndarray, groups: list[np.ndarray]) -> None:
    sizes = np.array([np.ptp(xy[group], axis=0) + 1 for group in groups])
    width = max(sizes[:, 0].max(), 1.2 * sizes.prod(axis=1).sum() ** 0.5)
    x = 0.0
    y = 0.0
    height = 0.0
    for group, (w, h) in zip(groups, sizes, strict=True):
        if x + w > width:
            x = 0.0
            y = y - height
            height = 0.0
        xy[group] += (x - xy[group, 0].min(), y - xy[group, 1].max())
        x = x + w
        height = max(height, h)
