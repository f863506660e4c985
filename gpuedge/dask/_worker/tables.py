"""A result's tables, made on the shards by the code that makes them in one process."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpuedge._backends.backend import Backend
from gpuedge._explain.descriptions import describe_clusters
from gpuedge._explain.memberships import Columns, Memberships, distinct_pairs
from gpuedge._explain.record import Record
from gpuedge._explain.summary import Outline, outline_clusters
from gpuedge._explain.tables import Tables, cluster_table
from gpuedge._graph.graph import from_codes
from gpuedge._pipeline.findings import Findings
from gpuedge.dask._worker.shard import Shard

NO_EDGES = np.empty(0, "int32")


class Description(NamedTuple):
    """What has a row for each cluster, and so is small enough for the client."""

    columns: Columns
    outline: Outline


class _ShardTables(Tables):
    """Each vertex's memberships go to the worker that owns its number, and so has its id."""

    def __init__(self, record: Record, shard: Shard, own_ids: np.ndarray) -> None:
        super().__init__(record, shard.team(Backend()))
        self._vertices = shard.edges.vertices
        self._own_ids = own_ids

    def _completed(self, own: Memberships) -> Memberships:
        ranges = self._vertices.ranges
        numbers = self._vertices.numbers[own.vertex]
        cuts = ranges.cuts(numbers)

        def to_owners(column: np.ndarray) -> np.ndarray:
            return np.concatenate(ranges.comm.all_to_all(np.split(column, cuts)))

        vertex, cluster, place = distinct_pairs(
            self.backend,
            to_owners(numbers) - ranges.first,
            to_owners(own.cluster),
            ranges.n_own,
            self.labelled.k,
        )
        out, into, n_edges = (
            self.backend.indexing.sum_by(place, to_owners(column), len(vertex))
            for column in (own.out, own.into, own.n_edges)
        )
        directed = self.graph.directed
        graph = from_codes(NO_EDGES, NO_EDGES, None, directed, self._own_ids)
        return Memberships(graph, vertex, cluster, out, into, n_edges.astype("int64"))


def describe(
    shard: Shard, own_ids: np.ndarray, directed: bool, findings: Findings, labels: np.ndarray
) -> tuple[Description, Memberships]:
    """Return what all workers find together, and the memberships of this one's vertices."""
    vertices, source, target, weight = shard.edges
    graph = from_codes(source, target, weight, directed, vertices.fetch(own_ids))
    record = Record.of(findings, graph, labels)
    tables = _ShardTables(record, shard, own_ids)
    outline = outline_clusters(record, tables, describe_clusters(record, tables))
    return Description(cluster_table(record, tables), outline), tables.memberships
