"""Working on a level of the whole team's nodes, on one of its processes."""

from __future__ import annotations

from collections.abc import Callable

from gpuedge._partition.multilevel.annealing import Clusters
from gpuedge._partition.multilevel.task import Task


def on_first_process(task: Task, n_own: int, work: Callable[[], Clusters]) -> Clusters:
    """Have rank 0 `work` on a gathered level, and return the labels of this process's nodes."""
    backend = task.L.backend
    team = task.L.team
    if team.size == 1:
        return work()
    found = [backend.to_host(array) for array in work()] if team.rank == 0 else None
    labels, sums, price = map(backend.asarray, team.broadcast(found))
    first = team.offset(n_own)
    return Clusters(labels[first : first + n_own], sums, price)
