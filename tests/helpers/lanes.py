"""Running a portable kernel's items and lanes in a random order, as a GPU may."""

import numba
import numpy as np

from gpuedge._backends.portable import Launches, cpu
from gpuedge._backends.portable.language import flat_arguments

MOST_PIECES = 2**14
"""More items than this are shuffled in runs, as scattered ones are slow on a CPU."""

_rng = np.random.default_rng(0)


@numba.njit
def _run(address, words, n_items, n_lanes, rounds, order):
    run = (n_items + len(order) - 1) // len(order)
    for round in rounds:
        for i in range(len(order)):
            first = order[(i + round * 7919) % len(order)] * run
            arguments = (words.ctypes.data, first, min(first + run, n_items), n_lanes)
            cpu.call(address, (*arguments, round, round + 1))


def run_shuffled(kernel, words, n_items, n_lanes=1, rounds=(0,)):
    order = _rng.permutation(min(n_items, MOST_PIECES))
    _run(cpu.address_of(kernel), words, n_items, n_lanes, np.asarray(rounds), order)


class ShuffledLaunches(Launches):
    """In place of `CpuLaunches`: every team has the lanes of a GPU's block."""

    n_lanes = 512

    def for_each(self, kernel, n, *arguments, work=0):
        if n:
            run_shuffled(kernel, cpu.packed(flat_arguments(kernel, arguments)), n)

    def in_rounds(self, kernel, n_teams, n_rounds, *arguments, work):
        words = cpu.packed(flat_arguments(kernel, arguments))
        run_shuffled(kernel, words, n_teams * self.n_lanes, self.n_lanes, np.arange(n_rounds))
