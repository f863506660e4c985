"""What a sharded clustering returns."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from typing import IO, Any

import dask
import dask.array
import dask.dataframe
import numpy as np
import pandas as pd
from distributed import Client

from gpuedge._backends import memory
from gpuedge._docstrings import fill_docstring
from gpuedge._eigen.spectrum import Spectrum
from gpuedge._errors import TooLargeError
from gpuedge._explain.memberships import Columns, Memberships, best_per_cluster, coupling_order
from gpuedge._explain.record import Record
from gpuedge._explain.summary import Outline, as_summary, headline
from gpuedge._explain.tables import frame
from gpuedge._graph.graph import MAX_EDGES, Graph
from gpuedge._graph.metadata import Provenance
from gpuedge._problem.edges import is_by_id
from gpuedge._problem.options import Options
from gpuedge._read.dispatch import read_graph
from gpuedge._result import Result
from gpuedge._result.again import kept_importance
from gpuedge._result.facts import ATTRIBUTES, Facts
from gpuedge._write.atomic import PathLike, replacing
from gpuedge.dask import _output
from gpuedge.dask._input.frames import Input
from gpuedge.dask._job import Finished, run_on_some_device
from gpuedge.dask._watch import REPLACEMENT_SECONDS, Watch
from gpuedge.dask._worker.numbering import on_the_host

COPIES_OF_ROWS = 3
"""While they are gathered: as they arrive, as partitions, and joined."""
BYTES_PER_EDGE = 100
"""For the graph, its labels and its tables."""


@dataclass
class _GraphSize:
    """What the client knows of a graph that it never holds."""

    n_edges: int
    n_vertices: int
    directed: bool
    _provenance: Provenance


@fill_docstring(facts=ATTRIBUTES)
class ShardedResult(Facts):
    """A clustering whose labels stay on the workers, as `gpuedge.dask.cluster_edges` returns it.

    Attributes
    ----------
    labels : dask.array.Array of shape (n_edges,)
        In input order, chunked as the input's partitions.
    n_edges, n_vertices, n_workers : int
        The size of the graph, and of the cluster.
    bytes_exchanged : dict
        Sent between workers, in "sharding" and in "clustering".
    eigenvectors : None
        They are not gathered.
    $facts

    Examples
    --------
    >>> result = gpuedge.dask.cluster_edges(edges, 16)  # doctest: +SKIP
    >>> result.to_frame().groupby("cluster").weight.sum().compute()  # doctest: +SKIP
    >>> result.compute().report("report.html")  # doctest: +SKIP
    """

    eigenvectors = None

    def __init__(self, client: Client, edges: Input, options: Options, finished: Finished) -> None:
        first, *_ = reports = finished.reports
        chunks = [
            dask.array.from_delayed(future, (partition.n_rows,), "int32")
            for future, partition in zip(finished.labels, finished.partitions, strict=True)
        ]
        labels = dask.array.concatenate(chunks)
        size = _GraphSize(len(labels), first.n_vertices, edges.directed, edges.provenance)
        super().__init__(Record.of(first.findings, size, labels))
        self._record.importance = options.vertex_importance
        self._client = client
        self._edges = edges
        self._options = options
        self._finished = finished
        self._description = first.description
        self.n_edges = size.n_edges
        self.n_vertices = size.n_vertices
        self.n_workers = len(reports)
        self.bytes_exchanged = {
            stage: sum(report.bytes_sent[stage] for report in reports) for stage in first.bytes_sent
        }

    def _watch(self) -> Watch:
        watch = Watch(self._client)
        watch.choose_workers(REPLACEMENT_SECONDS)
        return watch

    def _solve(self) -> tuple[Spectrum | None, Options]:
        watch = Watch(self._client)
        solve = partial(run_on_some_device, watch, self._edges, self._options, for_labels=False)
        spectrum = watch.with_restarts(solve).spectrum
        self._record.notices += watch.notices
        return spectrum, self._options

    # Tables

    def _columns(self) -> Columns:
        return self._description.columns

    def _outline(self) -> Outline:
        traffic = memory.pretty(sum(self.bytes_exchanged.values()))
        lines = [*headline(self._record), f"Workers: {self.n_workers}, exchanging {traffic}"]
        return self._description.outline.under(lines)

    @property
    def names(self) -> list[str]:
        """What each cluster is, in a few words, as in the summary."""
        return list(self._description.outline.table["name"])

    def summary(self) -> str:
        """Say in a few lines what was found.

        Returns
        -------
        str
            The text that the command line prints.
        """
        return as_summary(self._outline())

    def _leaders(self, sign: int, top: int) -> pd.DataFrame:
        rows = self._gathered(partial(Memberships.leaders, sign=sign, top=top))
        best = best_per_cluster(rows["cluster"].to_numpy(), sign * rows["net_flow"].to_numpy(), top)
        return rows.take(best).reset_index(drop=True)

    def _coupling(self) -> pd.DataFrame:
        rows = self._gathered(Memberships.coupling)
        order = coupling_order(rows["n_clusters"].to_numpy(), rows["weight"].to_numpy())
        return rows.take(order).reset_index(drop=True)

    def _gathered(self, table: Any) -> pd.DataFrame:
        """Make a table of each worker's memberships, and join them in the order of the vertices."""
        parts = self._watch().compute(self._of_memberships(table))
        return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)

    def _of_memberships(self, table: Any) -> list[Any]:
        return [dask.delayed(_as_frame)(table, part) for part in self._finished.memberships]

    def memberships(self) -> Any:
        """List the clusters of each vertex.

        Returns
        -------
        dask.dataframe.DataFrame
            Columns vertex, cluster, edges and share, with the ids in ascending order.
        """
        id_type = self._finished.reports[0].id_type
        types = {"vertex": id_type, "cluster": "int32", "edges": "int64", "share": "float64"}
        parts = self._of_memberships(Memberships.table)
        return dask.dataframe.from_delayed(parts, types, verify_meta=False)

    # Rows

    def to_frame(self) -> Any:
        """Put the labels beside the input.

        Returns
        -------
        dask.dataframe.DataFrame
            The input's rows, with a last column "cluster".
        """
        return _output.with_labels(self._edges.frame, self._edges.columns, self._finished)

    def write(self, path: PathLike) -> None:
        """Write `to_frame`, whole or not at all.

        Parameters
        ----------
        path : path
            A .csv or .tsv file, which this process writes. Any other name is of a folder of Parquet
            files: a new or empty one, which the workers and the client all see.
        """
        real = _output.check_place(path, self._edges.provenance.files)
        if delimiter := _output.delimiter_of(path):
            with replacing(real) as file:
                self._write_text(file, delimiter)
        else:
            _output.write_parquet(self._watch(), self.to_frame(), real)

    def _write_text(self, file: IO[bytes], delimiter: str) -> None:
        edges = self._edges
        given = edges.frame if edges.as_written is None else edges.as_written
        rows = _output.with_labels(given, edges.columns, self._finished)
        _output.write_text(self._watch(), rows, file, delimiter)

    def compute(self) -> Result:
        """Bring the graph and its labels to this process, for figures, reports and saving.

        Returns
        -------
        gpuedge.Result
            With the same labels, and without the eigenvectors that the workers found.

        Raises
        ------
        MemoryError
            Before anything is fetched, if the graph would not fit.
        """
        edges = self._edges
        needed = self.n_edges * (COPIES_OF_ROWS * edges.row_bytes + BYTES_PER_EDGE)
        if needed > (free := memory.available()) or self.n_edges > MAX_EDGES:
            raise TooLargeError(
                f"{self.n_edges:,} edges are too many for one process: they need about "
                f"{memory.pretty(needed)}, and {memory.pretty(free)} are free. Use the tables, "
                "to_frame() or write()"
            )
        watch = self._watch()
        [labels] = watch.compute([self.labels])
        graph = edges.graph or self._gather_graph(watch)
        record = deepcopy(replace(self._record, given=None, placed=None))  # type: ignore[arg-type]
        record = replace(record, given=graph, placed=labels, is_loaded=True)
        record.importance = kept_importance(graph, self._options)
        if record.importance is not None and not is_by_id(self._options.vertex_importance):
            record.importance[np.argsort(graph.vertices)] = record.importance.copy()
        return Result(record, None)

    def _gather_graph(self, watch: Watch) -> Graph:
        edges = self._edges
        parts = watch.compute(self.to_frame().to_delayed())  # which checks that they are unchanged
        rows = pd.concat([on_the_host(part).iloc[:, :-1] for part in parts], ignore_index=True)
        rows.columns = edges.frame.columns
        source, target, *weight = edges.columns
        roles = {"source": source, "target": target, "weight": next(iter(weight), None)}
        graph = read_graph(rows, directed=edges.directed, oneway=False, **roles)
        graph._provenance = edges.provenance
        return graph

    def __repr__(self) -> str:
        return (
            f"<ShardedResult: {self._record.title} of {self.n_edges:,} edges on {self.n_workers} "
            "workers>"
        )


def _as_frame(table: Any, memberships: Memberships) -> pd.DataFrame:
    return frame(table(memberships))
