"""Threads for the CPU back end.

Work is cut into pieces whose size depends on the data alone, and BLAS runs on one thread
inside each. Sums are therefore taken in one order, whatever the number of threads.
"""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import copy_context
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")

_thread = threading.local()
_blas_lock = threading.Lock()
_blas_users = 0
_blas_limits: list[Any] = []


def default_threads() -> int:
    """Count the cores that this process may use, or fewer if OMP_NUM_THREADS says so."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores or 1, int(asked)) if asked.isdigit() and int(asked) else cores or 1


@cache
def _controller(with_scipy: bool) -> ThreadpoolController:
    """Find the loaded BLAS libraries. That is slow, so it is redone only for SciPy's own."""
    return ThreadpoolController()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread. The setting is process-wide, so the last user restores it."""
    global _blas_users
    with _blas_lock:
        _blas_users += 1
        controller = _controller("scipy.linalg" in sys.modules)
        if any(lib["num_threads"] != 1 for lib in controller.select(user_api="blas").info()):
            _blas_limits.append(controller.limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users -= 1
            while _blas_limits and not _blas_users:
                _blas_limits.pop().restore_original_limits()


@cache
def _pool(n_helpers: int, pid: int) -> ThreadPoolExecutor:
    """Keep helpers between calls. A forked child has lost its parent's, hence `pid`."""
    return ThreadPoolExecutor(n_helpers, "gpuedge")


def in_task() -> bool:
    """Tell whether this thread is already one of several at work."""
    return getattr(_thread, "busy", False)


def run_all(work: Callable[[Any], T], items: Sequence[Any], n_threads: int) -> list[T]:
    """Apply `work` to each item, on this thread and on helpers, keeping the order."""
    if min(n_threads, len(items)) < 2 or in_task():
        return [work(item) for item in items]
    results: list[Any] = [None] * len(items)
    queue = iter(range(len(items)))

    def drain() -> None:
        _thread.busy = True
        try:
            for i in queue:
                results[i] = work(items[i])
        finally:
            _thread.busy = False

    pool = _pool(n_threads - 1, os.getpid())
    helpers = [
        pool.submit(copy_context().run, drain) for _ in range(min(n_threads, len(items)) - 1)
    ]
    try:
        drain()
    finally:
        for _ in queue:  # after an error, leave the helpers nothing more to start
            pass
        # A helper that never started may be busy for another caller: do not wait for it.
        helpers = [helper for helper in helpers if not helper.cancel()]
        wait(helpers)
    for helper in helpers:
        helper.result()
    return results
