"""Noticing lines that fall into islands because they miss each other, or were never split."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpuedge._caching import cached_property
from gpuedge._graph.crs import in_metres
from gpuedge._graph.lines import Lines
from gpuedge._graph.shapes import as_shapes, get_shapely
from gpuedge._read.streets.junctions import Junctions, components, spread

WHOLE_ENOUGH = 0.9
"""A layer with this share of its lines in one piece is not searched for faults."""
EVIDENT_SHARE = 0.2
"""A fault is evident if this share of the lines, or ends, show it. Bridges are far rarer."""
NEAR_MISS = 0.05
"""Of the median line's length."""
NEIGHBOURS = 6
"""Nearest ends that are tried, for one of another piece."""
GAP_QUANTILE = 0.99
GAP_MARGIN = 1.5
"""The tolerance that is advised is that many times this quantile of the gaps."""
FEW_PIECES = 0.02
"""For each line. Fewer may be whole networks that lie over each other, such as road and rail."""


class Fault(NamedTuple):
    """Why some lines are in pieces, and whether they are in too many to be of use."""

    message: str
    is_fatal: bool


class Islands:
    """The connected pieces that some edges make. `lines` have those edges as their features."""

    def __init__(self, junctions: Junctions, lines: Lines) -> None:
        self._junctions = junctions
        self._lines = lines
        self._of_vertex = components(junctions.source, junctions.target, len(junctions.xy))
        self._of_edge = self._of_vertex[junctions.source]
        self._sizes = np.bincount(self._of_edge)

    @cached_property
    def _of_line(self) -> np.ndarray:
        return self._of_edge[self._lines.feature]

    @property
    def _are_one(self) -> bool:
        return bool(self._sizes.max() >= WHOLE_ENOUGH * len(self._of_edge))

    @property
    def _are_many(self) -> bool:
        return len(self._sizes) > max(FEW_PIECES * len(self._of_edge), 2)

    def need_splitting(self, site: np.ndarray) -> bool:
        """Tell whether they are many, and plainly share points, given the site of each point.

        `fault` would find that too, but slowly.
        """
        if self._are_one or not self._are_many:
            return False
        line = self._lines.line_of_point()
        point = np.flatnonzero(site != np.arange(len(site), dtype=site.dtype))
        own = line[point]
        other = line[site[point]]
        differ = self._of_line[own] != self._of_line[other]
        meets_another = np.zeros(len(self._of_line), bool)
        meets_another[own[differ]] = True
        meets_another[other[differ]] = True
        return bool(meets_another.mean() >= EVIDENT_SHARE)

    def fault(self, crs: str | None, would_splitting_help: bool) -> Fault | None:
        """Say what keeps the pieces apart, if anything evidently does."""
        if self._are_one:
            return None
        cause = self._near_misses(crs) or self._crossings(would_splitting_help)
        if cause is None:
            return None
        pieces = f"the {len(self._of_edge):,} lines fall into {len(self._sizes):,} separate pieces"
        return Fault(f"{pieces}: {cause}", self._are_many)

    def _near_misses(self, crs: str | None) -> str | None:
        from scipy.spatial import KDTree

        source, target, xy = self._junctions
        piece = self._of_vertex
        points = in_metres(xy, crs)
        lengths = np.linalg.norm(points[source] - points[target], axis=1)
        own = spread(len(points))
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

    def _crossings(self, would_splitting_help: bool) -> str | None:
        shapes = as_shapes(self._lines.as_wkb())
        sample = spread(len(shapes))
        own, other = get_shapely().STRtree(shapes).query(shapes[sample], predicate="intersects")
        meets_another = np.unique(own[self._of_line[sample[own]] != self._of_line[other]])
        if len(meets_another) < EVIDENT_SHARE * len(sample):
            return None
        cause = "they cross and touch, but were not split at the junctions"
        if would_splitting_help:
            return f"{cause}; pass --split-lines (split_lines=True)"
        return (
            f"{cause}, and share no point there. Where one ends on another, a --tolerance "
            "(tolerance=) joins them. If no crossing is a bridge, split them with QGIS's 'Split "
            "with lines' or shapely.node"
        )
