"""How long the direct algorithm searches. All its repeats are counted from one budget."""

from __future__ import annotations

import math

import numpy as np

BUDGET = 2_000_000
"""Edges or links that a search may visit, over all its sweeps: a tenth of a second or so."""

LEAST_SWEEPS = 20
MOST_SWEEPS = 200
NODES_PER_CYCLE = 50_000
NODES_PER_TIGHT_CYCLE = 40_000
"""A larger graph has more levels at which a good cut can be lost, so it is tried more often. In a
tight band the tries differ more."""
LEAST_CYCLES = 2
FULL_CYCLES = 4
MOST_CYCLES = 7
"""On roads a second cycle saves 2 to 6% of NCost. Those beyond the fourth save about 2% in all, so
they are run only within the budget."""
LEAST_FAILURES = 2
MOST_FAILURES = 7
"""Connected clusters get an ordinary cycle first, and then one that cuts them apart and joins them.
That one depends much on its seed, so it is repeated where that is cheap."""
LEAST_TRIES = 2
MOST_TRIES = 32
EDGES_PER_CLUSTER = 10_000
"""A try at the small levels takes, for each cluster, about as long as a pass over so many edges."""
AMPLE_ROOM = 0.25
LEAST_ROOM = 0.05
"""In even shares. With less room than the first, a cluster can gain only if its neighbours pass
load on, and that takes more sweeps. Below the second, yet more of them would gain little."""
NODES_PER_ROOM = 2
"""Where more nodes than this fit into the room, a band is that much less of a hindrance."""


def affordable(work: float, least: int, most: int, budget: float = BUDGET) -> int:
    """Return how often some `work` fits in the budget, within bounds."""
    return int(np.clip(budget // work, least, most))


def sweeps(n_edges: int, n_processes: int) -> int:
    """Return the sweeps of a local search. In a team, each of them also costs messages."""
    return affordable(n_edges, LEAST_SWEEPS, MOST_SWEEPS if n_processes == 1 else LEAST_SWEEPS)


def cycles(n_nodes: int, room: float = AMPLE_ROOM) -> int:
    """Return the V-cycles on a graph of low degree, given its finest nodes and the band's room."""
    most = affordable(n_nodes, FULL_CYCLES, MOST_CYCLES, 2 * BUDGET)
    nodes_per_cycle = NODES_PER_CYCLE if room >= AMPLE_ROOM else NODES_PER_TIGHT_CYCLE
    return int(np.clip(1 + n_nodes // nodes_per_cycle, LEAST_CYCLES, most))


def cycles_from_a_start(n_nodes: int) -> int:
    """Return the V-cycles that only have to improve a plan's start, given the finest nodes."""
    return affordable(n_nodes, LEAST_CYCLES, FULL_CYCLES, BUDGET / 4)


def failed_repairs(n_nodes: int) -> int:
    """Return how many cycles in a row may fail to bring connected clusters nearer the band."""
    return affordable(n_nodes, LEAST_FAILURES, MOST_FAILURES, BUDGET / 4)


def tries(n_edges: int, k: int, most: int) -> int:
    """Return the tries at the small levels of a cycle."""
    return affordable(EDGES_PER_CLUSTER * k, LEAST_TRIES, most, budget=max(n_edges, BUDGET / 4))


def for_band(room: float, node_size: float, k: int) -> float:
    """Return by how much to lengthen an annealing, given two loads in even shares.

    On a map, load has to pass about √k / 2 clusters to get from the middle to the rim.
    """
    room = max(room, LEAST_ROOM)
    tightness = AMPLE_ROOM / room * min(NODES_PER_ROOM * node_size / room, 1)
    return max(min(tightness, math.sqrt(k) / 2), 1)
