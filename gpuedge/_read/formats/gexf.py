"""GEXF, Gephi's format."""

from __future__ import annotations

from gpuedge._graph.graph import Graph
from gpuedge._read.formats import markup
from gpuedge._read.request import Request
from gpuedge._read.source import Source


def detect(source: Source) -> bool:
    return markup.has_root(source, "gexf")


def read(source: Source, request: Request) -> Graph:
    titles: dict[tuple[str, str | None], str] = {}
    records: dict[str, list[dict[str, str]]] = {"node": [], "edge": []}
    directions = set()
    default = "undirected"
    scope = "node"
    for event, tag, element in markup.elements(source):
        if event == "start":
            default = element.get("defaultedgetype", default) if tag == "graph" else default
            scope = element.get("class", scope) if tag == "attributes" else scope
        elif tag == "attribute":
            titles[scope, element.get("id")] = element.get("title") or element.get("id", "")
        elif tag in records:
            record = {}
            for child in element.iter():
                if markup.local(child) == "attvalue":
                    key = child.get("for", child.get("id", ""))
                    record[titles.get((tag, key), key)] = child.get("value", "")
                elif markup.local(child) == "position":
                    record |= {axis: child.get(axis, "") for axis in "xy"}
            records[tag].append(record := record | element.attrib)
            if tag == "edge":
                directions.add(element.get("type", default) == "directed")
                if "type" in element.attrib:
                    del record["type"]
            element.clear()
    if any("weight" in edge for edge in records["edge"]):
        for edge in records["edge"]:  # Gephi leaves out weights of 1
            edge.setdefault("weight", "1")
    markup.use_labels(records["node"], records["edge"])
    return markup.from_records("GEXF", records["node"], records["edge"], directions, request)
