"""How long the direct algorithm searches. All its repeats are counted from one budget."""

from __future__ import annotations

import numpy as np

BUDGET = 2_000_000
"""Edges or links that a search may visit, over all its sweeps: a tenth of a second or so."""

LEAST_SWEEPS = 20
MOST_SWEEPS = 200
NODES_PER_CYCLE = 50_000
"""A larger graph has more levels at which a good cut can be lost, so it is tried more often."""
LEAST_CYCLES = 2
FULL_CYCLES = 4
MOST_CYCLES = 7
"""On roads a second cycle saves 2 to 6% of NCost. Those beyond the fourth save about 2% in all, so
they are run only within the budget."""
LEAST_TRIES = 2
MOST_TRIES = 32
EDGES_PER_CLUSTER = 10_000
"""A try at the small levels takes, for each cluster, about as long as a pass over so many edges."""
AMPLE_ROOM = 0.25
LEAST_ROOM = 0.05
"""In even shares. With less room than the first, a cluster can gain only if its neighbours pass
load on, and that takes more sweeps. Below the second, yet more of them would gain little."""


def affordable(work: float, least: int, most: int, budget: float = BUDGET) -> int:
    """Return how often some `work` fits in the budget, within bounds."""
    return int(np.clip(budget // work, least, most))


def sweeps(n_edges: int, n_processes: int) -> int:
    """Return the sweeps of a local search. In a team, each of them also costs messages."""
    return affordable(n_edges, LEAST_SWEEPS, MOST_SWEEPS if n_processes == 1 else LEAST_SWEEPS)


def cycles(n_nodes: int) -> int:
    """Return the V-cycles on a graph of low degree, given the nodes of its finest level."""
    most = affordable(n_nodes, FULL_CYCLES, MOST_CYCLES, 2 * BUDGET)
    return int(np.clip(1 + n_nodes // NODES_PER_CYCLE, LEAST_CYCLES, most))


def tries(n_edges: int, k: int, most: int) -> int:
    """Return the tries at the small levels of a cycle."""
    return affordable(EDGES_PER_CLUSTER * k, LEAST_TRIES, most, budget=max(n_edges, BUDGET / 4))


def for_band(room: float) -> float:
    """Return by how much to lengthen an annealing, given the band's room around an even share."""
    return AMPLE_ROOM / float(np.clip(room, LEAST_ROOM, AMPLE_ROOM))
