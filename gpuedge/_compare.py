"""`compare`: what changed between two years, two methods or two seeds."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpuedge._backends.placement import to_numpy
from gpuedge._errors import InputError, require
from gpuedge._explain.comparison import best_matches
from gpuedge._explain.memberships import Columns
from gpuedge._explain.tables import frame
from gpuedge._explain.text import MOST_ROWS, as_text, printable
from gpuedge._graph.graph import Graph, ids_of
from gpuedge._graph.ids import library
from gpuedge._graph.matching import SharedEdges, shared_edges
from gpuedge._read.labels import Labels, encode_labels, read_labelled
from gpuedge._result import load_result
from gpuedge._result.exports import Exports
from gpuedge._write.atomic import PathLike
from gpuedge._write.store import is_saved_result

if TYPE_CHECKING:
    import pandas as pd


class _Side(NamedTuple):
    """One of the two labellings. Bare labels have no graph, and only a result has descriptions."""

    graph: Graph | None
    labels: Labels
    descriptions: list[str] | None = None


class Comparison:
    """Two labellings side by side, as `compare` returns them.

    Attributes
    ----------
    agreement : float
        The adjusted Rand index on the shared edges: 1 for the same clusters, however they are
        numbered, and about 0 for unrelated ones.
    n_shared : int
        Edges that both have, and that both put in a cluster.
    n_only_a, n_only_b : int
        The other edges that each puts in a cluster.
    """

    def __init__(self, a: _Side, b: _Side) -> None:
        from sklearn.metrics import adjusted_rand_score

        in_a, in_b = _shared_edges(a, b)
        is_labelled = (a.labels.codes[in_a] >= 0) & (b.labels.codes[in_b] >= 0)
        if not is_labelled.any():
            raise InputError("the two have no edge in common that both put in a cluster")
        self._a = a
        self._b = b
        self._rows = in_a[is_labelled]
        self._rows_in_b = in_b[is_labelled]
        self._in_a = a.labels.codes[self._rows]
        self._in_b = b.labels.codes[self._rows_in_b]
        self._matches = best_matches(self._in_a, self._in_b, len(a.labels.names))
        self.agreement = float(adjusted_rand_score(self._in_a, self._in_b))
        self.n_shared = len(self._rows)
        self.n_only_a = int(np.count_nonzero(a.labels.codes >= 0)) - self.n_shared
        self.n_only_b = int(np.count_nonzero(b.labels.codes >= 0)) - self.n_shared

    def _columns(self) -> Columns:
        k = len(self._a.labels.names)
        match = self._matches.cluster.tolist()
        columns = {
            "cluster": self._a.labels.names,
            "edges": np.bincount(self._in_a, minlength=k),
            "match": [self._b.labels.names[each] if each >= 0 else -1 for each in match],
            "kept": self._matches.n_common,
            "overlap": self._matches.overlap,
        }
        if self._a.descriptions:
            columns["name"] = self._a.descriptions
        if names := self._b.descriptions:
            columns["match_name"] = [names[each] if each >= 0 else "" for each in match]
        return columns

    def clusters(self) -> pd.DataFrame:
        """Find each of the first's clusters in the second.

        Returns
        -------
        pandas.DataFrame
            A row for each: its shared edges, the most alike cluster of the second (match, or -1),
            the edges that are kept in that, their overlap by Jaccard's index, and any names.
        """
        return frame(self._columns())

    def moved(self) -> pd.DataFrame:
        """List the shared edges that are not in the match of their first cluster.

        Returns
        -------
        pandas.DataFrame
            Columns edge (its row in the first), source and target if known, a and b.
        """
        moved = self._moved()
        rows = self._rows[moved]
        columns: Columns = {"edge": rows}
        if (graph := self._a.graph) is not None:
            columns["source"] = ids_of(graph, graph._source[rows])
            columns["target"] = ids_of(graph, graph._target[rows])
        columns["a"] = [self._a.labels.names[code] for code in self._in_a[moved]]
        columns["b"] = [self._b.labels.names[code] for code in self._in_b[moved]]
        return frame(columns)

    def _moved(self) -> np.ndarray:
        return np.flatnonzero(self._in_b != self._matches.cluster[self._in_a])

    def plot(
        self, path: PathLike | None = None, *, ax: Any = None, title: str | None = None
    ) -> Any:
        """Draw the second's clusters faintly, and over them the edges that `moved`, or are new.

        Parameters
        ----------
        path : path, optional
            A .png, .svg or .pdf file to write.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        title : str, optional
            It goes above the counts of those edges.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        require("matplotlib", "plot", "Plotting")
        from gpuedge._draw import changes, figure

        graphs = [side.graph for side in (self._b, self._a) if side.graph is not None]
        if not graphs:
            raise InputError("arrays of labels have no edges to draw: compare a result or a file")
        graph = next((each for each in graphs if each.coordinates is not None), graphs[0])
        labels = self._b.labels.codes
        rows = self._rows_in_b
        if self._b.graph is not None and graph is not self._b.graph:  # only the first is a map
            labels = np.full(graph.n_edges, -1, "int32")
            labels[self._rows] = self._in_b
            rows = self._rows
        new = np.setdiff1d(np.flatnonzero(labels >= 0), rows)
        names = self._b.descriptions or [
            "" if name == code else f"labelled {printable(name)}"
            for code, name in enumerate(self._b.labels.names)
        ]
        changed = changes.Changed(graph, labels, names, rows[self._moved()], new)
        ax = changes.draw_changes(changed, ax, title, shown=path is None)
        if path is not None:
            figure.save(ax, path, tuple(file for each in graphs for file in each._provenance.files))
        return ax

    def __repr__(self) -> str:
        columns = self._columns()
        for name in ("cluster", "match"):
            columns[name] = [printable(label) for label in columns[name]]
        lines = [
            f"Agreement {self.agreement:.3f} on {self.n_shared:,} shared edges (1 is the same "
            "clusters, 0 is chance)",
            f"Labelled in the first only: {self.n_only_a:,}; in the second only: {self.n_only_b:,}",
            "",
            as_text(columns, MOST_ROWS),
        ]
        return "\n".join(lines)


def compare(a: Any, b: Any, *, source: Any = None, target: Any = None) -> Comparison:
    """Compare two labellings, of one graph or of two that share edges.

    Edges are matched by the ids of their ends, so the rows may be in any order.

    Parameters
    ----------
    a, b : Result, Corridors, path, table, or array of shape (n_edges,)
        A path is a saved result, or a file of edges with a column "cluster", as `Result.write`
        makes. An array has a label for each of the other's edges, in their order.
    source, target : column, optional
        The edges' ends in a file or table, if their names are not the usual ones.

    Returns
    -------
    Comparison
        Their `agreement`, and what became of each cluster.

    Examples
    --------
    >>> import gpuedge
    >>> path = [(0, 1), (1, 2), (2, 3), (3, 4)]
    >>> gpuedge.compare(gpuedge.cluster_edges(path, 2), ["x", "x", "y", "y"]).agreement
    1.0
    """
    return Comparison(*(_side(each, source=source, target=target) for each in (a, b)))


def _side(given: Any, **reading: Any) -> _Side:
    is_path = isinstance(given, str | os.PathLike)
    if is_path and is_saved_result(given):
        given = load_result(given)
    if isinstance(given, Exports):
        edges = given._labelled
        labels = Labels(edges.labels, list(range(edges.k)))
        return _Side(edges.graph, labels, given.names)
    if is_path or hasattr(given, "columns"):
        return _Side(*read_labelled(given, **reading))
    values = to_numpy(given) if library(given) == "cupy" else np.asarray(given)
    if values.ndim != 1:
        raise TypeError(
            f"compare takes results, files, tables or arrays of labels, not {type(given).__name__}"
        )
    return _Side(None, encode_labels(values.tolist()))


def _shared_edges(a: _Side, b: _Side) -> SharedEdges:
    if a.graph is not None and b.graph is not None:
        return shared_edges(a.graph, b.graph)
    n_a = len(a.labels.codes)
    n_b = len(b.labels.codes)
    if n_a != n_b:
        raise InputError(
            f"an array needs a label for each edge, but one has {n_a:,} and one {n_b:,}"
        )
    return SharedEdges(np.arange(n_a), np.arange(n_a))
