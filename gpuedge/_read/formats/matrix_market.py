"""Matrix Market. A symmetric file is an undirected graph, with each edge as listed."""

from __future__ import annotations

import io
import re

import numpy as np

from gpuedge._errors import InputError
from gpuedge._graph.graph import Graph
from gpuedge._read import rows
from gpuedge._read.formats import numbers
from gpuedge._read.matrix import from_matrix
from gpuedge._read.request import Request
from gpuedge._read.source import Source
from gpuedge._read.table import require_count


def detect(source: Source) -> bool:
    return bool(re.match(r"\s*%+\s*MatrixMarket", source.head, re.I))


def read(source: Source, request: Request) -> Graph:
    banner, _ = numbers.header(
        r"%+\s*MatrixMarket\s+matrix\s+(\w+)\s+(\w+)\s+([\w-]+)",
        source.text,
        "'%%MatrixMarket matrix ...'",
    )
    layout, field, symmetry = (word.decode().lower() for word in banner.groups())
    if field == "complex":
        raise InputError("the entries are complex, and weights must be real")
    text = rows.blank_out(source.text, b"%")
    size, skip = numbers.header(r"(\S[^\n]*)", text, "with the matrix's size")
    counts = size[1].split()
    if len(counts) != (2 if layout == "array" else 3) or not all(
        count.isdigit() for count in counts
    ):
        raise InputError(
            f"line {skip} should give the size, as 'rows columns entries', but that size line is "
            "missing; to read the rest as a plain list, pass --format edges (format=)"
        )
    n, width, *entries = map(int, counts)
    if n != width:
        raise InputError(f"an adjacency matrix must be square, not {n:,} by {width:,}")
    if layout == "array":
        import scipy.io

        below = n * (n - 1) // 2
        expected = {"general": n * n, "skew-symmetric": below}.get(symmetry, below + n)
        require_count(len(text[size.end() :].split()), expected, "entries")
        try:
            return from_matrix(
                np.asarray(scipy.io.mmread(io.BytesIO(source.text))),
                request,
                "Matrix Market",
                first=1,
            )
        except ValueError as error:
            raise InputError(str(error)) from error
    names = ["source", "target", "weight"][: 2 if field == "pattern" else 3]
    table = numbers.body(text, skip, names, "Matrix Market", len(names))
    return numbers.counted_graph(table, request, n, entries[0], directed=symmetry == "general")
