"""`find_corridors`, and what it returns."""

from __future__ import annotations

from numbers import Real
from typing import TYPE_CHECKING, Any

from gpuedge import _defaults as defaults
from gpuedge._backends.backend import Backend
from gpuedge._backends.structures import Array
from gpuedge._caching import cached_property
from gpuedge._docstrings import fill_docstring
from gpuedge._errors import InputError, warn
from gpuedge._explain import corridors
from gpuedge._explain.descriptions import Descriptions
from gpuedge._explain.memberships import Columns
from gpuedge._explain.summary import Outline, outline_corridors
from gpuedge._explain.tables import frame
from gpuedge._graph.graph import Graph, beside_graph
from gpuedge._paths.corridors import trace_corridors
from gpuedge._problem.options import check_count
from gpuedge._read import as_graph
from gpuedge._result.exports import Exports

if TYPE_CHECKING:
    import pandas as pd


class Corridors(Exports):
    """A graph's heaviest directed paths, as `find_corridors` returns them.

    They are written, drawn and reported as the clusters of a `Result` are.

    Attributes
    ----------
    graph : Graph
        The graph that was searched.
    labels : array of shape (n_edges,)
        In input order. Corridor 0 carries most flow, and -1 is on none.
    sizes : array of shape (n_corridors,)
        Input edges on each.
    n_corridors : int
        As asked for, unless the graph has fewer.
    flow_share : float
        The weight on all of them, as a share of the graph's.
    notices : list of str
        What was also given as warnings.
    """

    def __init__(self, record: corridors.CorridorRecord) -> None:
        self._record = record
        self.graph: Graph = record.given
        self.labels: Array = beside_graph(self.graph, record.placed, copy=True)
        self.sizes: Array = beside_graph(self.graph, record.sizes, copy=True)
        self.n_corridors = record.k
        self.flow_share = float(self._descriptions.flow_share.sum())
        self.notices = record.notices

    @property
    def _labelled(self) -> corridors.CorridorRecord:
        return self._record

    @cached_property
    def _descriptions(self) -> Descriptions:
        return corridors.describe_corridors(self._record)

    def _columns(self) -> Columns:
        return corridors.corridor_table(self._record, self._descriptions)

    def _outline(self) -> Outline:
        return outline_corridors(self._record, self._columns())

    def corridors(self) -> pd.DataFrame:
        """Describe each corridor.

        Returns
        -------
        pandas.DataFrame
            A row for each: its start, end and length in edges; its summed flow, flow_share,
            mean_flow and least_flow; its name; and all its vertices in order.
        """
        return frame(self._columns())

    def __repr__(self) -> str:
        return f"<Corridors: {self.n_corridors:,}, with {self.flow_share:.1%} of the flow>"


@fill_docstring()
def find_corridors(
    graph: Any,
    n_corridors: int = defaults.N_CORRIDORS,
    *,
    min_ratio: float = defaults.MIN_RATIO,
) -> Corridors:
    """Find the directed paths that carry most flow.

    A corridor follows its flow through each junction, makes no U-turn, and meets no vertex twice.
    If the graph has coordinates, it does not turn back on the map either. No two share an edge.
    Parallel edges count as one, of their summed weight. The order of the rows makes no difference,
    and nothing is random. The work is done on the CPU.

    Parameters
    ----------
    $graph
    n_corridors : int
        How many to find.
    min_ratio : float
        A corridor goes on only where the smaller of two flows is at least this share of the
        larger. Less makes longer corridors.

    Returns
    -------
    Corridors
        Ranked by the sum of their edges' weights.

    Examples
    --------
    >>> import gpuedge
    >>> crossing = gpuedge.Graph(["w", "x", "n", "x"], ["x", "e", "x", "s"], [9, 8, 2, 3])
    >>> gpuedge.find_corridors(crossing, 2).corridors()["vertices"].tolist()
    [['w', 'x', 'e'], ['n', 'x', 's']]
    """
    n_corridors = check_count("n_corridors", n_corridors, least=1)
    if not isinstance(min_ratio, Real) or not 0 <= float(min_ratio) <= 1:
        raise InputError(f"min_ratio must be from 0 to 1, not {min_ratio!r}")
    graph = as_graph(graph)
    # Kernels would not repay their loading.
    traced = trace_corridors(Backend(), graph, n_corridors, float(min_ratio))
    for notice in traced.notices:
        warn(notice)
    return Corridors(corridors.CorridorRecord(**vars(traced)))
