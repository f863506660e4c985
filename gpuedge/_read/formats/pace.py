"""PACE: ``p tw N M``, then each undirected edge once."""

from __future__ import annotations

import re

from gpuedge._graph.graph import Graph
from gpuedge._read import rows
from gpuedge._read.formats import numbers
from gpuedge._read.request import Request
from gpuedge._read.source import Source


def detect(source: Source) -> bool:
    return bool(
        re.match(
            r"(\s*c\b.*\n)*\s*p[ \t]+(tw|td|tdp|tww|cep|vc|ds)[ \t]+\d+[ \t]+\d+\s", source.head
        )
    )


def read(source: Source, request: Request) -> Graph:
    text = rows.blank_out(source.text, b"c")
    found, skip = numbers.header(r"p[ \t]+\w+[ \t]+(\d+)[ \t]+(\d+)", text, "'p tw N M'")
    table = numbers.body(text, skip, ["source", "target"], "PACE", 2)
    return numbers.counted_graph(table, request, int(found[1]), int(found[2]), directed=False)
