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

import numpy as np

from gpuedge._backends.backend import Backend
from gpuedge._defaults import MIN_RATIO
from gpuedge._graph.parallel import Merged, merge_parallel
from gpuedge._paths.pairing import Flows, Pairs, make_offers, match

TURN_PENALTY = 0.2
"""On a map, a pair is this much weaker at a right angle. So between like flows it goes straight."""
TURN_SHARE = 0.1
TURN_GAP = 0.25
"""A stretch turns back if it is that share of its path, and its ends are under this share of its
length apart. A slip road's loop is too short for that."""
TURN_POINTS = 128
"""Points of a long path at which that is tested."""
NONE = -1


def without_parallels(backend: Backend, flows: Flows) -> tuple[Flows, Merged]:
    """Return edges as `heaviest_paths` takes them, and how those came of the given ones."""
    merged = merge_parallel(backend, *flows)
    edge = merged.edge_of_pair
    return Flows(flows.source[edge], flows.target[edge], merged.weight), merged


def heaviest_paths(
    backend: Backend,
    flows: Flows,
    n_paths: int,
    min_ratio: float = MIN_RATIO,
    xy: np.ndarray | None = None,
) -> list[np.ndarray]:
    """Return the edges, in order, of up to `n_paths` paths that share none; the heaviest first.

    `flows` is on the host, and is `without_parallels`. No path meets a vertex
    twice. Given the vertices' places `xy`, (n, 2), none turns back along the other carriageway.
    """
    pairs = _pair_up(backend, flows, min_ratio, xy)
    chain, n_chains = backend.indexing.number_trees(pairs.following)
    chain_flow = np.bincount(chain, flows.weight)
    bounds, members = backend.indexing.group(chain, n_chains)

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
            edges = _in_order(members[bounds[number] : bounds[number + 1]], pairs)
            for piece in _simple_pieces(flows, edges, pairs.priority[edges]):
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


def _pair_up(backend: Backend, flows: Flows, min_ratio: float, xy: np.ndarray | None) -> Pairs:
    offers = make_offers(backend, flows, int(max(flows.source.max(), flows.target.max())) + 1)
    offers = offers.take(np.flatnonzero((offers.ratio >= min_ratio) & ~offers.is_u_turn))
    if xy is not None:
        offers.strength[:] *= 1 - TURN_PENALTY * (1 - _cosines(flows, xy, offers.p, offers.q))
    return match(backend, offers, len(flows.weight))


def _cosines(flows: Flows, xy: np.ndarray, p: np.ndarray, q: np.ndarray) -> np.ndarray:
    """Return the cosine of the turn from each edge p into q, or 0 if either has no heading."""
    place = xy[:, 0] + 1j * xy[:, 1]
    heading = np.nan_to_num(place[flows.target] - place[flows.source])
    heading /= np.where(heading != 0, abs(heading), 1)
    return (heading[q] * heading[p].conj()).real


def _in_order(edges: np.ndarray, pairs: Pairs) -> np.ndarray:
    """Order a chain's edges, which are ascending. A ring is opened at its weakest link."""
    following = pairs.following[edges]
    next_place = np.where(following == edges, NONE, np.searchsorted(edges, following))
    is_first = np.ones(len(edges), bool)
    is_first[next_place[next_place != NONE]] = False
    place = is_first.argmax() if is_first.any() else next_place[pairs.priority[edges].argmin()]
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
