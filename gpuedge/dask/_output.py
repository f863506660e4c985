"""Writing a sharded result's rows, whole or not at all."""

from __future__ import annotations

import io
import os
import shutil
import uuid
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any

import dask
import dask.dataframe
import numpy as np
import pyarrow as pa

from gpuedge._errors import InputError
from gpuedge._write.atomic import PathLike, check_output
from gpuedge._write.table import as_arrow, free_cluster_name, write_rows
from gpuedge.dask._job import Finished
from gpuedge.dask._watch import Watch
from gpuedge.dask._worker.task import Fingerprint

DELIMITERS = {".csv": ",", ".tsv": "\t"}
PARTITIONS_PER_WORKER = 2
"""So many are turned into text at once, and so are on the client together."""


def with_labels(frame: Any, columns: list[Any], finished: Finished) -> Any:
    """Return the input's rows with a last column "cluster". `columns` are those of the edges."""
    parts = [
        dask.delayed(_checked_and_labelled)(part, labels, columns, *fingerprint)
        for part, labels, fingerprint in zip(
            frame.to_delayed(), finished.labels, finished.partitions, strict=True
        )
    ]
    return dask.dataframe.from_delayed(parts, _labelled(frame._meta, np.empty(0, "int32")))


def _checked_and_labelled(part: Any, labels: np.ndarray, columns: list[Any], *known: int) -> Any:
    if Fingerprint.of(part[columns]) != known:
        raise InputError(
            "the input's rows have changed since they were clustered, or were computed again in "
            "another order: cluster them again"
        )
    return _labelled(part, labels)


def _labelled(part: Any, labels: np.ndarray) -> Any:
    return part.rename(columns={"cluster": free_cluster_name(part.columns)}).assign(cluster=labels)


def delimiter_of(path: PathLike) -> str | None:
    """Return what parts the columns of a text file of this name, or None for any other name."""
    return DELIMITERS.get(Path(path).suffix.lower())


def check_place(path: PathLike, inputs: Iterable[PathLike]) -> Path:
    """Refuse a place where the labels would destroy or spoil something."""
    if delimiter_of(path):
        return check_output(path, inputs)
    real = Path(os.path.realpath(os.path.expanduser(path)))
    if any(real.is_relative_to(os.path.realpath(file)) for file in inputs):
        raise InputError(f"{path}: this is the input, or inside it")
    if real.exists() and (not real.is_dir() or any(real.iterdir())):
        raise InputError(
            f"{path}: this exists already; a Parquet data set needs a new or empty folder"
        )
    if not os.access(real.parent, os.W_OK):
        raise InputError(f"{path}: the folder {real.parent} does not exist, or cannot be written")
    return real


def _with_named_index(rows: Any) -> Any:
    """Make a column of an index that has a name, such as one of edge ids, so that it is written."""
    name = rows.index.name
    return rows if name is None or name in rows.columns else rows.reset_index()


def write_text(watch: Watch, rows: Any, file: IO[bytes], delimiter: str) -> None:
    """Have the workers turn a frame into text, and write that here, in order."""
    texts = [
        dask.delayed(_as_text)(part, delimiter, number == 0)
        for number, part in enumerate(_with_named_index(rows).to_delayed())
    ]
    step = PARTITIONS_PER_WORKER * len(watch.workers)
    for first in range(0, len(texts), step):
        file.writelines(watch.compute(texts[first : first + step]))


def _as_text(part: Any, delimiter: str, with_header: bool) -> bytes:
    table = pa.table({str(name): as_arrow(part[name]) for name in part.columns})
    write_rows(table, text := io.BytesIO(), delimiter, with_header)
    return text.getvalue()


def write_parquet(watch: Watch, rows: Any, folder: Path) -> None:
    """Have each worker write its partitions, into a draft that then takes the folder's place."""
    draft = folder.with_name(f".{folder.name[:50]}.{uuid.uuid4().hex[:8]}.part")
    draft.mkdir()
    try:
        if not all(watch.on_each(os.path.isdir, str(draft))):
            raise InputError(
                f"{folder}: the workers do not see this folder; write a .csv, which goes through "
                "this process, or use to_frame().to_parquet"
            )
        # Padded numbers keep the rows in order for readers that sort names as text.
        job = _with_named_index(rows).to_parquet(
            draft, write_index=False, name_function=lambda i: f"part.{i:06d}.parquet", compute=False
        )
        watch.compute([job])
        os.replace(draft, folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
