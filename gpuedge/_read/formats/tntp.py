"""TNTP networks, link flows and trip tables."""

from __future__ import annotations

import re
from collections import defaultdict, deque

from gpuedge._errors import InputError, warn
from gpuedge._graph.arrow import from_strings
from gpuedge._graph.graph import Graph
from gpuedge._read import names as known
from gpuedge._read.cells import NUMBER, as_numbers
from gpuedge._read.edges import to_graph
from gpuedge._read.formats import numbers
from gpuedge._read.formats.numbers import COUNT
from gpuedge._read.request import Request
from gpuedge._read.source import Source
from gpuedge._read.table import Table, from_lists, numbered, require_count
from gpuedge._read.text import rows

_LINK = {
    "init_node": "init tail from iend source",
    "term_node": "term head to jend target",
    "capacity": "capacity",
    "length": "length",
    "free_flow_time": "freeflow fft ftime",
    "b": "b",
    "power": "power",
    "speed": "speed",
    "toll": "toll",
    "link_type": "linktype type",
}
"""The usual columns in their usual order, and how headers begin their names."""
_FLOW = {
    "from": _LINK["init_node"],
    "to": _LINK["term_node"],
    "volume": "volume flow",
    "cost": "cost",
}
MOST_COLUMNS = 100
_FIRST_LINK = re.compile(rb"^[ \t]*+[-+]?\d", re.M)
_ORIGIN = r"Origin[ \t]++(\d++)"
SHORT_TOTAL = 1e-4
ROUNDED_TOTAL = 1e-3
"""Trips that fall short of their total by that share are missing; rounding may explain this one."""


def detect(source: Source) -> bool:
    has_metadata = re.search(r"^[ \t]*+<(NUMBER OF|END OF METADATA)", source.head, re.M | re.I)
    return bool(has_metadata) or source.suffix == ".tntp"


def read(source: Source, request: Request) -> Graph:
    if re.search(rf"^[ \t]*+{_ORIGIN}", source.head, re.M | re.I):
        return to_graph(_trips(source), request, directed=True)
    table = _links(source)
    m = len(next(iter(table.columns.values())))
    if links := _stated("NUMBER OF LINKS", COUNT, source):
        require_count(m, int(links), "links")
    if nodes := _stated("NUMBER OF NODES", COUNT, source):
        numbered(int(nodes), m)  # checked only: some networks skip numbers
    ends = _ends(table)
    if known.plain(request.weight_column) in ("volume", "flow") and "volume" not in table.columns:
        table.columns[request.weight_column] = _volumes(source, table)
    return to_graph(table, request, directed=True, ends=ends)


def _stated(tag: str, pattern: str, source: Source) -> str | None:
    found = re.search(rf"<{tag}>[ \t]*+({pattern})", source.head, re.I)
    return found[1] if found else None


def _ends(table: Table) -> tuple[str, str]:
    first, second, *_ = table.columns
    pairs = [("init_node", "term_node"), ("from", "to"), (first, second)]
    return next(pair for pair in pairs if set(pair) <= set(table.columns))


def _links(source: Source) -> Table:
    text = source.text
    first = _FIRST_LINK.search(text)
    above = text[: first.start() if first else len(text)].decode().split("\n")
    heading = next(
        (line for line in reversed(above) if line.strip(" \t~;") and "<" not in line), ""
    )
    heading = heading.strip(" \t~;").replace(":", " ").replace(";", " ")
    name = source.name.lower()
    if known.coordinate_columns(heading.split()) or re.search(r"nodes?\.tntp$", name):
        raise InputError(
            "this file has coordinates, not edges: give the _net file, and this as --nodes"
        )
    skip = len(above) - 1
    text = rows.blank_out(text, b"<~").replace(b";", b" ").replace(b":", b" ")
    width = max(len(numbers.first_row(text, skip)), 2)
    words = [known.plain(word) for word in heading.split()]
    is_flow = bool({"volume", "flow"} & set(words)) and not {"free", "length"} & set(words)
    usual = _FLOW if is_flow else _LINK
    names = [*usual, *(f"column {i}" for i in range(len(usual) + 1, MOST_COLUMNS))][:width]
    for cells in (heading.split("\t"), heading.split()):
        cells = [cell.strip() for cell in cells if cell.strip()]
        stated = known.distinct([_usual_name(cell, usual) for cell in cells])
        if len(cells) == width and len(set(stated) & set(usual)) >= min(width, 3) - 1:
            names = stated
            break
    return rows.split(text, rows.SPACE, names, "TNTP flows" if is_flow else "TNTP network", skip)


def _usual_name(cell: str, usual: dict[str, str]) -> str:
    plain = known.plain(cell)
    for name, starts in usual.items():
        # Names as short as "to" and "b" must match whole, or "toll" would be taken for one.
        if any(
            plain in (s, f"{s}node") or (len(s) > 2 and plain.startswith(s)) for s in starts.split()
        ):
            return name
    return cell


def _volumes(source: Source, table: Table) -> object:
    """Look up each link's flow in the file beside the network."""
    name = source.name.rpartition("/")[2].replace("_net.", "_flow.")
    beside = source.beside(name) if "_flow." in name else None
    if beside is None or "volume" not in (found := _links(beside)).columns:
        raise InputError("volumes are in the _flow.tntp file, and there is none beside this one")
    flows: dict[tuple[str, str], deque[str]] = defaultdict(deque)
    columns = (found.columns[each].to_pylist() for each in (*_ends(found), "volume"))
    for s, t, volume in zip(*columns, strict=True):
        flows[s, t].append(volume)
    ends = (table.columns[each].to_pylist() for each in _ends(table))
    return from_strings(
        [flows[link].popleft() if flows[link] else "" for link in zip(*ends, strict=True)]
    )


def _trips(source: Source) -> Table:
    _, *parts = re.split(_ORIGIN, rows.blank_out(source.text, b"<~").decode(), flags=re.I)
    columns: dict[str, list[str]] = {"origin": [], "destination": [], "trips": []}
    for origin, block in zip(parts[::2], parts[1::2], strict=True):
        for entry in filter(str.strip, block.split(";")):
            destination, _, trips = entry.partition(":")
            if not trips.strip() or trips.strip().strip("0."):
                columns["origin"].append(origin)
                columns["destination"].append(destination)
                columns["trips"].append(trips)
    table = from_lists("TNTP trips", columns, "entry")
    if total := _stated("TOTAL OD FLOW", NUMBER, source):
        zones = _stated("NUMBER OF ZONES", COUNT, source)
        with table.rows_named():
            found = float(as_numbers(table.columns["trips"], "number of trips").sum())
        _check_total(found, float(total), has_last_zone=zones in parts[-2:-1])
    return table


def _check_total(found: float, declared: float, has_last_zone: bool) -> None:
    message = f"the header declares a total of {declared:,.10g} trips, but there are {found:,.10g}"
    if found < declared * (1 - SHORT_TOTAL) and not has_last_zone:
        raise InputError(f"{message}: is the file truncated?")
    if abs(found - declared) > ROUNDED_TOTAL * declared:
        warn(message + (": is the file truncated?" if found < declared else ""))
