"""Choosing a writer by the file's name."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from gpuedge._explain.record import LabelledEdges
from gpuedge._write import graphs, table
from gpuedge._write.atomic import PathLike, check_output, replacing

Writer = Callable[[LabelledEdges, IO[bytes]], None]


def _streamed(lines: Callable[[LabelledEdges], Iterator[str]]) -> Writer:
    return lambda record, file: file.writelines(line.encode() for line in lines(record))


WRITERS: dict[str, Writer] = {
    ".csv": partial(table.write_delimited, delimiter=","),
    ".tsv": partial(table.write_delimited, delimiter="\t"),
    ".parquet": table.write_parquet,
    ".npy": lambda record, file: np.save(file, record.labels),
    ".graphml": _streamed(graphs.graphml),
    ".gexf": _streamed(graphs.gexf),
    ".geojson": _streamed(graphs.geojson),
}


def write_labels(record: LabelledEdges, path: PathLike) -> None:
    """Write one label per input edge."""
    check_output(path, suffixes=WRITERS)
    with replacing(path, record.given._origin.files) as file:
        WRITERS[Path(path).suffix.lower()](record, file)
