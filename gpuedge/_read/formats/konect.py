"""KONECT: ``% asym posweighted``, perhaps ``% M N N``, then source, target, weight, time."""

from __future__ import annotations

import re

import pyarrow.compute as pc

from gpuedge._errors import InputError
from gpuedge._graph.graph import Graph
from gpuedge._read.edges import to_graph
from gpuedge._read.formats import numbers
from gpuedge._read.request import Request
from gpuedge._read.source import Source
from gpuedge._read.table import require_count
from gpuedge._read.text import rows

_HEADER = re.compile(
    rf"\s*+%[ \t]*+(asym|sym|bip)\b[ \t]*+(\w*+)[^\n]*+\n"
    rf"(?:\s*+%[ \t]*+{numbers.COUNT} ++\d++ ++\d)?",
    re.I,
)
_NEVER_NEGATIVE = ("dynamic", "unweighted", "positive")
"""Kinds of weight among which -1 can only mark an edge's removal."""


def detect(source: Source) -> bool:
    return bool(_HEADER.match(source.head))


def read(source: Source, request: Request) -> Graph:
    found = _HEADER.match(source.head.lower())
    kind, weights, count = found.groups() if found else ("asym", "", None)
    table = numbers.body(
        rows.blank_out(source.text, b"%"), 0, ["source", "target", "weight", "time"], "KONECT", 2
    )
    if count:
        require_count(len(table.columns["source"]), int(count))
    may_remove = weights in _NEVER_NEGATIVE and "weight" in table.columns
    if may_remove and (n_removals := pc.sum(pc.equal(table.columns["weight"], "-1")).as_py()):
        raise InputError(
            f"this is a dynamic network: a log in which {n_removals:,} rows remove an edge. Keep "
            "the rows of the time that you want; or, to take every row for an edge, pass --format "
            "edges (format=)"
        )
    if kind == "bip":  # each side is numbered from 1
        for end, side in (("source", "L"), ("target", "R")):
            table.columns[end] = pc.replace_substring_regex(
                table.columns[end], "^(.)", side + r"\1"
            )
    return to_graph(table, request, directed=kind != "sym")
