"""Adjacency lists: a vertex and its neighbours on each line, or NetworkX's on several lines."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from gpuedge._errors import InputError
from gpuedge._graph.arrow import from_strings
from gpuedge._graph.graph import Graph
from gpuedge._read.edges import to_graph
from gpuedge._read.formats.edge_dicts import attributes
from gpuedge._read.names import free_name
from gpuedge._read.request import Request
from gpuedge._read.source import Source
from gpuedge._read.table import counted, from_lists, require_count
from gpuedge._read.text import rows
from gpuedge._read.text.rows import SPACE, Row

_BY_NETWORKX = re.compile(r"#[^\n]*+\n# GMT \w{3} \w{3} [^\n]*+\n")
_COMMENT = re.compile(r"^[ \t]*+[#%](?:[ \t][^\n]*+)?$", re.M)
_WITH_A_DICT = re.compile(r"[ \t,;|]\{('[^\n]*)?\}[ \t]*$", re.M)
_ARROW = re.compile(r"^([^\s:]++)[ \t]*+(?::|->)(?!\S)", re.M)
"""As in "a: b c" and "a -> b c"."""


def detect(source: Source) -> bool:
    return source.suffix in (".adjlist", ".adj") or bool(_BY_NETWORKX.match(source.head))


def read(source: Source, request: Request) -> Graph:
    text, n_comments = _COMMENT.subn("", source.text.decode())
    if _BY_NETWORKX.match(source.head):  # its first comment is a command, with no space before it
        text = text[text.find("\n") :]
        n_comments += 1
    is_multiline = _WITH_A_DICT.search(text[: len(source.head)])
    if not is_multiline and _ARROW.match(text.lstrip()):
        text = _ARROW.sub(r"\1 ", text)
    delimiter = request.delimiter or _delimiter(text, is_multiline)
    if is_multiline:
        vertices, columns = _from_several_lines(text, delimiter)
    else:
        vertices, columns = _from_one_line_each(list(rows.records(text, delimiter[:1])))
    table = from_lists("adjacency list", columns)
    table.skipped = counted({"comment": n_comments})
    table.has_default_weight = True
    listed = from_strings(list(dict.fromkeys([*vertices, *columns["target"]])))
    return to_graph(table, request, ends=("source", "target"), vertices=listed)


def _delimiter(text: str, with_a_dict: re.Match[str] | None) -> str:
    if with_a_dict:
        return with_a_dict[0][0]
    return next((mark for mark in "\t;,|" if mark in text), SPACE)


def _from_one_line_each(lines: list[Row]) -> tuple[list[str], dict[str, Any]]:
    lists = [[cell.strip() for cell in cells if cell.strip()] for _, cells in lines]
    source = [own[0] for own in lists for _ in own[1:]]
    target = [other for own in lists for other in own[1:]]
    return [own[0] for own in lists], {"source": source, "target": target}


def _from_several_lines(text: str, delimiter: str) -> tuple[list[str], dict[str, Any]]:
    """Read a line of "vertex degree", then one of "neighbour {attributes}" for each edge."""
    vertices: list[str] = []
    degrees = []
    target: list[str] = []
    dicts = []
    n_expected = 0
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if not line:
            continue
        if len(target) < n_expected:
            other, brace, rest = line.partition(f"{delimiter}{{")
            target.append(other.strip())
            dicts.append(rest if brace else "}")
            continue
        vertex, _, degree = line.rpartition(delimiter)
        if not re.fullmatch(r"[0-9]{1,12}", degree):
            raise InputError(f"line {number} should give a vertex and its number of neighbours")
        vertices.append(vertex.strip())
        degrees.append(int(degree))
        n_expected += int(degree)
    require_count(len(target), n_expected)
    own = {"source": np.repeat(np.array(vertices, object), degrees).tolist(), "target": target}
    found = attributes(from_strings(dicts))
    return vertices, own | {free_name(name, own, "edge_"): cells for name, cells in found.items()}
