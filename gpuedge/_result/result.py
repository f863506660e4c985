"""What `cluster_edges` returns."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from gpuedge import _defaults as defaults
from gpuedge._backends.placement import to_numpy
from gpuedge._backends.structures import Array
from gpuedge._caching import cached_property
from gpuedge._docstrings import fill_docstring
from gpuedge._eigen.spectrum import Spectrum
from gpuedge._errors import keeping_notices, require, warn
from gpuedge._explain.descriptions import Descriptions, describe_clusters
from gpuedge._explain.districts import district_columns
from gpuedge._explain.memberships import Columns
from gpuedge._explain.record import Record
from gpuedge._explain.summary import Outline, headline, outline_clusters
from gpuedge._explain.tables import cluster_table, continuation, frame
from gpuedge._graph.crs import crs_of
from gpuedge._graph.graph import Graph, beside_graph, on_host
from gpuedge._graph.part import part_of
from gpuedge._pipeline.context import Context
from gpuedge._pipeline.outcome import Outcome
from gpuedge._pipeline.runs import run_clustering, run_deferred, run_split
from gpuedge._problem.options import Options, check_count
from gpuedge._problem.plan import Plan
from gpuedge._read.plan import count_clusters, read_plan
from gpuedge._read.plan.given_labels import Earlier, read_earlier
from gpuedge._result.again import FOR_A_SPLIT, kept_importance, options_of, plan_again, stability_of
from gpuedge._result.exports import Exports
from gpuedge._result.facts import ATTRIBUTES, Facts
from gpuedge._write.atomic import PathLike

if TYPE_CHECKING:
    import pandas as pd

    from gpuedge._write.layers import Features


@fill_docstring(facts=ATTRIBUTES)
class Result(Facts, Exports):
    """A clustering of a graph's edges, as `cluster_edges` returns it.

    Its arrays are on the device that the graph came from.

    Attributes
    ----------
    graph : Graph
        The graph that was clustered.
    labels : array of shape (n_edges,)
        In input order; -1 is set aside. 0 is the largest cluster, unless `depots`, `fixed` or
        `init` gave the numbers.
    parent : array of shape (n_clusters,), or None
        After `split`, the cluster that each came from.
    $facts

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

    _unfinished: Context | None = None  # older pickles have none

    def __init__(self, record: Record, eigenvectors: Callable[[], Array] | Array | None) -> None:
        super().__init__(record)
        self._eigenvectors = eigenvectors
        self.graph: Graph = record.given

    @property
    def parent(self) -> Array | None:
        """(n_clusters,): after `split`, the cluster that each came from. Otherwise None."""
        parent = self._record.parent
        return None if parent is None else self._for_the_user(parent)

    def _for_the_user(self, values: Array) -> Array:
        return beside_graph(self.graph, values, copy=True)

    def _solve(self) -> tuple[Spectrum | None, Options]:
        options = options_of(self._record)
        unfinished = self._unfinished
        self._unfinished = None  # polishing uses it up
        spectrum, self._eigenvectors = run_deferred(self.graph, options, unfinished)
        return spectrum, options

    @cached_property
    def eigenvectors(self) -> Array | None:
        """(n_edges, n_clusters), rows not yet scaled; zero for edges outside the eigenproblem.

        The block is only built when it is first asked for.
        """
        self._solve_deferred()
        return self._known_eigenvectors()

    def _known_eigenvectors(self) -> Array | None:
        """Return a new block, unless the eigenvectors have not been worked out."""
        self._polish()
        if callable(self._eigenvectors):
            return beside_graph(self.graph, self._eigenvectors())
        return None if self._eigenvectors is None else self._for_the_user(self._eigenvectors)

    def __getstate__(self) -> dict[str, Any]:
        eigenvectors = self._known_eigenvectors()
        state = self.__dict__ | {"_eigenvectors": eigenvectors}
        derived = ("_tables", "_descriptions", "_polygons", "eigenvectors")
        return {name: value for name, value in state.items() if name not in derived}

    def split(self, n: int) -> Result:
        """Cut every cluster into n, by the direct algorithm.

        The other options stay as they were, `connected` and `balance_by` among them, but the rest
        of a plan is dropped. The band is now in even shares of each cluster's own load.

        Parameters
        ----------
        n : int
            The number of parts for each cluster.

        Returns
        -------
        Result
            With ``n * n_clusters`` clusters of the same input edges. Its `parent` holds the cluster
            of this result that each came from.
        """
        n = check_count("n", n, least=1)
        options = options_of(self._record, n_clusters=n * self.n_clusters, **FOR_A_SPLIT)
        outcome = run_split(
            self.graph, options, plan_again(self._record, options), self._record.placed, n
        )
        return _result_of(outcome, self.graph, options)

    def stability(
        self, n_runs: int = defaults.N_RUNS, *, verbose: bool = defaults.VERBOSE
    ) -> Array:
        """Cluster again with other seeds, and see how well each cluster is found again.

        Parameters
        ----------
        n_runs : int
            The number of other seeds. Each takes as long as this result did.
        verbose : bool
            Whether to show progress on standard error.

        Returns
        -------
        array of shape (n_clusters,)
            The mean overlap with the most alike cluster of each run, by Jaccard's index. 1 is the
            very same edges every time. Under about 0.6, the seed made the cluster, not the graph.
        """
        n_runs = check_count("n_runs", n_runs, least=1)
        return beside_graph(self.graph, stability_of(self._record, n_runs, verbose))

    # Tables

    @property
    def _labelled(self) -> Record:
        return self._record

    @cached_property
    def _descriptions(self) -> Descriptions:
        return describe_clusters(self._record, self._tables)

    def _columns(self) -> Columns:
        columns = cluster_table(self._record, self._tables)
        return columns | district_columns(self._record, self._tables)

    def _leaders(self, sign: int, top: int) -> pd.DataFrame:
        return frame(self._tables.memberships.leaders(sign, top))

    def _coupling(self) -> pd.DataFrame:
        return frame(self._tables.memberships.coupling())

    def _outline(self) -> Outline:
        outline = outline_clusters(self._record, self._tables, self._descriptions)
        return outline.under(headline(self._record))

    def regions(self, path: PathLike | None = None) -> Any:
        """Give each cluster the land that is nearer to its edges than to any others.

        Parameters
        ----------
        path : path, optional
            A .gpkg, .fgb, .geojson or .parquet file to write.

        Returns
        -------
        geopandas.GeoDataFrame
            `clusters`, with each one's name and a multipolygon. No two overlap.
        """
        geopandas = require("geopandas", "geo", "Making regions")
        from gpuedge._write.labels import write_regions

        graph = self._record.graph
        if not self._record.method.regional:
            warn("only RGE's clusters are regions, so these polygons will be in many pieces")
        if path is not None:
            write_regions(graph, self._region_features(), self._legend(), path)
        columns = self._columns() | {"name": self.names}
        return geopandas.GeoDataFrame(columns, geometry=self._polygons, crs=crs_of(graph))

    @cached_property
    def _polygons(self) -> np.ndarray:
        from gpuedge._explain.regions import region_polygons

        return region_polygons(self._record)

    def _region_features(self) -> Features:
        from gpuedge._write.layers import region_features

        columns = self._columns() | {"name": self.names}
        return region_features(self._record.graph, columns, self._polygons)

    def _region_layer(self) -> Features | None:
        return self._region_features() if self._record.method.regional else None

    def paths(self, top: int = 1) -> pd.DataFrame:
        """Find each cluster's longest directed paths, of those that follow its flows.

        No path repeats a vertex. Finding the very longest is NP-hard, and not attempted.

        Parameters
        ----------
        top : int
            The most paths for each cluster.

        Returns
        -------
        pandas.DataFrame
            Columns cluster, length and vertices.
        """
        return frame(self._tables.paths(top))

    def continuation(self) -> float:
        """Measure how well the clusters follow paths.

        Returns
        -------
        float
            Of edges u→v followed by some v→x with x ≠ u, the share so followed in their cluster.
        """
        return continuation(self._record)

    def memberships(self) -> pd.DataFrame:
        """List the clusters of each vertex.

        Returns
        -------
        pandas.DataFrame
            Columns vertex, cluster, edges, and that cluster's share of the vertex's weight; and
            name, if vertices have names.
        """
        return frame(self._tables.memberships.table())

    def vertex_labels(self, path: PathLike | None = None) -> pd.DataFrame:
        """Put each vertex in one cluster, as for the sectors of a water or power network.

        Parameters
        ----------
        path : path, optional
            A .csv file to write.

        Returns
        -------
        pandas.DataFrame
            A row for each of ``graph.vertices``. Columns vertex; cluster, which is a depot's own,
            or else the one with most of the vertex's weight, or -1; boundary, for whether it has
            edges of several; and name, if vertices have names.
        """
        plan = self._record.plan
        columns = self._tables.memberships.main_clusters(None if plan is None else plan.depots)
        if path is not None:
            from gpuedge._write.table import write_columns

            write_columns(columns, path, self.graph._provenance.files)
        return frame(columns)

    def predict(self, source: Any, target: Any) -> Array:
        """Label edges that were not in the graph, by the clusters that their ends are in.

        Each end shares one vote among its clusters, by their weight there. For PRE only the
        source's outgoing and the target's incoming edges count, and for DPE only the others.

        Parameters
        ----------
        source, target : array-like of shape (n_new,)
            The new edges' ends, by id.

        Returns
        -------
        array of shape (n_new,)
            -1 where neither end is in any cluster.
        """
        from gpuedge._explain.prediction import predict
        from gpuedge._graph.matching import numbers_in

        new = on_host(Graph(source, target))
        number = numbers_in(self._record.graph, new)
        labels = predict(
            self._tables, self._record.method, number[new._source], number[new._target]
        )
        return beside_graph(self.graph, labels)

    def subgraph(self, cluster: int) -> Graph:
        """Take one cluster out.

        Parameters
        ----------
        cluster : int
            Its label.

        Returns
        -------
        Graph
            Its edges, in input order, with their weights, coordinates and shapes.
        """
        is_inside = self._record.labels == self._record.check_cluster(cluster)
        return part_of(self._record.graph, np.flatnonzero(is_inside))

    def __repr__(self) -> str:
        return (
            f"<Result: {self._record.title} of {self.graph.n_edges:,} edges, {self.algorithm}, "
            f"NCost {self.ncost:.5g}>"
        )

    def save(self, path: PathLike, *, eigenvectors: bool = True) -> None:
        """Store the result and its graph, for `load_result`.

        Parameters
        ----------
        path : path
            The file to write.
        eigenvectors : bool
            Whether to store those too. They are usually most of the size. Those of a direct
            result are stored only if they have been worked out; else the loaded one does that.
        """
        from gpuedge._write.store import save

        self._polish()
        block = self._known_eigenvectors() if eigenvectors else None
        save(self._record, None if block is None else to_numpy(block), path)

    def plot_spectrum(self, path: PathLike | None = None, *, ax: Any = None) -> Any:
        """Draw the eigenvalues by rank.

        Parameters
        ----------
        path : path, optional
            A .png, .svg or .pdf file to write.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        require("matplotlib", "plot", "Plotting")
        from gpuedge._draw import figure

        self._solve_deferred()
        ax = figure.draw_spectrum(
            self._record.eigenvalues, self._record.title, ax, shown=path is None
        )
        if path is not None:
            figure.save(ax, path, self.graph._provenance.files)
        return ax

    def _report_sections(self) -> dict[str, str]:
        from gpuedge._draw.tables import cluster_sections

        self._polish()
        costs = cluster_table(self._record, self._tables)
        return cluster_sections(self._record, self._tables, costs)


def cluster_graph(graph: Graph, options: Options) -> Result:
    """Cluster a graph, with options that are already checked, and give the notices."""
    plan = None
    with keeping_notices() as notices:
        if options.planning:
            plan = plan_for(graph, options)
            options = replace(options, n_clusters=count_clusters(plan, options.n_clusters))
    outcome = run_clustering(graph, options, plan)
    outcome.findings.notices[:0] = notices
    return _result_of(outcome, graph, options)


def plan_for(graph: Graph, options: Options) -> Plan:
    """Return `read_plan`, given a graph anywhere, and an `init` that may be a result or a file."""
    host = on_host(graph)
    init = options.init
    if isinstance(init, str | os.PathLike):
        from gpuedge._write.store import is_saved_result

        init = load_result(init) if is_saved_result(init) else read_earlier(init, host)
    if isinstance(init, Result):
        init = Earlier(init._record.graph, init._record.labels)
    return read_plan(host, replace(options, init=init))


def _result_of(outcome: Outcome, graph: Graph, options: Options) -> Result:
    for notice in outcome.findings.notices:
        warn(notice)
    record = Record.of(outcome.findings, graph, outcome.labels)
    record.importance = kept_importance(graph, options)
    record.pair_weights = options.pair_weights
    result = Result(record, outcome.eigenvectors)
    result._unfinished = outcome.unfinished
    return result


def load_result(path: PathLike) -> Result:
    """Open what `Result.save` wrote, on any machine.

    Parameters
    ----------
    path : path
        The saved file.

    Returns
    -------
    Result
        With its graph, on the host.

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
