"""What every step of a clustering needs."""

from __future__ import annotations

from dataclasses import dataclass

from gpuedge._labels.band import Band
from gpuedge._pipeline.options import Options
from gpuedge._pipeline.problem import Problem
from gpuedge._progress import Stopwatch


@dataclass(frozen=True)
class Context:
    """A problem, and the k clusters that are asked of it."""

    problem: Problem
    k: int
    options: Options
    clock: Stopwatch

    @property
    def band(self) -> Band:
        """The bounds that `balance` sets on the volumes."""
        return Band.around_even(self.problem.L, self.k, self.options.balance)
