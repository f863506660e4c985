"""What the writers of GraphML and GEXF share: typed attributes, and text that XML can hold."""

from __future__ import annotations

import re
from collections.abc import Iterator
from html import escape
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from gpuedge._errors import InputError
from gpuedge._explain.record import LabelledEdges
from gpuedge._graph.graph import Graph, are_edges
from gpuedge._read.cells import as_text
from gpuedge._write.table import as_arrow, attribute_table, edge_table, typed, without_ends

DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n'
_FORBIDDEN = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
TYPES = ("boolean", "long", "double", "string")
"""Those that both formats have."""
_SAME_TYPE = {"int": "long", "integer": "long", "float": "double"}
ROWS_AT_ONCE = 2**14


class Attributes(NamedTuple):
    """Arrow columns, and for each the type to declare."""

    columns: dict[str, Any]
    kinds: dict[str, str]

    def add(self, name: str, values: np.ndarray, kind: str) -> None:
        """Put in a column of numbers, in place of any of that name."""
        self.columns[name] = as_arrow(values)
        self.kinds[name] = kind

    def remove(self, name: str) -> Any:
        """Take out a column, and return it."""
        del self.kinds[name]
        return self.columns.pop(name)

    def tells_rows_apart(self, name: str) -> bool:
        """Tell whether there is such a column, and no value is in it twice."""
        return name in self.columns and len(self.columns[name].unique()) == len(self.columns[name])

    def rows(self, n_rows: int) -> Iterator[dict[str, str]]:
        """Yield each row's values as text, without those that it lacks."""
        for start in range(0, n_rows, ROWS_AT_ONCE):
            count = min(ROWS_AT_ONCE, n_rows - start)
            lists = {name: c[start : start + count].to_pylist() for name, c in self.columns.items()}
            for i in range(count):
                values = ((name, self._spelled(name, cells[i])) for name, cells in lists.items())
                yield {name: value for name, value in values if value}

    def _spelled(self, name: str, value: Any) -> str:
        text = as_text(value)
        return text.lower() if self.kinds[name] == "boolean" else text


def escaped(value: Any) -> str:
    """XML cannot hold control characters, even escaped, so they are spelled out."""
    return escape(_FORBIDDEN.sub(lambda found: repr(found[0])[1:-1], str(value)))


def quoted(value: Any) -> str:
    """A parser would turn a bare tab or line end in an attribute into a space."""
    return '"' + re.sub(r"[\t\n\r]", lambda found: f"&#{ord(found[0])};", escaped(value)) + '"'


def quoted_ids(ids: Any) -> list[str]:
    """Return Arrow ids as XML attributes, which must still tell all vertices apart."""
    names = [quoted(name) for name in ids.to_pylist()]
    if len(set(names)) < len(names):
        raise InputError("two vertex ids read the same as text, and this format would merge them")
    return names


def _kind(column: Any) -> str:
    if pa.types.is_signed_integer(column.type):
        return "long"
    if pa.types.is_floating(column.type):
        return "double"
    return "boolean" if pa.types.is_boolean(column.type) else "string"


def described(
    graph: Graph, scope: str, columns: dict[str, Any], keep: tuple[str, ...] = ()
) -> Attributes:
    """Give columns their file's types, if among `TYPES` or to `keep`, or else their values'."""
    declared = (graph._attributes.declared or {}).get(scope, {})
    found = Attributes({}, {})
    for name, cells in columns.items():
        kind = _SAME_TYPE.get(declared.get(name, ""), declared.get(name))
        # A weight has been parsed, so 3 has become 3.0.
        if kind not in (*TYPES, *keep) or (kind == "long" and pa.types.is_floating(cells.type)):
            cells = typed(cells) if graph._table.unparsed else cells
            kind = _kind(cells)
        found.columns[name] = cells
        found.kinds[name] = kind
    return found


def of_edges(record: LabelledEdges, keep: tuple[str, ...] = ()) -> Attributes:
    """Return all but the ends. A graph's attributes keep their names, and the weight is added."""
    graph = record.graph
    if graph._attributes.graph_attributes is None:  # it was a table
        table = attribute_table(record)
        columns = dict(zip(table.column_names, table.columns, strict=True))
    else:
        table = without_ends(edge_table(record, with_types=False), graph)
        names = [
            f"input_{name}" if name in ("r", "g", "b") else name for name in table.column_names
        ]
        columns = dict(zip(names, table.columns, strict=True))
        if graph._weight is not None:
            columns.setdefault("weight", columns[graph._table.names[2]])
    found = described(graph, "edge", columns, keep)
    found.kinds["cluster"] = "long"
    return found


def of_vertices(graph: Graph, keep: tuple[str, ...] = ()) -> Attributes:
    """Return what the vertices came with, and their names."""
    columns = {
        name: as_arrow(cells) for name, cells in (graph._attributes.vertex_columns or {}).items()
    }
    if graph._naming.vertex_names is not None and not {"name", "label"} & set(columns):
        columns["label"] = graph._naming.vertex_names
    return described(graph, "node", columns, keep)


def edge_rows(graph: Graph, attributes: Attributes) -> Iterator[tuple[int, int, dict[str, str]]]:
    """Yield each edge's two vertices, by number, and its attributes. A skipped row is no edge."""
    rows = attributes.rows(graph.n_edges)
    edges = zip(graph._source.tolist(), graph._target.tolist(), rows, strict=True)
    return compress(edges, are_edges(graph).tolist())
