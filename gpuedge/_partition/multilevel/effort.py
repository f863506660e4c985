"""How long the multilevel algorithm searches. That depends on the task, and never on the device."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpuedge._partition.multilevel.annealing import Schedule
from gpuedge._partition.multilevel.kernels.structures import Level
from gpuedge._partition.multilevel.task import Task

FIRST_NODES = 12
CHILD_NODES = 10
"""For each cluster, on the coarsest level. With more, the annealing is slower to reshape one."""

FIRST = Schedule(temperature=1.9, most_steps=110, work=2e6)
CHILD = Schedule(temperature=1.2, most_steps=80, work=2e6)
"""On the coarsest level of the first generation, and of later ones. These reshape every cluster."""
COARSE = Schedule(temperature=0.5, most_steps=12, work=5e5)
"""On the copies' other levels."""
FINE = Schedule(temperature=0.45, most_steps=60, work=1e7)
"""On the levels of the best copy. It is cool enough to keep what has been found."""
EXACT = Schedule(temperature=0.2, most_steps=30, work=1e7, least_steps=6)
"""On stars that have been annealed already, with a sample of their links."""
EDGES = Schedule(temperature=0.05, most_steps=40, work=1e7)
"""Heat among single edges gains nothing."""
FULL_EDGES = 2**19
LEAST_SHARE = 1 / 4
"""A graph of fewer edges gets that much less of the schedules' work, down to this share."""
HASTY_SHARE = 1 / 8

AMPLE_ROOM = 0.2
MOST_STRETCH = 4
"""With less room than the first, in even shares, a cluster can gain only if its neighbours pass
load on. So the coarsest level is annealed for longer, by up to the second factor."""
HEATING = 0.4
"""A longer annealing can be hotter, by this power of that factor."""

CYCLE_PASSES = 12
"""A V-cycle's contraction and refinement take as long as so many steps over the copied links."""
LINKS_PER_NODE = 4
"""Trying to move a node takes as long as reading so many links, even if it has none."""
WORK_PER_EDGE = 20
LEAST_WORK = 4e6
"""What all V-cycles together may take, in links that are read by a step."""
USUAL_CLUSTERS = 16
"""More clusters have more to recombine, so that work grows with the root of k over this."""
LEAST_COPIES = 4
MOST_COPIES = 16
USUAL_GENERATIONS = 4
LEAST_GENERATIONS = 3
MOST_GENERATIONS = 6


class Effort(NamedTuple):
    """The schedules of one search, and the `work` for its V-cycles. None means one generation."""

    first: Schedule
    child: Schedule
    coarse: Schedule
    fine: Schedule
    exact: Schedule
    edges: Schedule
    k: int
    work: float | None

    @classmethod
    def for_task(cls, task: Task, even_share: float, is_hasty: bool = False) -> Effort:
        """Choose the effort, given the size of an even share."""
        k = task.balance.k
        n_edges = task.L.total
        share = np.clip(n_edges / FULL_EDGES, LEAST_SHARE, 1) * (HASTY_SHARE if is_hasty else 1)
        room = max(task.balance.room(even_share), AMPLE_ROOM / MOST_STRETCH)
        # On a map, load has to pass about √k / 2 clusters to get from the middle to the rim.
        stretch = max(min(AMPLE_ROOM / room, k**0.5 / 2), 1)

        def stretched(schedule: Schedule) -> Schedule:
            temperature = schedule.temperature * stretch**HEATING
            return Schedule(
                temperature, int(schedule.most_steps * stretch), schedule.work * stretch
            )

        schedules = [stretched(FIRST), stretched(CHILD), COARSE, FINE, EXACT, EDGES]
        first, child, coarse, fine, exact, edges = (each.scaled(share) for each in schedules)
        work = max(WORK_PER_EDGE * n_edges * max(k / USUAL_CLUSTERS, 1) ** 0.5, LEAST_WORK)
        return cls(first, child, coarse, fine, exact, edges, k, None if is_hasty else work)

    def population(self, level: Level) -> tuple[int, int]:
        """Return how many copies of a level to search at once, and for how many generations."""
        if self.work is None:
            return LEAST_COPIES, 1
        n_links = int(level.links.length.sum())
        n_coarsest = min(level.n, FIRST_NODES * self.k)
        coarsest_links = n_coarsest * max(min(n_links / level.n, n_coarsest), LINKS_PER_NODE)
        n_cycles = self.work / max(CYCLE_PASSES * n_links + CHILD.most_steps * coarsest_links, 1)
        n_copies = int(np.clip(n_cycles / USUAL_GENERATIONS, LEAST_COPIES, MOST_COPIES))
        return n_copies, int(np.clip(n_cycles / n_copies, LEAST_GENERATIONS, MOST_GENERATIONS))
