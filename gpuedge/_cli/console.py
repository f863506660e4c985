"""Progress, notices and errors on standard error."""

from __future__ import annotations

import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import click

from gpuedge._errors import GpuEdgeWarning, InputError, SolverError
from gpuedge._progress import COMPILING, listening


def say(message: str) -> None:
    """Print one line, with no control characters from a user's file in it."""
    print("".join(c if c.isprintable() else repr(c)[1:-1] for c in message), file=sys.stderr)


@contextmanager
def attended() -> Iterator[list[str]]:
    """Show progress on a terminal, print notices, and turn mistakes into one message.

    Yields the list of notices given so far.
    """
    notices: list[str] = []
    told = threading.Event()

    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        notices.append(str(message))
        say(f"{'notice' if category is GpuEdgeWarning else 'warning'}: {message}")

    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings(action="always", category=GpuEdgeWarning))
        warnings.showwarning = show
        progress = stack.enter_context(_spinner()) if sys.stderr.isatty() else None

        def listen(stage: str) -> None:
            if stage != "compiling":
                if progress:
                    progress.update(progress.task_ids[0], description=stage.strip())
            elif not told.is_set():
                told.set()
                say(COMPILING)

        stack.enter_context(listening(listen))
        if threading.current_thread() is threading.main_thread():
            # Slurm ends a job with SIGTERM; unwinding removes any half-written file.
            stack.callback(
                signal.signal,
                signal.SIGTERM,
                signal.signal(signal.SIGTERM, lambda *_: sys.exit(143)),
            )
        try:
            yield notices
        except BrokenPipeError:
            raise
        except (InputError, SolverError, OSError) as error:
            raise click.ClickException(str(error)) from error
        except MemoryError as error:
            raise click.ClickException(f"out of memory ({error}); see --workers") from error


def _spinner() -> Any:
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TextColumn("{task.description}"), TimeElapsedColumn()
    progress = Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    )
    progress.add_task("starting", total=None)
    return progress
