"""The directed paths that carry most flow.

1. At each vertex, an edge that enters is paired with one that leaves with a similar flow.
2. That makes chains, which are cut wherever they would come back to a vertex.
3. The pieces are ranked by their summed flow.

Ties go by the vertices' numbers, and never by the order of the edges.
"""

from __future__ import annotations

import heapq
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpuedge._defaults import MIN_RATIO

WINDOW = 6
"""An edge is offered this many of those that follow it: the nearest in flow. All pairs would be
quadratic at a hub."""
MOST_ROUNDS = 32
"""Each round makes at least the best remaining pair at every vertex, so only hubs need many."""
NONE = -1


class Flows(NamedTuple):
    """Edges between distinct pairs of vertices, sorted by their ends. All have shape (m,)."""

    source: np.ndarray
    target: np.ndarray
    weight: np.ndarray


class _Links(NamedTuple):
    """For each edge, the one that carries it on, or `NONE`; and how strong that pair is."""

    following: np.ndarray
    strength: np.ndarray


def merge_parallel(
    source: np.ndarray, target: np.ndarray, weight: np.ndarray
) -> tuple[Flows, np.ndarray]:
    """Sum the weights of each pair of vertices. Also return each given edge's place among those."""
    pair = source.astype("int64") << 32 | target
    order = np.argsort(pair)
    is_first = np.r_[True, np.diff(pair[order]) != 0]
    place = np.empty(len(pair), "int32")
    place[order] = np.cumsum(is_first) - 1
    first = order[is_first]
    # Adding the weights in ascending order makes even their rounding independent of the rows.
    ascending = slice(None) if is_first.all() else np.argsort(weight)
    summed = np.bincount(place[ascending], weight[ascending])
    return Flows(source[first], target[first], summed), place


def heaviest_paths(flows: Flows, n_paths: int, min_ratio: float = MIN_RATIO) -> list[np.ndarray]:
    """Return the edges, in order, of up to `n_paths` paths that share none; the heaviest first.

    `flows` has no self-loops, and only positive weights. No path meets a vertex twice.
    """
    from scipy import sparse
    from scipy.sparse import csgraph

    m = len(flows.weight)
    links = _pair_up(flows, min_ratio)
    linked = np.flatnonzero(links.following != NONE)
    A = sparse.csr_array((np.ones(len(linked), bool), (linked, links.following[linked])), (m, m))
    _, chain = csgraph.connected_components(A, directed=False)
    chain_flow = np.bincount(chain, flows.weight)
    members = np.argsort(chain, kind="stable")
    bounds = np.r_[0, np.cumsum(np.bincount(chain))]

    # A piece has no more flow than its chain, so only the heaviest chains have to be walked.
    best: list[tuple[float, int, np.ndarray]] = []
    for number in np.argsort(-chain_flow, kind="stable"):
        if len(best) == n_paths and chain_flow[number] <= best[0][0]:
            break
        edges = _in_order(members[bounds[number] : bounds[number + 1]], links)
        for piece in _simple_pieces(flows, edges, links.strength[edges]):
            entry = (float(flows.weight[piece].sum()), -int(piece[0]), piece)
            (heapq.heappush if len(best) < n_paths else heapq.heappushpop)(best, entry)
    return [piece for *_, piece in sorted(best, reverse=True)]


def _pair_up(flows: Flows, min_ratio: float) -> _Links:
    """Match edges greedily, by ``smaller² / larger``: the flow that could pass, times its share.

    A pair that is the best left for both its edges is one that the greedy order would take too, so
    all such pairs are taken at once (Preis, 1999).
    """
    m = len(flows.weight)
    p, q = _candidates(flows)
    smaller = np.minimum(flows.weight[p], flows.weight[q])
    ratio = smaller / np.maximum(flows.weight[p], flows.weight[q])
    is_open = (ratio >= min_ratio) & (flows.target[q] != flows.source[p])
    strength = smaller * ratio

    links = _Links(np.full(m, NONE), np.zeros(m))
    is_followed = np.zeros(m, bool)
    for _ in range(MOST_ROUNDS):
        p = p[is_open]
        q = q[is_open]
        strength = strength[is_open]
        if not len(p):
            break
        taken = _is_best_of(p, strength, m) & _is_best_of(q, strength, m)
        links.following[p[taken]] = q[taken]
        links.strength[p[taken]] = strength[taken]
        is_followed[q[taken]] = True
        is_open = (links.following[p] == NONE) & ~is_followed[q]
    return links


def _candidates(flows: Flows) -> tuple[np.ndarray, np.ndarray]:
    """List pairs of an edge p and an edge q that leaves p's target, within the `WINDOW`."""
    source, target, weight = flows
    m = len(weight)
    n_out = np.bincount(source, minlength=int(target.max()) + 1)
    first_out = (np.cumsum(n_out) - n_out)[target]
    n_choices = n_out[target]
    leaving = np.arange(m)
    start = first_out
    if n_choices.max() > WINDOW:
        rank = np.empty(m, "int64")
        rank[np.argsort(weight, kind="stable")] = np.arange(m)
        by_source_and_flow = source.astype("int64") * m + rank
        leaving = np.argsort(by_source_and_flow)
        nearest = np.searchsorted(by_source_and_flow[leaving], target.astype("int64") * m + rank)
        start = np.maximum(np.minimum(nearest - WINDOW // 2, first_out + n_choices - WINDOW), start)
    count = np.minimum(n_choices, WINDOW)
    p = np.repeat(np.arange(m), count)
    place_in_window = np.arange(len(p)) - (np.cumsum(count) - count)[p]
    return p, leaving[start[p] + place_in_window]


def _is_best_of(edge: np.ndarray, strength: np.ndarray, m: int) -> np.ndarray:
    """Mark the strongest of each edge's pairs. Of equal ones, the first counts."""
    strongest = np.zeros(m)
    np.maximum.at(strongest, edge, strength)
    tied = np.flatnonzero(strength == strongest[edge])
    first = np.full(m, len(edge))
    np.minimum.at(first, edge[tied], tied)
    return first[edge] == np.arange(len(edge))


def _in_order(edges: np.ndarray, links: _Links) -> np.ndarray:
    """Order a chain's edges, which are ascending. A ring is opened at its weakest link."""
    following = links.following[edges]
    next_place = np.where(following == NONE, NONE, np.searchsorted(edges, following))
    is_first = np.ones(len(edges), bool)
    is_first[next_place[next_place != NONE]] = False
    place = is_first.argmax() if is_first.any() else next_place[links.strength[edges].argmin()]
    steps = next_place.tolist()
    order = [int(place)]
    for _ in range(len(edges) - 1):
        order.append(steps[order[-1]])
    return edges[order]


def _simple_pieces(flows: Flows, edges: np.ndarray, strength: np.ndarray) -> Iterator[np.ndarray]:
    """Cut a chain at the weakest link of every circle. `strength` is of each edge to the next."""
    strengths = strength.tolist()
    left_by: dict[int, int] = {}  # for each vertex, the latest edge that left it
    # Links since the last cut, each weaker than all after it. So the first from any place on is
    # the weakest from there on.
    weakest: deque[int] = deque()
    start = 0
    ends = zip(flows.source[edges].tolist(), flows.target[edges].tolist(), strict=True)
    for i, (source, target) in enumerate(ends):
        left_by[source] = i
        circle_start = left_by.get(target, NONE)
        if circle_start >= start:
            while weakest[0] < circle_start:
                weakest.popleft()
            stop = weakest.popleft() + 1
            yield edges[start:stop]
            start = stop
        while weakest and strengths[weakest[-1]] >= strengths[i]:
            weakest.pop()
        weakest.append(i)
    yield edges[start:]
