"""EPANET's water networks: an undirected edge for each pipe, pump and valve."""

from __future__ import annotations

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from gpuedge._errors import InputError
from gpuedge._graph.arrow import from_array, from_strings
from gpuedge._graph.graph import Graph
from gpuedge._graph.shapes import has_geo_extra
from gpuedge._read.cells import NUMBER
from gpuedge._read.edges import to_graph
from gpuedge._read.request import Request
from gpuedge._read.source import Source
from gpuedge._read.table import Table

_SECTION = re.compile(r"^[ \t]*+\[(TITLE|JUNCTIONS|PIPES|RESERVOIRS|TANKS|OPTIONS)\]", re.M | re.I)
_WORD = re.compile(r'"([^"]*+)"|([^\s"]++)')
LINKS = {"PIPES": "pipe", "PUMPS": "pump", "VALVES": "valve"}
NODES = {"JUNCTIONS": "junction", "RESERVOIRS": "reservoir", "TANKS": "tank"}


class Row(NamedTuple):
    """A line's number and words."""

    line: int
    words: list[str]

    def number(self, position: int, default: float | None = None) -> float:
        """Return a word as a number. If there is a `default`, the line may stop short of it."""
        word = self.words[position] if position < len(self.words) else ""
        if not word and default is not None:
            return default
        if not re.fullmatch(NUMBER, word[:100]) or not np.isfinite(value := float(word[:100])):
            raise InputError(f"line {self.line}: value {position + 1}, {word[:40]!r}, is no number")
        return value


def detect(source: Source) -> bool:
    return _SECTION.search(source.head) is not None


def read(source: Source, request: Request) -> Graph:
    sections = _sections(source.text.decode())
    links = [(kind, row) for name, kind in LINKS.items() for row in sections[name]]
    links.sort(key=lambda link: link[1].line)
    if not links:
        is_sewer = bool(sections["CONDUITS"])
        hint = ": for a SWMM model, save the first three columns of [CONDUITS] as a table"
        raise InputError(f"the file has no [PIPES], as EPANET's do{hint * is_sewer}")
    kind_of = {row.words[0]: kind for name, kind in NODES.items() for row in sections[name]}
    for _, row in links:
        if len(row.words) < 3:
            raise InputError(f"line {row.line}: a link needs an id and two nodes")
        if unknown := [node for node in row.words[1:3] if node not in kind_of]:
            raise InputError(f"line {row.line}: no section defines the node {unknown[0][:40]!r}")

    place = {row.words[0]: (row.number(1), row.number(2)) for row in sections["COORDINATES"]}
    table = _link_table(links)
    has_bends = bool(place and sections["VERTICES"] and has_geo_extra())
    if has_bends:
        table.columns["geometry"] = from_strings(_shapes(links, place, sections["VERTICES"]))
    graph = to_graph(
        table,
        request,
        directed=False,
        is_sure=True,
        ends=("node1", "node2"),
        weight=None,
        vertices=from_strings(list(kind_of)),
        coordinates=[place.get(node, (np.nan, np.nan)) for node in kind_of] if place else None,
    )
    graph._geography.geometry = "geometry" if has_bends else None
    nodes = [str(node) for node in graph.vertices.tolist()]
    demand = _demands(sections)
    graph._attributes.vertex_columns = {
        "kind": from_strings([kind_of[node] for node in nodes]),
        "demand": from_array(np.array([demand.get(node, 0.0) for node in nodes])),
    }
    return graph


def _sections(text: str) -> dict[str, list[Row]]:
    sections: dict[str, list[Row]] = defaultdict(list)
    name = ""
    for number, line in enumerate(text.split("\n"), 1):
        content = line.partition(";")[0].strip()
        if content.startswith("["):
            name = content.strip("[] \t").upper()
            if name == "END":
                break
        elif words := [quoted or bare for quoted, bare in _WORD.findall(content)]:
            sections[name].append(Row(number, words))
    return sections


def _link_table(links: list[tuple[str, Row]]) -> Table:
    rows = [row for _, row in links]
    columns = {
        name: from_strings([row.words[position] for row in rows])
        for position, name in enumerate(("id", "node1", "node2"))
    }
    columns["kind"] = from_strings([kind for kind, _ in links])
    # A pump or a valve has no length. A valve's diameter stands where a pipe's length does.
    length = [row.number(3) if kind == "pipe" else 0.0 for kind, row in links]
    diameter = [
        np.nan if kind == "pump" else row.number(4 if kind == "pipe" else 3) for kind, row in links
    ]
    columns["length"] = from_array(np.array(length))
    columns["diameter"] = from_array(np.array(diameter))
    return Table(columns, "EPANET", where=lambda row: f"line {rows[row].line}")


def _shapes(
    links: list[tuple[str, Row]], place: dict[str, tuple[float, float]], bends: list[Row]
) -> list[str]:
    """Return each link's line as WKT, or a blank if an end has no place."""
    inner = defaultdict(list)
    for row in bends:
        inner[row.words[0]].append((row.number(1), row.number(2)))
    shapes = []
    for _, row in links:
        link, first, last = row.words[:3]
        if first in place and last in place:
            points = ", ".join(
                f"{x} {y}" for x, y in (place[first], *inner.pop(link, ()), place[last])
            )
            shapes.append(f"LINESTRING ({points})")
        else:
            shapes.append("")
    return shapes


def _demands(sections: dict[str, list[Row]]) -> dict[str, float]:
    """Return each junction's base demand. Those under [DEMANDS] replace it, and add up."""
    listed: dict[str, float] = defaultdict(float)
    for row in sections["DEMANDS"]:
        listed[row.words[0]] += row.number(1)
    return {row.words[0]: row.number(2, default=0.0) for row in sections["JUNCTIONS"]} | listed
