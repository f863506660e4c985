"""What a sharded clustering returns."""

from __future__ import annotations

import os
import shutil
import uuid
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
import dask.dataframe
import numpy as np
import pandas as pd
from distributed import Client

from gpuedge._errors import InputError
from gpuedge._explain.record import Record
from gpuedge._explain.summary import as_text, headline
from gpuedge._graph.graph import Origin
from gpuedge._write.atomic import PathLike
from gpuedge._write.table import free_cluster_name


@dataclass
class Outline:
    """What the client knows of a graph that it never holds."""

    n_edges: int
    n_vertices: int
    directed: bool
    _origin: Origin


class ShardedResult:
    """A clustering whose labels stay on the workers.

    Attributes
    ----------
    labels : dask.array.Array of shape (n_edges,)
        In input order, chunked as the input's partitions.
    n_edges, n_vertices, n_workers : int
    bytes_exchanged : dict
        Sent between workers, in "sharding" and in "clustering".
    eigenvectors : None
        They are not gathered.

    The other attributes are those of `gpuedge.Result`.

    Examples
    --------
    >>> result = gpuedge.dask.cluster_edges(edges, 16)  # doctest: +SKIP
    >>> result.to_frame().groupby("cluster").weight.sum().compute()  # doctest: +SKIP
    """

    eigenvectors = None

    def __init__(
        self, record: Record, edges: Any, client: Client, n_workers: int, sent: dict[str, int]
    ) -> None:
        self._record, self._edges, self._client = record, edges, client
        self.labels, self.sizes, self.n_clusters = record.placed, record.sizes, record.k
        self.ncost, self.random_ncost = record.ncost, record.random_ncost
        self.eigenvalues, self.residuals = record.eigenvalues, record.residuals
        self.converged, self.n_iter, self.algorithm = (
            record.converged,
            record.n_iter,
            record.algorithm,
        )
        self.device, self.timings, self.settings = record.device, record.timings, record.settings
        self.set_aside, self.notices = record.set_aside, record.notices
        self.n_edges, self.n_vertices = record.given.n_edges, record.given.n_vertices
        self.operator = record.operator
        self.n_workers, self.bytes_exchanged = n_workers, sent

    def clusters(self) -> pd.DataFrame:
        """One row per cluster: edges, volume, Cut, Links⁺, Links⁻ and NCost."""
        record = self._record
        columns = {"cluster": np.arange(record.k), "edges": record.sizes, **record.costs._asdict()}
        return pd.DataFrame(columns | {"ncost": record.costs.ratios(record.method)})

    def summary(self) -> str:
        """The text that the command line prints."""
        traffic = (
            f"Workers: {self.n_workers}, exchanging "
            f"{sum(self.bytes_exchanged.values()) / 1e6:,.1f} MB"
        )
        return "\n".join(
            [*headline(self._record), traffic, "", as_text(self.clusters().to_dict("list"))]
        )

    def to_frame(self) -> Any:
        """The input's rows as a Dask DataFrame, with a last column "cluster"."""
        pairs = zip(self._edges.to_delayed(), self.labels.to_delayed(), strict=True)
        meta = _with_labels(self._edges._meta, np.empty(0, "int32"))
        return dask.dataframe.from_delayed(
            [dask.delayed(_with_labels)(*pair) for pair in pairs], meta
        )

    def write(self, path: PathLike) -> None:
        """Write `to_frame` as partitioned Parquet, whole or not at all.

        `path` is a new or empty folder, which the workers and the client all see.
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
