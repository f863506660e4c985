"""The scikit-learn face of `cluster_edges`."""

from __future__ import annotations

from typing import Any

from sklearn.base import BaseEstimator, ClusterMixin

from gpuedge._cluster import cluster_edges
from gpuedge._operators.method import MethodLike


class EdgeClustering(ClusterMixin, BaseEstimator):
    """Flow Laplacian clustering of a graph's edges. The parameters are `cluster_edges`'s.

    Attributes
    ----------
    labels_ : array of shape (n_edges,)
    eigenvalues_ : array of shape (n_clusters_,), or None
    n_clusters_ : int
    ncost_ : float
    result_ : Result

    Examples
    --------
    >>> from gpuedge import EdgeClustering
    >>> EdgeClustering(2).fit_predict([(0, 1), (1, 2), (2, 3), (3, 4)]).tolist()
    [0, 0, 1, 1]
    """

    def __init__(
        self,
        n_clusters: int | str = 8,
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
    ) -> None:
        self.n_clusters = n_clusters
        self.method = method
        self.algorithm = algorithm
        self.device = device
        self.solver = solver
        self.normalized = normalized
        self.vertex_importance = vertex_importance
        self.pair_weights = pair_weights
        self.components = components
        self.n_init = n_init
        self.random_state = random_state
        self.refine = refine
        self.balance = balance
        self.merge_parallel = merge_parallel
        self.max_clusters = max_clusters
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any = None) -> EdgeClustering:
        """Cluster the edges of X: a `Graph`, or anything that `read_graph` takes."""
        self.result_ = result = cluster_edges(X, **self.get_params(deep=False))
        self.labels_, self.eigenvalues_ = result.labels, result.eigenvalues
        self.n_clusters_, self.ncost_ = result.n_clusters, result.ncost
        return self
