"""Help with choosing K."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from gpuedge import _defaults as defaults
from gpuedge._docstrings import fill_docstring
from gpuedge._explain.memberships import Columns
from gpuedge._explain.tables import frame
from gpuedge._explain.text import as_text
from gpuedge._pipeline.runs import run_scan
from gpuedge._problem.options import Options
from gpuedge._read import as_graph

if TYPE_CHECKING:
    import pandas as pd


class Scan:
    """Gaps and costs for each K, as `scan_clusters` returns them.

    Attributes
    ----------
    suggested : int or None
        The K after which the spectrum has a clear gap; None if the graph suggests no K.

    Examples
    --------
    >>> import gpuedge
    >>> path = gpuedge.Graph(range(50), range(1, 51))
    >>> print(gpuedge.scan_clusters(path, 6).suggested)
    None
    """

    def __init__(self, columns: Columns, suggested: int | None) -> None:
        self._columns = columns
        self.suggested = suggested

    @property
    def table(self) -> pd.DataFrame:
        """One row per K: its eigenvalue, the gap ``λ_K+1 / λ_K``, and NCost beside chance.

        A walk has its modularity too.
        """
        return frame(self._columns)

    def __repr__(self) -> str:
        evidence = "walk" if "modularity" in self._columns else "gap"
        verdict = "The graph suggests no K: no gap stands out."
        if self.suggested:
            verdict = f"The {evidence} suggests K = {self.suggested}."
        return f"{as_text(self._columns)}\n\n{verdict}"


@fill_docstring()
def scan_clusters(
    graph: Any,
    max_clusters: int = defaults.MAX_CLUSTERS,
    method: defaults.MethodLike = defaults.METHOD,
    **options: Any,
) -> Scan:
    """Cluster spectrally for every K up to `max_clusters`, from one eigensolve.

    Parameters
    ----------
    $graph $max_clusters $method
    **options
        Those of `spectral_embedding`, and `n_init` and `merge_parallel` of `cluster_edges`.

    Returns
    -------
    Scan
        The gap and the cost for each K, and the K that they suggest.

    Examples
    --------
    >>> import gpuedge
    >>> cliques = [(10 * c + i, 10 * c + j) for c in range(3) for i in range(8) for j in range(i)]
    >>> gpuedge.scan_clusters([*cliques, (0, 10), (11, 20)], 8).suggested
    3
    """
    unused = {"algorithm", "refine", "balance", *defaults.NO_PLAN} & set(options)
    if unused:
        raise TypeError(f"a scan is always spectral, and takes no {min(unused)}")
    checked = Options("auto", method, max_clusters=max_clusters, **options)
    return Scan(*run_scan(as_graph(graph), checked))
