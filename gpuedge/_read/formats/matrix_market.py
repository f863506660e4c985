"""Matrix Market. A symmetric file is an undirected graph, with each edge as listed."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from gpuedge._errors import InputError, RowError, warn
from gpuedge._graph.graph import Graph
from gpuedge._read.cells import as_numbers
from gpuedge._read.formats import numbers
from gpuedge._read.matrix import from_matrix
from gpuedge._read.request import Request
from gpuedge._read.source import Source
from gpuedge._read.table import Table, from_lists, require_count
from gpuedge._read.text import rows
from gpuedge._read.text.words import Words

_BANNER = r"%++[ \t]*+MatrixMarket"
_SYMMETRIES = ("general", "symmetric", "hermitian", "skew-symmetric")


def detect(source: Source) -> bool:
    return bool(re.match(r"\s*+" + _BANNER, source.head, re.I))


def read(source: Source, request: Request) -> Graph:
    banner, _ = numbers.header(
        _BANNER + r"[ \t]++matrix[ \t]++(\w++)[ \t]++(\w++)[ \t]++([\w-]++)",
        source.text,
        "'%%MatrixMarket matrix ...'",
    )
    layout, field, symmetry = (word.decode().lower() for word in banner.groups())
    if field == "complex":
        raise InputError("the entries are complex, and weights must be real")
    if symmetry not in _SYMMETRIES:
        raise InputError(f"the banner ends in {symmetry!r}, which is no kind of symmetry")
    text = rows.blank_out(source.text, b"%")
    size, skip = numbers.header(r"(\S[^\n]*)", text, "with the matrix's size")
    counts = size[1].decode().split()
    are_counts = all(re.fullmatch(numbers.COUNT, count) for count in counts)
    if len(counts) != (2 if layout == "array" else 3) or not are_counts:
        raise InputError(
            f"line {skip} should give the size, as 'rows columns entries', but that size line is "
            "missing; to read the rest as a plain list, pass --format edges (format=)"
        )
    n, width, *entries = map(int, counts)
    if n != width:
        raise InputError(f"an adjacency matrix must be square, not {n:,} by {width:,}")

    if layout == "array":
        values = _values(Words(text[size.end() :], first_line=skip), n, symmetry)
        if symmetry == "general":
            return from_matrix(values.reshape(n, n).T, request, "Matrix Market", first=1)
        table = _lower_triangle(values, n, has_diagonal=symmetry != "skew-symmetric")
        entries = [len(table.columns["source"])]
    else:
        names = ["source", "target", "weight"][: 2 if field == "pattern" else 3]
        table = numbers.body(text, skip, names, "Matrix Market", len(names))
    if symmetry == "skew-symmetric" and request.directed is not False:
        return _with_mirror_image(table, request, n, entries[0])
    return numbers.counted_graph(table, request, n, entries[0], symmetry == "general", is_sure=True)


def _values(words: Words, n: int, symmetry: str) -> np.ndarray:
    below = n * (n - 1) // 2
    expected = {"general": n * n, "skew-symmetric": below}.get(symmetry, below + n)
    require_count(len(words), expected, "entries")
    try:
        return as_numbers(words.text(np.arange(len(words))), "entry")
    except RowError as error:
        raise InputError(f"line {words.line_of(error.row)}: {error.fault}") from None


def _lower_triangle(values: np.ndarray, n: int, has_diagonal: bool) -> Table:
    """List the entries that are not zero, given them all, column after column."""
    column, row = np.triu_indices(n, 0 if has_diagonal else 1)
    stored = np.flatnonzero(values)
    columns = {"source": row[stored] + 1, "target": column[stored] + 1, "weight": values[stored]}
    return from_lists("Matrix Market", columns, "entry")


def _with_mirror_image(table: Table, request: Request, n: int, m: int) -> Graph:
    """Follow each entry of a skew-symmetric matrix with the opposite one that it implies."""
    graph = numbers.counted_graph(table, replace(request, directed=True), n, m, False, is_sure=True)
    if graph._weight is not None and graph.n_edges == 2 * m:
        graph._weight[1::2] *= -1
    warn("the matrix is skew-symmetric, so each entry gave two arcs, of opposite sign")
    return graph
