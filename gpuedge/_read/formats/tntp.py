"""TNTP networks, link flows and trip tables."""

from __future__ import annotations

import re
from collections import defaultdict, deque

from gpuedge._errors import InputError
from gpuedge._graph.arrow import from_strings
from gpuedge._graph.graph import Graph
from gpuedge._read import names as known
from gpuedge._read import rows
from gpuedge._read.formats import numbers
from gpuedge._read.request import Request
from gpuedge._read.source import Source
from gpuedge._read.table import Table, from_lists, numbered, require_count, to_graph

_LINK = [
    "init_node",
    "term_node",
    "capacity",
    "length",
    "free_flow_time",
    "b",
    "power",
    "speed",
    "toll",
    "link_type",
]
_FLOW = ["from", "to", "volume", "cost"]


def detect(source: Source) -> bool:
    return (
        bool(re.search(r"^<(NUMBER OF|END OF METADATA)", source.head, re.M | re.I))
        or source.suffix == ".tntp"
    )


def read(source: Source, request: Request) -> Graph:
    if re.search(r"^\s*Origin\s+\d", source.head, re.M):
        return to_graph(_trips(source), request, directed=True)
    if re.match(r"\s*node\s", source.head, re.I):
        raise InputError(
            "this file has coordinates, not edges: give the _net file, and this as --nodes"
        )
    table = _links(source)
    m = len(next(iter(table.columns.values())))
    if links := re.search(r"<NUMBER OF LINKS>\s*(\d+)", source.head, re.I):
        require_count(m, int(links[1]), "links")
    if nodes := re.search(r"<NUMBER OF NODES>\s*(\d+)", source.head, re.I):
        numbered(int(nodes[1]), m)  # checked only: some networks skip numbers
    if known.plain(request.weight_column) in ("volume", "flow") and "volume" not in table.columns:
        table.columns[request.weight_column] = _volumes(source, table)
    first, second, *_ = table.columns
    return to_graph(table, request, directed=True, ends=(first, second))


def _links(source: Source) -> Table:
    is_flow = re.search(
        r"^[\s~]*(from|tail)\s+(to|head)\s+:?\s*(volume|flow)", source.head, re.M | re.I
    )
    text = rows.blank_out(source.text, b"<~FfTt").replace(b";", b" ").replace(b":", b" ")
    names = [*(_FLOW if is_flow else _LINK), *(f"column {i}" for i in range(11, 30))]
    return numbers.body(text, 0, names, "TNTP flows" if is_flow else "TNTP network", 2)


def _volumes(source: Source, table: Table) -> object:
    """Look up each link's flow in the file beside the network."""
    name = source.name.rpartition("/")[2].replace("_net.", "_flow.")
    if "_flow." not in name or (beside := source.beside(name)) is None:
        raise InputError("volumes are in the _flow.tntp file, and there is none beside this one")
    flows = defaultdict(deque)  # type: ignore[var-annotated]
    for s, t, volume, *_ in zip(
        *(c.to_pylist() for c in _links(beside).columns.values()), strict=True
    ):
        flows[s, t].append(volume)
    ends = (table.columns[name].to_pylist() for name in _LINK[:2])
    return from_strings(
        [flows[link].popleft() if flows[link] else "" for link in zip(*ends, strict=True)]
    )


def _trips(source: Source) -> Table:
    _, *parts = re.split(r"Origin\s+(\d+)", rows.blank_out(source.text, b"<~").decode())
    columns: dict[str, list[str]] = {"origin": [], "destination": [], "trips": []}
    for origin, block in zip(parts[::2], parts[1::2], strict=True):
        for entry in filter(str.strip, block.split(";")):
            destination, _, trips = entry.partition(":")
            if not re.fullmatch(r"\s*0*\.?0+\s*", trips):
                for column, cell in zip(
                    columns.values(), (origin, destination, trips), strict=True
                ):
                    column.append(cell)
    return from_lists("TNTP trips", columns, "entry")
