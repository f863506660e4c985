"""GraphML, OSMnx's included. NetworkX's reader would lose the order of the edges."""

from __future__ import annotations

from gpuedge._errors import InputError
from gpuedge._graph.graph import Graph
from gpuedge._read.formats import markup
from gpuedge._read.request import Request
from gpuedge._read.source import Source


def detect(source: Source) -> bool:
    return markup.has_root(source, "graphml")


def read(source: Source, request: Request) -> Graph:
    names: dict[str | None, str] = {}
    defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
    records: dict[str, list[dict[str, str]]] = {"node": [], "edge": []}
    directions = set()
    directed = True
    for event, tag, element in markup.elements(source):
        if event == "start":
            if tag == "graph":
                directed = element.get("edgedefault", "directed") != "undirected"
            elif tag == "hyperedge":
                raise InputError("the graph has hyperedges, and an edge must have two ends")
        elif tag == "key":
            name = names[element.get("id")] = element.get("attr.name") or element.get("id", "")
            for default in (child for child in element if markup.local(child) == "default"):
                for scope in defaults:
                    if element.get("for", "all") in (scope, "all"):
                        defaults[scope][name] = default.text or ""
        elif tag in records:
            data = {
                names.get(c.get("key"), c.get("key", "")): c.text or ""
                for c in element
                if markup.local(c) == "data"
            }
            own = {
                name: element.get(name, "")
                for name in (("id",) if tag == "node" else ("source", "target"))
            }
            key = {"key": element.get("id", "")} if tag == "edge" and element.get("id") else {}
            records[tag].append(own | key | defaults[tag] | data | own)
            if tag == "edge":
                directions.add(
                    element.get("directed", "true" if directed else "false") in ("true", "1")
                )
            element.clear()
    return markup.from_records("GraphML", records["node"], records["edge"], directions, request)
