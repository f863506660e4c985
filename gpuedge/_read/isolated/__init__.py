"""Parsers in compiled code that trusts its input, each run in a process of its own.

One changed byte can crash such a parser, or have it take all memory. The child is capped in memory
and in processor time, so either ends as a plain error. Each module here has ``parse(data)``.
"""

from __future__ import annotations

import importlib
import math
import os
import pickle
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from gpuedge._errors import InputError

SPARE_BYTES = 2**29
BYTES_PER_BYTE = 60
"""The child may take that much memory, and this much more for each byte of unpacked data."""
SPARE_SECONDS = 2
BYTES_PER_SECOND = 10**6
"""Likewise for processor time, once its imports are done."""
_CHILD = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    "from gpuedge._read.isolated import serve; serve()"
)


def parse_apart(module: str, data: bytes, size: int, what: str) -> Any:
    """Return what a module here makes of some bytes, which unpack to about `size`."""
    # Inside an application such as QGIS, the executable is not an interpreter that can be started.
    if not Path(sys.executable or "").name.lower().startswith(("python", "pypy")):
        outcome = _attempt(importlib.import_module(f"{__name__}.{module}"), data)
    else:
        job = pickle.dumps(sys.path) + pickle.dumps((module, data, size))
        settings = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        words = [sys.executable, "-c", _CHILD]
        child = subprocess.run(words, input=job, capture_output=True, env=settings, check=False)
        if child.returncode:
            raise InputError(
                f"{what} is damaged: its parser crashed, or took time or memory out of all "
                "proportion"
            )
        outcome = pickle.loads(child.stdout)
    if isinstance(outcome, InputError):
        raise outcome
    if isinstance(outcome, str):
        raise InputError(f"{what} is truncated or damaged ({outcome})")
    return outcome


def serve() -> None:
    """Do one job, in the child."""
    name, data, size = pickle.load(sys.stdin.buffer)
    answer = sys.stdout.buffer
    sys.stdout = sys.stderr
    module = importlib.import_module(f"{__name__}.{name}")
    _cap(size)
    pickle.dump(_attempt(module, data), answer)
    answer.flush()


def _attempt(module: Any, data: bytes) -> Any:
    """Return the parser's result; or our own error; or the words of any other."""
    try:
        return module.parse(data)
    except InputError as error:
        return error
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # a panic in Rust is no Exception
        return repr(error)[:200]


def _cap(size: int) -> None:
    with suppress(ImportError, OSError, ValueError):  # not every system has these limits
        import resource

        import psutil

        process = psutil.Process()
        limits = {
            resource.RLIMIT_CORE: 0,
            resource.RLIMIT_CPU: sum(process.cpu_times()[:2])
            + SPARE_SECONDS
            + size / BYTES_PER_SECOND,
            resource.RLIMIT_AS: process.memory_info().vms + SPARE_BYTES + BYTES_PER_BYTE * size,
        }
        for kind, limit in limits.items():
            with suppress(ValueError):  # the user's own limit is lower
                resource.setrlimit(kind, (math.ceil(limit), math.ceil(limit)))
