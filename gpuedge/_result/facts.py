"""The attributes that a result has, whether its labels are here or on a Dask cluster."""

from __future__ import annotations

from abc import ABC, abstractmethod
from copy import deepcopy
from typing import Any, Generic, TypeVar

from gpuedge import _defaults as defaults
from gpuedge._backends.structures import Array
from gpuedge._caching import cached_property
from gpuedge._explain.record import Record

T = TypeVar("T")

ATTRIBUTES = """\
sizes : array of shape (n_clusters,)
    Edges per cluster, descending.
n_clusters : int
    The number of clusters, as asked for or as chosen.
ncost : float
    The paper's cost of these labels.
random_ncost : float
    What random labels would cost.
eigenvalues : array of shape (n_clusters,), or None
    Ascending. For regions, ``algorithm="direct"`` solves the eigenproblem only when these, the
    residuals or the eigenvectors are first asked for. None after a split, and where PRE or DPE
    went direct without them.
residuals : array of shape (n_clusters,), or None
    ``‖L y - λ y‖`` for each eigenpair, as recomputed after the solve.
converged : bool
    False only if an eigenproblem was left unsolved.
n_iter : int
    Iterations of the eigensolver.
operator : {"matrix-free", "assembled", "core", "dense"} or None
    What the eigensolver was given. "matrix-free": the Flow Laplacian as products, never stored.
    "assembled": that Laplacian as CSR, with a row for each edge. "core": the far smaller matrix
    that is left of a road network's vertices after elimination. `eigsh` gets the shifted inverse
    of any of those. None if no eigenproblem was solved, or if a saved result does not say.
algorithm : {"spectral", "direct"}
    The algorithm that gave the labels.
device : str
    The device that did the work.
timings : dict
    Seconds per stage, and in "total".
set_aside : dict
    Counts of "self_loops", "zero_weights" and edges in "islands".
notices : list of str
    What was also given as warnings.
settings : dict
    The options of the run."""


class _FromRecord(Generic[T]):
    """An attribute that reads the record's field of the same name, or of another."""

    def __init__(self, field: str = "") -> None:
        self._field = field

    def __set_name__(self, owner: type, name: str) -> None:
        self._field = self._field or name

    def __get__(self, result: Any, owner: type | None = None) -> T:
        return self if result is None else getattr(result._record, self._field)  # type: ignore[return-value]


class Facts(ABC):
    """Shows a `Record` as attributes, which `ATTRIBUTES` describes. It copies nothing."""

    labels = _FromRecord[Array]("placed")
    sizes = _FromRecord[Array]()
    n_clusters = _FromRecord[int]("k")
    ncost = _FromRecord[float]()
    random_ncost = _FromRecord[float]()
    converged = _FromRecord[bool]()
    n_iter = _FromRecord[int]()
    operator = _FromRecord[str | None]()
    algorithm = _FromRecord[str]()
    device = _FromRecord[str]()
    timings = _FromRecord[dict[str, float]]()
    set_aside = _FromRecord[dict[str, int]]()
    notices = _FromRecord[list[str]]()

    def __init__(self, record: Record) -> None:
        self._record = record

    @cached_property
    def eigenvalues(self) -> Array | None:
        """Ascending, (n_clusters,). After the direct algorithm, they may be worked out now."""
        return self._from_the_eigenproblem("eigenvalues")

    @cached_property
    def residuals(self) -> Array | None:
        """``‖L y - λ y‖`` for each eigenpair, (n_clusters,)."""
        return self._from_the_eigenproblem("residuals")

    @abstractmethod
    def _from_the_eigenproblem(self, field: str) -> Array | None:
        """Return a field of the record, once any eigenproblem that was deferred is solved."""

    @cached_property
    def settings(self) -> dict[str, Any]:
        """The options of the run. It is a copy, which may be changed and passed to the next."""
        settings = deepcopy(self._record.settings)
        if self.algorithm == "spectral" and tuple(settings["balance"]) == defaults.BALANCE:
            # Passed on as if the user had asked for it, it could change the algorithm.
            settings["balance"] = defaults.DefaultBalanceList(defaults.BALANCE)
        return settings
