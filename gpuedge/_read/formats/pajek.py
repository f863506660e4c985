"""Pajek's networks and projects: ``*Vertices``, then arcs and edges as pairs, lists or a matrix."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpuedge._errors import InputError, RowError
from gpuedge._graph.arrow import from_array, from_strings, scattered
from gpuedge._graph.graph import Graph
from gpuedge._read.cells import NUMBER, as_numbers
from gpuedge._read.formats.numbers import in_range
from gpuedge._read.formats.records import Network, choose_graph, from_network
from gpuedge._read.request import Request
from gpuedge._read.source import Source
from gpuedge._read.table import counted, numbered, require_count
from gpuedge._read.text import rows
from gpuedge._read.text.words import Words

_HEADING = re.compile(rb"\n[ \t]*+\*[ \t]*+([A-Za-z]*+)([^\n]*+)")
_COUNTS = re.compile(r"[\s,;]*(\d{1,18})(?:\s+(\d{1,18}))?")
_RELATION = re.compile(r'\s*(?::\s*(\d+))?\s*"?([^"]*)')
_LINKS = ("arcs", "edges", "arcslist", "edgeslist", "matrix")
_OF_VERTICES = ("partition", "vector", "permutation", "cluster", "hierarchy")
"""Parts of a project that have a ``*Vertices`` of their own."""
_NUMBER_INITIALS = np.frombuffer(b"0123456789+-.", "uint8")
MOST_SECTIONS = 10_000
LONGEST_RELATION = 100


class _Section(NamedTuple):
    kind: str
    rest: str
    """Of the heading's line."""
    text: bytes
    line: int

    @property
    def relation(self) -> str:
        """Its name, or else its number, or a blank."""
        found = _RELATION.match(self.rest)
        return (found[2].strip() or found[1] or "") if found else ""

    def words(self) -> Words:
        return Words(rows.blank_out(self.text, b"%"), first_line=self.line)


@dataclass
class _Part:
    """One network of a project."""

    title: str
    vertices: _Section | None = None
    links: list[_Section] = field(default_factory=list)


class _Links(NamedTuple):
    """One section's edges. The weights and relations are Arrow text, which may be blank."""

    source: np.ndarray
    target: np.ndarray
    weight: Any
    relation: Any
    directed: bool


def detect(source: Source) -> bool:
    return bool(re.search(r"^[ \t]*+\*[ \t]*+vertices[ \t,;]++\d", source.head, re.M | re.I))


def read(source: Source, request: Request) -> Graph:
    parts, skipped = _parts(source.text)
    part = _choose(parts, request)
    counts = _COUNTS.match(part.vertices.rest) if part.vertices else None
    if part.vertices is None or counts is None:
        raise InputError("the line '*Vertices N' is missing")
    n = int(counts[1])
    n_first_mode = int(counts[2] or 0)
    found = [_read_links(section, n, n_first_mode) for section in part.links]
    found = [links for links in found if len(links.source)]
    if not found:
        raise InputError("there are no edges in the network")

    source_ids, target_ids, weights, relations, directions = zip(*found, strict=True)
    sizes = [len(each) for each in source_ids]
    columns = {"weight": pa.concat_arrays(weights), "relation": pa.concat_arrays(relations)}
    ids = numbered(n, sum(sizes))
    network = Network(
        kind=f"Pajek network {part.title!r}" if part.title else "Pajek",
        ids=from_array(ids),
        source=from_array(np.concatenate(source_ids).astype("int64")),
        target=from_array(np.concatenate(target_ids).astype("int64")),
        directed=np.repeat(directions, sizes),
        of_vertices=_read_vertices(part.vertices, n),
        of_edges={name: c for name, c in columns.items() if pc.max(pc.binary_length(c)).as_py()},
        skipped=counted(skipped),
    )
    return from_network(network, request, is_sure=True)


def _parts(text: bytes) -> tuple[list[_Part], dict[str, int]]:
    """Return the networks, and the numbers of things that belong to none."""
    text = b"\n" + text
    headings = list(islice(_HEADING.finditer(text), MOST_SECTIONS + 1))
    if len(headings) > MOST_SECTIONS:
        raise InputError(f"the file has over {MOST_SECTIONS:,} sections")
    stops = [*(heading.start() for heading in headings), len(text)]
    above = rows.blank_out(text[: stops[0]], b"%").split(b"\n")
    skipped = {"title line": sum(bool(line.strip()) for line in above), "other section": 0}
    parts: list[_Part] = []
    line = len(above)
    previous = ""
    for heading, stop in zip(headings, stops[1:], strict=False):
        kind = heading[1].decode().lower()
        section = _Section(kind, heading[2].decode(), text[heading.end() : stop], line)
        line += 1 + section.text.count(b"\n")
        if kind == "network":
            parts.append(_Part(section.rest.strip(' \t"')))
        elif kind == "vertices" and previous not in _OF_VERTICES:
            if not parts or parts[-1].vertices:
                parts.append(_Part(""))
            parts[-1].vertices = section
        elif kind in _LINKS and parts:
            parts[-1].links.append(section)
        elif kind not in (*_OF_VERTICES, "vertices") and re.search(rb"\n[ \t]*+\d", section.text):
            raise InputError(f"line {section.line}: '*{kind}' is no section that gpuedge reads")
        elif kind != "vertices":
            skipped["other section"] += 1
        previous = kind
    return parts, skipped


def _choose(parts: list[_Part], request: Request) -> _Part:
    """Pick a network. Each of several matrices is one, and so is a relation that is asked for."""
    choices = []
    for part in [part for part in parts if part.links] or parts:
        relations = [section.relation for section in part.links]
        if request.member and request.member in relations and len(parts) == 1:
            links = [section for section in part.links if section.relation == request.member]
            return _Part(request.member, part.vertices, links)
        if sum(section.kind == "matrix" for section in part.links) < 2:
            choices.append(part)
            continue
        for section in part.links:
            title = section.relation if len(parts) == 1 else f"{part.title} {section.relation}"
            choices.append(_Part(title.strip(), part.vertices, [section]))
    return choices[choose_graph([part.title for part in choices], request, "network")]


def _vertex_numbers(words: Words, chosen: np.ndarray, n: int, signed: bool = False) -> np.ndarray:
    try:
        cells = words.text(chosen)
        return in_range(pc.ascii_ltrim(cells, "-") if signed else cells, n)
    except RowError as error:
        raise InputError(f"line {words.line_of(chosen[error.row])}: {error.fault}") from None


def _read_vertices(section: _Section, n: int) -> dict[str, Any]:
    words = section.words()
    first, count = words.filled_lines()
    if not len(first):
        return {}
    row = _vertex_numbers(words, first, n) - 1
    columns = {"label": words.text(first + 1, count > 1)}
    x, y = (words.text(first + i, count > 3) for i in (2, 3))
    is_placed = pc.and_(*(pc.match_substring_regex(axis, f"^{NUMBER}$") for axis in (x, y)))
    if pc.any(is_placed).as_py():
        columns |= {name: pc.if_else(is_placed, axis, "") for name, axis in (("x", x), ("y", y))}
    return {name: scattered(cells, row, n) for name, cells in columns.items()}


def _read_links(section: _Section, n: int, n_first_mode: int) -> _Links:
    words = section.words()
    directed = not section.kind.startswith("edges")
    own_relation = None
    if section.kind == "matrix":
        source, target, weight = _matrix(words, n, n_first_mode)
        directed = not n_first_mode
    elif section.kind.endswith("list"):
        first, count = words.filled_lines()
        number = _vertex_numbers(words, np.arange(len(words)), n, signed=True)
        source = np.repeat(number[first], count - 1)
        target = np.delete(number, first)
        weight = _repeated("", len(source))
    else:
        source, target, weight, own_relation = _pairs(words, n)
    relation = _repeated(section.relation, len(source))
    if own_relation is not None:
        relation = pc.if_else(pc.equal(own_relation, ""), relation, own_relation)
    return _Links(source, target, weight, relation, directed)


def _repeated(word: str, count: int) -> Any:
    return from_strings([word[:LONGEST_RELATION]]).take(from_array(np.zeros(count, "int32")))


def _pairs(words: Words, n: int) -> tuple[np.ndarray, np.ndarray, Any, Any]:
    """Read lines of ``[relation:] from to [weight] ...``. The relations may be None."""
    first, count = words.filled_lines()
    has_relation = words.finals(first) == ord(":")
    relation = None
    if has_relation.any():
        relation = pc.ascii_rtrim(words.text(first, has_relation), ":")
        first = first + has_relation
        count = count - has_relation
    if (count < 2).any():
        line = words.line_of(min(first[(count < 2).argmax()], len(words) - 1))
        raise InputError(f"line {line}: an end of the edge is missing; is the file truncated?")
    has_weight = (count > 2) & np.isin(
        words.initials.take(first + 2, mode="clip"), _NUMBER_INITIALS
    )
    source, target = (_vertex_numbers(words, first + i, n) for i in (0, 1))
    return source, target, words.text(first + 2, has_weight), relation


def _matrix(words: Words, n: int, n_first_mode: int) -> tuple[np.ndarray, np.ndarray, Any]:
    """Read the entries that are not zero. Of two modes, one has the rows and one the columns."""
    if not len(words):
        return np.empty(0, "int64"), np.empty(0, "int64"), from_strings([])
    is_two_mode = 0 < n_first_mode < n and len(words) != n * n
    n_rows = n_first_mode if is_two_mode else n
    width = n - n_first_mode if is_two_mode else n
    require_count(len(words), n_rows * width, "matrix entries")
    cells = words.text(np.arange(len(words)))
    try:
        entries = np.flatnonzero(as_numbers(cells, "entry"))
    except RowError as error:
        raise InputError(f"line {words.line_of(error.row)}: {error.fault}") from None
    row, column = np.divmod(entries, width)
    return row + 1, column + 1 + n - width, cells.take(from_array(entries))
