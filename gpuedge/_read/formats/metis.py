"""METIS: ``N M [format [constraints]]``, then one line of neighbours for each vertex."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np

from gpuedge._errors import InputError, RowError
from gpuedge._graph.arrow import from_array
from gpuedge._graph.graph import MAX_EDGES, Graph
from gpuedge._read.formats import numbers
from gpuedge._read.formats.numbers import COUNT
from gpuedge._read.request import Request
from gpuedge._read.source import Source
from gpuedge._read.table import from_lists, require_count
from gpuedge._read.text.words import Words

_HEADER = re.compile(
    rf"(?:\s++|%[^\n]*+)*+{COUNT}[ \t]++{COUNT}(?:[ \t]++([01]{{1,3}}))?(?:[ \t]++([0-9]{{1,6}}))?"
    r"[ \t]*+(?:\n|\Z)".encode()
)
FEWEST_MUTUAL = 3
"""So many pairs that list each other, and none that does not, are no accident of an edge list."""


class _Lists(NamedTuple):
    """What the header declares, and an entry for each neighbour that is listed."""

    n: int
    m: int
    n_listed: int
    """The vertices that have a line."""
    vertex: np.ndarray
    neighbour: np.ndarray
    weights: Any

    def are_mutual(self, among: int) -> bool:
        """Tell whether, of the first vertices, each lists those that list it."""
        inside = (self.neighbour <= among) & (self.vertex <= among)
        v = self.vertex[inside]
        u = self.neighbour[inside].astype("int64")
        return np.array_equal(np.sort(v << 32 | u), np.sort(u << 32 | v))


def detect(source: Source) -> bool:
    """Edge lists start alike, so without the name the first lines have to make sense as lists."""
    head = source.head[: source.head.rfind("\n") + 1].encode()
    if not _HEADER.match(head):
        return False
    if source.suffix == ".metis":
        return True
    if source.suffix == ".graph":
        lines = head.split(b"\n")[1:-1]
        if len({len(line.split()) for line in lines if not line.startswith(b"%")} - {0}) > 1:
            return True
    try:
        start = _parse(head)
        if (start.vertex == start.neighbour).any() or not start.are_mutual(start.n_listed):
            return False
        # Each edge to a later vertex is still to be listed by that one.
        n_open = int(np.count_nonzero(start.neighbour > start.n_listed))
        n_mutual = (len(start.vertex) - n_open) // 2
        if n_mutual + n_open > start.m or start.n_listed > start.n:
            return False
        least = 1 if source.suffix == ".graph" else FEWEST_MUTUAL
        return n_mutual >= least or read(source, Request()).n_edges > 0
    except InputError:
        return False


def read(source: Source, request: Request) -> Graph:
    lists = _parse(source.text)
    if (lists.n_listed, len(lists.vertex)) != (
        lists.n - 1,
        2 * lists.m,
    ):  # its blank line may be lost
        require_count(lists.n_listed, lists.n, "vertices")
    require_count(len(lists.vertex), 2 * lists.m, "neighbours (two for each edge)")
    if not lists.are_mutual(lists.n):
        raise InputError("some edge is not listed by both of its ends")
    once = np.flatnonzero(lists.vertex < lists.neighbour)
    columns = {"source": lists.vertex[once], "target": lists.neighbour[once].astype("int64")}
    if lists.weights is not None:
        columns["weight"] = lists.weights.take(from_array(once))
    table = from_lists("METIS", columns)
    return numbers.counted_graph(table, request, lists.n, lists.m, directed=False, is_sure=True)


def _parse(text: bytes) -> _Lists:
    if not (found := _HEADER.match(text)):
        raise InputError("the header line 'N M' is missing")
    n = int(found[1])
    has_size, has_vertex_weights, has_weights = (
        flag == "1" for flag in (found[3] or b"").decode().zfill(3)
    )
    n_own = 1 if has_size else 0  # words of a line that describe the vertex itself
    if has_vertex_weights:
        n_own += int(found[4] or 1)
    step = 2 if has_weights else 1

    words = Words(text[found.end() :], first_line=text.count(b"\n", 0, found.end()) + 1)
    first = words.bounds[:-1]
    count = np.diff(words.bounds)
    is_comment = (count > 0) & (np.r_[words.initials, 0][first] == ord("%"))
    first = first[~is_comment]
    count = count[~is_comment]
    # A blank line is a vertex with no neighbours, unless it comes after them all.
    n_filled = int(np.flatnonzero(count)[-1]) + 1 if count.any() else 0
    n_listed = max(n_filled, min(n, len(count) - 1))
    degree, left_over = np.divmod(np.maximum(count - n_own, 0), step)
    if left_over.any():
        raise InputError("a neighbour has no weight, though the header promises one")
    line = np.repeat(np.arange(len(count)), degree)
    place = first[line] + n_own + step * (np.arange(len(line)) - (np.cumsum(degree) - degree)[line])
    try:
        neighbour = numbers.in_range(words.text(place), min(n, MAX_EDGES))
    except RowError as error:
        raise InputError(f"line {words.line_of(place[error.row])}: {error.fault}") from None
    weights = words.text(place + 1) if has_weights else None
    return _Lists(n, int(found[2]), n_listed, line + 1, neighbour, weights)
