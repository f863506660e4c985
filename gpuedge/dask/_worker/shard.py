"""Trading a worker's rows for a compact shard of the graph, and the labels back."""

from __future__ import annotations

import numpy as np

from gpuedge._backends.backend import Backend
from gpuedge.dask._worker.numbering import WorkerEdges
from gpuedge.dask._worker.partition import owners
from gpuedge.dask._worker.team import Workers


class Shard:
    """The `edges` that this worker is to cluster, given the `rows` that it has read."""

    def __init__(self, host: Backend, rows: WorkerEdges, keep_stars: bool) -> None:
        self._comm = rows.vertices.ranges.comm
        self.edges = rows if self._comm.size == 1 else self._trade(host, rows, keep_stars)
        self._common = self.edges.vertices.in_common()

    def _trade(self, host: Backend, rows: WorkerEdges, keep_stars: bool) -> WorkerEdges:
        comm = self._comm
        bounds, self._by_owner = host.indexing.group(owners(rows, keep_stars), comm.size)
        self._received = np.cumsum(comm.all_to_all(np.diff(bounds).tolist()))

        def dealt(column: np.ndarray) -> np.ndarray:
            return np.concatenate(comm.all_to_all(np.split(column[self._by_owner], bounds[1:-1])))

        numbers = rows.vertices.numbers
        vertices, (source, target) = rows.vertices.ranges.look_up(
            dealt(numbers[rows.source]), dealt(numbers[rows.target])
        )
        # Rows arrive in any order, and the solver misses the cache less if neighbours adjoin.
        self._by_source = order = host.indexing.group(source, len(vertices.numbers)).members
        weight = None if rows.weight is None else dealt(rows.weight)[order]
        return WorkerEdges(vertices, source[order], target[order], weight)

    def team(self, backend: Backend) -> Workers:
        """Return the team, for arrays on a back end."""
        names = backend.asarray(self.edges.vertices.numbers)
        return Workers(self._comm, backend, names, self._common)

    def to_rows(self, labels: np.ndarray) -> np.ndarray:
        """Return the labels of the rows that this worker read, given those of its shard."""
        if self._comm.size == 1:
            return labels
        as_received = np.empty_like(labels)
        as_received[self._by_source] = labels
        returned = self._comm.all_to_all(np.split(as_received, self._received[:-1]))
        of_rows = np.empty(len(self._by_owner), labels.dtype)
        of_rows[self._by_owner] = np.concatenate(returned)
        return of_rows
