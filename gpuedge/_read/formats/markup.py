"""What the XML and GML readers share: safe parsing, and a graph from records."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from xml.etree import ElementTree
from xml.parsers import expat

import numpy as np

from gpuedge._errors import InputError
from gpuedge._graph.arrow import from_strings
from gpuedge._graph.graph import Graph
from gpuedge._read import names as known
from gpuedge._read.request import Request
from gpuedge._read.source import Source
from gpuedge._read.table import from_lists, one_direction, to_graph


def has_root(source: Source, name: str) -> bool:
    """Tell whether this is XML with the given outermost element, or claims to be."""
    return source.head.lstrip().startswith("<") and bool(
        re.search(rf"<(\w+:|!DOCTYPE\s+)?{name}[\s>]", source.head)
    )


def refuse_entities(data: bytes) -> None:
    """Entities can expand without bound or read other files, and no graph needs them."""

    def declared(*_: object) -> None:
        raise InputError("the XML declares entities, which gpuedge does not expand")

    def started(*_: object) -> None:
        raise StopIteration

    parser = expat.ParserCreate()
    parser.EntityDeclHandler = declared
    parser.StartElementHandler = started
    with suppress(StopIteration, expat.ExpatError):
        parser.Parse(data, True)


def elements(source: Source) -> Iterator[tuple[str, str, ElementTree.Element]]:
    """Yield ("start" or "end", tag without namespace, element), in document order."""
    stated = re.match(r"""\s*<\?xml[^>]*encoding=["']([\w-]+)""", source.head)
    if (
        stated
        and not stated[1].lower().startswith("utf")
        and source.data.lstrip().startswith(b"<?")
    ):
        source.encoding = source.encoding or stated[1]
    text = re.sub(rb"\A\s*(<\?xml[^>]*>)?", b"", source.text, count=1)
    refuse_entities(text)
    parser = ElementTree.XMLPullParser(("start", "end"))  # type: ignore[var-annotated]
    try:
        for start in range(0, len(text), 2**16):
            parser.feed(text[start : start + 2**16])
            for event, element in parser.read_events():  # type: ignore[misc]
                yield event, local(element), element  # type: ignore[arg-type, misc]
        parser.close()
    except ElementTree.ParseError as error:
        raise InputError(f"the XML is truncated or malformed ({error})") from None


def local(element: ElementTree.Element) -> str:
    """Return a tag without its namespace."""
    return element.tag.rpartition("}")[2]


def from_records(
    kind: str,
    nodes: list[dict[str, str]],
    edges: list[dict[str, str]],
    directions: set[bool],
    request: Request,
) -> Graph:
    """Make a graph of vertices with an "id" and edges with a "source" and a "target"."""
    names = list(dict.fromkeys(["source", "target", *(name for edge in edges for name in edge)]))
    table = from_lists(kind, {name: [edge.get(name, "") for edge in edges] for name in names})
    by_id = {node.get("id", ""): node for node in nodes}
    for edge in edges:  # some writers declare only the vertices that have attributes
        for end in ("source", "target"):
            by_id.setdefault(edge.get(end, ""), {})
    xy = None
    if axes := known.coordinate_columns(list({name: None for node in nodes for name in node})):
        with suppress(ValueError):
            xy = np.array(
                [[float(node.get(axis) or "nan") for axis in axes] for node in by_id.values()]
            )
    directed = one_direction(directions, None) if request.directed is None else None
    return to_graph(
        table,
        request,
        directed=directed,
        ends=("source", "target"),
        vertices=from_strings(list(by_id)),
        coordinates=xy,
    )


def use_labels(nodes: list[dict[str, str]], edges: list[dict[str, str]]) -> None:
    """Name vertices by their labels, where ids are mere numbers and labels tell all apart."""
    labels = {node.get("id", ""): node.get("label", "").strip() for node in nodes}
    used = {edge.get(end) for edge in edges for end in ("source", "target")}
    if (
        all(map(str.isdecimal, labels))
        and len(set(labels.values()) - {""}) == len(nodes)
        and used <= set(labels)
    ):
        for node in nodes:
            node["id"] = labels[node["id"]]
        for edge in edges:
            for end in ("source", "target"):
                edge[end] = labels[edge[end]]
