"""The input's own rows, with a last column of clusters."""

from __future__ import annotations

import re
from collections.abc import Container
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from gpuedge._explain.record import LabelledEdges
from gpuedge._graph.arrow import from_array, from_strings, is_text
from gpuedge._graph.graph import Graph
from gpuedge._graph.ids import library
from gpuedge._graph.shapes import as_shapes, as_wkt, is_wkb
from gpuedge._read.cells import NUMBER, as_integers, as_text
from gpuedge._write.atomic import PathLike, check_output, replacing


def as_arrow(column: Any) -> Any:
    """Return any column as Arrow; what Arrow has no type for becomes text."""
    if library(column) == "pyarrow":
        is_tagged = isinstance(column.type, pa.BaseExtensionType)  # such as GDAL's JSON
        return column.cast(column.type.storage_type) if is_tagged else column
    if library(column) in ("cudf", "polars"):
        return column.to_arrow()
    column = column.get() if library(column) == "cupy" else column
    if isinstance(column, np.ndarray) and column.dtype.kind in "iuf":
        return from_array(column)
    try:
        return pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError):
        return pa.array([as_text(value) or None for value in column], pa.large_string())


def as_plain_text(column: Any) -> Any:
    """Return an Arrow column as text. What is missing stays so."""
    if (
        pa.types.is_nested(column.type)
        or "binary" in str(column.type)
        or "duration" in str(column.type)
    ):
        cells = [None if value is None else str(value) for value in column.to_pylist()]
        return pa.array(cells, pa.large_string())
    return column.cast(pa.large_string())


def id_array(graph: Graph) -> Any:
    """Return the vertex ids as Arrow: integers, or else text."""
    return graph._ids if library(graph._ids) == "pyarrow" else from_array(graph._ids)


def input_columns(graph: Graph, ids: Any) -> dict[str, Any]:
    """Return the graph's columns in their order, with the ends named from `ids`."""
    source, target, weight = graph._table.names
    arrow = library(ids) == "pyarrow"
    own = {
        name: ids.take(from_array(codes) if arrow else codes)
        for name, codes in ((source, graph._source), (target, graph._target))
    }
    own |= {} if graph._weight is None else {weight: graph._weight}
    columns = {
        name: own[name] if cells is None else cells for name, cells in graph._table.columns.items()
    } or own
    return {
        free_cluster_name(columns) if name == "cluster" else name: cells
        for name, cells in columns.items()
    }


def free_cluster_name(names: Container[str]) -> str:
    """Return a new name for an input column that is itself called "cluster"."""
    name = "input_cluster"
    while name in names:
        name = f"input_{name}"
    return name


def typed(column: Any) -> Any:
    """Give a file's text column the numeric type that it has, if that loses nothing."""
    if not is_text(column) or (numbers := as_integers(column)) is not None:
        return numbers if is_text(column) else column
    blank = pc.match_substring_regex(column, "^$")
    exact = pc.match_substring_regex(column, r"^(-?(0|[1-9]\d{0,14})(\.\d+)?([eE][-+]?\d+)?)?$")
    if pc.all(blank).as_py() or not pc.all(exact).as_py():
        return column
    return pc.if_else(blank, pa.scalar(None, column.type), column).cast(pa.float64())


def edge_table(record: LabelledEdges, with_types: bool = True, with_geometry: bool = True) -> Any:
    """Return one Arrow row per input edge. Any shapes are WKT, unless they are left out."""
    graph = record.graph
    columns = {
        name: as_wkt(cells) if name == graph._geography.geometry else as_arrow(cells)
        for name, cells in input_columns(graph, id_array(graph)).items()
        if with_geometry or name != graph._geography.geometry
    }
    if with_types and graph._table.unparsed:
        columns = {
            name: cells if name in graph._table.names[:2] else typed(cells)
            for name, cells in columns.items()
        }
    return pa.Table.from_arrays(
        [*columns.values(), from_array(record.labels)], [*columns, "cluster"]
    )


def without_ends(table: Any, graph: Graph) -> Any:
    """Drop the columns of the source and target from a graph's Arrow table, if it has them."""
    return table.drop_columns(
        [name for name in graph._table.names[:2] if name in table.column_names]
    )


def attribute_table(record: LabelledEdges) -> Any:
    """Return each edge's columns other than its ends; the weight, if any, as "weight"."""
    graph = record.graph
    table = without_ends(edge_table(record), graph)
    weight = graph._table.names[2]
    names = {
        name: f"input_{name}" for name in ("weight", "color", "r", "g", "b", "source", "target")
    }
    names |= {} if graph._weight is None else {weight: "weight"}
    return table.rename_columns([names.get(name, name) for name in table.column_names])


def input_frame(graph: Graph) -> Any:
    """Return one pandas row per input edge, with the ids as the very objects given."""
    import pandas as pd

    columns = {}
    for name, cells in input_columns(graph, graph.vertices).items():
        if name == graph._geography.geometry and is_wkb(cells):
            cells = as_shapes(cells)
        elif library(cells) not in ("geopandas", "pandas", "numpy", "builtins"):
            cells = (typed(cells) if graph._table.unparsed else as_arrow(cells)).to_pandas()
        columns[name] = cells.reset_index(drop=True) if isinstance(cells, pd.Series) else cells
    frame = pd.DataFrame(columns, copy=True)
    in_index = list(graph._table.index_columns)
    if graph._table.index is not None:
        return frame.drop(columns=in_index).set_axis(graph._table.index)
    return frame.set_index(in_index) if in_index else frame


def _inert(column: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run. Negative numbers stay."""
    risky = pc.match_substring_regex(column, r"^(\s*[=+\-@]|[\t\r])")
    if not pc.any(risky).as_py():
        return column
    number = pc.match_substring_regex(
        column, rf"^\s*(-\d+,\d+|-{NUMBER.removeprefix('[-+]?')})\s*$"
    )
    return pc.if_else(
        pc.and_not(risky, number), pc.replace_substring_regex(column, r"(?s)^(.)", r"'\1"), column
    )


def _plain(column: Any) -> Any:
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_nested(column.type) or "binary" in str(column.type):
        column = as_plain_text(column)
    return _inert(column.cast(pa.large_string())) if is_text(column) else column


def write_delimited(record: LabelledEdges, file: IO[bytes], delimiter: str) -> None:
    """Write CSV or TSV."""
    write_rows(edge_table(record, with_types=False), file, delimiter)


def write_columns(columns: dict[str, Any], path: PathLike, inputs: tuple[str, ...]) -> None:
    """Write any columns as CSV, but never over one of the `inputs`."""
    check_output(path, inputs, (".csv",))
    table = pa.table({name: as_arrow(cells) for name, cells in columns.items()})
    with replacing(path, inputs) as file:
        write_rows(table, file, ",")


def write_rows(table: Any, file: IO[bytes], delimiter: str, with_header: bool = True) -> None:
    """Do the same for an Arrow table, in such a way that a spreadsheet runs none of its text."""
    special = f'["\r\n{delimiter}]'
    columns = [_plain(column) for column in table.columns]
    names = _inert(from_strings(table.column_names)).to_pylist()
    quoted = (
        '"' + name.replace('"', '""') + '"' if re.search(special, name) else name for name in names
    )
    if with_header:
        file.write(delimiter.join(quoted).encode() + b"\n")
    # Arrow quotes all text or none.
    needed = any(
        pc.any(pc.match_substring_regex(c, special)).as_py() for c in columns if is_text(c)
    )
    options = pyarrow.csv.WriteOptions(
        include_header=False,
        batch_size=2**16,
        delimiter=delimiter,
        quoting_style="needed" if needed else "none",
    )
    pyarrow.csv.write_csv(pa.Table.from_arrays(columns, table.column_names), file, options)
