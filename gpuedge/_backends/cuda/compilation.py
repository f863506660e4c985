"""CuPy's compiling of kernels: noticing a long wait for it, and surviving a full disk."""

from __future__ import annotations

import os
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import copy_context
from functools import cache, wraps
from typing import Any

COMPILER = "cupy.cuda.compiler"
"""The module that every compilation passes through."""
GLANCE_SECONDS = 0.1
LONG_SECONDS = 2.0
"""A wait that needs explaining. The same module loads cached kernels, in far less than that."""


@cache
def outlast_a_full_disk() -> None:
    """Have CuPy compile in memory whenever it cannot use its cache, where it would else fail.

    It checks what it reads there, so damage does no harm. This leans on a private function, so
    where that is missing it changes nothing.
    """
    compiler: Any = sys.modules.get(COMPILER)
    on_disk = getattr(compiler, "_compile_module_with_cache", None)
    if on_disk is None:
        return

    @wraps(on_disk)
    def compile_anyhow(*arguments: Any, **options: Any) -> Any:
        with suppress(OSError):
            return on_disk(*arguments, **options)
        os.environ["CUPY_CACHE_IN_MEMORY"] = "1"
        return on_disk(*arguments, **options)

    compiler._compile_module_with_cache = compile_anyhow


@contextmanager
def watching_the_compiler(on_long_wait: Callable[[], None]) -> Iterator[None]:
    """Call `on_long_wait`, from another thread, once this one has spent long in CuPy's compiler.

    CuPy compiles each kernel at its first use, and has no hook for that. Which kernels are new
    depends on the options, the graph and the cache, so a watcher looks at where this thread is.
    """
    watched = threading.get_ident()
    has_ended = threading.Event()

    def watch() -> None:
        seconds = 0.0
        while not has_ended.wait(GLANCE_SECONDS):
            if _is_compiling(watched):
                seconds += GLANCE_SECONDS
            if seconds >= LONG_SECONDS:
                on_long_wait()
                return

    # The context holds the listener for progress.
    watcher = threading.Thread(target=copy_context().run, args=(watch,), name="gpuedge-compiler")
    watcher.start()
    try:
        yield
    finally:
        has_ended.set()
        watcher.join()


def _is_compiling(thread: int) -> bool:
    frames = traceback.walk_stack(sys._current_frames()[thread])
    return any(frame.f_globals.get("__name__") == COMPILER for frame, _ in frames)
