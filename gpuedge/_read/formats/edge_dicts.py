"""NetworkX's edge lists, in which each line ends in a Python dict: ``a b {'weight': 3}``."""

from __future__ import annotations

import ast
import re
import warnings
from typing import Any

import numpy as np
import pyarrow.compute as pc

from gpuedge._errors import RowError
from gpuedge._graph.arrow import first_true, from_array, from_strings, to_array, whole
from gpuedge._graph.graph import Graph
from gpuedge._read.edges import to_graph
from gpuedge._read.formats.records import Attributes
from gpuedge._read.names import free_name
from gpuedge._read.request import Request
from gpuedge._read.source import Source
from gpuedge._read.table import Table, counted, require_dense

_FIRST_LINE = re.compile(r"(?:\s++|#[^\n]*+)*+[^\n{]+?([ \t,;|])\{(?:'[^\n]*)?\}[ \t]*(?:\n|\Z)")
_ONLY_A_WEIGHT = r"^(?:'weight': (?:np\.\w+\()?([-+.\w]+)\)?)?\}\s*$"
_TUPLES = r"^(\(.*?\)) (\(.*\))$"
LONGEST_DICT = 100_000
"""Characters. Python's parser is not safe on much more."""


def detect(source: Source) -> bool:
    return bool(_FIRST_LINE.match(source.head))


def read(source: Source, request: Request) -> Graph:
    found = _FIRST_LINE.match(source.head)
    delimiter = request.delimiter or (found[1] if found else " ")
    every_line = pc.split_pattern(from_strings([source.text.decode()]), "\n").flatten()
    lines = pc.utf8_trim_whitespace(every_line)
    is_comment = pc.and_not(pc.starts_with(lines, "#"), pc.ends_with(lines, "}"))
    kept = pc.indices_nonzero(pc.and_not(pc.not_equal(lines, ""), is_comment))
    table = Table({}, "NetworkX edge list", has_default_weight=True)
    table.where = lambda row: f"line {kept[row].as_py() + 1}"
    table.skipped = counted({"comment": pc.sum(is_comment).as_py()})
    with table.rows_named():
        ends, dicts = _two_parts(lines.take(kept), f"{delimiter}{{", 1, "has no dict at its end")
        if delimiter == " ":  # the vertices of NetworkX's grids are tuples, with spaces in them
            ends = pc.replace_substring_regex(ends, _TUPLES, "\\1\n\\2")
            ends = pc.if_else(
                pc.match_substring(ends, "\n"), ends, pc.replace_substring(ends, " ", "\n")
            )
            delimiter = "\n"
        source_ids, target_ids = _two_parts(ends, delimiter, None, "does not have exactly two ends")
        own = {"source": source_ids, "target": target_ids}
        table.columns = own | {free_name(n, own, "edge_"): c for n, c in attributes(dicts).items()}
    return to_graph(table, request, ends=("source", "target"))


def _two_parts(cells: Any, separator: str, most: int | None, fault: str) -> list[Any]:
    parts = pc.split_pattern(cells, separator, max_splits=most)
    is_faulty = pc.not_equal(pc.list_value_length(parts), 2)
    if pc.any(is_faulty).as_py():
        raise RowError(f"the edge {fault}", first_true(is_faulty))
    return [pc.list_element(parts, i) for i in (0, 1)]


def attributes(dicts: Any) -> dict[str, Any]:
    """Return columns of text, given each edge's dict without its opening brace."""
    if pc.all(pc.match_substring_regex(dicts, _ONLY_A_WEIGHT)).as_py():
        weights = pc.replace_substring_regex(dicts, _ONLY_A_WEIGHT, "\\1")
        return {"weight": weights} if pc.max(pc.binary_length(weights)).as_py() else {}
    encoded = whole(dicts).dictionary_encode()
    code = to_array(encoded.indices)
    found = Attributes()
    for number, text in enumerate(encoded.dictionary.to_pylist()):
        try:
            for name, value in _items("{" + text):
                found.add(name, number, value)
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            row = int(np.argmax(code == number))
            raise RowError(
                "the edge's attributes are no dict; is the file truncated?", row
            ) from None
    columns = found.columns(len(encoded.dictionary), {})
    require_dense(len(code) * len(columns), len(code))
    return {name: cells.take(from_array(code)) for name, cells in columns.items()}


def _items(text: str) -> list[tuple[str, str]]:
    """Parse a dict, and run none of it. `np.float64(2.0)` is its argument."""
    with warnings.catch_warnings(action="ignore"):
        tree = ast.parse(text[:LONGEST_DICT], mode="eval").body
    if not isinstance(tree, ast.Dict):
        raise ValueError

    def as_text(node: Any) -> str:
        if isinstance(node, ast.Call) and len(node.args) == 1:
            node = node.args[0]
        return str(node.value) if isinstance(node, ast.Constant) else ast.unparse(node)

    pairs = zip(tree.keys, tree.values, strict=True)
    return [(as_text(key), as_text(value)) for key, value in pairs if key is not None]
