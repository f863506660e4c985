"""MATLAB files that hold a `digraph` or `graph` object, or an adjacency matrix."""

from __future__ import annotations

import importlib.util
import struct
import zlib
from typing import Any

import numpy as np

from gpuedge._errors import InputError, require
from gpuedge._graph.graph import Graph
from gpuedge._read.edges import to_graph
from gpuedge._read.formats.unsupported import MATPOWER
from gpuedge._read.isolated import parse_apart
from gpuedge._read.matrix import from_matrix
from gpuedge._read.objects import from_array
from gpuedge._read.request import Request
from gpuedge._read.source import Source, check_expansion
from gpuedge._read.table import Table

# Version 5: a header that ends in the byte order, then elements that begin with a type and a size.
HEADER_BYTES = 128
TAG_BYTES = 8
COMPRESSED = 15
PACKED_PIECE = 2**12
"""Bytes that are unpacked at once. They cannot grow to more than a thousand times as many."""
HDF5_RATIO = 4
"""Version 7.3 does not say how far it unpacks. It is allowed as much as if that were so far."""
SUITE_SPARSE = "Problem.A"


def detect(source: Source) -> bool:
    return source.data.startswith((b"MATLAB 5.0 MAT-file", b"MATLAB 7.3 MAT-file"))


def read(source: Source, request: Request) -> Graph:
    if not importlib.util.find_spec("matio"):
        require("matio", "matlab", "Reading a .mat file")
    found = parse_apart("matlab", source.data, _unpacked_size(source.data), "the MATLAB data")
    if found.pop("", None) and request.member not in found:
        raise InputError(MATPOWER)
    name = request.choose_member(_likeliest(found, request), "variable")
    A = found[name]
    if isinstance(A, dict):
        return _from_object(A, f"MATLAB {A['class']} {name!r}", request)
    if A.shape[0] == A.shape[1]:
        return from_matrix(A, request, f"MATLAB matrix {name!r}", first=1)
    if hasattr(A, "tocoo"):
        raise InputError(f"an adjacency matrix must be square, and {name!r} has shape {A.shape}")
    return from_array(A, request)


def _likeliest(found: dict[str, Any], request: Request) -> list[str]:
    """List the graph objects; or else the plain matrices; or else those within structs."""
    if request.member is not None:
        return list(found)
    objects = [name for name, value in found.items() if isinstance(value, dict)]
    outermost = [name for name in found if "." not in name]
    return objects or outermost or ([SUITE_SPARSE] if SUITE_SPARSE in found else list(found))


def _unpacked_size(data: bytes) -> int:
    """Measure a file's elements without keeping them, and refuse any that expand without bound."""
    if not data.startswith(b"MATLAB 5"):
        return HDF5_RATIO * len(data)
    order = "<" if data[HEADER_BYTES - 2 : HEADER_BYTES] == b"IM" else ">"
    size = len(data)
    start = HEADER_BYTES + TAG_BYTES
    while start <= len(data):
        kind, length = struct.unpack_from(f"{order}II", data, start - TAG_BYTES)
        stop = start + length
        if stop > len(data):
            raise InputError(
                "the MATLAB data is truncated or damaged: a variable runs past its end"
            )
        unpacker = zlib.decompressobj()
        for at in range(start, stop, PACKED_PIECE) if kind == COMPRESSED else ():
            try:
                size += len(unpacker.decompress(data[at : min(at + PACKED_PIECE, stop)]))
            except zlib.error as error:
                raise InputError(f"the MATLAB data is damaged ({error})") from error
            check_expansion(size - len(data), at)
        start = stop + TAG_BYTES
    return size


def _from_object(G: dict[str, Any], kind: str, request: Request) -> Graph:
    """Edges are stored by source, as compressed columns; a `graph` stores both directions."""
    if not {"Ir", "Jc"} <= set(G):
        raise InputError(
            f"{kind} is stored in a way that gpuedge does not know: save its adjacency matrix"
        )
    target = G["Ir"]
    ptr = G["Jc"]
    n = len(ptr) - 1
    are_offsets = n >= 0 and not ptr[0] and ptr[-1] == len(target) and (np.diff(ptr) >= 0).all()
    ids = G["nodes"].get("Name", np.arange(1, n + 1))
    if not are_offsets or len(ids) != n or ((target < 0) | (target >= n)).any():
        raise InputError(f"{kind} is damaged")
    directed = G["class"] == "digraph"
    source = np.repeat(np.arange(n), np.diff(ptr))
    listed = slice(None) if directed else source <= target
    columns = {"source": ids[source[listed]], "target": ids[target[listed]]} | G["edges"]
    table = Table(columns, kind, parsed=True)
    ends = ("source", "target")
    return to_graph(table, request, directed=directed, is_sure=True, ends=ends, vertices=ids)
