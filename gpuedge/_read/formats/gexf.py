"""GEXF, Gephi's format."""

from __future__ import annotations

import numpy as np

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

OWN = "own"
VIZ = "viz"
"""In place of a declared type: an attribute of the element itself, or a part of its drawing."""
_DRAWN = {"position": ("x", "y", "z"), "color": ("r", "g", "b", "a")}
_NOT_KEPT = {"node": ("id",), "edge": ("source", "target", "type")}


class _Content:
    """One graph, as its tags go by."""

    def __init__(self, given: dict[str, str]) -> None:
        self.title = given.get("name", "")
        self.default_type = given.get("defaultedgetype", "undirected")
        self.ids: list[str] = []
        self.sources: list[str] = []
        self.targets: list[str] = []
        self.directed: list[bool] = []
        self.data = {"node": Attributes(), "edge": Attributes()}
        self.titles: dict[tuple[str, str], str] = {}
        self.types: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
        self.defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
        self.open: list[tuple[str, int]] = []
        """The scope and row of each vertex or edge whose tag is not yet closed."""
        self._scope = "node"
        self._declaring = ""

    def start(self, tag: str, given: dict[str, str]) -> None:
        if tag in self.data:
            self._start_record(tag, given)
        elif tag == "attributes":
            self._scope = "edge" if given.get("class") == "edge" else "node"
        elif tag == "attribute":
            self._declaring = given.get("title") or given.get("id", "")
            self.titles[self._scope, given.get("id", "")] = self._declaring
            self.types[self._scope][self._declaring] = given.get("type", "string")
        elif tag == "attvalue" and self.open:
            scope, row = self.open[-1]
            key = given.get("for", given.get("id", ""))
            self.data[scope].add(self.titles.get((scope, key), key), row, given.get("value", ""))
        elif self.open and self.open[-1][0] == "node":
            drawn = {"size": given.get("value", "")} if tag == "size" else {}
            drawn |= {name: given[name] for name in _DRAWN.get(tag, ()) if name in given}
            self._note("node", self.open[-1][1], drawn, VIZ)

    def _start_record(self, scope: str, given: dict[str, str]) -> None:
        if scope == "node":
            row = len(self.ids)
            self.ids.append(given.get("id", ""))
        else:
            row = len(self.sources)
            self.sources.append(given.get("source", ""))
            self.targets.append(given.get("target", ""))
            self.directed.append(given.get("type", self.default_type).lower() == "directed")
        self.open.append((scope, row))
        self._note(scope, row, {n: v for n, v in given.items() if n not in _NOT_KEPT[scope]}, OWN)

    def _note(self, scope: str, row: int, values: dict[str, str], kind: str) -> None:
        for name, value in values.items():
            self.types[scope].setdefault(name, kind)
            self.data[scope].add(name, row, value)

    def end(self, tag: str, text: str) -> None:
        if tag in self.data and self.open:
            self.open.pop()
        elif tag == "default":
            self.defaults[self._scope][self._declaring] = text


def detect(source: Source) -> bool:
    return markup.has_root(source, "gexf")


def read(source: Source, request: Request) -> Graph:
    graphs: list[_Content] = []
    text: list[str] = []

    def start(tag: str, given: dict[str, str]) -> None:
        text.clear()
        if markup.local(tag) == "graph":
            require_few_graphs(len(graphs))
            graphs.append(_Content(given))
        elif graphs:
            graphs[-1].start(markup.local(tag), given)

    def end(tag: str) -> None:
        if graphs:
            graphs[-1].end(markup.local(tag), "".join(text))
        text.clear()

    markup.parse(source, start, end, text.append)
    content = graphs[choose_graph([graph.title for graph in graphs], request)]
    network = Network(
        kind="GEXF",
        ids=from_strings(content.ids),
        source=from_strings(content.sources),
        target=from_strings(content.targets),
        directed=np.array(content.directed, bool),
        of_vertices=content.data["node"].columns(len(content.ids), content.defaults["node"]),
        of_edges=content.data["edge"].columns(len(content.sources), content.defaults["edge"]),
        of_graph={"name": content.title} if content.title else {},
        declared=content.types,
    )
    return from_network(network, request)
