"""Drawing each cluster towards its depot or centre, by the distance along the network.

See "Compactness" in ``docs/derivations.md``. A search from each centre over the whole network would
take k times as long as one. So one search gives each vertex to one of many landmarks nearby, and
the k searches run on the far smaller graph of those *cells*.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csgraph, csr_array

from gpuedge._backends.structures import TINY, Array, Csr
from gpuedge._operators.cost import volumes_and_ratios
from gpuedge._partition.districts.roads import fewest_steps, nearest, shortest_links
from gpuedge._partition.multilevel.task import Task

TABLE_ENTRIES = 2**19
FEWEST_CELLS = 32
"""Cells times clusters; but at least the second many cells for each cluster. In a town, every
vertex is a cell."""
CHOICES = 4
"""A cell earns a bonus in this many clusters. More seldom meet in one place."""
PRICE_ROUNDS = 100
FIRST_STEP = 0.1
GROWTH = 1.2
"""A price's first step, in mean distances; and the factor for the next if it goes the same way. A
step that turns back is halved. That is the rule of Riedmiller and Braun (1993)."""
SAMPLES = 16
"""A centre is the cell that is nearest to this many random ones of its cluster."""
LLOYD_ROUNDS = 4
MOST_COMPACTNESS = 0.999
"""Even at 1, the cut must settle ties."""


class Cells(NamedTuple):
    """C groups of vertices, each around a landmark."""

    of_vertex: np.ndarray
    of_edge: np.ndarray
    size: np.ndarray
    roads: Any
    """(C, C): the distance between the landmarks of cells that touch."""


class Pull(NamedTuple):
    """The edges' labels by distance alone, and their bonuses, (n_edges, k)."""

    labels: Array
    bonus: Csr


def towards_depots(task: Task, length: Array, depots: Array, compactness: float) -> Pull:
    """Return the pull of k vertices, given each edge's length."""
    cells = _find_cells(task, length, depots)
    return _pull(task, cells, cells.of_vertex[depots], compactness)


def towards_centres(
    task: Task, length: Array, labels: Array, compactness: float, may_move: bool
) -> Pull:
    """Return the pull of some clusters' centres. If those `may_move`, Lloyd's method moves them."""
    cells = _find_cells(task, length, np.empty(0, "int32"))
    rng = np.random.default_rng(task.seed)
    of_cell = np.full(len(cells.size), -1)
    of_cell[cells.of_edge] = labels
    centres = np.zeros(task.balance.k, int)
    centres[labels] = cells.of_edge  # for a cluster that is too small to have a cell of its own
    centres = _centres(cells, of_cell, centres, rng)
    for _ in range(LLOYD_ROUNDS if may_move else 0):
        distance = _distances(cells, centres)
        of_cell = (distance + _prices(task, cells, distance)).argmin(axis=1)
        centres = _centres(cells, of_cell, centres, rng)
    return _pull(task, cells, centres, compactness)


def _find_cells(task: Task, length: Array, wanted: Array) -> Cells:
    """Take random vertices for landmarks, and those that are `wanted`."""
    network = task.L.network
    source, target = network.edges.ends
    n = network.edges.n_vertices
    n_random = min(max(TABLE_ENTRIES // task.balance.k, FEWEST_CELLS * task.balance.k), n)
    landmarks = np.union1d(np.random.default_rng(task.seed).choice(n, n_random, False), wanted)
    # Cells need only be small, so a breadth-first search will do. It is quicker than Dijkstra's.
    origin, distance = fewest_steps(network, length, landmarks)
    n_cells = len(landmarks) + 1  # the last is for components that have no landmark
    cell = np.full(n + 1, n_cells - 1, "int32")
    cell[landmarks] = np.arange(len(landmarks))
    cell = cell[origin]

    between = np.flatnonzero(cell[source] != cell[target])
    a, b = (end[between] for end in (source, target))
    way = distance[a] + length[between] + distance[b]
    best = shortest_links(cell[a], cell[b], way, n_cells)
    roads = csr_array((way[best] + TINY, (cell[a[best]], cell[b[best]])), shape=(n_cells, n_cells))
    of_edge = cell[source]
    of_edge[between] = cell[np.where(distance[a] <= distance[b], a, b)]
    return Cells(cell, of_edge, np.bincount(of_edge, task.balance.size, n_cells), roads + roads.T)


def _finite(distance: np.ndarray) -> np.ndarray:
    """Count what cannot be reached as twice the longest way."""
    return np.minimum(distance, 2 * distance[np.isfinite(distance)].max(initial=TINY))


def _distances(cells: Cells, centres: np.ndarray) -> np.ndarray:
    """Return the distances from each cell to k of them, (C, k), as shares of the longest."""
    distance = _finite(csgraph.dijkstra(cells.roads, indices=centres))
    return np.ascontiguousarray(distance.T / max(distance.max(), TINY), "float32")


def _prices(task: Task, cells: Cells, distance: np.ndarray) -> np.ndarray:
    """Find what to add to each centre's distances, so that its nearest cells fit the band."""
    balance = task.balance
    price = np.zeros(balance.k, "float32")
    step = np.full(balance.k, FIRST_STEP * _mean(cells, distance.min(axis=1)))
    direction = np.zeros(balance.k)
    best = price
    least_error = np.inf
    for _ in range(PRICE_ROUNDS):
        load = np.bincount((distance + price).argmin(axis=1), cells.size, balance.k)
        # A cluster has a price only while it is at that end of the band.
        low = np.where(price > 0, balance.high, balance.low)
        high = np.where(price < 0, balance.low, balance.high)
        surplus = load - np.clip(load, low, high)
        if (error := abs(surplus).sum()) < least_error:
            best = price
            least_error = error
        if not error:
            break
        step *= np.select([surplus * direction > 0, surplus * direction < 0], [GROWTH, 1 / 2], 1)
        direction = np.sign(surplus)
        moved = price + direction * step
        price = np.where(moved * price < 0, 0, moved).astype("float32")
    return best


def _mean(cells: Cells, values: np.ndarray) -> float:
    """Return a mean over the load. In place of 0, return the longest distance, which is 1."""
    return float(np.average(values, weights=cells.size)) or 1.0


def _centres(
    cells: Cells, labels: np.ndarray, former: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Estimate the median cell of each cluster. One with no cell keeps its `former` centre."""
    links = cells.roads.tocoo()
    inside = labels[links.row] == labels[links.col]
    roads = csr_array((links.data[inside], (links.row[inside], links.col[inside])), links.shape)
    members = np.flatnonzero(labels >= 0)

    def least_of_each_cluster(values: np.ndarray) -> np.ndarray:
        order = members[np.lexsort((values[members], labels[members]))]
        return order[np.unique(labels[order], return_index=True)[1]]

    total = np.zeros(len(labels))
    for _ in range(SAMPLES):
        # The least of exponential draws is a sample in proportion to their rates.
        draws = rng.exponential(size=len(labels)) / (cells.size / cells.size.max() + TINY)
        total += _finite(nearest(roads, least_of_each_cluster(draws)).distance)
    centres = former.copy()
    found = least_of_each_cluster(total)
    centres[labels[found]] = found
    return centres


def _pull(task: Task, cells: Cells, centres: np.ndarray, compactness: float) -> Pull:
    """Weigh distance against NCost, each as a share of what it is in the Voronoi diagram."""
    k = task.balance.k
    distance = _distances(cells, centres)
    priced = distance + _prices(task, cells, distance)
    n_choices = min(CHOICES, k - 1)
    choices = np.argpartition(priced, np.arange(n_choices + 1), axis=1)[:, : n_choices + 1]
    labels = choices[:, 0].astype("int32")[cells.of_edge]
    # What a cell saves beside the nearest cluster that is not among its choices.
    priced = np.take_along_axis(priced, choices, axis=1).astype(float)
    saving = priced[:, -1:] - priced[:, :-1]

    travel = _mean(cells, np.take_along_axis(distance, choices[:, :1], axis=1)[:, 0])
    share = min(compactness, MOST_COMPACTNESS)
    # As if the volumes were even, since a depot that others crowd can be left with next to none.
    volume, ratio = volumes_and_ratios(task.L, labels, k)
    ncost = k * np.average(ratio, weights=volume) or 1.0
    worth = share / (1 - share) * ncost / (travel * cells.size.sum())
    clusters = choices[:, :-1].astype("int32").take(cells.of_edge, axis=0)
    bonus = (worth * saving).take(cells.of_edge, axis=0)
    bonus *= task.balance.size[:, None]
    indptr = n_choices * np.arange(len(bonus) + 1)
    return Pull(labels, Csr(indptr, clusters.ravel(), bonus.ravel()))
