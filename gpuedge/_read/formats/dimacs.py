"""DIMACS: ``p sp N M`` and arcs ``a U V W``, or ``p edge N M`` and edges ``e U V``."""

from __future__ import annotations

import re

from gpuedge._errors import InputError, warn
from gpuedge._graph.graph import Graph
from gpuedge._read.formats import numbers
from gpuedge._read.formats.numbers import AFTER_COMMENTS, COUNT
from gpuedge._read.request import Request
from gpuedge._read.source import Source
from gpuedge._read.text import rows

_START = re.compile(AFTER_COMMENTS + r"p[ \t]++(sp|edges?|col|max|min|aux)[ \t]", re.I)


def detect(source: Source) -> bool:
    return bool(_START.match(source.head))


def read(source: Source, request: Request) -> Graph:
    if re.search(r"^p[ \t]++aux", source.head, re.M | re.I):
        raise InputError(
            "this file has coordinates, not edges: give the .gr file, and this as --nodes"
        )
    text = rows.blank_out(source.text, b"cnCN")
    found, skip = numbers.header(rf"p[ \t]++(\w++)[ \t]++{COUNT}[ \t]++{COUNT}", text, "'p sp N M'")
    problem = found[1].lower()
    directed = problem in (b"sp", b"max", b"min")
    values = ["lower", "capacity", "cost"] if problem == b"min" else ["weight"]
    names = ["type", "source", "target", *values]
    table = numbers.body(text, skip, names, "DIMACS", len(names) if directed else 3)
    if strange := set(table.columns.pop("type").unique().to_pylist()) - set("aeAE"):
        raise InputError(
            f"a line begins with {min(strange)[:20]!r}, where an arc's 'a' is expected"
        )
    if problem == b"min" and request.weight == "auto":
        warn(
            "this is a min-cost flow problem, whose arcs have bounds and a cost but no flow; they "
            "are unweighted, unless you pass --weight capacity (weight=)"
        )
    return numbers.counted_graph(table, request, int(found[2]), int(found[3]), directed)
