"""KONECT: ``% asym posweighted``, perhaps ``% M N N``, then source, target, weight, time."""

from __future__ import annotations

import re

import pyarrow.compute as pc

from gpuedge._graph.graph import Graph
from gpuedge._read import rows
from gpuedge._read.formats import numbers
from gpuedge._read.request import Request
from gpuedge._read.source import Source
from gpuedge._read.table import require_count, to_graph

_HEADER = re.compile(r"\s*%\s*(asym|sym|bip)\b.*\n(?:%\s*(\d+)\s+\d+\s+\d+)?")


def detect(source: Source) -> bool:
    return bool(_HEADER.match(source.head))


def read(source: Source, request: Request) -> Graph:
    found = _HEADER.match(source.head)
    kind, count = found.groups() if found else ("asym", None)
    table = numbers.body(
        rows.blank_out(source.text, b"%"), 0, ["source", "target", "weight", "time"], "KONECT", 2
    )
    if count:
        require_count(len(table.columns["source"]), int(count))
    if kind == "bip":  # each side is numbered from 1
        for end, side in (("source", "L"), ("target", "R")):
            table.columns[end] = pc.replace_substring_regex(
                table.columns[end], "^(.)", side + r"\1"
            )
    return to_graph(table, request, directed=kind != "sym")
