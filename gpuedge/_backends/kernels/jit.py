"""Compiling with Numba: one set of options, a cache that works, and word to the user."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba import types
from numba.core import event, runtime

from gpuedge._progress import announce

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first call, to run without the GIL, and cache the machine code.

    A kernel makes no arrays, so it counts no references to them: threads would fight over those.
    """
    options = _OPTIONS | options
    try:
        # Numba tries NUMBA_CACHE_DIR, the package's folder, then the user's cache folder.
        return _with_safe_cache(numba.njit(cache=True, **options)(function))
    except RuntimeError:
        if numba.config.CACHE_DIR or not _use_temporary_cache():
            return numba.njit(**options)(function)
        return kernel(function, **options)


def callback(function: Callable[..., Any], signature: Any) -> Any:
    """Compile now, or load from the cache, a C function. The result has its `address`.

    Its arithmetic is rounded as written, so that every CPU gives the same result.
    """
    options = {"no_cfunc_wrapper": False, "no_cpython_wrapper": True, "fastmath": False}
    dispatcher = kernel(function, **options)
    return types.CompileResultWAP(dispatcher.get_compile_result(signature))


def inline(function: Callable[..., Any]) -> Any:
    """Mark a helper that only kernels call."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def _with_safe_cache(dispatcher: Any) -> Any:
    """Compile afresh if the cache is damaged, and go on if it cannot be written.

    Cached code is also loaded without first importing Numba's whole compiler, and SciPy with it.
    That would make ``gpuedge cluster`` take a tenth longer on a million arcs. All this leans on
    Numba's internals, so where they are not as expected it changes nothing.
    """
    cache: Any = getattr(dispatcher, "_cache", None)
    if not hasattr(cache, "_load_overload") or not hasattr(runtime, "rtsys"):
        return dispatcher
    save = cache.save_overload

    def load_overload(signature: Any, context: Any) -> Any:
        runtime.rtsys.initialize(context)
        try:
            return cache._load_overload(signature, context)
        except Exception:  # unpickling a damaged file fails in many ways
            with suppress(OSError):
                cache.flush()  # which writes an empty index, so that saving can mend it
            return None

    def save_overload(signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            save(signature, compiled)

    cache.load_overload = load_overload
    cache.save_overload = save_overload
    return dispatcher


def _use_temporary_cache() -> bool:
    """Cache under the temporary folder, if that can be kept to this user: it is run as code."""
    try:
        folder = os.path.join(tempfile.gettempdir(), f"gpuedge-kernels-{os.getuid()}")
        os.makedirs(folder, mode=0o700, exist_ok=True)
        status = os.lstat(folder)
    except (OSError, AttributeError):
        return False
    if status.st_uid != os.getuid() or status.st_mode & 0o077:
        return False
    numba.config.CACHE_DIR = folder
    return True


class _Announcer(event.Listener):
    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""  # None after exec()
        if module.startswith("gpuedge."):
            announce("compiling")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
