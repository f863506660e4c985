"""Sharing work, and the rows of a kernel, out over threads."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any, TypeVar, cast

import numpy as np

from gpuedge._backends.backend import Backend
from gpuedge._backends.generic import Operations
from gpuedge._backends.generic.tasks import Tasks
from gpuedge._backends.threads import in_task, run_all, run_aside

T = TypeVar("T")

LEAST_TASK = 2**14
"""Sparse entries below which a task does not repay waking a thread."""
LARGEST_TASK = 2**18
"""Entries above which a task is split, which bounds the scratch memory of those that need it."""
TASKS_PER_THREAD = 4
"""More than one, so that a thread that finishes early finds more to do."""

# A kernel is compiled once for each set of argument types, so an empty array stands for "none".
NO_INDICES = np.empty(0, np.int32)
NO_OFFSETS = np.empty(0, np.int64)
NO_VALUES = np.empty(0)


class ThreadedTasks(Tasks):
    """Runs independent work on `n_threads` threads, the caller's among them."""

    def __init__(self, backend: Backend, n_threads: int) -> None:
        super().__init__(backend)
        self.n_threads = n_threads

    def map(self, work: Callable[[Any], T], items: Iterable[Any]) -> list[T]:
        return run_all(work, list(items), self.n_threads)

    def submit(self, work: Callable[[], T]) -> Callable[[], T]:
        return run_aside(work, self.n_threads)

    def worth_sharing(self, work: int) -> bool:
        """Tell whether a kernel that reads about `work` entries should run on several threads."""
        return work >= LEAST_TASK and self.n_threads > 1 and not in_task()

    def split(self, start: int, stop: int, work: int) -> list[slice]:
        """Cut rows into tasks. The cut depends on the threads, so the rows must be independent."""
        most = max(TASKS_PER_THREAD * self.n_threads, work // LARGEST_TASK)
        count = min(work // LEAST_TASK + 1, most)
        bounds = [start + (stop - start) * i // count for i in range(count + 1)]
        return [slice(first, last) for first, last in pairwise(bounds)]

    def launch(self, kernel: Any, rows: range, work: int, *arguments: Any) -> None:
        """Call ``kernel(start, stop, *arguments)`` on independent `rows`, whole or in parts."""
        if self.worth_sharing(work):
            parts = self.split(rows.start, rows.stop, work)
            self.map(lambda part: kernel(part.start, part.stop, *arguments), parts)
        else:
            kernel(rows.start, rows.stop, *arguments)


class Threaded(Operations):
    """A group of operations that launches kernels."""

    def __init__(self, backend: Backend) -> None:
        super().__init__(backend)
        self.threads = cast(ThreadedTasks, backend.tasks)
