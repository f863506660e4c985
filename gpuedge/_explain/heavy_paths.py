"""The directed paths that carry most flow.

1. At each vertex, an edge that enters is paired with one that leaves with a similar flow.
2. That makes chains, which are cut wherever they would come back to a vertex; or, on a map, near
   to where they have been.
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

WINDOW = 4
"""An edge is offered this many of those that follow it: the nearest in flow. All pairs would be
quadratic at a hub."""
MOST_ROUNDS = 32
"""Each round makes at least the best remaining pair at every vertex, so only hubs need many."""
TURN_PENALTY = 0.2
"""On a map, a pair is this much weaker at a right angle. So between like flows it goes straight."""
TURN_SHARE = 0.1
TURN_GAP = 0.25
"""A stretch turns back if it is that share of its path, and its ends are under this share of its
length apart. A slip road's loop is too short for that."""
TURN_POINTS = 128
"""Points of a long path at which that is tested."""
NONE = -1


class Flows(NamedTuple):
    """Edges between distinct pairs of vertices, sorted by their ends. All have shape (m,)."""

    source: np.ndarray
    target: np.ndarray
    weight: np.ndarray


class Merged(NamedTuple):
    """Some edges with the parallel ones summed, and the ways from the one to the other."""

    flows: Flows
    pair_of_edge: np.ndarray
    edge_of_pair: np.ndarray
    """Any one of a pair's edges."""


class _Links(NamedTuple):
    """For each edge, the one that carries it on, or `NONE`; and the priority of that pair."""

    following: np.ndarray
    strength: np.ndarray


def merge_parallel(source: np.ndarray, target: np.ndarray, weight: np.ndarray) -> Merged:
    """Sum the weights of each pair of vertices."""
    pair = source.astype("int64") << 32 | target
    order = np.argsort(pair)
    is_first = np.r_[True, np.diff(pair[order]) != 0]
    place = np.empty(len(pair), "int32")
    place[order] = np.cumsum(is_first) - 1
    first = order[is_first]
    # Adding the weights in ascending order makes even their rounding independent of the rows.
    ascending = slice(None) if is_first.all() else np.argsort(weight)
    summed = np.bincount(place[ascending], weight[ascending])
    return Merged(Flows(source[first], target[first], summed), place, first)


def heaviest_paths(
    flows: Flows, n_paths: int, min_ratio: float = MIN_RATIO, xy: np.ndarray | None = None
) -> list[np.ndarray]:
    """Return the edges, in order, of up to `n_paths` paths that share none; the heaviest first.

    `flows` has no self-loops, and only positive weights. No path meets a vertex twice. Given the
    vertices' places `xy`, (n, 2), none turns back along the other carriageway either.
    """
    from scipy import sparse
    from scipy.sparse import csgraph

    m = len(flows.weight)
    links = _pair_up(flows, min_ratio, xy)
    linked = np.flatnonzero(links.following != NONE)
    A = sparse.csr_array((np.ones(len(linked), bool), (linked, links.following[linked])), (m, m))
    _, chain = csgraph.connected_components(A, directed=False)
    chain_flow = np.bincount(chain, flows.weight)
    members = np.argsort(chain, kind="stable")
    bounds = np.r_[0, np.cumsum(np.bincount(chain))]

    # Cutting only lowers the flow, so the heaviest are looked at first, and few ever are.
    unwalked = np.argsort(chain_flow, kind="stable")[::-1]
    n_walked = 0
    pieces: list[tuple[float, int, np.ndarray]] = []  # a heap
    paths: list[np.ndarray] = []

    def add(piece: np.ndarray) -> None:
        heapq.heappush(pieces, (-float(flows.weight[piece].sum()), int(piece[0]), piece))

    while len(paths) < n_paths and (pieces or n_walked < len(unwalked)):
        heaviest_piece = -pieces[0][0] if pieces else 0.0
        if n_walked < len(unwalked) and chain_flow[unwalked[n_walked]] > heaviest_piece:
            number = unwalked[n_walked]
            n_walked += 1
            edges = _in_order(members[bounds[number] : bounds[number + 1]], links)
            for piece in _simple_pieces(flows, edges, links.strength[edges]):
                add(piece)
            continue
        *_, piece = heapq.heappop(pieces)
        stops = np.r_[flows.source[piece[0]], flows.target[piece]]
        if xy is not None and (turn := _turning_point(xy[stops])):
            add(piece[:turn])
            add(piece[turn:])
        else:
            paths.append(piece)
    return paths


def _turning_point(points: np.ndarray) -> int | None:
    """Return the far point of the longest stretch of a line, (n, 2), that turns back."""
    steps = np.nan_to_num(np.linalg.norm(np.diff(points, axis=0), axis=1))
    along = np.r_[0, np.cumsum(steps)]
    tested = np.unique(np.linspace(0, len(points) - 1, TURN_POINTS).round().astype(int))
    length = along[tested] - along[tested, None]
    gap = np.linalg.norm(points[tested] - points[tested, None], axis=2)
    turns_back = (length >= TURN_SHARE * along[-1]) & (gap < TURN_GAP * length)
    if not turns_back.any():
        return None
    longest = np.where(turns_back, length, 0).argmax()
    first, last = tested.take(np.unravel_index(longest, length.shape))
    distance = np.linalg.norm(points[first + 1 : last] - points[first], axis=1)
    return int(first + 1 + np.nanargmax(distance))


def _pair_up(flows: Flows, min_ratio: float, xy: np.ndarray | None) -> _Links:
    """Match edges greedily, by ``smaller² / larger``: the flow that could pass, times its share.

    A pair that is the best left for both its edges is one that the greedy order would take too, so
    all such pairs are taken at once (Preis, 1999).
    """
    m = len(flows.weight)
    p, q = _candidates(flows)
    smaller = np.minimum(flows.weight[p], flows.weight[q])
    ratio = smaller / np.maximum(flows.weight[p], flows.weight[q])
    allowed = np.flatnonzero((ratio >= min_ratio) & (flows.target[q] != flows.source[p]))
    p = p[allowed]
    q = q[allowed]
    strength = smaller[allowed] / flows.weight.max() * ratio[allowed]
    if xy is not None:
        strength *= 1 - TURN_PENALTY * (1 - _cosines(flows, xy, p, q))
    # Positive floats are ordered as their bits are. The low half makes all priorities differ.
    bits = strength.astype("float32").view("int32")
    priority = (bits.astype("int64") << 32) | np.arange(len(p))

    links = _Links(np.full(m, NONE), np.zeros(m, "int64"))
    is_followed = np.zeros(m, bool)
    for _ in range(MOST_ROUNDS):
        if not len(p):
            break
        taken = np.flatnonzero(_is_best_of(p, priority, m) & _is_best_of(q, priority, m))
        links.following[p[taken]] = q[taken]
        links.strength[p[taken]] = priority[taken]
        is_followed[q[taken]] = True
        still_open = np.flatnonzero((links.following == NONE)[p] & ~is_followed[q])
        p = p[still_open]
        q = q[still_open]
        priority = priority[still_open]
    return links


def _cosines(flows: Flows, xy: np.ndarray, p: np.ndarray, q: np.ndarray) -> np.ndarray:
    """Return the cosine of the turn from each edge p into q, or 0 if either has no heading."""
    place = xy[:, 0] + 1j * xy[:, 1]
    heading = np.nan_to_num(place[flows.target] - place[flows.source])
    heading /= np.where(heading != 0, abs(heading), 1)
    return (heading[q] * heading[p].conj()).real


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


def _is_best_of(edge: np.ndarray, priority: np.ndarray, m: int) -> np.ndarray:
    """Mark the highest of each edge's pairs."""
    highest = np.zeros(m, "int64")
    np.maximum.at(highest, edge, priority)
    return priority == highest[edge]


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
