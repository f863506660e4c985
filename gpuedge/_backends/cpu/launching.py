"""Sharing a kernel out over threads."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np

from gpuedge._backends.base import Backend
from gpuedge._backends.structures import Array, Incidence
from gpuedge._backends.threads import in_task, run_all, run_aside

T = TypeVar("T")

GRAIN = 2**14
"""Sparse entries below which a task does not repay waking a thread."""

NO_ROWS, NO_VALUES = np.empty(0, np.int32), np.empty(0)


def flat(edges: Incidence) -> tuple[Array, ...]:
    """Spell out an incidence as the six arrays that kernels take."""
    return (edges.source, edges.target, *edges.leaving, *edges.entering)


class Launching(Backend):
    """What the parts of the CPU back end have in common."""

    def __init__(self, n_threads: int) -> None:
        self.n_threads = n_threads

    def map(self, work: Callable[[Any], T], items: Iterable[Any]) -> list[T]:
        return run_all(work, list(items), self.n_threads)

    def aside(self, work: Callable[[], T]) -> Callable[[], T]:
        return run_aside(work, self.n_threads)

    def _shared(self, entries: int) -> bool:
        return entries >= GRAIN and self.n_threads > 1 and not in_task()

    def _spans(self, n: int, entries: int, first: int = 0) -> list[tuple[int, int]]:
        """Cut rows for a kernel whose rows are independent, so that any cut gives one result."""
        count = min(entries // GRAIN + 1, max(4 * self.n_threads, entries // 2**18))
        return [(first + n * i // count, first + n * (i + 1) // count) for i in range(count)]

    def _launch(self, kernel: Any, n: int, entries: int, *arguments: Any) -> None:
        if self._shared(entries):
            self.map(lambda span: kernel(*span, *arguments), self._spans(n, entries))
        else:
            kernel(0, n, *arguments)
