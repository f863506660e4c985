"""Reading the graph that a command was given."""

from __future__ import annotations

import importlib
import os
import sys
from typing import Any

from gpuedge._backends.threads import default_threads, run_aside
from gpuedge._graph.graph import Graph
from gpuedge._progress import announce
from gpuedge._read.dispatch import read_graph

LARGE_BYTES = 2**19
"""A file of this size probably holds enough edges to need the kernels."""


def read_input(file: str, reading: dict[str, Any], n_jobs: int | None) -> Graph:
    """Read a graph. If it is large, import Numba meanwhile: that takes about as long."""
    announce("reading")
    n_threads = n_jobs or default_threads()
    interval = sys.getswitchinterval()
    if n_threads < 2 or not os.path.isfile(file) or os.path.getsize(file) < LARGE_BYTES:
        return read_graph(file, **reading)
    sys.setswitchinterval(5e-5)  # unpacking asks for the GIL again after every 8 kB
    imported = run_aside(lambda: importlib.import_module("gpuedge._backends.cpu"), n_threads)
    try:
        return read_graph(file, **reading)
    finally:
        sys.setswitchinterval(interval)
        imported()
