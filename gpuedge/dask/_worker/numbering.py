"""From each worker's rows to edges between vertices that all workers number alike."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from gpuedge._errors import InputError, RowError
from gpuedge._graph.graph import Graph
from gpuedge._graph.ids import library
from gpuedge._problem.edges import check_importance
from gpuedge.dask._worker.mail import Communicator
from gpuedge.dask._worker.spread import Ranges, RemoteLookup

SAMPLE_IDS = 1_000
"""From each worker, to choose the ranges. They are then even to within a few per cent."""
MIXED_IDS = "on a cluster, ids must be all integers or all text"


class WorkerEdges(NamedTuple):
    """The edges that one worker holds. Their ends are places among its `vertices`."""

    vertices: RemoteLookup
    source: np.ndarray
    target: np.ndarray
    weight: np.ndarray | None


def on_the_host(partition: Any) -> pd.DataFrame:
    """Return a partition of pandas or cuDF as pandas."""
    return partition.to_pandas() if library(partition) == "cudf" else partition


def check_rows(comm: Communicator, partitions: Sequence[Any], first_row: int) -> Graph:
    """Check this worker's rows as any graph is checked. All raise the first worker's fault."""
    fault: Exception | None = None
    try:
        frames = [on_the_host(partition) for partition in partitions]
        graph = Graph(*(_joined([frame[name] for frame in frames]) for name in frames[0].columns))
    except RowError as error:
        fault = RowError(error.fault, first_row + error.row)
    except (InputError, TypeError) as error:
        fault = error
    if faults := [each for each in comm.all_gather(fault) if each is not None]:
        raise faults[0]
    return graph


def _joined(parts: list[pd.Series]) -> Any:
    column = pd.concat(parts, ignore_index=True)
    # Arrow numbers text many times quicker than Python does.
    return pa.array(column) if isinstance(column.dtype, pd.StringDtype) else column


def number_vertices(comm: Communicator, graph: Graph) -> tuple[WorkerEdges, np.ndarray]:
    """Number all workers' ids in ascending order, by a sample sort.

    Returns this worker's edges, and the ids of the range of numbers that it owns.
    """
    ids = graph.vertices
    kinds = {kind for kind in comm.all_gather(str(ids.dtype) if len(ids) else None) if kind}
    ids = ids.astype(kinds.pop() if len(kinds) == 1 else object, copy=False)
    try:
        order = np.argsort(ids, kind="stable").astype("int32")
        ids = ids[order]
        sample = np.sort(np.concatenate(comm.all_gather(ids[:: len(ids) // SAMPLE_IDS + 1].copy())))
    except TypeError:
        raise InputError(MIXED_IDS) from None
    splitters = sample[np.arange(1, comm.size) * len(sample) // comm.size]
    asked = comm.all_to_all(np.split(ids, np.searchsorted(ids, splitters)))
    own_ids = _merged(asked)
    ranges = Ranges.of_sizes(comm, len(own_ids))
    if ranges.total >= np.iinfo("int32").max - 1:
        raise InputError(f"{ranges.total:,} vertices are more than int32 can number")
    answers = [(np.searchsorted(own_ids, part) + ranges.first).astype("int32") for part in asked]
    vertices = RemoteLookup(ranges, np.concatenate(comm.all_to_all(answers)))
    place = np.empty_like(order)
    place[order] = np.arange(len(order), dtype="int32")
    return WorkerEdges(vertices, place[graph._source], place[graph._target], graph._weight), own_ids


def _merged(runs: list[np.ndarray]) -> np.ndarray:
    """Return the distinct values of ascending arrays. A stable sort only has to merge them."""
    values = np.sort(np.concatenate(runs), kind="stable")
    is_new = np.ones(len(values), bool)
    is_new[1:] = values[1:] != values[:-1]
    return values[is_new]


def importance_at(vertices: RemoteLookup, own_ids: np.ndarray, share: Any) -> np.ndarray:
    """Return the user's ν for this worker's vertices.

    Each worker was given a `share` of it: some items of a mapping, or the next part of an array.
    """
    ranges = vertices.ranges
    comm = ranges.comm
    if not isinstance(share, dict):
        given = Ranges.of_sizes(comm, len(share))
        if given.total != ranges.total:
            raise InputError(
                f"vertex_importance has {given.total} entries, where {ranges.total} are needed"
            )
        return RemoteLookup(given, vertices.numbers).fetch(share)
    needed = set(own_ids.tolist())
    found: dict[Any, Any] = {}
    for root in range(comm.size):
        found |= {key: nu for key, nu in comm.broadcast(share, root).items() if key in needed}
    try:
        return vertices.fetch(check_importance(found, len(own_ids), lambda: own_ids))
    except RowError as error:
        raise RowError(error.fault, ranges.first + error.row) from None
