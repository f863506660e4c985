"""Crossing between Arrow and NumPy.

Arrow's own `array` and `to_numpy` import pandas, which takes longer than reading a million
edges, so numbers cross as raw buffers.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpuedge._errors import RowError


def whole(column: Any) -> Any:
    """Return a column as one contiguous array."""
    return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column


def is_text(column: Any) -> bool:
    """Tell whether a column is Arrow text."""
    is_arrow = isinstance(column, pa.Array | pa.ChunkedArray)
    return is_arrow and column.type in (pa.string(), pa.large_string(), pa.string_view())


def to_array(column: Any, role: str = "value") -> np.ndarray:
    """Return an Arrow column as NumPy, refusing missing values. Other arrays pass."""
    if not isinstance(column, pa.Array | pa.ChunkedArray):
        return column
    _require_complete(column, role)
    column = whole(_decoded(column))
    if pa.types.is_boolean(column.type):
        return to_array(column.cast(pa.uint8())).astype(bool)
    if not len(column) or not (
        pa.types.is_integer(column.type) or pa.types.is_floating(column.type)
    ):
        return np.fromiter(column.to_pylist(), object, len(column))
    dtype = np.dtype({"halffloat": "f2", "float": "f4"}.get(name := str(column.type), name))
    return np.frombuffer(column.buffers()[1], dtype, len(column), column.offset * dtype.itemsize)


def from_array(values: np.ndarray) -> Any:
    """Return a NumPy array as Arrow. Ids of mixed types become text."""
    if values.dtype.kind in "iuf":
        buffers = [None, pa.py_buffer(np.ascontiguousarray(values))]
        return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), buffers)
    return from_strings([str(value) for value in values])


def from_strings(values: Sequence[str]) -> Any:
    """Return Arrow text."""
    joined = "".join(values)
    # In ASCII a character is a byte, so the cells need not be encoded one by one.
    cells = values if joined.isascii() else [value.encode(errors="replace") for value in values]
    offsets = np.zeros(len(values) + 1, np.int64)
    np.cumsum(np.fromiter(map(len, cells), np.int64, len(values)), out=offsets[1:])
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(joined.encode(errors="replace"))]
    return pa.Array.from_buffers(pa.large_string(), len(values), buffers)


def scattered(values: Any, rows: np.ndarray, n_rows: int, default: str = "") -> Any:
    """Return a column of Arrow text that has `values` in some rows."""
    if len(rows) == n_rows and (rows == np.arange(n_rows)).all():
        return values
    place = np.full(n_rows, len(values))
    place[rows] = np.arange(len(values))
    return pa.concat_arrays([values, from_strings([default])]).take(from_array(place))


def is_blank(column: Any) -> np.ndarray:
    """Mark the cells of a text column that are empty."""
    return to_array(pc.binary_length(column)) == 0


def first_true(mask: Any) -> int:
    """Return the first row at which a boolean column holds."""
    return int(pc.indices_nonzero(whole(mask))[0].as_py())


def _require_complete(column: Any, role: str) -> None:
    if column.null_count:
        raise RowError(f"the {role} is missing", first_true(column.is_null()))


def _decoded(column: Any) -> Any:
    return column.cast(column.type.value_type) if pa.types.is_dictionary(column.type) else column


def encode_text(columns: list[Any], roles: Sequence[str]) -> tuple[list[np.ndarray], Any] | None:
    """Dictionary-encode columns together, if all are Arrow text."""
    if not all(isinstance(column, pa.Array | pa.ChunkedArray) for column in columns):
        return None
    columns = [_decoded(column) for column in columns]
    if not all(map(is_text, columns)) or not len(columns[0]):
        return None
    for column, role in zip(columns, roles, strict=False):
        _require_complete(column, role)
    if any(column.type != pa.string() for column in columns):
        columns = [column.cast(pa.large_string()) for column in columns]
    chunks = [chunk for column in columns for chunk in getattr(column, "chunks", [column])]
    encoded = pa.chunked_array(chunks).dictionary_encode()
    codes = np.concatenate([to_array(chunk.indices) for chunk in encoded.chunks if len(chunk)])
    return np.split(codes, np.cumsum([len(c) for c in columns])[:-1]), encoded.chunks[-1].dictionary
