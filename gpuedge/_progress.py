"""Stage timings, the log, and an optional listener that shows progress to a person."""

from __future__ import annotations

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar

COMPILING = "Compiling kernels for this machine. That happens once."
STEP = "  "
STEP_SECONDS = 2.0
"""A step is indented, and is printed only if nothing has been for this long."""

_log = logging.getLogger("gpuedge")
_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


@contextmanager
def listening(listener: Callable[[str], None]) -> Iterator[None]:
    """Send this thread's progress messages to `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def showing_progress(verbose: bool) -> Iterator[None]:
    """If `verbose`, print a line to standard error for each stage, and now and then for a step."""
    start = time.perf_counter()
    last_shown = start

    def show(message: str) -> None:
        nonlocal last_shown
        now = time.perf_counter()
        if not message.startswith(STEP) or now - last_shown >= STEP_SECONDS:
            last_shown = now
            print(f"[gpuedge {now - start:6.1f} s] {message}", file=sys.stderr, flush=True)

    with listening(show) if verbose else nullcontext():
        yield


def announce(message: str, level: int = logging.INFO) -> None:
    """Log what is happening now, and tell the listener, if there is one."""
    _log.log(level, "%s", message)
    if listener := _listener.get():
        listener(message)


def announce_step(message: str) -> None:
    """Do the same for one of the many steps of a stage."""
    announce(f"{STEP}{message}", logging.DEBUG)


def announce_compiling() -> None:
    """Explain the wait for a GPU's kernels: to the listener, or failing that in the log."""
    if _listener.get():
        announce("compiling")
    else:
        _log.warning(COMPILING)


class Stopwatch:
    """Seconds per named stage, read once the device has caught up."""

    def __init__(self, synchronize: Callable[[], None]) -> None:
        self.seconds: dict[str, float] = {}
        self._synchronize = synchronize

    @contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        announce(stage)
        start = time.perf_counter()
        yield
        self._synchronize()
        seconds = time.perf_counter() - start
        self.seconds[stage] = self.seconds.get(stage, 0.0) + seconds
        _log.info("%s took %.2f s", stage, seconds)
