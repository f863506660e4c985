"""Making a sparse matrix whose rows' lengths are not known beforehand."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from gpuedge._backends.cpu.tasks import ThreadedTasks
from gpuedge._backends.structures import Csr


def build_by_rows(
    threads: ThreadedTasks,
    kernel: Any,
    arguments: tuple[Any, ...],
    most_entries: Callable[[slice], int],
    shape: tuple[int, int],
    work: int,
) -> Csr:
    """Let each thread write a part of the rows, and join the parts.

    Each part needs scratch for every column, so there is only one for each thread. Room that a
    part does not fill is never touched, and so takes no memory.

    Parameters
    ----------
    threads : ThreadedTasks
    kernel : callable
        Takes ``(start, stop, *arguments, slot, row_ends, indices, data)``. It fills `indices` and
        `data` from position 0, writes where each row ends, and returns the number of entries.
        `slot` has an entry for each column, and starts as -1.
    arguments : tuple
    most_entries : callable
        Bounds the entries in some rows.
    shape : (int, int)
    work : int
        About how many entries the kernel reads in all.
    """
    n_rows, n_columns = shape
    n_parts = threads.n_threads if threads.worth_sharing(work) else 1
    bounds = [n_rows * i // n_parts for i in range(n_parts + 1)]
    parts = [slice(start, stop) for start, stop in pairwise(bounds)]
    room = np.cumsum([0, *(most + 1 for most in threads.map(most_entries, parts))])  # 1 to spare
    indptr = np.zeros(n_rows + 1, np.int64)
    row_ends = indptr[1:]  # at first, each counts from the start of its part
    indices = np.empty(room[-1], np.int32)
    data = np.empty(room[-1])

    def fill(i: int) -> int:
        slot = np.full(n_columns, -1, np.int64)
        outputs = (slot, row_ends, indices[room[i] :], data[room[i] :])
        return kernel(parts[i].start, parts[i].stop, *arguments, *outputs)

    nnz = 0
    for i, count in enumerate(threads.map(fill, range(n_parts))):
        for array in (indices, data):  # close the gap before this part
            array[nnz : nnz + count] = array[room[i] : room[i] + count]
        row_ends[parts[i]] += nnz
        nnz += count
    indices.resize(nnz, refcheck=False)
    data.resize(nnz, refcheck=False)
    return Csr(indptr, indices, data)
