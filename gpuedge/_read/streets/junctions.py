"""Joining the ends of lines into vertices, and noticing lines that cannot be joined so."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gpuedge._errors import InputError, warn
from gpuedge._graph.crs import in_metres
from gpuedge._graph.shapes import as_shapes, get_shapely
from gpuedge._read.streets.ends import Ends

MOST_NEIGHBOURS = 50
"""A tolerance that reaches more ends than this from each, on average, is a mistake."""
WHOLE_ENOUGH = 0.9
"""A layer with this share of its lines in one piece is not searched for faults."""
SAMPLE = 2_000
"""Lines, or ends, that the search looks at."""
EVIDENT_SHARE = 0.2
"""A fault is evident if this share of those show it. Bridges between islands are far rarer."""
NEAR_MISS = 0.05
"""Of the median line's length."""
NEIGHBOURS = 6
"""Nearest ends that are tried, for one of another piece."""
GAP_QUANTILE = 0.99
GAP_MARGIN = 1.5
"""The tolerance that is advised is that many times this quantile of the gaps."""
FEW_PIECES = 0.02
"""For each line. Fewer may be whole networks that lie over each other, such as road and rail."""


class Junctions(NamedTuple):
    """Each line's two vertices, (n_features,) each; and where those are, (n_vertices, 2)."""

    source: np.ndarray
    target: np.ndarray
    xy: np.ndarray


def join(ends: Ends, tolerance: float | None, crs: str | None) -> Junctions:
    """Make one vertex of ends that coincide, or lie within `tolerance` of each other.

    The vertices are numbered from west to east, so the order of the features makes no difference.
    """
    points = np.concatenate(ends)
    # Complex numbers sort by x and then y. A stable sort is quick on what is nearly in order.
    order = np.argsort(points[:, 0])
    keys = points.view("complex128").ravel()
    order = order[np.argsort(keys[order], kind="stable")]
    keys = keys[order]
    is_first = np.r_[True, keys[1:] != keys[:-1]]
    vertex = np.empty(len(points), "int32")
    vertex[order] = np.cumsum(is_first) - 1
    xy = points[order[is_first]]
    if tolerance:
        group = _groups_within(in_metres(xy, crs), tolerance)
        _, first = np.unique(group, return_index=True)
        xy = xy[first]
        vertex = group[vertex]
    source, target = np.split(vertex, 2)
    return Junctions(source, target, xy)


def _groups_within(points: np.ndarray, tolerance: float) -> np.ndarray:
    from scipy.spatial import KDTree

    tree = KDTree(points, balanced_tree=False)
    sample = points[_spread(len(points))]
    if tree.query_ball_point(sample, tolerance, return_length=True).mean() > MOST_NEIGHBOURS:
        raise InputError(
            f"a tolerance of {tolerance:g} would merge whole blocks: set a smaller one"
        )
    pairs = tree.query_pairs(tolerance, output_type="ndarray")
    return _components(pairs[:, 0], pairs[:, 1], len(points))


def _components(source: np.ndarray, target: np.ndarray, n: int) -> np.ndarray:
    links = sparse.coo_array((np.ones(len(source), "bool"), (source, target)), (n, n))
    return np.asarray(connected_components(links, directed=False)[1])


def _spread(n: int) -> np.ndarray:
    """Choose up to `SAMPLE` of n rows."""
    return np.random.default_rng(0).choice(n, min(n, SAMPLE), replace=False)


def check_joined(junctions: Junctions, column: Any, crs: str | None) -> None:
    """Refuse lines that fall into islands because they miss each other, or were never split."""
    piece = _components(junctions.source, junctions.target, len(junctions.xy))
    sizes = np.bincount(piece[junctions.source])
    n_lines = len(junctions.source)
    if sizes.max() >= WHOLE_ENOUGH * n_lines:
        return
    fault = _near_misses(junctions, piece, crs) or _crossings(column, piece[junctions.source])
    if fault is None:
        return
    message = f"the {n_lines:,} lines fall into {len(sizes):,} separate pieces: {fault}"
    if len(sizes) > max(FEW_PIECES * n_lines, 2):
        raise InputError(message)
    warn(message)


def _near_misses(junctions: Junctions, piece: np.ndarray, crs: str | None) -> str | None:
    from scipy.spatial import KDTree

    points = in_metres(junctions.xy, crs)
    lengths = np.linalg.norm(points[junctions.source] - points[junctions.target], axis=1)
    own = _spread(len(points))
    tree = KDTree(points, balanced_tree=False)
    distance, other = tree.query(points[own], min(NEIGHBOURS, len(points)))
    gaps = np.where(piece[other] != piece[own, None], distance, np.inf).min(axis=1)
    gaps = gaps[gaps < NEAR_MISS * np.median(lengths)]
    if len(gaps) < EVIDENT_SHARE * len(own):
        return None
    advised = GAP_MARGIN * np.quantile(gaps, GAP_QUANTILE)
    return (
        f"their ends nearly meet, but not quite; join them with --tolerance {advised:.2g} "
        f"(tolerance=), in {'metres' if crs else 'the units of the coordinates'}"
    )


def _crossings(column: Any, piece_of_line: np.ndarray) -> str | None:
    shapes = as_shapes(column)
    sample = _spread(len(shapes))
    own, other = get_shapely().STRtree(shapes).query(shapes[sample], predicate="intersects")
    meets_another = np.unique(own[piece_of_line[sample[own]] != piece_of_line[other]])
    if len(meets_another) < EVIDENT_SHARE * len(sample):
        return None
    return (
        "they cross and touch, but were not split at the junctions. Split them first, with QGIS's "
        "'Split with lines' or shapely.node; or for OpenStreetMap, give the .pbf file or use OSMnx"
    )
