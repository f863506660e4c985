"""Holding the ids of a table's ends against its lines, and putting each vertex where those meet."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpuedge._read.streets.ends import Ends
from gpuedge._read.streets.junctions import coinciding


class Placing(NamedTuple):
    """Where the lines put the vertices, and how far they agree."""

    xy: np.ndarray
    """(n_vertices, 2), with NaN for a vertex that has no line."""
    is_reversed: np.ndarray
    """(n_edges,): lines that are drawn from the target to the source."""
    is_astray: np.ndarray
    """(n_edges,): lines that end far from where their ids put them."""


def place(source: np.ndarray, target: np.ndarray, n_vertices: int, ends: Ends) -> Placing:
    """Put each vertex at the point that most of its lines end at, whichever way they were drawn."""
    is_line = ends.is_line
    first = ends.first[is_line]
    last = ends.last[is_line]
    vertex = np.r_[source[is_line], target[is_line]]
    points = np.r_[first, last]
    placing = Placing(np.full((n_vertices, 2), np.nan), *np.zeros((2, len(source)), bool))
    placing.xy[vertex] = points
    if (placing.xy.take(vertex, axis=0) == points).all():
        return placing

    # Each line offers both its ends to both its vertices.
    site = coinciding(points)
    opposite = np.roll(np.arange(len(points)), len(first))
    as_drawn, turned = np.split(_count_alike(np.tile(vertex, 2), np.r_[site, site[opposite]]), 2)
    is_reversed = np.add(*np.split(turned - as_drawn, 2)) > 0
    own = np.where(np.tile(is_reversed, 2), opposite, np.arange(len(points)))
    by_votes = np.argsort(_count_alike(vertex, site[own])[::-1], kind="stable")
    winners = len(points) - 1 - by_votes  # of equals, the first comes last and so stays
    placing.xy[vertex[winners]] = points[own[winners]]
    placing.is_reversed[is_line] = is_reversed

    # Lines may stop short of a junction, or lie in their own lanes, but not by a whole block.
    gaps = np.linalg.norm(points[own] - placing.xy[vertex], axis=1)
    block = np.median(np.linalg.norm(last - first, axis=1))
    placing.is_astray[is_line] = np.logical_or(*np.split(gaps > block, 2))
    return placing


def _count_alike(vertex: np.ndarray, site: np.ndarray) -> np.ndarray:
    """Return how often each pair of a vertex and a site occurs."""
    keys = vertex.astype("int64") << 32 | site
    _, pair, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return np.asarray(counts[pair])


def share_that_meet(source: np.ndarray, target: np.ndarray, ends: Ends) -> float:
    """Return the share of the lines with an id in common that have an end in common too."""
    vertex = np.r_[source, target]
    line = np.tile(np.arange(len(source)), 2)
    some_line = np.empty(vertex.max() + 1, "int64")
    some_line[vertex] = line
    other = some_line[vertex]
    both = (ends.first, ends.last)
    meet = [(a[line] == b[other]).all(axis=1) for a in both for b in both]
    meets = np.any(meet, axis=0)[line != other]
    return float(meets.mean()) if len(meets) else 0.0


def meet_unnamed(n_vertices: int, ends: Ends) -> bool:
    """Tell whether no id recurs, though lines meet: such ids number the rows, not the junctions."""
    if n_vertices < 2 * len(ends.first):
        return False
    site = coinciding(np.r_[ends.first, ends.last])
    return bool((site != np.arange(len(site))).any())
