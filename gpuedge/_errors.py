"""The project's exceptions and its warning category."""

from __future__ import annotations

import importlib
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import ModuleType


class InputError(ValueError):
    """A graph, file or option that cannot be used. The message names the cause.

    Examples
    --------
    >>> import gpuedge
    >>> try:
    ...     gpuedge.Graph([1, 2], [2])
    ... except gpuedge.InputError as error:
    ...     print(error)
    source has 2 entries but target has 1
    """


class DeviceError(InputError, RuntimeError):
    """The device that was asked for is missing, or could not finish the work."""


class GpuEdgeWarning(UserWarning):
    """A notice about the input or the result.

    Examples
    --------
    To stop at the first notice:

    >>> import warnings, gpuedge
    >>> with warnings.catch_warnings(action="error", category=gpuedge.GpuEdgeWarning):
    ...     gpuedge.cluster_edges([(0, 1, -2.0), (1, 2, 1.0)], 2)
    Traceback (most recent call last):
    gpuedge._errors.GpuEdgeWarning: 1 negative weights were taken by their absolute value
    """


class RowError(InputError):
    """A fault in one edge. A reader that knows the edge's line rewords it."""

    def __init__(self, fault: str, row: int) -> None:
        super().__init__(fault, row)
        self.fault = fault
        self.row = row

    def __str__(self) -> str:
        return f"row {self.row} (counting from 0): {self.fault}"


class IndivisibleError(InputError):
    """A file can only be read as a whole, and not by several workers. The message says why."""


class MissingExtraError(InputError, ImportError):
    """An optional package is needed and absent."""


class TooLargeError(InputError, MemoryError):
    """What was asked for would not fit in memory."""


class SolverError(RuntimeError):
    """An eigensolver crashed, or returned numbers that are not finite."""


class WorkerLostError(SolverError):
    """A worker died or could not be reached, and its shard went with it."""


_kept_notices: ContextVar[list[str] | None] = ContextVar("kept_notices", default=None)


@contextmanager
def keeping_notices() -> Iterator[list[str]]:
    """List this thread's notices in place of issuing them. `warnings` cannot, among threads."""
    notices: list[str] = []
    token = _kept_notices.set(notices)
    try:
        yield notices
    finally:
        _kept_notices.reset(token)


def warn(message: str) -> None:
    """Issue a notice that points at the first caller outside the package."""
    if (kept := _kept_notices.get()) is not None:
        kept.append(message)
        return
    package = os.path.dirname(__file__) + os.sep
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, GpuEdgeWarning, stacklevel=level)


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional module, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs {module.partition('.')[0]} ({error}). "
            f'Install it from the gpuedge checkout with: pip install ".[{extra}]"'
        ) from error
