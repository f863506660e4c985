"""The attributes and tables that a result has, whether its labels are here or on a Dask cluster."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from gpuedge._backends.structures import Array
from gpuedge._caching import cached_property
from gpuedge._eigen.spectrum import Spectrum
from gpuedge._errors import warn
from gpuedge._explain.memberships import Columns
from gpuedge._explain.record import Record
from gpuedge._explain.tables import frame
from gpuedge._pipeline.spectral import solver_notices
from gpuedge._problem.options import Options

if TYPE_CHECKING:
    import pandas as pd

T = TypeVar("T")

ATTRIBUTES = """\
sizes : array of shape (n_clusters,)
    Edges per cluster: descending, unless `depots`, `fixed` or `init` gave the numbers.
n_clusters : int
    The number of clusters, as asked for or as chosen.
ncost : float
    The paper's cost of these labels.
random_ncost : float
    What random labels typically cost, if each cluster gets as many edges.
eigenvalues : array of shape (n_clusters,), or None
    Ascending. These, the residuals and the eigenvectors may be worked out only when first asked
    for. None after a split or direct DPE, and where the eigenvectors of PRE or DPE would say
    nothing about most edges.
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
    Counts of "self_loops", "zero_weights" and edges in "islands"; and of rows "skipped", if any.
notices : list of str
    What was also given as warnings.
settings : dict
    The options of the run. ``cluster_edges(graph, **settings)`` repeats it, unless it was a
    split."""


class _FromRecord(Generic[T]):
    """An attribute that reads the record's field of the same name, or of another."""

    def __init__(self, field: str = "") -> None:
        self._field = field

    def __set_name__(self, owner: type, name: str) -> None:
        self._field = self._field or name

    def __get__(self, result: Any, owner: type | None = None) -> T:
        return self if result is None else getattr(result._record, self._field)  # type: ignore[return-value]


class Facts(ABC):
    """Shows a `Record` as attributes, which `ATTRIBUTES` describes. Users may edit its arrays."""

    n_clusters = _FromRecord[int]("k")
    ncost = _FromRecord[float]()
    random_ncost = _FromRecord[float]()
    operator = _FromRecord[str | None]()
    algorithm = _FromRecord[str]()
    device = _FromRecord[str]()
    timings = _FromRecord[dict[str, float]]()
    set_aside = _FromRecord[dict[str, int]]()
    notices = _FromRecord[list[str]]()

    def __init__(self, record: Record) -> None:
        self._record = record

    @cached_property
    def labels(self) -> Array:
        """(n_edges,). This is a copy: editing it changes no table, file or figure."""
        return self._for_the_user(self._record.placed)

    @cached_property
    def sizes(self) -> Array:
        """Edges per cluster, (n_clusters,)."""
        return self._for_the_user(self._record.sizes)

    @cached_property
    def eigenvalues(self) -> Array | None:
        """Ascending, (n_clusters,). They may be worked out now."""
        return self._from_the_eigenproblem("eigenvalues")

    @cached_property
    def residuals(self) -> Array | None:
        """``‖L y - λ y‖`` for each eigenpair, (n_clusters,)."""
        return self._from_the_eigenproblem("residuals")

    @property
    def converged(self) -> bool:
        """False only if an eigenproblem was left unsolved."""
        self._polish()
        return self._record.converged

    @property
    def n_iter(self) -> int:
        """Iterations of the eigensolver."""
        self._polish()
        return self._record.n_iter

    @cached_property
    def settings(self) -> dict[str, Any]:
        """The options of the run. It is a copy, which may be changed and passed to the next."""
        return self._record.repeatable_settings()

    def _from_the_eigenproblem(self, field: str) -> Array | None:
        self._solve_deferred()
        values = getattr(self._record, field)
        return None if values is None else self._for_the_user(values)

    def _for_the_user(self, values: Array) -> Array:
        """Return a copy of one of the record's arrays, where the user's other arrays are."""
        return values.copy()

    def _polish(self) -> None:
        """Finish an eigenproblem that the run has begun, but do not begin one."""
        if self._record.operator is not None:
            self._solve_deferred()

    def _solve_deferred(self) -> None:
        record = self._record
        if not record.is_deferred:
            return
        spectrum, options = self._solve()
        record.is_deferred = False
        if spectrum is None:
            return
        record.note_spectrum(spectrum)
        for notice in solver_notices(spectrum, options):
            record.notices.append(notice)
            warn(notice)

    @abstractmethod
    def _solve(self) -> tuple[Spectrum | None, Options]:
        """Run `policy.solve_deferred` where the graph is. Also return the options of that."""

    def clusters(self) -> pd.DataFrame:
        """Describe each cluster.

        Returns
        -------
        pandas.DataFrame
            A row for each: its edges, vertices, volume, Cut, Links⁺, Links⁻, NCost and pieces,
            and its flow_share of the graph's weight. `names` says what each is. A planner's options
            add the totals of `balance_by` and their even_shares, km, the depot, the stranded edges
            outside the largest strong component, and the edges moved_in and moved_out.
        """
        return frame(self._columns())

    def producers(self, top: int = 5) -> pd.DataFrame:
        """Find each cluster's vertices of greatest net outflow, along its own edges.

        Parameters
        ----------
        top : int
            The most vertices for each cluster.

        Returns
        -------
        pandas.DataFrame
            Columns cluster, vertex, outflow, inflow and net_flow; and name, if vertices have names.
        """
        return self._leaders(1, top)

    def receptors(self, top: int = 5) -> pd.DataFrame:
        """Find each cluster's vertices of greatest net inflow, along its own edges.

        Parameters
        ----------
        top : int
            The most vertices for each cluster.

        Returns
        -------
        pandas.DataFrame
            Columns cluster, vertex, outflow, inflow and net_flow; and name, if vertices have names.
        """
        return self._leaders(-1, top)

    def coupling_vertices(self) -> pd.DataFrame:
        """List the vertices that lie in more than one cluster, those in most first.

        Returns
        -------
        pandas.DataFrame
            Columns vertex, n_clusters, clusters and weight; and name, if vertices have names.
        """
        return self._coupling()

    @abstractmethod
    def _columns(self) -> Columns: ...

    @abstractmethod
    def _leaders(self, sign: int, top: int) -> pd.DataFrame: ...

    @abstractmethod
    def _coupling(self) -> pd.DataFrame: ...
