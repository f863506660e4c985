"""GML. NetworkX's reader refuses the repeated edges that real files have.

Apart from closing brackets, the words are keys and values in turn. So every key's place in the tree
follows from running sums, with no loop over the words.
"""

from __future__ import annotations

import html.entities
import re
import sys
from typing import Any

import numpy as np
import pyarrow.compute as pc

from gpuedge._errors import InputError
from gpuedge._graph.arrow import from_strings, scattered, to_array
from gpuedge._graph.graph import Graph
from gpuedge._read.formats.records import Network, choose_graph, from_network
from gpuedge._read.request import Request
from gpuedge._read.source import Source
from gpuedge._read.table import require_dense
from gpuedge._read.text.words import QUOTE, Words

_START = re.compile(r'(?:\s++|#[^\n]*+|(?!graph\b)\w++\s++(?:"[^"]*+"|[^\s\["]++))*+graph\s*+\[')
_OWN_LINE = re.compile(r"^[ \t]*+graph\s*+\[", re.M)
_COMMENT = re.compile(rb'("[^"]*+"?)|(?<![^\s\[\]])#[^\n]*')
_ENTITY = re.compile(r"&(?:#(\d{1,7})|#[xX]([0-9a-fA-F]{1,6})|(\w{1,31}));")
SURROGATES = range(0xD800, 0xE000)


class _Tree:
    """The keys, in their order: each one's name, depth and value."""

    def __init__(self, text: bytes) -> None:
        if b"#" in text:
            text = _COMMENT.sub(rb"\1", text)
        if text.count(b'"') % 2:
            raise InputError("a quotation mark in the GML is not closed: is the file truncated?")
        self._has_entities = b"&" in text
        self._words = words = Words(text, brackets=b"[]")
        if not len(words):
            raise InputError("there are only comments and blank lines in the file")
        opens = words.initials == ord("[")
        closes = words.initials == ord("]")
        depth = np.cumsum(opens.view("int8") - closes.view("int8"), dtype="int32")
        self._keys = np.flatnonzero(~closes)[::2]

        is_followed = np.r_[~closes[1:], False][self._keys]
        is_stray = opens[self._keys] | (words.initials[self._keys] == QUOTE) | ~is_followed
        strays = [*self._keys[is_stray][:1], *np.flatnonzero(depth < 0)[:1]]
        if strays and (first := min(strays)) < len(words) - 1:
            word = words.text(np.array([first]))[0].as_py()
            raise InputError(f"line {words.line_of(first)}: {word[:30]!r} is out of place in GML")
        if strays or depth[-1]:
            raise InputError("the GML's brackets do not match at its end: is the file truncated?")
        self.depth = depth[self._keys]
        self.is_list = opens[self._keys + 1]
        encoded = words.text(self._keys).dictionary_encode()
        self._code = to_array(encoded.indices)
        self._names = encoded.dictionary.to_pylist()

    def lists(self, depth: int, name: str) -> np.ndarray:
        """Mark the keys that open a list of this name, in any letter case, at this depth."""
        is_named = np.array([each.lower() == name for each in self._names], bool)
        return self.is_list & (self.depth == depth) & is_named[self._code]

    def within(self, is_owner: np.ndarray, depth: int) -> np.ndarray:
        """Mark all keys that lie, at any depth, in one of some lists at `depth`."""
        is_level = self.depth <= depth
        return np.r_[False, is_owner[is_level]][np.cumsum(is_level)] & ~is_level

    def columns(self, is_owner: np.ndarray, is_chosen: np.ndarray) -> dict[str, Any]:
        """Return the chosen keys' values, with a row for each of some lists that hold them."""
        n_rows = int(np.count_nonzero(is_owner))
        keys = np.flatnonzero(is_chosen & ~self.is_list)
        row = np.cumsum(is_owner)[keys] - 1
        order = np.argsort(
            self._code[keys].astype(np.min_scalar_type(len(self._names))), kind="stable"
        )
        codes = self._code[keys[order]]
        groups = np.split(order, np.flatnonzero(np.diff(codes)) + 1) if len(keys) else []
        require_dense(n_rows * len(groups), len(keys))
        columns = {}
        for group in sorted(groups, key=lambda group: group[0]):
            values = self._unescaped(self._words.text(self._keys[keys[group]] + 1))
            columns[self._names[self._code[keys[group[0]]]]] = scattered(values, row[group], n_rows)
        return columns

    def _unescaped(self, values: Any) -> Any:
        if not self._has_entities or not pc.any(pc.match_substring(values, "&")).as_py():
            return values
        return from_strings([_ENTITY.sub(_character, value) for value in values.to_pylist()])


def _character(entity: re.Match[str]) -> str:
    """Return what an entity stands for. What only looks like one stays as it is written."""
    decimal, hexadecimal, name = entity.groups()
    if name:
        return html.entities.html5.get(f"{name};", entity[0])
    number = int(decimal) if decimal else int(hexadecimal, 16)
    return chr(number) if 0 < number <= sys.maxunicode and number not in SURROGATES else entity[0]


def detect(source: Source) -> bool:
    return bool(_START.match(source.head.lower()) or _OWN_LINE.search(source.head))


def read(source: Source, request: Request) -> Graph:
    tree = _Tree(source.text)
    is_graph = tree.lists(0, "graph")
    about = tree.columns(is_graph, tree.within(is_graph, 0) & (tree.depth == 1))
    titles = next((about[name].to_pylist() for name in ("name", "label") if name in about), None)
    chosen = choose_graph(titles or [""] * np.count_nonzero(is_graph), request)
    is_inside = tree.within(is_graph & (np.cumsum(is_graph) == chosen + 1), 0)
    of_graph = {name: cells[chosen].as_py() for name, cells in about.items()}

    is_node = tree.lists(1, "node") & is_inside
    is_edge = tree.lists(1, "edge") & is_inside
    of_vertices = tree.columns(is_node, tree.within(is_node, 1) & (tree.depth == 2))
    of_edges = tree.columns(is_edge, tree.within(is_edge, 1) & (tree.depth == 2))
    is_drawing = tree.lists(2, "graphics")
    if is_drawing.any():
        is_drawn = tree.within(is_drawing & tree.within(is_node, 1), 2) & (tree.depth == 3)
        drawn = tree.columns(is_node, is_drawn)
        of_vertices |= {axis: drawn[axis] for axis in "xy" if axis in drawn}

    stated = _take(of_graph, "directed", None)
    _take(of_graph, "multigraph", None)
    network = Network(
        kind="GML",
        ids=_take(of_vertices, "id", from_strings([""] * np.count_nonzero(is_node))),
        source=_take(of_edges, "source", from_strings([""] * np.count_nonzero(is_edge))),
        target=_take(of_edges, "target", from_strings([""] * np.count_nonzero(is_edge))),
        # Undirected is the format's default, but where nothing is said the user's word is enough.
        directed=bool(request.directed) if stated in (None, "") else stated not in ("0", "false"),
        of_vertices=of_vertices,
        of_edges=of_edges,
        of_graph={name: value for name, value in of_graph.items() if value},
    )
    return from_network(network, request)


def _take(columns: dict[str, Any], name: str, default: Any) -> Any:
    """Remove and return one of the format's own keys, in any letter case."""
    found = next(
        (each for each in (name, *columns) if each in columns and each.lower() == name), None
    )
    return default if found is None else columns.pop(found)
