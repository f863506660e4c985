"""The scikit-learn face of `cluster_edges`."""

from __future__ import annotations

from typing import Any

from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils.validation import check_is_fitted

from gpuedge import _defaults as defaults
from gpuedge._backends.structures import Array
from gpuedge._caching import cached_property
from gpuedge._docstrings import fill_docstring
from gpuedge._errors import InputError
from gpuedge._problem.options import Options
from gpuedge._read import as_graph
from gpuedge._result import cluster_graph


@fill_docstring()
class EdgeClustering(ClusterMixin, BaseEstimator):
    """Flow Laplacian clustering of a graph's edges: `cluster_edges` as an estimator.

    Parameters
    ----------
    $n_clusters $method $affinity $algorithm $device $solver $operator $normalized
    $vertex_importance
    $pair_weights $components $n_init $random_state $refine $balance $connected $balance_by
    $depots $compactness $fixed $init $max_moved $merge_parallel $max_clusters $tol $max_iter
    $n_jobs $verbose

    Attributes
    ----------
    labels_ : array of shape (n_edges,)
        As `Result.labels`.
    eigenvalues_ : array of shape (n_clusters,), or None
        Ascending. See `Result` for when they are worked out, and when there are none.
    n_clusters_ : int
        The number of clusters, as asked for or as chosen.
    ncost_ : float
        The paper's cost of the labels.
    result_ : Result
        Everything else.

    Examples
    --------
    >>> from gpuedge import EdgeClustering
    >>> EdgeClustering(2).fit_predict([(0, 1), (1, 2), (2, 3), (3, 4)]).tolist()
    [0, 0, 1, 1]
    """

    def __init__(
        self,
        n_clusters: int | defaults.Auto = 8,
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
    ) -> None:
        self.n_clusters = n_clusters
        self.method = method
        self.affinity = affinity
        self.algorithm = algorithm
        self.device = device
        self.solver = solver
        self.operator = operator
        self.normalized = normalized
        self.vertex_importance = vertex_importance
        self.pair_weights = pair_weights
        self.components = components
        self.n_init = n_init
        self.random_state = random_state
        self.refine = refine
        self.balance = balance
        self.connected = connected
        self.balance_by = balance_by
        self.depots = depots
        self.compactness = compactness
        self.fixed = fixed
        self.init = init
        self.max_moved = max_moved
        self.merge_parallel = merge_parallel
        self.max_clusters = max_clusters
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> EdgeClustering:
        """Cluster a graph's edges.

        Parameters
        ----------
        X : Graph, or anything that `read_graph` takes
            The edges.
        y : None
            Ignored.

        Returns
        -------
        EdgeClustering
            This estimator, fitted.
        """
        options = Options(**self.get_params(deep=False))
        self.result_ = cluster_graph(as_graph(X), options)
        self.labels_ = self.result_.labels
        if self.result_._record.is_deferred:
            self.__dict__.pop("eigenvalues_", None)  # any of an earlier fit
        else:
            self.eigenvalues_ = self.result_.eigenvalues
        self.n_clusters_ = self.result_.n_clusters
        self.ncost_ = self.result_.ncost
        return self

    def predict(self, X: Any) -> Array:
        """Label new edges, as `Result.predict` does.

        Parameters
        ----------
        X : Graph, or anything that `read_graph` takes
            The new edges, whose ends have the ids of the graph that was fitted.

        Returns
        -------
        array of shape (n_new,)
            -1 where neither end is in any cluster.
        """
        check_is_fitted(self, "result_")
        new = as_graph(X)
        if new._geography.is_joined:
            raise InputError(
                "these lines have no ids for their ends: cluster them with init instead"
            )
        return self.result_.predict(new.source, new.target)

    @cached_property
    def eigenvalues_(self) -> Array | None:
        """Those of `result_`, which may have to be worked out now."""
        return self.result_.eigenvalues

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "connected" not in state:  # the first release had no such option, and no "auto"
            state = state | {"connected": defaults.CONNECTED}
            if type(state["balance"]) is tuple and state["balance"] == defaults.AUTO_BAND:
                state["balance"] = defaults.BALANCE
        added_since: dict[str, Any] = {"verbose": defaults.VERBOSE, "operator": defaults.OPERATOR}
        added_since |= defaults.NO_PLAN | {"affinity": defaults.AFFINITY}
        super().__setstate__(added_since | state)
