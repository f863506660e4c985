"""The parts of the multilevel algorithm, and its levels as dense matrices."""

from itertools import count

import numpy as np
from scipy import sparse

from gpuedge._partition.balance import Balance
from gpuedge._partition.multilevel import rows
from gpuedge._partition.multilevel.annealing import Annealer, Schedule
from gpuedge._partition.multilevel.coarsening import Coarsener
from gpuedge._partition.multilevel.kernels.state import COST, VOLUME
from gpuedge._partition.multilevel.levels import Levels
from gpuedge._partition.multilevel.task import Task

HOT = Schedule(temperature=2.0, most_steps=40, work=1e9)


def task_for(L, k, band=(0.7, 1.4), connected=False, size=None, **more):
    return Task(L, Balance.around_even(L, k, band, size), connected, 0, **more)


class Parts:
    def __init__(self, task, seed=0):
        self.backend = task.L.backend
        self.levels = Levels(task)
        self.coarsener = Coarsener(self.levels, count(seed))
        self.annealer = Annealer(self.levels, count(seed))
        self._m = task.L.size

    def single_edges(self, exact=False):
        each = self.backend.xp.arange(self._m, dtype="int32")
        return self.levels.of_nodes(each, self._m, exact)

    def anneal(self, level, labels, schedule=HOT):
        start = self.annealer.unmeasured(self.backend.asarray(labels, "int32"), level.n_copies)
        return self.annealer.run(level, start, schedule)

    def dense(self, some_rows, n_columns):
        indptr, indices, data = map(self.backend.to_host, rows.to_csr(self.backend, some_rows))
        assert all(len(set(row)) == len(row) for row in np.split(indices, indptr[1:-1]))
        return sparse.csr_array((data, indices, indptr), (len(indptr) - 1, n_columns)).toarray()

    def laplacian(self, level):
        """Return a level's matrix, in the units of L."""
        A = self.dense(level.links, level.n).astype(float)
        if level.n_nets:
            counts = self.dense(level.pins, level.n_nets).astype(float)
            A += counts * self.backend.to_host(level.net_weight) @ counts.T
            np.fill_diagonal(A, 0)
        excess = self.backend.to_host(level.nodes.excess)
        return (np.diag(excess + A.sum(axis=1)) - A) / self.levels.cost_scale

    def ncost(self, clusters):
        """Return the NCost that an annealing has kept account of."""
        [sums] = self.backend.to_host(clusters.sums)
        ratios = sums[:, COST] / sums[:, VOLUME]
        return ratios.sum() * self.levels.volume_scale / self.levels.cost_scale
