"""What a figure and the report both show: where, how boldly, and which part of the plane."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpuedge._backends.structures import TINY
from gpuedge._caching import cached_property
from gpuedge._draw.layout import map_scale
from gpuedge._draw.shapes import Courses, courses_of
from gpuedge._errors import InputError
from gpuedge._explain.descriptions import Descriptions, vertices_along
from gpuedge._explain.record import LabelledEdges
from gpuedge._explain.tables import Tables
from gpuedge._graph.crs import crs_of, on_the_ground
from gpuedge._graph.graph import Graph, flows_of
from gpuedge._graph.shapes import has_geo_extra

DENSE_EDGES = 200
DENSE_EDGES_PER_VERTEX = 4
DENSE_LENGTH = 0.03
"""Of the frame, on average. Beyond all three, edges cross so often that most must fade."""
FULL_STRENGTH = 0.995
"""The quantile of the weights that is drawn at full width. One huge flow must not dim the rest."""
STRENGTH_POWER = 0.7
"""Below 1, so that flows of a tenth the size can still be seen."""
EVEN_STRENGTH = 0.4
"""For edges that all weigh the same."""
SHARED_ENDS = 0.2
"""Clusters hide each other if this share of the edges' ends are not in their vertex's main one."""

SCALE_STEP = 1e-3
"""A scale is measured over this share of the frame, along which the earth is flat."""

CORE_QUANTILES = (0.05, 0.95)
CORE_REACH = 0.5
"""A vertex is far if it lies outside most of the flow by this share of that box's size."""
MOST_FAR_VERTICES = 0.12
MOST_FAR_FLOW = 0.05
LEAST_GAIN = 1.25
"""Far vertices are left out only if they are that few, and the rest gets this much larger."""


class Frame(NamedTuple):
    """The corners of a box, each of shape (2,)."""

    low: np.ndarray
    high: np.ndarray

    @classmethod
    def around(cls, points: np.ndarray) -> Frame:
        """Return the least box that holds some (n, 2) points."""
        return cls(np.nanmin(points, axis=0), np.nanmax(points, axis=0))

    @property
    def span(self) -> float:
        """The longer side, or 1 for a point."""
        return float((self.high - self.low).max()) or 1.0

    def holds(self, points: np.ndarray) -> np.ndarray:
        """Mark the (n, 2) points that lie inside."""
        return np.asarray(((self.low <= points) & (points <= self.high)).all(axis=1))


@dataclass
class Scene:
    """Labelled edges, with a point in `xy`, (n_vertices, 2), for each vertex: NaN if unplaced."""

    tables: Tables
    descriptions: Descriptions
    xy: np.ndarray

    @property
    def edges(self) -> LabelledEdges:
        return self.tables.labelled

    @property
    def graph(self) -> Graph:
        return self.edges.graph

    @cached_property
    def courses(self) -> Courses | None:
        """The edges' own shapes, on the scale of `xy`, if they have any."""
        return courses_of(self.graph, map_scale(self.graph))

    @cached_property
    def is_one_way(self) -> np.ndarray:
        """(n_edges,): whether an arrow along each edge would be true."""
        two_way = self.graph._two_way
        if two_way is None or self.edges.are_paths:
            return np.full(self.graph.n_edges, self.graph.directed)
        return ~two_way

    @cached_property
    def is_dense(self) -> bool:
        """Whether this is a table of flows between all and sundry, and not a map of streets."""
        graph = self.graph
        if graph.n_edges <= max(DENSE_EDGES, DENSE_EDGES_PER_VERTEX * graph.n_vertices):
            return False
        length = np.linalg.norm(self.xy[graph._target] - self.xy[graph._source], axis=1)
        return bool(np.nan_to_num(length).mean() > DENSE_LENGTH * self.frame.span)

    @property
    def shows_districts(self) -> bool:
        """Whether a reader wants the clusters' numbers, and not the names of vertices."""
        has_totals = bool(self.descriptions.totals) or bool(len(self.descriptions.depots))
        is_a_town = self.graph._naming.are_streets or self.graph._geography.is_joined
        return self.edges.are_regions and not self.is_dense and (has_totals or is_a_town)

    @cached_property
    def metres_per_unit(self) -> float | None:
        """The scale of `xy` in the frame's middle, on a map of regions whose system is known."""
        crs = None if self.graph.coordinates is None else crs_of(self.graph)
        if crs is None or not has_geo_extra() or self.is_dense or not self.edges.are_regions:
            return None
        middle = (self.frame.low + self.frame.high) / 2
        step = SCALE_STEP * self.frame.span
        points = (middle + np.array([[0, 0], [step, 0]])) / map_scale(self.graph)
        try:
            west, east = on_the_ground(points, crs)
        except InputError:  # coordinates that are impossible in their system can still be drawn
            return None
        return float(np.linalg.norm(east - west)) / step

    @cached_property
    def flow(self) -> np.ndarray:
        """(n_edges,): each edge's."""
        return flows_of(self.graph)

    def vertex_flow(self, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return the flow of some edges at each vertex, (n_vertices,)."""
        graph = self.graph
        leaving = np.bincount(graph._source[rows], self.flow[rows], graph.n_vertices)
        return leaving + np.bincount(graph._target[rows], self.flow[rows], graph.n_vertices)

    def strength(self, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return how boldly to draw each edge, from 0 to 1, on the scale that suits some rows."""
        if not np.ptp(self.flow):
            return np.full(len(self.flow), EVEN_STRENGTH)
        full = np.quantile(self.flow[rows], FULL_STRENGTH, method="higher") or self.flow.max()
        return (np.minimum(self.flow, full) / full) ** STRENGTH_POWER

    def strength_within_clusters(self) -> np.ndarray:
        """Return the same, with each edge on the scale of its own cluster's heaviest."""
        labels = self.edges.labels
        full = np.full(self.edges.k + 1, TINY)
        np.maximum.at(full, labels, self.flow)
        return (self.flow / full[labels]) ** STRENGTH_POWER

    @cached_property
    def frame(self) -> Frame:
        """The box to show. It leaves out a few far vertices, such as Hawaii's airports."""
        placed = np.isfinite(self.xy).all(axis=1)
        points = self.xy[placed]
        flow = self.vertex_flow()[placed]
        whole = Frame.around(points) if len(points) else Frame(np.zeros(2), np.zeros(2))
        if self.courses is not None:  # a bend can reach beyond every junction
            whole = Frame.around(np.vstack([*whole, self.courses.points]))
        if not flow.any():
            return whole
        low, high = np.quantile(points, CORE_QUANTILES, axis=0, weights=flow, method="inverted_cdf")
        reach = CORE_REACH * (high - low)
        is_far = ~Frame(low - reach, high + reach).holds(points)
        if self.descriptions.totals:  # a plan has to show every street that it assigns
            return whole
        if is_far.mean() > MOST_FAR_VERTICES or flow[is_far].sum() > MOST_FAR_FLOW * flow.sum():
            return whole
        near = Frame.around(np.vstack([points[~is_far], self.xy[self.descriptions.depots]]))
        return near if LEAST_GAIN * near.span < whole.span else whole

    def frame_for(self, cluster: int | None) -> Frame:
        """Return `frame`, unless that would leave out the vertices that name a cluster."""
        if cluster is None:
            return self.frame
        return Frame.around(
            np.vstack([*self.frame, self.xy[self.descriptions.main_vertices[cluster]]])
        )

    def outside(self, frame: Frame) -> np.ndarray:
        """List the vertices that a frame leaves out, those of most flow first."""
        flow = self.vertex_flow()
        vertices = np.flatnonzero(np.isfinite(self.xy).all(axis=1) & ~frame.holds(self.xy))
        return vertices[np.argsort(-flow[vertices], kind="stable")]

    @cached_property
    def middles(self) -> np.ndarray:
        """A vertex in the middle of each cluster's path, or of its edges in the frame; or -1."""
        tables = self.tables
        middles = np.full(self.edges.k, -1)
        is_shown = self.frame.holds(self.xy[tables.vertex])
        members = tables.backend.indexing.group(tables.cluster[is_shown], self.edges.k)
        by_cluster = np.split(tables.vertex[is_shown][members.members], members.indptr[1:-1])
        for cluster, vertices in enumerate(by_cluster):
            if len(path := self.descriptions.path[cluster]):
                middles[cluster] = vertices_along(self.graph, path)[len(path) // 2]
            elif len(vertices):
                offset = self.xy[vertices] - np.median(self.xy[vertices], axis=0)
                middles[cluster] = vertices[abs(offset).sum(axis=1).argmin()]
        return middles

    def main_vertices(self) -> np.ndarray:
        """List the vertices in the clusters' names: each cluster's first, then each's second..."""
        named = self.descriptions.main_vertices
        vertices = np.concatenate(named)
        place = np.concatenate([np.arange(len(own)) for own in named])
        in_turn = vertices[np.argsort(place, kind="stable")]
        return np.array(list(dict.fromkeys(in_turn.tolist())), "int64")

    @cached_property
    def clusters_overlap(self) -> bool:
        """Whether one map would show a tangle of colours."""
        if self.is_dense:
            return True
        tables = self.tables
        n_edges = np.bincount(np.r_[tables.tail, tables.head])
        most = np.zeros(self.graph.n_vertices, "int64")
        np.maximum.at(most, tables.vertex, n_edges)
        return bool(most.sum() < (1 - SHARED_ENDS) * n_edges.sum())
