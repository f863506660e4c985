"""Pajek: ``*Vertices``, then sections of arcs and edges, as pairs, lists or a matrix."""

from __future__ import annotations

import re

from gpuedge._errors import InputError
from gpuedge._graph.graph import Graph
from gpuedge._read.cells import NUMBER
from gpuedge._read.formats import markup
from gpuedge._read.request import Request
from gpuedge._read.rows import words
from gpuedge._read.source import Source
from gpuedge._read.table import numbered, require_count


def detect(source: Source) -> bool:
    return bool(re.search(r"^\s*\*vertices\s+\d", source.head, re.M | re.I))


def read(source: Source, request: Request) -> Graph:
    nodes: dict[str, dict[str, str]] = {}
    edges: list[dict[str, str]] = []
    directions = set()
    section = ""
    n = 0
    entries = 0

    def vertex(cell: str, line: int) -> str:
        if not (cell.isascii() and cell.isdecimal() and len(cell) < 19 and 1 <= int(cell) <= n):
            raise InputError(
                f"line {line}: there is no vertex {cell[:20]!r}: the header declares 1 to {n}"
            )
        return str(int(cell))

    for line, text in enumerate(source.text.decode().split("\n"), 1):
        if not (cells := words(text)) or text.lstrip().startswith("%"):
            continue
        before = len(edges)
        if text.lstrip().startswith("*"):
            section = cells[0][1:].lower()
            if section in ("partition", "vector", "permutation") or (section == "vertices" and n):
                break  # the rest of a project file is not this network
            n = int(cells[1]) if section == "vertices" and cells[1:] and cells[1].isdecimal() else n
        elif section == "vertices":
            node = dict(zip(("id", "label"), [vertex(cells[0], line), *cells[1:2]], strict=False))
            placed = len(cells) >= 4 and all(re.fullmatch(NUMBER, cell) for cell in cells[2:4])
            nodes[node["id"]] = node | ({"x": cells[2], "y": cells[3]} if placed else {})
        elif section in ("arcs", "edges"):
            s, t, *rest = [*cells, ""][: max(len(cells), 2)]
            weight = {"weight": rest[0]} if rest and not rest[0][:1].isalpha() else {}
            edges.append({"source": vertex(s, line), "target": vertex(t, line)} | weight)
        elif section in ("arcslist", "edgeslist"):
            edges += [
                {"source": vertex(cells[0], line), "target": vertex(t, line)} for t in cells[1:]
            ]
        elif section == "matrix" and n:
            for at, cell in enumerate(cells, entries):
                if cell.strip("0."):
                    edges.append(
                        {
                            "source": vertex(str(at // n + 1), line),
                            "target": str(at % n + 1),
                            "weight": cell,
                        }
                    )
            entries += len(cells)
        else:
            raise InputError(f"line {line} is in no section that gpuedge reads")
        if len(edges) > before:
            directions.add(not section.startswith("edges"))
    if entries:
        require_count(entries, n * n, "matrix entries")
    if any("weight" in edge for edge in edges):
        edges = [edge | {"weight": edge.get("weight", "1")} for edge in edges]
    listed = [nodes.get(str(i), {"id": str(i)}) for i in numbered(n, len(edges)).tolist()]
    markup.use_labels(listed, edges)
    return markup.from_records("Pajek", listed, edges, directions, request)
