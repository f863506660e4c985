"""DIMACS: ``p sp N M`` and arcs ``a U V W``, or ``p edge N M`` and edges ``e U V``."""

from __future__ import annotations

import re

from gpuedge._errors import InputError
from gpuedge._graph.graph import Graph
from gpuedge._read import rows
from gpuedge._read.formats import numbers
from gpuedge._read.request import Request
from gpuedge._read.source import Source


def detect(source: Source) -> bool:
    return bool(
        re.match(r"(\s*c\b.*\n|\s*c\n)*\s*p[ \t]+(sp|edges?|col|max|aux)[ \t]", source.head)
    )


def read(source: Source, request: Request) -> Graph:
    if re.search(r"^p\s+aux", source.head, re.M):
        raise InputError(
            "this file has coordinates, not edges: give the .gr file, and this as --nodes"
        )
    text = rows.blank_out(source.text, b"cn")
    found, skip = numbers.header(r"p[ \t]+(\w+)[ \t]+(\d+)[ \t]+(\d+)", text, "'p sp N M'")
    directed = found[1] in (b"sp", b"max")
    table = numbers.body(
        text, skip, ["type", "source", "target", "weight"], "DIMACS", 4 if directed else 3
    )
    if strange := set(table.columns.pop("type").unique().to_pylist()) - {"a", "e"}:
        raise InputError(
            f"a line begins with {min(strange)[:20]!r}, where an arc's 'a' is expected"
        )
    return numbers.counted_graph(table, request, int(found[2]), int(found[3]), directed)
