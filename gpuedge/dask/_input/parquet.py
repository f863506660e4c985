"""Parquet, which the workers read through Dask."""

from __future__ import annotations

import os
from dataclasses import replace
from functools import partial
from typing import Any

import dask.dataframe
import pandas as pd
import pyarrow as pa
import pyarrow.dataset

from gpuedge._errors import IndivisibleError, InputError
from gpuedge._read import names as known
from gpuedge._read.frames import index_columns
from gpuedge._read.request import Request
from gpuedge.dask._input.frames import SAMPLE_ROWS, WHOLE_LAYER, Input, going_by
from gpuedge.dask._watch import Watch

_BECOME_OBJECTS = (
    pa.types.is_binary,
    pa.types.is_large_binary,
    pa.types.is_fixed_size_binary,
    pa.types.is_nested,
    pa.types.is_decimal,
    pa.types.is_date,
    pa.types.is_time,
)
"""The types that pandas would make Python objects of, and Dask would then turn into text."""


def from_parquet(paths: Any, request: Request, watch: Watch) -> Input:
    """Open a Parquet data set, with a partition for each worker if it has enough row groups."""
    try:
        first_rows = pyarrow.dataset.dataset(paths, partitioning="hive").head(SAMPLE_ROWS)
        head = first_rows.to_pandas(types_mapper=_kept_as_arrow)
        options: dict[str, Any] = {"arrow_to_pandas": {"types_mapper": _kept_as_arrow}}
        if _needs_its_index(head, request):
            head = head.reset_index()
            options["index"] = False
        read = partial(dask.dataframe.read_parquet, paths, **options)
        frame = read()
        if frame.npartitions < len(watch.workers):
            frame = read(split_row_groups=True)
    except (OSError, pa.ArrowException) as error:
        raise InputError(
            f"{paths}: this cannot be read as a Parquet data set ({error!r})"
        ) from error
    if b"geo" in (first_rows.schema.metadata or {}):
        if not isinstance(paths, list) and os.path.isfile(paths):
            raise IndivisibleError(WHOLE_LAYER)
        watch.notice("the layer's lines were not used")
    found = going_by(head, frame, replace(request, is_file=True), watch)
    found.provenance.files = tuple(
        map(os.path.abspath, paths if isinstance(paths, list) else [paths])
    )
    return found


def _kept_as_arrow(kind: pa.DataType) -> pd.ArrowDtype | None:
    return pd.ArrowDtype(kind) if any(is_one(kind) for is_one in _BECOME_OBJECTS) else None


def _needs_its_index(head: pd.DataFrame, request: Request) -> bool:
    """Tell whether pandas stored an index that has to be read as columns."""
    names = list(index_columns(head))
    if len(names) != 1:
        return bool(names)  # Dask has no index of several levels
    is_asked_for = names[0] in (request.source, request.target, request.weight_column)
    return is_asked_for or known.names_an_end(names[0])
