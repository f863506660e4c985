"""Numbering vertices from 0, without ever merging or altering an id.

Integer ids are numbered in ascending order, and others in order of first appearance.
"""

from __future__ import annotations

import math
from itertools import accumulate
from numbers import Integral
from typing import Any

import numpy as np

from gpuedge._backends.placement import namespace, on_gpu, to_numpy
from gpuedge._backends.structures import Array
from gpuedge._errors import InputError, RowError

_ROLES = ("source", "target", "vertex id")


def library(x: Any) -> str:
    """Name the package that an object comes from, without importing it."""
    return type(x).__module__.partition(".")[0]


def as_column(values: Any, name: str) -> Any:
    """Return a one-dimensional NumPy, CuPy or Arrow array, or a cuDF series of text."""
    if library(values) == "polars":
        values = values.to_arrow()
    if library(values) == "pyarrow":
        return values
    if library(values) == "cudf":
        if values.hasnans:  # unlike null_count, an Index has this too
            missing = values.to_arrow().is_null(nan_is_null=True).to_pylist()
            raise RowError(f"the {name} is missing", missing.index(True))
        # `to_cupy` refuses the nullable types, such as Int64, even if nothing is missing.
        return values.values if getattr(values.dtype, "kind", "O") in "biuf" else values
    if library(values) == "pandas":
        if (missing := np.asarray(values.isna())).any():
            raise RowError(f"the {name} is missing", int(missing.argmax()))
        values = values.to_numpy()
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        raise RowError(f"the {name} is missing", int(values.mask.argmax()))
    if on_gpu(values):
        values = namespace(values).asarray(values)
    elif isinstance(values, str | bytes | set | dict) or not hasattr(values, "__iter__"):
        raise TypeError(
            f"{name} must be a sequence with one entry per edge, not {type(values).__name__}"
        )
    elif hasattr(values, "__array__"):
        values = np.asarray(values)
    else:  # NumPy's own guess would turn [7, "7"] into text, and [-1, 2**63] into floats
        values = np.fromiter(values, object)
    if values.ndim != 1:
        raise InputError(f"{name} must be one-dimensional, not of shape {values.shape}")
    return values


def encode(columns: list[Any]) -> tuple[list[Array], Any]:
    """Return int32 codes for each column of ids, and the ids that the codes stand for."""
    if all(library(column) == "cudf" for column in columns):
        import cudf

        codes, ids = cudf.concat(columns, ignore_index=True).factorize()
        return _split(codes, columns), ids
    # cuDF joins only its own columns, so text that meets any others is numbered on the host.
    columns = [column.to_arrow() if library(column) == "cudf" else column for column in columns]
    if any(library(column) == "pyarrow" for column in columns):
        from gpuedge._graph.arrow import encode_text, to_array

        if (encoded := encode_text(columns, _ROLES)) is not None:
            return encoded
        columns = [to_array(column, role) for column, role in zip(columns, _ROLES, strict=False)]
    xp = next((namespace(column) for column in columns if on_gpu(column)), np)
    columns = [_plain(column, role) for column, role in zip(columns, _ROLES, strict=False)]
    if all(column.dtype.kind in "iu" for column in columns):
        ranges = [(int(column.min()), int(column.max())) for column in columns if len(column)]
        low = min((least for least, _ in ranges), default=0)
        high = max((most for _, most in ranges), default=0)
        if high < 2**63 or low >= 0:
            return _encode_integers([xp.asarray(column) for column in columns], low, high)
    return _encode_objects([to_numpy(column).tolist() for column in columns])


def _split(codes: Array, columns: list[Any]) -> list[Array]:
    ends = list(accumulate(len(column) for column in columns))
    return [codes[lo:hi].astype("int32") for lo, hi in zip([0, *ends], ends, strict=False)]


def _plain(column: Array, role: str) -> Array:
    """Turn whole numbers of any type into an integer array."""
    if column.dtype.kind == "O":
        kinds = set(map(type, column))
        if all(issubclass(kind, Integral) for kind in kinds):
            try:
                return np.array([int(value) for value in column], "int64")
            except OverflowError:
                return column
        if all(issubclass(kind, float) for kind in kinds):
            column = column.astype(float)
    if column.dtype.kind == "b":
        return column.astype("int32")
    if column.dtype.kind == "c":
        raise TypeError(f"a {role} must be an integer or text, not a complex number")
    if column.dtype.kind != "f":
        return column
    xp = namespace(column)
    exact = 2.0 ** (np.finfo(column.dtype).nmant + 1)
    if bool((faulty := ~(abs(column) <= exact) | (column != xp.floor(column))).any()):
        row = int(faulty.argmax())
        value = float(column[row])
        if value != value:
            raise RowError(f"the {role} is missing (NaN)", row)
        raise RowError(
            f"the {role} {value!r} is not a whole number that {column.dtype} holds exactly", row
        )
    return column.astype("int64")


def _encode_integers(columns: list[Array], low: int, high: int) -> tuple[list[Array], Array]:
    xp = namespace(columns[0])
    if low < 0 or high > 4 * sum(map(len, columns)):
        kind = "int64" if high < 2**63 else "uint64"
        ids, codes = xp.unique(
            xp.concatenate([c.astype(kind) for c in columns]), return_inverse=True
        )
        return _split(codes, columns), ids
    # Ids that are nearly dense need a table, not a sort.
    seen = xp.zeros(high + 1, "bool")
    columns = [
        column.astype("int32" if high < 2**31 else "int64", copy=False) for column in columns
    ]
    for column in columns:
        seen[column] = True
    ids = xp.flatnonzero(seen)
    if len(ids) == high + 1 - low:
        return [column - low for column in columns], ids
    place = xp.cumsum(seen, dtype="int32") - 1
    return [place[column] for column in columns], ids


def _is_missing(value: Any) -> bool:
    if library(value) == "pandas":
        return str(value) in ("<NA>", "NaT")
    return value is None or (isinstance(value, float | np.floating) and not math.isfinite(value))


def _encode_objects(columns: list[list[Any]]) -> tuple[list[Array], Array]:
    number: dict[Any, int] = {}
    codes = []
    for column, role in zip(columns, _ROLES, strict=False):
        known = len(number)
        try:
            codes.append(np.array([number.setdefault(v, len(number)) for v in column], "int32"))
        except TypeError as error:
            raise TypeError(f"a {role} must be an integer or text: {error}") from error
        for value in list(number)[known:]:
            if _is_missing(value):
                raise RowError(f"the {role} is missing", int((codes[-1] == number[value]).argmax()))
    return codes, np.fromiter(number, object, len(number))
