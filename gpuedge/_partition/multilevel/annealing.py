"""Improving the labels of a level. The host sets a schedule, from a few sums for each cluster.

Each cluster has a price for its load, which rises while it is above the band and falls while it is
below. Load then flows through any chain of neighbours, to wherever there is room. A coarse level
may end a little outside the band, which a finer one can mend at less cost.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpuedge._backends.portable import Launches
from gpuedge._backends.structures import Array
from gpuedge._partition.balance import Quality
from gpuedge._partition.multilevel.coarsening import Hierarchy
from gpuedge._partition.multilevel.kernels import annealing as kernels
from gpuedge._partition.multilevel.kernels.state import (
    BONUS,
    COST,
    COUNTS,
    CUT,
    LISTED,
    LISTED_LINKS,
    LISTED_LOAD,
    LOAD,
    RANKS,
    SUMS,
    VOLUME,
    Plan,
    State,
)
from gpuedge._partition.multilevel.kernels.structures import Level
from gpuedge._partition.multilevel.levels import Levels

STIFFNESS = 1.4
"""Of the band's penalty, for a load that is one *swing* outside, in the unit of temperature. A
swing is about how far one step moves a cluster's load."""
NODES_PER_SWING = 12
"""With more nodes on a cluster's boundary, the swing is over one node, by the root of that."""
MARGIN = 0.4
LEAST_MARGIN = 0.001
MOST_MARGIN = 0.01
"""Loads swing about the band's ends. So an annealing aims inside them, by the first share of a
swing, but within these shares of the end."""
HEAVY_NODE = 1 / 128
"""In even shares. A cluster has few nodes above this, so their moves can be counted one by one."""
LEAST_LOSS = 2**-7
"""In the unit of temperature. The ranks of moves then reach from there to 256 times that unit."""
CLUSTERS_PER_BUDGET = 64
"""Many clusters have a long boundary, so a schedule's work is granted once for each this many."""
NO_CUT = 1e-30
"""The unit of temperature if nothing is cut. Islands then move, but no cut is worth making."""
MOST_REPAIRS = 8
MOST_FAILURES = 3
PROGRESS = 0.9
"""A repair has failed unless it leaves less than this share of the violation. It is then not worth
what it has added to the cost."""
MISS_COST = 4.0
"""The share of NCost that a copy is charged, if its clusters miss the band by an even share."""


class Schedule(NamedTuple):
    """How hot an annealing starts, and how long it takes."""

    temperature: float
    """In units of what the mean node on the boundary adds to NCost, by what it cuts."""
    most_steps: int
    work: float
    """There are fewer steps if they would read more links than this."""
    least_steps: int = 4
    may_cut: bool = False
    """Whether a cluster that is too light may grow by cutting a connected neighbour in two."""

    def scaled(self, factor: float) -> Schedule:
        """Return the same, with its work multiplied."""
        return self._replace(work=self.work * factor)


class Clusters(NamedTuple):
    """A label for each node, and what is the same on every level, for each copy's k clusters."""

    labels: Array
    sums: Array
    """(n_copies, k, SUMS), or None if they have yet to be added up."""
    price: Array
    """(n_copies, k)"""

    def at(self, nodes: Array) -> Clusters:
        """Return the same clusters, with the labels of some nodes. These may repeat."""
        return self._replace(labels=self.labels.take(nodes))


class Annealer:
    """Anneals the levels of one task."""

    def __init__(self, levels: Levels, seeds: Iterator[int]) -> None:
        task = levels.task
        self._levels = levels
        self._backend = task.L.backend
        self._launches = Launches.on(self._backend)
        self._seeds = seeds
        self._k = task.balance.k
        self._balance = task.balance._replace(
            low=task.balance.low * levels.load_scale, high=task.balance.high * levels.load_scale
        )

    def unmeasured(self, labels: Array, n_copies: int = 1) -> Clusters:
        """Return clusters with no prices yet."""
        return Clusters(labels, None, self._backend.xp.zeros((n_copies, self._k)))

    def run(self, level: Level, start: Clusters, schedule: Schedule, force: float = 1) -> Clusters:
        """Return the clusters that some others are annealed to. More `force` stiffens the band."""
        xp = self._backend.xp
        state = self._state(level, start)
        n_copies = level.n_copies
        # One download, as each makes the host wait for a GPU.
        both = xp.concatenate([state.counts, state.sums.reshape(n_copies, -1)], axis=1)
        counts, sums = np.hsplit(self._backend.to_host(both), [COUNTS])
        mean_counts = counts.mean(axis=0)
        if not sums[:, CUT::SUMS].any():  # prices that were set beside a cut would be far too high
            state.price.fill(0)
        if mean_counts[LISTED]:
            plan = self._plan(schedule, force, mean_counts, sums.reshape(state.sums.shape))
            n_rounds = kernels.ROUNDS * plan.n_steps
            work = int(mean_counts[LISTED_LINKS]) // 2  # a step reads them about twice
            arguments = (level, state, plan)
            self._launches.in_rounds(kernels.anneal, n_copies, n_rounds, *arguments, work=work)
        return Clusters(state.label, state.sums, state.price)

    def _state(self, level: Level, start: Clusters) -> State:
        """Return a copy of some clusters, with their boundary awake."""
        xp = self._backend.xp
        launch = self._launches.for_each
        k = self._k
        if start.sums is None:
            sums = xp.zeros((level.n_copies, k, SUMS), "int64")
        else:
            sums = start.sums.copy()
            sums[:, :, CUT] = 0
        wish, fate, wakefulness, listed, movers = xp.empty((5, level.n), "int32")
        tally, tally_flow = xp.zeros((2, level.n_nets, k + 1), "int64")
        state = State(
            k=k,
            label=start.labels.copy(),
            wish=wish,
            fate=fate,
            wakefulness=wakefulness,
            listed=listed,
            movers=movers,
            time=xp.empty(level.n),
            next_move=xp.empty(2 * level.n, "int32"),
            sums=sums,
            flows=xp.zeros((level.n_copies, k, RANKS), "int64"),
            counts=xp.zeros((level.n_copies, COUNTS), "int64"),
            price=start.price.copy(),
            tally=tally,
            tally_flow=tally_flow,
        )
        if level.n_nets:
            launch(kernels.fill_tallies, level.n, level, state, work=len(level.pins.column))
        must_add_up = start.sums is None
        launch(
            kernels.find_boundary, level.n, level, state, must_add_up, work=len(level.links.column)
        )
        return state

    def _plan(self, schedule: Schedule, force: float, counts: np.ndarray, sums: np.ndarray) -> Plan:
        n_boundary = counts[LISTED]
        # Not the mean, or one copy that has gone astray would overheat all the others.
        unit = np.median((sums[:, :, CUT] / sums[:, :, VOLUME]).sum(axis=1)) / n_boundary
        unit = unit or NO_CUT
        budget = schedule.work * max(self._k / CLUSTERS_PER_BUDGET, 1)
        n_steps = np.clip(budget / counts[LISTED_LINKS], schedule.least_steps, None)
        n_steps = 2 * int(min(n_steps, schedule.most_steps) / 2)

        even_share = self._levels.even_share
        node_load = counts[LISTED_LOAD] / n_boundary or LEAST_MARGIN * even_share
        swing = node_load * max(n_boundary / self._k / NODES_PER_SWING, 1) ** 0.5

        def margin(end: np.ndarray) -> np.ndarray:
            wanted = force * np.maximum(MARGIN * swing, LEAST_MARGIN * end)
            return np.minimum(wanted, np.minimum(MOST_MARGIN * end, MARGIN * abs(even_share - end)))

        low = self._balance.low
        high = self._balance.high
        return Plan(
            low=self._backend.asarray(low + margin(low)),
            high=self._backend.asarray(high - margin(high)),
            n_steps=n_steps,
            # A shorter annealing has less time to undo what its heat has done.
            temperature=schedule.temperature * unit * (n_steps / schedule.most_steps) ** 0.5,
            stiffness=force * STIFFNESS * unit / swing**2,
            heavy_load=HEAVY_NODE * even_share,
            least_loss=LEAST_LOSS * unit / node_load,
            per_bonus=self._levels.per_bonus,
            connected=self._levels.task.connected,
            may_cut=schedule.may_cut,
            seed=next(self._seeds),
        )

    def uncoarsen(self, hierarchy: Hierarchy, clusters: Clusters, schedule: Schedule) -> Clusters:
        """Take clusters of the coarsest level to the finest, and anneal each on the way."""
        for step in reversed(hierarchy.contractions):
            clusters = self.run(step.fine, clusters.at(step.coarse_node), schedule)
        return clusters

    def into_band(self, level: Level, clusters: Clusters, work: float) -> Clusters:
        """Anneal cold and ever more stiffly, until the band holds. Return the best on the way."""
        best = clusters
        best_quality = self.quality(best)
        n_failures = 0
        for attempt in range(1, MOST_REPAIRS + 1):
            if not best_quality.violation or n_failures == MOST_FAILURES:
                break
            cold = Schedule(temperature=0, most_steps=4 * attempt, work=attempt * work)
            clusters = self.run(level, clusters, cold, force=2**attempt)
            quality = self.quality(clusters)
            n_failures += 1
            if quality.violation < PROGRESS * best_quality.violation:
                best = clusters
                best_quality = quality
                n_failures = 0
        return best

    def quality(self, clusters: Clusters) -> Quality:
        """Judge the clusters of a single copy. Their cost is in the levels' own unit."""
        [sums] = self._backend.to_host(clusters.sums)
        terms = sums[:, COST] / sums[:, VOLUME] - self._levels.per_bonus * sums[:, BONUS]
        return self._balance.quality(sums[:, LOAD].astype(float), terms)

    def scores(self, clusters: Clusters) -> np.ndarray:
        """Return each copy's NCost less its bonuses, with a charge for missing the band."""
        sums = self._backend.to_host(clusters.sums)
        ncost = (sums[:, :, COST] / sums[:, :, VOLUME]).sum(axis=1)
        bonus = self._levels.per_bonus * sums[:, :, BONUS].sum(axis=1)
        outside = abs(self._balance.violation(sums[:, :, LOAD].astype(float)))
        miss = outside.mean(axis=1) / self._levels.even_share
        return ncost - bonus + MISS_COST * miss * (abs(ncost).mean() or 1)
