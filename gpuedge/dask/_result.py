"""What a sharded clustering returns."""

from __future__ import annotations

import os
import shutil
import uuid
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
import dask.dataframe
import numpy as np
import pandas as pd
from distributed import Client

from gpuedge._docstrings import fill_docstring
from gpuedge._errors import InputError
from gpuedge._explain.record import Record
from gpuedge._explain.summary import headline
from gpuedge._explain.text import as_text
from gpuedge._graph.graph import Origin
from gpuedge._pipeline.findings import Findings
from gpuedge._result.facts import ATTRIBUTES, Facts
from gpuedge._write.atomic import PathLike
from gpuedge._write.table import free_cluster_name


@dataclass
class Outline:
    """What the client knows of a graph that it never holds."""

    n_edges: int
    n_vertices: int
    directed: bool
    _origin: Origin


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
    """

    eigenvectors = None

    def __init__(
        self,
        record: Record,
        edges: Any,
        client: Client,
        n_workers: int,
        sent: dict[str, int],
        solve: Callable[[], Findings],
    ) -> None:
        super().__init__(record)
        self._solve = solve
        self._edges = edges
        self._client = client
        self.n_edges = record.given.n_edges
        self.n_vertices = record.given.n_vertices
        self.n_workers = n_workers
        self.bytes_exchanged = sent

    def _from_the_eigenproblem(self, field: str) -> np.ndarray | None:
        record = self._record
        if record.is_deferred:
            solved = self._solve()
            for name in ("eigenvalues", "residuals", "converged", "n_iter", "operator"):
                setattr(record, name, getattr(solved, name))
            record.is_deferred = False
        return getattr(record, field)

    def clusters(self) -> pd.DataFrame:
        """Describe each cluster.

        Returns
        -------
        pandas.DataFrame
            A row for each: its edges, volume, Cut, Links⁺, Links⁻ and NCost.
        """
        record = self._record
        columns = {"cluster": np.arange(record.k), "edges": record.sizes, **record.costs._asdict()}
        return pd.DataFrame(columns | {"ncost": record.costs.ratios(record.method)})

    def summary(self) -> str:
        """Describe the run in a few lines.

        Returns
        -------
        str
            The text that the command line prints.
        """
        traffic = (
            f"Workers: {self.n_workers}, exchanging "
            f"{sum(self.bytes_exchanged.values()) / 1e6:,.1f} MB"
        )
        return "\n".join(
            [*headline(self._record), traffic, "", as_text(self.clusters().to_dict("list"))]
        )

    def to_frame(self) -> Any:
        """Put the labels beside the input.

        Returns
        -------
        dask.dataframe.DataFrame
            The input's rows, with a last column "cluster".
        """
        pairs = zip(self._edges.to_delayed(), self.labels.to_delayed(), strict=True)
        meta = _with_labels(self._edges._meta, np.empty(0, "int32"))
        return dask.dataframe.from_delayed(
            [dask.delayed(_with_labels)(*pair) for pair in pairs], meta
        )

    def write(self, path: PathLike) -> None:
        """Write `to_frame` as partitioned Parquet, whole or not at all.

        Parameters
        ----------
        path : path
            A new or empty folder, which the workers and the client all see.
        """
        real = check_folder(path, self._record.given._origin.files)
        draft = real.with_name(f".{real.name[:50]}.{uuid.uuid4().hex[:8]}.part")
        try:
            # Padded numbers keep the rows in order for readers that sort names as text.
            job = self.to_frame().to_parquet(
                draft,
                write_index=False,
                name_function=lambda i: f"part.{i:06d}.parquet",
                compute=False,
            )
            self._client.compute(job).result()
            if len(list(draft.glob("*.parquet"))) != self.labels.npartitions:
                raise InputError(
                    f"{path}: the workers do not share this file system; use to_frame().to_parquet"
                )
            os.replace(draft, real)
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    def __repr__(self) -> str:
        return (
            f"<ShardedResult: {self._record.title} of {self.n_edges:,} edges on {self.n_workers} "
            "workers>"
        )


def _with_labels(part: Any, labels: np.ndarray) -> Any:
    return part.rename(columns={"cluster": free_cluster_name(part.columns)}).assign(cluster=labels)


def check_folder(path: PathLike, inputs: Iterable[PathLike]) -> Path:
    """Refuse a place where a new data set would destroy or spoil something."""
    real = Path(os.path.realpath(os.path.expanduser(path)))
    if any(real.is_relative_to(os.path.realpath(file)) for file in inputs):
        raise InputError(f"{path}: this is the input, or inside it")
    if real.exists() and (not real.is_dir() or any(real.iterdir())):
        raise InputError(
            f"{path}: this exists already; a Parquet data set needs a new or empty folder"
        )
    if not os.access(real.parent, os.W_OK):
        raise InputError(f"{path}: the folder {real.parent} does not exist, or cannot be written")
    return real
