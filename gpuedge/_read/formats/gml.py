"""GML. NetworkX's reader refuses the repeated edges that real files have."""

from __future__ import annotations

import html
import re

from gpuedge._errors import InputError
from gpuedge._graph.graph import Graph
from gpuedge._read.formats import markup
from gpuedge._read.request import Request
from gpuedge._read.source import Source

_TOKEN = re.compile(r'"[^"]*"?|[\[\]]|#[^\n]*|[^\s\[\]"]+')


def detect(source: Source) -> bool:
    return bool(re.search(r"^\s*graph\s*\[", source.head, re.M))


def read(source: Source, request: Request) -> Graph:
    records: dict[str, list[dict[str, str]]] = {"graph": [], "node": [], "edge": []}
    path: list[str] = []
    key = None
    for token in (
        match[0] for match in _TOKEN.finditer(source.text.decode()) if match[0][0] != "#"
    ):
        if key is None and token == "]" and path:
            path.pop()
        elif token == "]" or (key is None and token[0] in '["'):
            raise InputError(f"the GML is malformed: {token[:30]!r} is out of place")
        elif key is None:
            key = token
        elif token == "[":
            path.append(key)
            if path in (["graph"], ["graph", "node"], ["graph", "edge"]):
                records[key].append({})
            key = None
        else:
            value = html.unescape(token[1:-1]) if token[0] == '"' else token
            if path == ["graph"] or (path[:1] == ["graph"] and path[1] in ("node", "edge")):
                record = records[path[:2][-1]][-1]
                if len(path) <= 2 or (path[1:] == ["node", "graphics"] and key in ("x", "y")):
                    record[key] = value
            key = None
    if path or key is not None:
        raise InputError("the GML ends before its brackets close: is the file truncated?")
    if len(records["graph"]) != 1:
        raise InputError(f"the GML holds {len(records['graph'])} graphs, where one is expected")
    markup.use_labels(records["node"], records["edge"])
    directed = records["graph"][0].get("directed", "0") != "0"
    return markup.from_records("GML", records["node"], records["edge"], {directed}, request)
