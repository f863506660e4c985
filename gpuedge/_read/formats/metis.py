"""METIS: ``N M [format [constraints]]``, then one line of neighbours for each vertex."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from gpuedge._errors import InputError
from gpuedge._graph.graph import Graph
from gpuedge._read.formats import numbers
from gpuedge._read.request import Request
from gpuedge._read.source import Source
from gpuedge._read.table import from_lists, require_count

_HEADER = re.compile(
    r"(?:\s*%.*\n)*\s*(\d+)[ \t]+(\d+)(?:[ \t]+([01]{1,3}))?(?:[ \t]+(\d+))?[ \t]*\n"
)


def detect(source: Source) -> bool:
    """Edge lists start alike, so without the name the whole file has to add up."""
    if not (found := _HEADER.match(source.head)):
        return False
    widths = {len(line.split()) for line in source.head[found.end() :].split("\n")[:200][:-1]}
    if source.suffix == ".metis" or (source.suffix == ".graph" and len(widths - {0}) > 1):
        return True
    if abs(source.text.count(b"\n") - int(found[1])) > 2 + source.head.count("%"):
        return False
    try:
        return read(source, Request()).n_edges > 0
    except InputError:
        return False


def read(source: Source, request: Request) -> Graph:
    text = source.text.decode()
    if not (found := _HEADER.match(text + "\n")):
        raise InputError("the header line 'N M' is missing")
    n = int(found[1])
    m = int(found[2])
    has_size, has_vertex_weights, has_edge_weights = (
        flag == "1" for flag in (found[3] or "").zfill(3)
    )
    own = 1 if has_size else 0  # cells of a line that describe the vertex itself
    if has_vertex_weights:
        own += int(found[4] or 1)
    step = 2 if has_edge_weights else 1
    lines = [line for line in text[found.end() :].split("\n") if not line.lstrip().startswith("%")]
    while len(lines) > n and not lines[-1].strip():
        lines.pop()
    require_count(len(lines), n, "vertices")
    cells = [line.split()[own:] for line in lines]
    if any(len(row) % step for row in cells):
        raise InputError("a neighbour has no weight, though the header promises one")
    try:
        target = np.array([cell for row in cells for cell in row[::step]], "int64")
    except (ValueError, OverflowError) as error:
        raise InputError(f"a neighbour is not a vertex number ({error})") from None
    vertex = np.repeat(np.arange(1, n + 1), [len(row) // step for row in cells])
    require_count(len(target), 2 * m, "neighbours (two for each edge)")
    if not np.array_equal(np.sort(vertex * (n + 1) + target), np.sort(target * (n + 1) + vertex)):
        raise InputError("some edge is not listed by both of its ends")
    once = np.flatnonzero(vertex < target)
    columns: dict[str, Any] = {"source": vertex[once], "target": target[once]}
    if has_edge_weights:
        weights = [cell for row in cells for cell in row[1::2]]
        columns["weight"] = [weights[i] for i in once.tolist()]
    return numbers.counted_graph(from_lists("METIS", columns), request, n, m, directed=False)
