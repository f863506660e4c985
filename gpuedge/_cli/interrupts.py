"""Ending promptly on Ctrl-C, with no half-written file left."""

from __future__ import annotations

import ctypes
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

GRACE_SECONDS = 1.0
"""How long the main thread has to take up Ctrl-C, before the process is ended without it."""
SHOW_CURSOR = "\x1b[?25h"
"""The spinner hides it."""


class Interruptible(click.Group):
    """Ends by SIGINT itself after Ctrl-C. A shell's loop would go on after a mere exit status."""

    def invoke(self, context: click.Context) -> Any:
        try:
            with _not_waiting_for_libraries():
                return super().invoke(context)
        except KeyboardInterrupt:  # by now, any half-written file has been removed
            signal.signal(signal.SIGINT, signal.SIG_DFL)
            signal.raise_signal(signal.SIGINT)
            raise


@contextmanager
def _not_waiting_for_libraries() -> Iterator[None]:
    """Python handles a signal only after a call into LAPACK, say. A thread hears it at once."""
    is_main = threading.current_thread() is threading.main_thread()
    is_default = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if os.name != "posix" or not is_main or not is_default:
        yield
        return
    is_handled = threading.Event()
    read_end, write_end = os.pipe()
    os.set_blocking(write_end, False)

    def interrupt(*_: Any) -> None:
        is_handled.set()
        raise KeyboardInterrupt

    def watch() -> None:
        # Otherwise it would be delivered here while the main thread holds it back.
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        with open(read_end, "rb", buffering=0) as signals:
            while number := signals.read(1):
                if number[0] == signal.SIGINT and not is_handled.wait(GRACE_SECONDS):
                    _end_now()

    threading.Thread(target=watch, name="gpuedge-signals", daemon=True).start()
    earlier_fd = signal.set_wakeup_fd(write_end)
    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.set_wakeup_fd(earlier_fd)
        os.close(write_end)


def _end_now() -> None:
    from gpuedge._write.atomic import drafts

    for draft in list(drafts):
        draft.unlink(missing_ok=True)
    if sys.stderr.isatty():
        print(SHOW_CURSOR, file=sys.stderr, flush=True)
    # Restore the default action through C, as Python lets only its main thread set a handler.
    ctypes.CDLL(None).signal(signal.SIGINT, None)
    os.kill(os.getpid(), signal.SIGINT)
