"""Kernels that are written once, in Python, and compiled both for CPU threads and for a GPU.

``language.py`` says how to write one. ``cpu.py`` and ``cuda.py`` compile and launch them.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar

from gpuedge._backends.generic import Operations

Kernel = Callable[..., None]


class Launches(Operations):
    """Runs kernels on a back end. No result depends on the number of threads or lanes."""

    variants: ClassVar = {
        "numpy": "cpu:CpuLaunches",
        "numba": "cpu:CpuLaunches",
        "cuda": "cuda:CudaLaunches",
    }

    def for_each(self, kernel: Kernel, n: int, *arguments: Any, work: int = 0) -> None:
        """Call ``kernel(i, *arguments)`` for each i below n, in any order.

        `work` is about the number of entries that all the calls read, if that is far above n.
        """
        raise NotImplementedError

    def in_rounds(
        self, kernel: Kernel, n_teams: int, n_rounds: int, *arguments: Any, work: int
    ) -> None:
        """Call ``kernel(lane, *arguments)`` for each `Lane` of some teams, round after round.

        A team's lanes all finish one round before any begins the next. Teams share nothing.
        `work` is about the number of entries that a team reads in a round.
        """
        raise NotImplementedError
