"""PACE: ``p tw N M``, then each undirected edge once."""

from __future__ import annotations

import re

from gpuedge._graph.graph import Graph
from gpuedge._read.formats import numbers
from gpuedge._read.formats.numbers import AFTER_COMMENTS, COUNT
from gpuedge._read.request import Request
from gpuedge._read.source import Source
from gpuedge._read.text import rows

_COUNTS = rf"[ \t]++{COUNT}[ \t]++{COUNT}"
_START = re.compile(rf"{AFTER_COMMENTS}p[ \t]++(tw|td|tdp|tww|cep|vc|ds){_COUNTS}\s", re.I)


def detect(source: Source) -> bool:
    return bool(_START.match(source.head))


def read(source: Source, request: Request) -> Graph:
    text = rows.blank_out(source.text, b"cC")
    found, skip = numbers.header(rf"p[ \t]++\w++{_COUNTS}", text, "'p tw N M'")
    table = numbers.body(text, skip, ["source", "target"], "PACE", 2)
    return numbers.counted_graph(table, request, int(found[1]), int(found[2]), directed=False)
