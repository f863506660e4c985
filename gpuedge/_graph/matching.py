"""Finding the edges that two graphs share."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np

from gpuedge._errors import InputError
from gpuedge._graph.crs import crs_of, match_places, reprojected
from gpuedge._graph.graph import Graph, are_edges
from gpuedge._graph.parallel import pair_keys

_SPREADSHEET_GUARD = re.compile(r"^'(?=\s*[=+\-@]|[\t\r])")
"""What a CSV of labels puts before an id that a spreadsheet would run."""


class SharedEdges(NamedTuple):
    """Row ``in_a[i]`` of one graph is row ``in_b[i]`` of the other."""

    in_a: np.ndarray
    in_b: np.ndarray


def shared_edges(a: Graph, b: Graph) -> SharedEdges:
    """Match two host graphs' edges by the ids of their ends. Parallel ones match in their order."""
    in_a, in_b = _common_numbers(a, b)
    directed = a.directed and b.directed
    sides = ((a, in_a), (b, in_b))
    pairs = [pair_keys(number[own._source], number[own._target], directed) for own, number in sides]
    for (own, _), keys in zip(sides, pairs, strict=True):
        keys[~are_edges(own)] = -1  # so that a skipped row is not taken for a self-loop
    _, pair = np.unique(np.concatenate(pairs), return_inverse=True)
    keys_a, keys_b = (each << 32 | _occurrence(each) for each in np.split(pair, [a.n_edges]))
    _, rows_a, rows_b = np.intersect1d(keys_a, keys_b, assume_unique=True, return_indices=True)
    order = np.argsort(rows_a)
    return SharedEdges(rows_a[order], rows_b[order])


def _common_numbers(a: Graph, b: Graph) -> list[np.ndarray]:
    """Number the vertices of both graphs alike."""
    if a._geography.is_joined or b._geography.is_joined:
        return _numbers_by_place(a, b)
    return _numbers_by_id(a, b)


def numbers_in(known: Graph, other: Graph) -> np.ndarray:
    """Return the known graph's number for each of another's ids; n_vertices for one it lacks."""
    own, theirs = _numbers_by_id(known, other)
    number = np.full(known.n_vertices + other.n_vertices, known.n_vertices)
    number[own] = np.arange(known.n_vertices)
    return number[theirs]


def _numbers_by_id(a: Graph, b: Graph) -> list[np.ndarray]:
    if a.vertices.dtype == b.vertices.dtype != object:
        _, number = np.unique(np.r_[a.vertices, b.vertices], return_inverse=True)
        return np.split(number, [a.n_vertices])
    # One file's ids may all be integers where the other's are not, so they meet as text.
    ids = [graph.vertices.tolist() for graph in (a, b)]
    keys: list[list[Any]] = [[_SPREADSHEET_GUARD.sub("", str(v)) for v in own] for own in ids]
    if any(len(set(own)) < len(own) for own in keys):  # but that must not merge 7 with "7"
        keys = ids
    numbers: dict[Any, int] = {}
    return [np.array([numbers.setdefault(key, len(numbers)) for key in own]) for own in keys]


def _numbers_by_place(a: Graph, b: Graph) -> list[np.ndarray]:
    """Do the same by position. Vertices that came of joining lines have no ids to go by."""
    if a.coordinates is None or b.coordinates is None:
        raise InputError("a layer of lines with no ids can be compared only with another map")
    crs = crs_of(a)
    xy = reprojected(b.coordinates, crs_of(b) or crs, crs) if crs else b.coordinates
    in_a = match_places(xy, a.coordinates, crs)
    return [np.arange(a.n_vertices), np.where(in_a >= 0, in_a, a.n_vertices + np.arange(len(xy)))]


def _occurrence(values: np.ndarray) -> np.ndarray:
    """Count, for each value, how often it has come before."""
    order = np.argsort(values, kind="stable")
    count = np.empty(len(values), "int64")
    count[order] = np.arange(len(values)) - np.searchsorted(values[order], values[order])
    return count
