"""GraphML, with the edges in input order. Gephi takes their colours from the keys r, g and b."""

from __future__ import annotations

from collections.abc import Iterator

from gpuedge._explain.palette import rgb
from gpuedge._explain.record import LabelledEdges
from gpuedge._graph.graph import Graph
from gpuedge._write import markup
from gpuedge._write.markup import Attributes, escaped, quoted
from gpuedge._write.table import as_arrow, id_array

_NAMED_KEYS = {("node", "x"), ("node", "y"), ("edge", "r"), ("edge", "g"), ("edge", "b")}
"""These are their own ids. The others are numbered, as a name may hold any character."""


def graphml(record: LabelledEdges) -> Iterator[str]:
    """Yield the text, piece by piece."""
    graph = record.graph
    scopes = _attributes(record)
    is_for_osmnx = _is_for_osmnx(graph)

    yield markup.DECLARATION + '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'
    keys: dict[tuple[str, str], str] = {}
    for scope, attributes in scopes.items():
        if is_for_osmnx:  # it takes nothing but text
            attributes.kinds.update(dict.fromkeys(attributes.kinds, "string"))
        for name, kind in attributes.kinds.items():
            key = name if (scope, name) in _NAMED_KEYS else f"d{len(keys)}"
            keys[scope, name] = key
            yield f'<key id="{key}" for="{scope}" attr.name={quoted(name)} attr.type="{kind}"/>\n'

    def data(scope: str, row: dict[str, str]) -> str:
        return "".join(f'<data key="{keys[scope, n]}">{escaped(v)}</data>' for n, v in row.items())

    yield f'<graph edgedefault="{"directed" if graph.directed else "undirected"}">\n'
    yield from (data("graph", row) for row in scopes["graph"].rows(1))
    ids = markup.quoted_ids(id_array(graph))
    for name, row in zip(ids, scopes["node"].rows(graph.n_vertices), strict=True):
        yield f"<node id={name}>{data('node', row)}</node>\n"

    # OSMnx takes an edge's key from its id. But to Gephi, edges of one id are one edge.
    keys_are_ids = is_for_osmnx or scopes["edge"].tells_rows_apart("key")
    for s, t, row in markup.edge_rows(graph, scopes["edge"]):
        own_id = f" id={quoted(row['key'])}" if keys_are_ids and "key" in row else ""
        if is_for_osmnx:
            row.pop("key", None)
        yield f"<edge source={ids[s]} target={ids[t]}{own_id}>{data('edge', row)}</edge>\n"
    yield "</graph>\n</graphml>\n"


def _attributes(record: LabelledEdges) -> dict[str, Attributes]:
    graph = record.graph
    of_graph = ({"crs": graph.crs} if graph.crs else {}) | (
        graph._attributes.graph_attributes or {}
    )
    one_row = {name: as_arrow([value]) for name, value in of_graph.items()}
    of_vertices = markup.of_vertices(graph)
    if graph.coordinates is not None:
        for name, values in zip("xy", graph.coordinates.T, strict=True):
            of_vertices.add(name, values, "double")
    of_edges = markup.of_edges(record)
    for name, values in zip("rgb", rgb(record.k)[record.labels].T, strict=True):
        of_edges.add(name, values, "int")
    return {
        "graph": markup.described(graph, "graph", one_row),
        "node": of_vertices,
        "edge": of_edges,
    }


def _is_for_osmnx(graph: Graph) -> bool:
    is_its_graph = (
        "osmnx" in str((graph._attributes.graph_attributes or {}).get("created_with")).lower()
    )
    return is_its_graph or graph._table.index_columns == ("u", "v", "key")
