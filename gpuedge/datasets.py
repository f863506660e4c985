"""Generated graphs."""

from __future__ import annotations

import math
from numbers import Integral
from typing import Any

import numpy as np

from gpuedge._errors import InputError
from gpuedge._graph.graph import Graph, from_codes

__all__ = ["road_network"]

_ONE_WAY = 0.15
_BENDS = (0.55, 0.25, 0.12, 0.08)
"""The chances that a street has 1, 2, 3 or 4 segments."""


def road_network(n_edges: int, random_state: Any = 0) -> Graph:
    """Generate a connected road network of exactly `n_edges` directed edges.

    Junctions lie on a warped grid, dense in towns and sparse between them. Streets are
    chains of segments, some are one-way or dead ends, and main roads weigh more. As in
    real networks there are about 2.4 edges per vertex.

    Parameters
    ----------
    n_edges : int
        The size.
    random_state : int, Generator or None
        The same integer gives the same network.

    Returns
    -------
    Graph
        Weighted, with coordinates of shape (n_vertices, 2).

    Examples
    --------
    >>> from gpuedge.datasets import road_network
    >>> road_network(1_000).n_edges
    1000
    """
    if not isinstance(n_edges, Integral) or n_edges < 1:
        raise InputError(f"n_edges must be a positive integer, not {n_edges!r}")
    rng = np.random.default_rng(random_state)
    side = math.isqrt(n_edges // 4) + 3
    while True:
        old, new, main, xy = _streets(side, rng)
        segments = rng.choice(np.arange(1, 5, dtype="int8"), len(old), p=_BENDS)
        lanes = np.where(~main & (rng.random(len(old)) < _ONE_WAY), 1, 2).astype("int8")
        arcs = np.cumsum(segments * lanes, dtype="int64")
        if arcs[-1] >= n_edges:
            break
        side += side // 20 + 1
    # Every street starts at a junction that earlier streets reach, so any prefix is connected.
    count = int(np.searchsorted(arcs, n_edges)) + 1
    street = np.repeat(np.arange(count, dtype="int32"), segments[:count])
    tail, head, xy = _subdivide(old, new, segments[:count], street, xy, rng)
    weight = (np.where(main[:count], 3.0, 1.0) * rng.uniform(0.7, 1.4, count)).round(2)
    backward = ((lanes[:count] == 1) & (rng.random(count) < 0.5))[street]
    tail, head = np.where(backward, [head, tail], [tail, head])
    driven = np.c_[np.ones(len(street), bool), lanes[street] == 2]
    source, target = (np.c_[a, b][driven][:n_edges] for a, b in ((tail, head), (head, tail)))
    n = int(max(source.max(), target.max())) + 1
    weight = np.repeat(weight[street], lanes[street])[:n_edges]
    graph = from_codes(source, target, weight, True, np.arange(n), xy[:n])
    graph._geography.geographic = False
    return graph


def _landscape(x: np.ndarray, y: np.ndarray, cycles: float, rng: np.random.Generator) -> np.ndarray:
    """Return a smooth random field of about unit variance over the unit square."""
    waves = rng.normal(0, 2 * np.pi * cycles, (8, 2)).astype("float32")
    return sum((np.sin(a * x + b * y + 7 * a) for a, b in waves), np.zeros_like(x)) / 2


def _streets(side: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Join each junction to the one on its left, the one above, or both."""
    row, column = np.divmod(np.arange(side * side, dtype="int32"), side)
    x = column.astype("float32") / side
    y = row.astype("float32") / side
    density = 0.55 + 0.25 * _landscape(x, y, 2, rng) + 0.15 * _landscape(x, y, side / 60, rng)
    river = abs(_landscape(x, y, 0.8, rng)) < 12 / side
    both = rng.random(len(x)) < np.where(river, 0.02, density.clip(0.1, 0.95))
    leftward = rng.random(len(x)) < 0.5
    main = np.c_[row % 16 == 0, column % 16 == 0]
    built = (np.c_[both | leftward, both | ~leftward] | main) & np.c_[column > 0, row > 0]
    new, upward = np.nonzero(built)
    warp = np.c_[_landscape(x, y, 0.7, rng), _landscape(x, y, 0.7, rng)] * (0.035 * side)
    xy = np.c_[column, row] + warp + rng.uniform(-0.3, 0.3, (len(x), 2))
    return (new - np.where(upward, side, 1)).astype("int32"), new.astype("int32"), main[built], xy


def _subdivide(
    old: np.ndarray,
    new: np.ndarray,
    segments: np.ndarray,
    street: np.ndarray,
    xy: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, ...]:
    """Return each segment's ends, numbering vertices as they appear, and their coordinates."""
    stop = np.cumsum(segments, dtype="int32")
    first = stop - segments
    last = stop - 1
    reached = np.r_[False, new[1 : len(stop)] == new[: len(stop) - 1]]
    fresh = np.ones(len(street), bool)
    fresh[last[reached]] = False
    head = np.cumsum(fresh, dtype="int32")
    number = np.zeros(len(xy), "int32")
    number[new[: len(stop)][~reached]] = head[last[~reached]]
    head[last] = number[new[: len(stop)]]
    tail = np.roll(head, 1)
    tail[first] = number[old[: len(stop)]]
    along = ((np.arange(len(street)) - first[street] + 1) / segments[street])[fresh, None]
    points = xy[old[street[fresh]]] * (1 - along) + xy[new[street[fresh]]] * along
    points += np.where(along < 1, rng.uniform(-0.08, 0.08, points.shape), 0.0)
    return tail, head, np.vstack([xy[:1], points])
