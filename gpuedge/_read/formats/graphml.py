"""GraphML, OSMnx's included. NetworkX's reader would lose the order of the edges."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pyarrow.compute as pc

from gpuedge._errors import InputError
from gpuedge._graph.arrow import from_strings
from gpuedge._graph.graph import Graph
from gpuedge._read.formats import markup
from gpuedge._read.formats.records import (
    Attributes,
    Network,
    choose_graph,
    from_network,
    require_few_graphs,
)
from gpuedge._read.request import Request
from gpuedge._read.source import Source

_EDGE_ID = ""
"""Stands among the keys for an edge's own id."""


class _Key(NamedTuple):
    name: str
    scope: str
    kind: str


class _Content:
    """One outermost graph, with those within it."""

    def __init__(self, title: str) -> None:
        self.title = title
        self.ids: list[str] = []
        self.sources: list[str] = []
        self.targets: list[str] = []
        self.directed: list[bool] = []
        self.data = {scope: Attributes() for scope in ("graph", "node", "edge")}


def detect(source: Source) -> bool:
    return markup.has_root(source, "graphml")


def read(source: Source, request: Request) -> Graph:
    keys, defaults, graphs = _parse(source)
    content = graphs[choose_graph([graph.title for graph in graphs], request)]
    sizes = {"graph": 1, "node": len(content.ids), "edge": len(content.sources)}
    columns: dict[str, dict[str, Any]] = {}
    declared = {}
    for scope, data in content.data.items():
        own = {key: about for key, about in keys.items() if about.scope in (scope, "all")}
        found = data.columns(sizes[scope], {key: defaults[key] for key in own if key in defaults})
        columns[scope] = _by_name(found, keys)
        declared[scope] = _declared_types(list(own.values()))
    network = Network(
        kind="GraphML",
        ids=from_strings(content.ids),
        source=from_strings(content.sources),
        target=from_strings(content.targets),
        directed=np.array(content.directed, bool),
        of_vertices=columns["node"],
        of_edges=columns["edge"],
        of_graph={name: cells[0].as_py() for name, cells in columns["graph"].items()},
        declared=declared,
    )
    return from_network(network, request, prefers_labels=False)


def _by_name(by_key: dict[str, Any], keys: dict[str, _Key]) -> dict[str, Any]:
    """Name the columns. NetworkX gives one name two keys if its values are of two types."""
    columns: dict[str, Any] = {}
    for key, cells in by_key.items():
        name = "key" if key == _EDGE_ID else keys[key].name if key in keys else key
        if name in columns:
            cells = pc.if_else(pc.equal(cells, ""), columns[name], cells)
        columns[name] = cells
    return columns


def _declared_types(keys: list[_Key]) -> dict[str, str]:
    types: dict[str, str] = {}
    for name, _, kind in keys:
        both = {types.get(name, kind), kind}
        are_numbers = both <= {"int", "long", "float", "double"}
        types[name] = kind if len(both) == 1 else "double" if are_numbers else "string"
    return types


def _parse(source: Source) -> tuple[dict[str, _Key], dict[str, str], list[_Content]]:
    """Return the keys, their defaults and the graphs.

    The handlers run millions of times, so they share plain variables and try common tags first.
    """
    keys: dict[str, _Key] = {}
    defaults: dict[str, str] = {}
    graphs: list[_Content] = []
    content = _Content("")  # what lies outside every graph is dropped
    is_directed = [True]  # by default, in each graph that is open
    owners = [(Attributes().cells, 0)]  # where data goes, for each element that is open
    text: list[str] = []
    key = ""

    def start(tag: str, given: dict[str, str]) -> None:
        nonlocal content, key
        if tag == "data":
            key = given.get("key") or "data"
            text.clear()
        elif tag == "edge":
            row = len(content.sources)
            content.sources.append(given.get("source", ""))
            content.targets.append(given.get("target", ""))
            if len(given) == 2:
                content.directed.append(is_directed[-1])
            else:
                stated = given.get("directed")
                content.directed.append(
                    is_directed[-1] if stated is None else stated in ("true", "1")
                )
                if given.get("id"):
                    content.data["edge"].add(_EDGE_ID, row, given["id"])
            owners.append((content.data["edge"].cells, row))
        elif tag == "node":
            owners.append((content.data["node"].cells, len(content.ids)))
            content.ids.append(given.get("id", ""))
        elif tag == "graph":
            require_few_graphs(max(len(graphs), len(is_directed)))
            if len(is_directed) == 1:
                graphs.append(content := _Content(given.get("id", "")))
            owners.append(
                ((content.data["graph"] if len(is_directed) == 1 else Attributes()).cells, 0)
            )
            is_directed.append(given.get("edgedefault", "directed").lower() != "undirected")
        elif tag == "key":
            key = given.get("id") or "data"
            name = given.get("attr.name") or key
            keys[key] = _Key(name, given.get("for", "all"), given.get("attr.type", "string"))
        elif tag == "default":
            text.clear()
        elif tag == "hyperedge":
            raise InputError("the graph has hyperedges, and an edge must have two ends")
        elif ":" in tag:
            start(markup.local(tag), given)

    def end(tag: str) -> None:
        if tag == "data":
            cells, row = owners[-1]
            rows, values = cells[key]
            rows.append(row)
            values.append("".join(text))
            text.clear()
        elif tag in ("edge", "node"):
            owners.pop()
        elif tag == "graph":
            owners.pop()
            is_directed.pop()
        elif tag == "default":
            defaults[key] = "".join(text)
            text.clear()
        elif ":" in tag:
            end(markup.local(tag))
        else:  # markup within data, such as yEd's drawing, is not a value
            text.clear()

    markup.parse(source, start, end, text.append)
    return keys, defaults, graphs
