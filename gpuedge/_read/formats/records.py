"""What GraphML, GEXF, GML and Pajek share: vertices and edges that are records with attributes."""

from __future__ import annotations

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpuedge._errors import InputError
from gpuedge._graph.arrow import (
    from_array,
    from_strings,
    is_blank,
    is_text,
    scattered,
    to_array,
    whole,
)
from gpuedge._graph.graph import Graph
from gpuedge._read import names as known
from gpuedge._read.cells import as_ids
from gpuedge._read.direction import Declared
from gpuedge._read.edges import to_graph
from gpuedge._read.request import Request
from gpuedge._read.streets.build import note_shapes
from gpuedge._read.table import Table, from_lists, require_dense

MOST_GRAPHS = 10_000


class Attributes:
    """Values that come one at a time, each for one row and one name."""

    def __init__(self) -> None:
        self.cells: dict[str, tuple[list[int], list[str]]] = defaultdict(lambda: ([], []))

    def add(self, name: str, row: int, value: str) -> None:
        """Note one value. A later one for the same row wins."""
        rows, values = self.cells[name]
        rows.append(row)
        values.append(value)

    def columns(self, n_rows: int, defaults: dict[str, str]) -> dict[str, Any]:
        """Return Arrow text, with an attribute's default, or a blank, where a row has none."""
        names = list(dict.fromkeys([*defaults, *self.cells]))
        require_dense(n_rows * len(names), n_rows + sum(len(r) for r, _ in self.cells.values()))
        columns = {}
        for name in names:
            rows, values = self.cells[name]
            default = defaults.get(name, "")
            require_dense(n_rows * len(default) // 100, n_rows)
            columns[name] = scattered(
                from_strings(values), np.array(rows, "int64"), n_rows, default
            )
        return columns


@dataclass
class Network:
    """One graph of a file. Its columns are Arrow text, or numbers for ids."""

    kind: str
    ids: Any
    source: Any
    target: Any
    directed: Declared
    of_vertices: dict[str, Any] = field(default_factory=dict)
    of_edges: dict[str, Any] = field(default_factory=dict)
    of_graph: dict[str, str] = field(default_factory=dict)
    declared: dict[str, dict[str, str]] = field(default_factory=dict)
    """As in `Attributes`."""
    skipped: str = ""


def from_network(
    network: Network, request: Request, prefers_labels: bool = True, is_sure: bool = False
) -> Graph:
    """Make the graph. Ids that are mere numbers may give way to labels that tell all apart."""
    ids = network.ids
    source = network.source
    target = network.target
    table = from_lists(network.kind, {"source": source, "target": target})
    vertices = ids
    if is_text(ids):
        with table.rows_named():
            source, target, ids = as_ids([source, target, ids], ("source", "target", "vertex id"))
        # Some writers declare only the vertices that have attributes.
        used = pa.chunked_array([source, target]).unique()
        vertices = pa.concat_arrays([whole(ids), used.filter(pc.invert(pc.is_in(used, ids)))])
    of_vertices = {
        name: scattered(cells, np.arange(len(cells)), len(vertices))
        for name, cells in network.of_vertices.items()
    }
    labels = _labels_as_ids(of_vertices, vertices) if prefers_labels else None
    if labels is not None:
        source, target = (labels.take(pc.index_in(end, vertices)) for end in (source, target))
        of_vertices["id"] = vertices.cast(pa.large_string())
        vertices = labels

    own = {"source": source, "target": target}
    table.columns = own | {known.free_name(n, own, "edge_"): c for n, c in network.of_edges.items()}
    table.has_default_weight = True
    table.skipped = network.skipped
    axes = known.coordinate_columns(list(of_vertices))
    graph = to_graph(
        table,
        request,
        directed=network.directed,
        is_sure=is_sure,
        ends=("source", "target"),
        vertices=vertices,
        coordinates=axes and _coordinates([of_vertices[axis] for axis in axes]),
    )
    if axes and graph.coordinates is not None and known.plain(axes[1]).startswith("lat"):
        graph._geography.geographic = True
    _keep_attributes(graph, network, vertices, of_vertices, request)
    return graph


def _labels_as_ids(of_vertices: dict[str, Any], vertices: Any) -> Any:
    if "label" not in of_vertices or is_text(vertices) or not len(vertices):
        return None
    labels = pc.utf8_trim_whitespace(of_vertices["label"])
    if is_blank(labels).any() or len(labels.unique()) < len(labels):
        return None
    [labels] = as_ids([labels], ("label",))
    return labels


def _coordinates(axes: list[Any]) -> np.ndarray | None:
    with suppress(pa.ArrowInvalid):  # attributes may only happen to have those names
        numbers = (
            pc.replace_substring_regex(pc.ascii_trim_whitespace(a), "^$", "nan") for a in axes
        )
        return np.column_stack([to_array(axis.cast(pa.float64())) for axis in numbers]).astype(
            float
        )
    return None


def _keep_attributes(
    graph: Graph, network: Network, vertices: Any, of_vertices: dict[str, Any], request: Request
) -> None:
    ids = graph._ids if is_text(graph._ids) else from_array(graph._ids)
    graph._attributes.vertex_columns = of_vertices
    if of_vertices and not ids.equals(vertices):
        row = pc.index_in(ids.cast(vertices.type), vertices)
        graph._attributes.vertex_columns = {
            name: cells.take(row) for name, cells in of_vertices.items()
        }
    graph._attributes.graph_attributes = dict(network.of_graph)
    graph._attributes.declared = network.declared
    name = known.name_column(list(of_vertices), request.own_node_name)
    if name is not None and not graph._attributes.vertex_columns[name].equals(
        ids.cast(pa.large_string())
    ):
        graph._naming.vertex_names = graph._attributes.vertex_columns[name]
        graph._naming.prefers_names = request.own_node_name is not None
    geometry = "geometry" if graph._table.columns.get("geometry") is not None else None
    edges = Table(graph._table.columns, "", where=lambda row: f"edge number {row + 1}")
    note_shapes(graph, edges, geometry, request.crs or network.of_graph.get("crs"))


def require_few_graphs(count: int) -> None:
    """Refuse a file of ever more graphs, each of which takes far more memory than its tag."""
    if count > MOST_GRAPHS:
        raise InputError(
            f"the file has over {MOST_GRAPHS:,} graphs, or that many within each other"
        )


def choose_graph(titles: list[str], request: Request, what: str = "graph") -> int:
    """Return which of a file's graphs is meant. One with no title goes by its number."""
    if not titles:
        raise InputError(f"there is no {what} in the file")
    are_distinct = len(set(titles) - {""}) == len(titles)
    names = titles if are_distinct else [f"{i} {t}".strip() for i, t in enumerate(titles, 1)]
    numbers = [str(i) for i in range(1, len(titles) + 1)]
    if request.member not in names and request.member in numbers:
        return numbers.index(request.member)
    return names.index(request.choose_member(names, what))
