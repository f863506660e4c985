"""Threads for the CPU back end.

Work is cut into pieces whose size depends on the data alone, and BLAS runs on one thread
inside each. Sums are therefore taken in one order, whatever the number of threads.
"""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import copy_context
from functools import cache, partial
from queue import SimpleQueue
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")

_thread = threading.local()
_blas_lock = threading.Lock()
_blas_users = 0
_blas_limits: list[Any] = []


def allowed_cores() -> int:
    """Count the cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def default_threads() -> int:
    """Return the `allowed_cores`, or fewer if OMP_NUM_THREADS says so."""
    cores = allowed_cores()
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores, int(asked)) if asked.isdigit() and int(asked) else cores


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
def _pool(n_helpers: int, pid: int) -> SimpleQueue[Callable[[], None]]:
    """Start helpers, and return their queue. A forked child has lost its parent's, hence `pid`.

    A run shares out many batches of about a millisecond, for which `concurrent.futures` is slow.
    """
    jobs: SimpleQueue[Callable[[], None]] = SimpleQueue()

    def serve() -> None:
        while True:
            jobs.get()()

    for _ in range(n_helpers):
        threading.Thread(target=serve, name="gpuedge", daemon=True).start()
    return jobs


def in_task() -> bool:
    """Tell whether this thread is already one of several at work."""
    return getattr(_thread, "busy", False)


def run_aside(work: Callable[[], T], n_threads: int) -> Callable[[], T]:
    """Offer `work` to a helper. Whoever first needs its result waits for it, or else does it."""
    lock = threading.Lock()
    pending = [work]
    done = []

    def result() -> T:
        with lock:
            if pending:
                done.append(pending[0]())
                pending.clear()  # which frees its inputs
        return done[0]

    def attempt() -> None:
        with suppress(Exception):  # the caller will try again, and so meet the error
            result()

    if n_threads > 1 and not in_task():
        _pool(n_threads - 1, os.getpid()).put(partial(copy_context().run, attempt))
    else:
        result()
    return result


def run_all(work: Callable[[Any], T], items: Sequence[Any], n_threads: int) -> list[T]:
    """Apply `work` to each item, on this thread and on helpers, keeping the order."""
    if min(n_threads, len(items)) < 2 or in_task():
        return [work(item) for item in items]
    results: list[Any] = [None] * len(items)
    to_do = iter(range(len(items)))
    errors = []

    def drain() -> None:
        _thread.busy = True
        try:
            for i in to_do:
                results[i] = work(items[i])
        except BaseException as error:
            errors.append(error)
            for _ in to_do:  # leave the others nothing more to start
                pass
        finally:
            _thread.busy = False

    def assist(claim: threading.Lock) -> None:
        if claim.acquire(blocking=False):
            drain()
            claim.release()

    # A helper works only if it gets its claim before this thread takes it back.
    claims = [threading.Lock() for _ in range(min(n_threads, len(items)) - 1)]
    for claim in claims:
        _pool(n_threads - 1, os.getpid()).put(partial(copy_context().run, assist, claim))
    drain()
    # This waits for a helper at work, and calls off one that is still busy for another caller.
    for claim in claims:
        claim.acquire()
    if errors:
        raise errors[0]
    return results
