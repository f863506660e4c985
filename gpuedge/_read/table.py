"""From named columns to a graph: which are the ends, which is the weight, and which way."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpuedge._backends.placement import on_gpu
from gpuedge._errors import InputError, RowError, warn
from gpuedge._graph.arrow import first_true, from_array, from_strings, is_text, to_array, whole
from gpuedge._graph.graph import Graph, Origin
from gpuedge._graph.ids import library
from gpuedge._read import names as known
from gpuedge._read.cells import as_ids, as_numbers, as_text, looks_numeric
from gpuedge._read.request import Request, listing

SPARE_VERTICES = 10**7
"""A header may declare this many vertices beyond those that its edges could touch."""


@dataclass
class Table:
    """Columns with one row per edge. Where the file gave no names they are "1", "2", ...

    With `parsed` false, cells are still text and ids that are integers become so.
    """

    columns: dict[Any, Any]
    kind: str
    named: bool = True
    parsed: bool = False
    european: bool = False
    where: Callable[[int], str] | None = None

    def sample(self, name: Any) -> list[str]:
        """Return a column's first cells as text."""
        column = self.columns[name]
        column = column.head(200) if hasattr(column, "head") else column[:200]
        column = column.to_arrow() if library(column) in ("cudf", "polars") else column
        cells = column.to_pylist() if library(column) == "pyarrow" else list(column)
        return ["" if cell is None else str(cell).strip() for cell in cells]

    def may_be_text(self, name: Any) -> bool:
        """Tell, without looking at its cells, whether a column on the host could hold words."""
        column = self.columns[name]
        if library(column) == "pyarrow":
            return is_text(column)
        kind = getattr(getattr(column, "dtype", None), "kind", "O")
        return kind in "OUT" and library(column) != "cudf"

    def numeric(self, name: Any) -> bool:
        """Tell whether most of a column is numbers."""
        cells = [cell for cell in self.sample(name) if cell]
        return 2 * sum(map(looks_numeric, cells)) >= max(len(cells), 1)

    def distinct(self, name: Any) -> tuple[list[str], np.ndarray]:
        """Return a column's distinct cells as text, blank if missing; and each row's index."""
        column = self.columns[name]
        if library(column) == "pyarrow" and not pa.types.is_nested(column.type):
            encoded = whole(column.cast(pa.large_string())).dictionary_encode("encode")
            return [cell or "" for cell in encoded.dictionary.to_pylist()], to_array(
                encoded.indices
            )
        cells = column.to_pylist() if library(column) == "pyarrow" else np.asarray(column, object)
        place: dict[str, int] = {}
        code = [place.setdefault(as_text(cell), len(place)) for cell in cells]
        return list(place), np.array(code, "int32")

    def describe(self, error: RowError) -> str:
        """Word a fault in a row, with its place in the file if that is known."""
        return str(error) if self.where is None else f"{self.where(error.row)}: {error.fault}"

    @contextmanager
    def rows_named(self) -> Iterator[None]:
        """Reword a fault in a row so that it names the place in the file."""
        try:
            yield
        except RowError as error:
            if self.where is None:
                raise
            raise InputError(self.describe(error)) from None


class Layer(NamedTuple):
    """A table, with its column of shapes and their reference system if it has any."""

    table: Table
    geometry: Any = None
    crs: Any = None


class Weights(NamedTuple):
    """The column that was taken and its numbers, or None for both; and words for the summary."""

    name: Any
    values: Any
    told: str


def read_weights(table: Table, request: Request, others: list[Any], name: Any = "auto") -> Weights:
    """Choose and parse the weights, among the columns that are `others` than the ends."""
    if request.weight_column is not None:
        name = known.find(list(table.columns), request.weight_column, "weight")
    elif request.unweighted:
        name = None
    elif name == "auto":
        name = _choose_weight(table, others)
    if name is None:
        unused = [other for other in others if table.numeric(other)]
        return Weights(
            None, None, "unweighted" + f" (not used: {listing(unused, 4)})" * bool(unused)
        )
    if name not in others:
        raise InputError(f"column {name!r} cannot be both an end and the weight")
    values = table.columns[name]
    if is_text(values):
        values = as_numbers(values, "weight", request.decimal, table.european)
    return Weights(name, values, f"weight {name!r}")


def numbered(count: int, n_edges: int, first: int = 1) -> np.ndarray:
    """Return the vertices that a header declares."""
    if not 0 <= count <= 2 * n_edges + SPARE_VERTICES:
        raise InputError(
            f"the header claims {count:,} vertices, far more than {n_edges:,} edges can touch"
        )
    return np.arange(first, first + count)


def require_count(found: int, declared: int, what: str = "edges") -> None:
    """Refuse a file whose header and body disagree."""
    if found != declared:
        hint = ": is the file truncated?" if found < declared else ""
        raise InputError(f"the header declares {declared:,} {what}, but there are {found:,}{hint}")


def to_graph(
    table: Table,
    request: Request,
    *,
    directed: bool | None = None,
    ends: tuple[Any, Any] | None = None,
    weight: Any = "auto",
    vertices: Any = None,
    coordinates: Any = None,
) -> Graph:
    """Build the graph. The keywords are what the format says; the user's `request` wins."""
    source, target = _choose_ends(table, request, ends)
    others = [name for name in table.columns if name not in (source, target)]
    why = "as asked" if request.directed is not None else "as declared"
    directed = (
        request.directed
        if request.directed is not None
        else _declared_direction(table, others, directed)
    )
    why, directed = (why, directed) if directed is not None else ("by default", True)

    with table.rows_named():
        ids = [table.columns[source], table.columns[target]]
        if not table.parsed and all(map(is_text, ids)):
            _refuse_second_header(table, source, target)
            listed = [] if vertices is None or not is_text(vertices) else [vertices]
            ids = as_ids([*ids, *listed], ("source", "target", "vertex id")[: 2 + len(listed)])
            vertices = ids.pop() if listed else vertices
        weight, values, weight_told = read_weights(table, request, others, weight)
        graph = Graph(ids[0], ids[1], values, directed, vertices=vertices, coordinates=coordinates)
    if vertices is not None and graph.n_vertices > len(vertices):
        raise InputError(
            f"{len(vertices):,} vertices are declared, but the edges use "
            f"{graph.n_vertices - len(vertices):,} more"
        )

    summary = f"{table.kind}; source {source!r}, target {target!r}, {weight_told}"
    summary += f"; {'directed' if directed else 'undirected'} {why}"
    roles = (str(source), str(target), "weight" if weight is None else str(weight))
    columns = {
        str(name): None if name in (source, target, weight) else cells
        for name, cells in table.columns.items()
    }
    if not table.named:
        better = dict(zip(roles, ("source", "target", "weight"), strict=True))
        columns = {better.get(name, f"column {name}"): cells for name, cells in columns.items()}
        roles = ("source", "target", "weight")
    graph._origin = Origin(roles, columns, summary, unparsed=not table.parsed)
    if not directed and why == "as declared":
        _notice_two_way(graph)
    return graph


def from_lists(kind: str, columns: dict[str, Any], noun: str = "edge") -> Table:
    """Make a table of a parser's output: lists of text, or arrays."""
    arrow = {
        name: from_strings(c) if isinstance(c, list) else from_array(c)
        for name, c in columns.items()
    }
    return Table(arrow, kind, where=lambda row: f"{noun} number {row + 1}")


def _choose_ends(table: Table, request: Request, ends: tuple[Any, Any] | None) -> tuple[Any, Any]:
    names = list(table.columns)
    if len(names) < 2:
        raise InputError(f"an edge needs two columns, but there is only {listing(names) or 'none'}")
    asked = [
        None if wanted is None else known.find(names, wanted, role)
        for wanted, role in ((request.source, "source"), (request.target, "target"))
    ]
    if None in asked:
        guess = ends or _guess_ends(table, names, [name for name in asked if name is not None])
        guess = guess[::-1] if asked[0] == guess[1] or asked[1] == guess[0] else guess
        asked = [guess[i] if name is None else name for i, name in enumerate(asked)]
    if asked[0] == asked[1]:
        raise InputError(f"column {asked[0]!r} cannot be both the source and the target")
    return asked[0], asked[1]


def _guess_ends(table: Table, names: list[Any], asked: list[Any]) -> tuple[Any, Any]:
    pairs = known.endpoint_pairs(names) if table.named else []
    pairs = [pair for pair in pairs if set(asked) <= set(pair)] or pairs
    if len(pairs) == 1:
        return pairs[0]
    if (
        not pairs
        and table.named
        and not asked
        and known.plain(known.id_column(names)) in ("id", "nodeid", "osmid", "node")
        and (len(names) == 2 or known.coordinate_columns(names))
    ):
        raise InputError(
            "this is a table of vertices, not of edges: give it as --nodes (nodes=), or name the "
            "columns of the ends with --source and --target"
        )
    half_named = table.named and len(names) > 2 and any(map(known.names_an_end, names))
    if not pairs and not half_named:
        spare = [
            *known.weight_columns(names),
            *(n for n in names if known.plain(n) in ("id", "index", "column1")),
        ]
        first, second, *rest = (
            names if len(names) - len(spare) < 2 else [n for n in names if n not in spare]
        )
        ids = set(table.sample(first))
        middle = set(table.sample(second))
        # In "a, relation, b" the second column is not an end.
        later = any(
            len(ids & set(table.sample(n))) > len(ids & middle)
            for n in rest
            if not table.numeric(n)
        )
        amounts = (
            not table.numeric(first) and not table.numeric(second) and all(map(table.numeric, rest))
        )
        mixed = bool(rest) and table.numeric(first) != table.numeric(second)
        if not rest or amounts or not (table.named or later or mixed):
            return first, second
    raise InputError(
        f"cannot tell which of the columns {listing(names)} are an edge's ends: name them with "
        "--source and --target (source=, target=)"
    )


def _choose_weight(table: Table, others: list[Any]) -> Any:
    flags = "--weight (weight=), or pass --unweighted (weight=None)"
    if table.named:
        found = [
            n
            for n in known.weight_columns(others)
            if "weight" in known.plain(n) or table.numeric(n)
        ]
        found = [name for name in found if any(table.sample(name))]
        if len(found) > 1:
            raise InputError(f"any of {listing(found)} could be the weight: pick one with {flags}")
        return found[0] if found else None
    if not others or not table.numeric(name := others[0]):
        return None
    if all(cell.isdecimal() and len(cell) in (10, 13) for cell in table.sample(name)):
        raise InputError(f"column {name} looks like times, not weights: confirm it with {flags}")
    if len(others) > 1:
        warn(
            f"the {len(table.columns)} columns have no names, and column {name} was taken as the "
            f"weight; pick another with {flags}"
        )
    return name


def _declared_direction(table: Table, others: list[Any], default: bool | None) -> bool | None:
    """Read Gephi's Type column, or GMNS's `directed`."""
    for name in others:
        words = {"directed": True, "undirected": False}
        if known.plain(name) == "directed":
            words |= {
                "true": True,
                "1": True,
                "": True,
                "none": True,
                "nan": True,
                "false": False,
                "0": False,
            }
        if known.plain(name) in ("type", "directed") and {
            c.lower() for c in table.sample(name)
        } <= set(words):
            column = table.columns[name]
            cells = column.unique()
            cells = cells.to_arrow() if library(cells) in ("cudf", "polars") else cells
            cells = cells.to_pylist() if library(cells) == "pyarrow" else cells
            return one_direction(
                {words.get(str(cell).strip().lower(), True) for cell in cells}, default
            )
    return default


def one_direction(found: set[bool], default: bool | None) -> bool | None:
    """Return the direction that all edges declare."""
    if len(found) > 1:
        raise InputError(
            "some edges are directed and some are not: choose --directed or --undirected "
            "(directed=)"
        )
    return found.pop() if found else default


def _refuse_second_header(table: Table, source: Any, target: Any) -> None:
    if table.named and table.where is not None:
        again = [
            pc.equal(table.columns[name], from_strings([str(name)])[0]) for name in (source, target)
        ]
        if pc.any(both := pc.and_(*again)).as_py():
            raise RowError("the header is repeated here", first_true(both))


def _notice_two_way(graph: Graph) -> None:
    if on_gpu(graph._source) or graph.n_edges > 10**5:
        return
    s = graph._source.astype("int64")
    t = graph._target.astype("int64")
    n = graph.n_vertices
    if count := len(np.intersect1d((s * n + t)[s < t], t * n + s)):
        warn(
            f"the graph is declared undirected, yet {count:,} pairs are listed both ways and count "
            "twice; if its edges have directions, pass --directed (directed=True)"
        )
