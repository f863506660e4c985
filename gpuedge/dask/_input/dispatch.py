"""Finding the files that are meant, and who is to read them."""

from __future__ import annotations

import glob
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import dask.dataframe

from gpuedge._errors import IndivisibleError, InputError
from gpuedge._graph.graph import Graph
from gpuedge._read.dispatch import check_request, naming, read_graph, reader_of
from gpuedge._read.formats import delimited as delimited_format
from gpuedge._read.formats import parquet, snap
from gpuedge._read.request import Request
from gpuedge._read.source import Source, main_file
from gpuedge.dask._input import delimited, frames
from gpuedge.dask._input.frames import Input
from gpuedge.dask._input.parquet import from_parquet
from gpuedge.dask._watch import Watch

HEAD_BYTES = 2**16
_TEXT_NAME = re.compile(r"[^._].*\.(csv|tsv|txt)(\.(gz|bz2|xz))?", re.I)
_FOR_WHOLE_FILES = ("member", "all_ways", "crs")


def open_input(edges: Any, reading: dict[str, Any], watch: Watch) -> Input:
    """Open what `cluster_edges` was given. `reading` has arguments of `read_graph`, but `nodes`."""
    request = check_request(Request(**reading))
    if isinstance(edges, dask.dataframe.DataFrame):
        return frames.from_frame(edges, request, watch)
    if isinstance(edges, Graph):
        return frames.from_graph(read_graph(edges, **reading), watch)
    paths = _find_files(edges)
    try:
        _refuse_options_of_one_process(request)
        if not paths:
            return from_parquet(edges, request, watch)
        return _read_on_workers(paths, request, watch)
    except IndivisibleError as error:
        if len(paths) != 1:
            raise InputError(f"the workers cannot read these files: {error}") from None
        reason = str(error).removeprefix(f"{paths[0]}: ")
    graph = read_graph(paths[0], **reading)
    watch.notice(f"this process holds the whole graph, as the workers cannot read it ({reason})")
    return frames.from_graph(graph, watch)


def _refuse_options_of_one_process(request: Request) -> None:
    asked = {
        "--oneway": request.oneway_column is not None,
        "joining lines": request.joins_lines,
        "--skip-incomplete": request.skip_incomplete,
        "a day or hours": request.day is not None or request.hours is not None,
    }
    for option, is_asked in asked.items():
        if is_asked:
            raise IndivisibleError(f"{option} is for a whole file")


def _find_files(edges: Any) -> list[str]:
    """List the files in order. There are none for a folder of Parquet, or for a URL."""
    is_a_list = isinstance(edges, list | tuple) and edges
    if is_a_list and all(isinstance(each, str | os.PathLike) for each in edges):
        return [os.path.abspath(os.path.expanduser(each)) for each in edges]
    if not isinstance(edges, str | os.PathLike):
        raise TypeError(
            f"edges must be a Dask DataFrame, a Graph or some paths, not a {type(edges).__name__}"
        )
    name = os.path.expanduser(edges)
    if name == "-":
        return [name]
    if "://" in name:
        return []
    path = Path(name).absolute()
    if path.is_dir() and main_file(path) is None:
        files = sorted(path.iterdir(), key=_in_natural_order)
        if any(file.suffix.lower() in (".parquet", ".pq") for file in files):
            return []
        return [str(file) for file in files if _TEXT_NAME.fullmatch(file.name)]
    matches = [] if path.exists() else glob.glob(str(path))
    return sorted(matches, key=_in_natural_order) or [str(path)]


def _in_natural_order(path: Any) -> list[Any]:
    """Sort part-2 before part-10."""
    parts = re.split(r"(\d+)", str(path))
    return [int(part) if i % 2 else part for i, part in enumerate(parts)]


def _read_on_workers(paths: list[str], request: Request, watch: Watch) -> Input:
    if paths == ["-"] or os.path.isdir(paths[0]):
        raise IndivisibleError("it is no plain file")
    for path in paths:
        with naming(path):
            os.stat(path)
    paths = [path for path in paths if os.path.getsize(path)] or paths[:1]
    if not os.path.isfile(paths[0]):  # a pipe can be read only once
        raise IndivisibleError("it is no plain file")
    with naming(paths[0]), open(paths[0], "rb") as file:
        start = Source(Path(paths[0]).name, file.read(HEAD_BYTES))
    reader = reader_of(start, request)
    if reader is parquet:
        return from_parquet(paths if len(paths) > 1 else paths[0], request, watch)
    is_snap = reader is snap and len(paths) == 1
    # A packed file's format does not show, but several files can only be tables.
    if not (is_snap or reader is delimited_format) or (len(paths) == 1 and b"\0" in start.data):
        raise IndivisibleError("they read only Parquet and plain tables of text")
    if asked := [name for name in _FOR_WHOLE_FILES if getattr(request, name)]:
        raise IndivisibleError(f"{asked[0]} is for a whole file")
    with naming(paths[0]):
        delimited_format.refuse_markup(start)
    if any(sizes != _sizes(paths) for sizes in watch.on_each(_sizes, paths)):
        raise IndivisibleError("not all of them see it")
    return delimited.from_files(paths, request, watch, start if is_snap else None)


def _sizes(paths: list[str]) -> list[int] | None:
    with suppress(OSError):
        return [os.path.getsize(path) for path in paths]
    return None
