"""Making vertices of the points that coincide, or nearly do."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpuedge._backends.backend import Backend
from gpuedge._backends.host import cpu_backend
from gpuedge._errors import InputError
from gpuedge._graph.crs import in_metres

MOST_NEIGHBOURS = 50
"""A tolerance that reaches more points than this from each, on average, is a mistake."""
SAMPLE = 2_000
"""Points, or lines, that a test of a whole layer looks at."""
GOLDEN = np.uint64(0x9E3779B97F4A7C15)
"""2⁶⁴ over the golden ratio, for Knuth's multiplicative hash, whose top bits are well mixed."""


class Junctions(NamedTuple):
    """Each line's two vertices, (n_lines,) each; and where those are, (n_vertices, 2)."""

    source: np.ndarray
    target: np.ndarray
    xy: np.ndarray


def join(
    first: np.ndarray, last: np.ndarray, tolerance: float | None, crs: str | None
) -> Junctions:
    """Make one vertex of the (n_lines, 2) ends that coincide, or lie within `tolerance`."""
    xy = np.r_[first, last]
    site = coinciding(xy)
    if tolerance:
        distinct = np.flatnonzero(site == np.arange(len(xy)))
        site = merged(site, distinct[pairs_within(in_metres(xy[distinct], crs), tolerance)], xy)
    return numbered(xy, *np.split(site, 2))


def coinciding(xy: np.ndarray) -> np.ndarray:
    """Return the site of each of (n, 2) points: the first that is at the very same place.

    A point's hash and its number share a 64-bit key. Sorting those brings equal points together,
    several times faster than an `argsort` of the coordinates would.
    """
    places = np.ascontiguousarray(xy).view("complex128").ravel()
    number_bits = np.uint64(len(xy).bit_length())
    keys = np.empty(len(xy), "uint64")

    def fill(rows: slice) -> None:
        numbers = np.arange(rows.start, rows.stop, dtype="uint64")
        keys[rows] = _hashes(xy[rows]) >> number_bits << number_bits | numbers

    Backend().tasks.map_rows(fill, len(xy), width=8)
    keys.sort()
    is_repeat = np.r_[False, (keys[1:] ^ keys[:-1]) >> number_bits == 0]
    in_a_run = np.flatnonzero(is_repeat | np.r_[is_repeat[1:], False])
    point = (keys[in_a_run] & (np.uint64(1) << number_bits) - np.uint64(1)).astype("int64")
    is_head = ~is_repeat[in_a_run]
    head = point[is_head][np.cumsum(is_head) - 1][~is_head]
    point = point[~is_head]

    site = np.arange(len(xy), dtype="int32" if len(xy) < 2**31 else "int64")
    site[point] = head
    # The few points that only have their head's hash are compared in full.
    others = np.sort(point[places[point] != places[head]])
    _, first, alike = np.unique(places[others], return_index=True, return_inverse=True)
    site[others] = others[first][alike]
    return site


def _hashes(xy: np.ndarray) -> np.ndarray:
    hashes = np.zeros(len(xy), "uint64")
    for axis in xy.T:
        bits = (axis + 0.0).view("uint64")  # which makes 0 of -0
        hashes ^= bits
        bits >>= np.uint64(32)  # round numbers differ only in their top bits
        hashes ^= bits
        hashes *= GOLDEN
    return hashes


def pairs_within(points: np.ndarray, tolerance: float) -> np.ndarray:
    """List the pairs of points that are so near, (n_pairs, 2)."""
    from scipy.spatial import KDTree

    tree = KDTree(points, balanced_tree=False)
    sample = points[spread(len(points))]
    if tree.query_ball_point(sample, tolerance, return_length=True).mean() > MOST_NEIGHBOURS:
        raise InputError(
            f"a tolerance of {tolerance:g} would merge whole blocks: set a smaller one"
        )
    return np.asarray(tree.query_pairs(tolerance, output_type="ndarray"))


def merged(site: np.ndarray, pairs: np.ndarray, xy: np.ndarray) -> np.ndarray:
    """Make one site of each group that some pairs of them connect: the westernmost."""
    group = components(pairs[:, 0], pairs[:, 1], len(site))
    members = np.unique(pairs)
    members = members[_west_to_east(xy[members])]
    groups, first = np.unique(group[members], return_index=True)
    new_site = np.arange(len(site))
    new_site[members] = members[first][np.searchsorted(groups, group[members])]
    return new_site[site]


def numbered(xy: np.ndarray, first: np.ndarray, last: np.ndarray) -> Junctions:
    """Number the sites of some lines' ends from west to east, whatever the lines' order."""
    is_used = np.zeros(len(xy), bool)
    is_used[first] = True
    is_used[last] = True
    sites = np.flatnonzero(is_used)
    places = xy.take(sites, axis=0)
    order = _west_to_east(places)
    vertex = np.empty(len(xy), "int32")
    vertex[sites[order]] = np.arange(len(sites), dtype="int32")
    return Junctions(vertex[first], vertex[last], places.take(order, axis=0))


def _west_to_east(xy: np.ndarray) -> np.ndarray:
    # Complex numbers sort by x and then y. A stable sort is quick on what is nearly in order.
    order = np.argsort(xy[:, 0])
    return order[np.argsort(xy.view("complex128").ravel()[order], kind="stable")]


def components(source: np.ndarray, target: np.ndarray, n: int) -> np.ndarray:
    """Number the connected components from 0, and return that of each of n vertices."""
    indexing = cpu_backend(len(source), n_jobs=1).indexing
    return indexing.number_components(source.astype("int32"), target.astype("int32"), n)[0]


def spread(n: int) -> np.ndarray:
    """Choose up to `SAMPLE` of n rows, the same ones every time."""
    return np.random.default_rng(0).choice(n, min(n, SAMPLE), replace=False)
