"""Stage timings, and an optional listener that shows them to a person."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

COMPILING = "Compiling kernels for this machine. That happens once."

_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


@contextmanager
def listening(listener: Callable[[str], None]) -> Iterator[None]:
    """Send this thread's progress messages to `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def announce(message: str) -> None:
    """Tell the listener, if there is one, what is happening now."""
    if listener := _listener.get():
        listener(message)


def announce_compiling() -> None:
    """Explain the wait for a GPU's kernels: to the listener, or failing that in the log."""
    if _listener.get():
        announce("compiling")
    else:
        logging.getLogger("gpuedge").warning(COMPILING)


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
        self.seconds[stage] = self.seconds.get(stage, 0.0) + time.perf_counter() - start
