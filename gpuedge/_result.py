"""What `cluster_edges` returns."""

from __future__ import annotations

from collections.abc import Callable
from copy import deepcopy
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gpuedge._backends.placement import to_numpy
from gpuedge._backends.structures import Array
from gpuedge._errors import require
from gpuedge._explain.record import Record
from gpuedge._explain.summary import summarize
from gpuedge._explain.tables import Columns, Tables, continuation
from gpuedge._graph.graph import Graph
from gpuedge._pipeline.devices import send_home
from gpuedge._write.atomic import PathLike, replacing

if TYPE_CHECKING:
    import pandas as pd


def frame(columns: Columns) -> pd.DataFrame:
    """Make a data frame, importing pandas only now."""
    import pandas as pd

    return pd.DataFrame(columns)


class Result:
    """A clustering of a graph's edges. Arrays are on the device that the graph came from.

    Attributes
    ----------
    graph : Graph
    labels : array of shape (n_edges,)
        In input order. 0 is the largest cluster, and -1 is set aside.
    sizes : array of shape (n_clusters,)
        Edges per cluster, descending.
    n_clusters : int
    ncost, random_ncost : float
        The paper's cost of these labels, and of random ones.
    eigenvalues, residuals : array of shape (n_clusters,), or None
        Ascending eigenvalues, and ``‖L y - λ y‖`` as recomputed. None if no eigenproblem
        was solved.
    converged : bool
    n_iter : int
    algorithm : {"spectral", "direct"}
    operator : {"matrix-free", "assembled", "dense"} or None
        The form of the Laplacian that the eigensolver worked on; "assembled" is CSR. None if no
        eigenproblem was solved, or if the result was saved before this was recorded.
    device : str
    timings : dict
        Seconds per stage, and in "total".
    set_aside : dict
        Counts of "self_loops", "zero_weights" and edges in "islands".
    notices : list of str
    settings : dict
        The options of the run.

    Examples
    --------
    >>> import gpuedge
    >>> edges = [(0, 1), (1, 2), (2, 0), (2, 3), (3, 4), (4, 5), (5, 3), (5, 6)]
    >>> result = gpuedge.cluster_edges(edges, 2)
    >>> result.clusters()[["edges", "vertices", "pieces"]]
       edges  vertices  pieces
    0      4         4       1
    1      4         4       1
    >>> result.coupling_vertices()["vertex"].tolist()
    [3]
    """

    def __init__(self, record: Record, eigenvectors: Callable[[], Array] | Array | None) -> None:
        self._record, self._eigenvectors = record, eigenvectors
        self.graph: Graph = record.given
        self.labels: Array = record.placed
        self.sizes, self.eigenvalues, self.residuals = (
            None if array is None else send_home(self.graph, array)
            for array in (record.sizes, record.eigenvalues, record.residuals)
        )
        self.n_clusters, self.ncost, self.random_ncost = record.k, record.ncost, record.random_ncost
        self.converged, self.n_iter = record.converged, record.n_iter
        self.algorithm, self.device, self.timings = record.algorithm, record.device, record.timings
        self.set_aside, self.notices = record.set_aside, record.notices
        self.operator = record.operator
        self.settings = deepcopy(record.settings)

    @property
    def eigenvectors(self) -> Array | None:
        """(n_edges, n_clusters), rows not yet scaled; zero for edges outside the eigenproblem.

        The block is only built when it is first asked for.
        """
        if callable(self._eigenvectors):
            self._eigenvectors = self._eigenvectors()
        return self._eigenvectors

    def __getstate__(self) -> dict[str, Any]:
        state = self.__dict__ | {"_eigenvectors": self.eigenvectors}
        return {name: value for name, value in state.items() if name != "_tables"}

    # Tables

    @cached_property
    def _tables(self) -> Tables:
        return Tables(self._record)

    def clusters(self) -> pd.DataFrame:
        """One row per cluster: edges, vertices, volume, Cut, Links⁺, Links⁻, NCost, pieces."""
        return frame(self._tables.clusters())

    def producers(self, top: int = 5) -> pd.DataFrame:
        """Each cluster's `top` vertices by net outflow along its own edges."""
        return frame(self._tables.leaders(1, top))

    def receptors(self, top: int = 5) -> pd.DataFrame:
        """Each cluster's `top` vertices by net inflow along its own edges."""
        return frame(self._tables.leaders(-1, top))

    def paths(self, top: int = 1) -> pd.DataFrame:
        """Each cluster's `top` longest directed paths, of those that follow its flows.

        No path repeats a vertex. Finding the very longest is NP-hard, and not attempted.
        """
        return frame(self._tables.paths(top))

    def continuation(self) -> float:
        """Of edges u→v followed by some v→x with x ≠ u, the share so followed in their cluster."""
        return continuation(self._record)

    def memberships(self) -> pd.DataFrame:
        """One row for each vertex in each of its clusters, with its share of the weight."""
        return frame(self._tables.memberships())

    def coupling_vertices(self) -> pd.DataFrame:
        """The vertices that lie in more than one cluster, those in most first."""
        return frame(self._tables.coupling())

    def subgraph(self, cluster: int) -> Graph:
        """One cluster's edges, in input order, with their weights and coordinates."""
        whole = self._record.graph
        rows = self._record.labels == self._record.check_cluster(cluster)
        s, t = whole._source[rows], whole._target[rows]
        used, ids = np.unique(np.r_[s, t]), whole.vertices
        xy = None if whole.coordinates is None else whole.coordinates[used]
        weight = None if whole._weight is None else whole._weight[rows]
        part = Graph(ids[s], ids[t], weight, whole.directed, vertices=ids[used], coordinates=xy)
        part._origin.geographic = whole._origin.geographic
        return part

    def summary(self) -> str:
        """The text that the command line prints."""
        return summarize(self._record, self._tables)

    def __repr__(self) -> str:
        return (
            f"<Result: {self._record.title} of {self.graph.n_edges:,} edges, {self.algorithm}, "
            f"NCost {self.ncost:.5g}>"
        )

    def _repr_html_(self) -> str:
        from gpuedge._draw.page import compact

        return compact(self._record, self._tables)

    # Back to the user's tools

    def to_frame(self) -> pd.DataFrame:
        """One row per input edge, with a table's other columns and a last one, "cluster"."""
        from gpuedge._write.table import input_frame

        return input_frame(self._record.graph).assign(cluster=self._record.labels)

    def to_networkx(self, name: str = "cluster") -> Any:
        """A copy of the NetworkX graph given, or else a new multigraph, with labels as `name`."""
        from gpuedge._write.networks import to_networkx

        return to_networkx(self._record, name)

    def to_igraph(self, name: str = "cluster") -> Any:
        """A copy of the igraph graph given, or else a new one, with labels as `name`."""
        from gpuedge._write.networks import to_igraph

        return to_igraph(self._record, name)

    def write(self, path: PathLike) -> None:
        """Write the labels as .csv, .tsv, .parquet, .npy, .graphml, .gexf or .geojson."""
        from gpuedge._write.labels import write_labels

        write_labels(self._record, path)

    def save(self, path: PathLike, *, eigenvectors: bool = True) -> None:
        """Store the result and its graph, for `load_result`."""
        from gpuedge._write.store import save

        block = self.eigenvectors if eigenvectors else None
        save(self._record, None if block is None else to_numpy(block), path)

    # Pictures

    def plot(
        self,
        path: PathLike | None = None,
        *,
        ax: Any = None,
        highlight: int | None = None,
        panels: bool = False,
        names: bool | None = None,
        legend: bool = True,
    ) -> Any:
        """Draw the edges, coloured by cluster, on their coordinates or a computed layout.

        Parameters
        ----------
        path : path, optional
            A .png, .svg or .pdf file to write.
        ax : matplotlib.axes.Axes, optional
        highlight : int, optional
            One cluster to show over the grey rest.
        panels : bool, default=False
            Give each cluster a panel.
        names : bool, optional
            Whether to name vertices. By default, where there is room.
        legend : bool, default=True

        Returns
        -------
        The axes; for panels, an array of shape (n_clusters,).
        """
        require("matplotlib", "plot", "Plotting")
        from gpuedge._draw import figure

        if hasattr(path, "add_collection"):
            path, ax = None, path
        axes = figure.draw_map(
            self._record, ax, highlight, panels, names, legend, shown=path is None
        )
        if path is not None:
            figure.save(axes, path, self.graph._origin.files)
        return axes

    def plot_spectrum(self, path: PathLike | None = None, *, ax: Any = None) -> Any:
        """Draw the eigenvalues by rank, and return the axes. The arguments are as in `plot`."""
        require("matplotlib", "plot", "Plotting")
        from gpuedge._draw import figure

        ax = figure.draw_spectrum(
            self._record.eigenvalues, self._record.title, ax, shown=path is None
        )
        if path is not None:
            figure.save(ax, path, self.graph._origin.files)
        return ax

    def report(self, path: PathLike | None = None) -> str:
        """Return an interactive page that works offline, and write it to `path` if given."""
        from gpuedge._draw.page import report

        page = report(self._record, self._tables)
        if path is not None:
            with replacing(path, self.graph._origin.files) as file:
                file.write(page.encode(errors="replace"))
        return page


def load_result(path: PathLike) -> Result:
    """Open what `Result.save` wrote, on any machine.

    Examples
    --------
    >>> import gpuedge, os, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = os.path.join(folder, "run.gpuedge")
    ...     gpuedge.cluster_edges([(0, 1), (1, 2), (2, 3), (3, 4)], 2).save(path)
    ...     gpuedge.load_result(path).labels.tolist()
    [0, 0, 1, 1]
    """
    from gpuedge._write.store import load

    return Result(*load(path))
