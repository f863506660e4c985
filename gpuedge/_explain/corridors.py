"""What there is to say about each corridor."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpuedge._explain.descriptions import Descriptions, compass, name_of_path, vertices_along
from gpuedge._explain.memberships import Columns
from gpuedge._explain.record import LabelledEdges
from gpuedge._graph.graph import Graph, flows_of, ids_of
from gpuedge._paths.corridors import Traced

OCTANT = np.tan(np.pi / 8)
"""A way is north-east, and not north, once it goes this far east for each step north."""


@dataclass(eq=False, kw_only=True)
class CorridorRecord(Traced, LabelledEdges):
    """Corridors, as files and figures take them."""

    noun: ClassVar[str] = "corridor"
    are_paths: ClassVar[bool] = True

    @property
    def title(self) -> str:
        return "1 corridor" if self.k == 1 else f"{self.k} corridors"


def describe_corridors(record: CorridorRecord) -> Descriptions:
    """Name each corridor by the vertices that it passes."""
    graph = record.graph
    stops = [vertices_along(graph, path) for path in record.paths]
    return Descriptions(
        name=[_heading(graph, each) + name_of_path(graph, each) for each in stops],
        flow_share=np.array([flow.sum() for flow in record.flows]) / flows_of(graph).sum(),
        main_vertices=[each[[0, -1]] for each in stops],
        path=record.paths,
    )


def _heading(graph: Graph, stops: np.ndarray) -> str:
    """Say which way a path leads, if its ends have a place."""
    if graph.coordinates is None:
        return ""
    start, end = graph.coordinates[stops[[0, -1]]]
    way = end - start
    if not np.isfinite(way).all() or not way.any():
        return ""
    is_notable = abs(way) > OCTANT * abs(way).max()
    return f"{compass(np.sign(way) * is_notable)}bound, "


def corridor_table(record: CorridorRecord, descriptions: Descriptions) -> Columns:
    """Return one row per corridor."""
    graph = record.graph
    start, end = np.transpose(descriptions.main_vertices)
    return {
        "corridor": np.arange(record.k),
        "start": ids_of(graph, start),
        "end": ids_of(graph, end),
        "length": np.array([len(path) for path in record.paths]),
        "flow": np.array([flow.sum() for flow in record.flows]),
        "flow_share": descriptions.flow_share,
        "mean_flow": np.array([flow.mean() for flow in record.flows]),
        "least_flow": np.array([flow.min() for flow in record.flows]),
        "name": descriptions.name,
        "vertices": [ids_of(graph, vertices_along(graph, path)) for path in record.paths],
    }
