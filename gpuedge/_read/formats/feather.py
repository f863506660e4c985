"""Arrow's own files and streams, and Feather."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from gpuedge._errors import InputError
from gpuedge._graph.graph import Graph
from gpuedge._read.formats.parquet import as_layer, from_any_layer
from gpuedge._read.request import Request
from gpuedge._read.source import Source, check_expansion
from gpuedge._read.table import Layer

_STREAM = b"\xff\xff\xff\xff"
_FRAMES = (0x184D2204, 0xFD2FB528)
"""The numbers that LZ4's and Zstandard's frames begin with."""
ALIGNMENT = 8


def detect(source: Source) -> bool:
    return source.data.startswith((b"ARROW1", b"FEA1", _STREAM))


def read(source: Source, request: Request) -> Graph:
    return from_any_layer(load(source), request)


def load(source: Source) -> Layer:
    """Load all columns."""
    import pyarrow.feather

    data = source.data
    check_expansion(_declared_size(data), len(data))
    try:
        if data.startswith(_STREAM):
            loaded = pa.ipc.open_stream(data).read_all()
        else:
            loaded = pyarrow.feather.read_table(pa.BufferReader(data))
        loaded.validate(full=True)  # Arrow follows a file's offsets blindly
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"the Arrow data is truncated or damaged ({error})") from error
    return as_layer(loaded, "Arrow", source, "read_feather")


def _declared_size(data: bytes) -> int:
    """Add up the packed buffers' sizes. Each stands, aligned, just before its buffer's frame."""
    words = np.frombuffer(data, "<u8", len(data) // ALIGNMENT)
    is_frame = np.isin(words[1:].astype("uint32"), _FRAMES)
    sizes = words[:-1][is_frame]
    return int(sizes[sizes < 2**48].sum(dtype=float))  # anything larger is a number of the data
