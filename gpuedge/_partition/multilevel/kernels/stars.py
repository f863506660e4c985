"""Grouping each edge with the other edges of one of its ends."""

from __future__ import annotations

from gpuedge._backends.portable.language import (
    Bools,
    Floats,
    Int32s,
    Int64s,
    atomic_add,
    atomic_max,
    hashed,
    kernel,
)
from gpuedge._partition.multilevel.kernels.edges import Edges, degree, edge_at
from gpuedge._partition.multilevel.kernels.partners import RATING_NOISE, root_of
from gpuedge._partition.multilevel.kernels.structures import pair_draw


@kernel
def choose_closest(v: int, edges: Edges, hold: Floats, seed: int, partner: Int32s) -> None:
    """Point a vertex at its closest neighbour.

    An edge joins the stars of its ends by about the lesser of their holds. Stars are too small for
    their volumes to matter.
    """
    best = 0.0
    partner[v] = v
    for i in range(degree(edges, v)):
        p, leaves = edge_at(edges, v, i)
        w = edges.target[p] if leaves else edges.source[p]
        rating = min(hold[v], hold[w]) * (1 + RATING_NOISE * pair_draw(seed, v, w))
        if rating > best:
            best = rating
            partner[v] = w


@kernel
def find_roots(v: int, partner: Int32s, root: Int32s) -> None:
    """Note the root of a vertex's tree."""
    root[v] = root_of(partner, v)


@kernel
def choose_centre(
    p: int, edges: Edges, hold: Floats, root: Int32s, entering_shift: int, centre: Int32s
) -> None:
    """Give an edge the root of its end of more hold, or of equal ones the lower."""
    s = edges.source[p]
    t = edges.target[p]
    prefers_source = (hold[s] > hold[t]) | ((hold[s] == hold[t]) & (s < t))
    centre[p] = root[s] if prefers_source else root[t] + entering_shift


@kernel
def weigh_centres(p: int, centre: Int32s, size: Floats, scale: float, load: Int64s) -> None:
    """Add an edge's size to its centre's load, and make that at least 1."""
    atomic_add(load, centre[p], int(size[p] * scale) + 1)


@kernel
def choose_part(p: int, first_part: Int32s, has_units: int, unit: Int32s, centre: Int32s) -> None:
    """Replace an edge's centre by one of its parts, at random."""
    first = first_part[centre[p]]
    n_parts = first_part[centre[p] + 1] - first
    centre[p] = first
    if n_parts > 1:
        centre[p] += hashed(1, unit[p] if has_units else p) % n_parts


@kernel
def find_highest(i: int, key: Int32s, values: Int32s, highest: Int32s) -> None:
    """Raise the `highest` value of an item's key to its own."""
    if values[i] > highest[key[i]]:
        atomic_max(highest, key[i], values[i])


@kernel
def number_highest(
    i: int, key: Int32s, values: Int32s, highest: Int32s, number_of_key: Int32s, number: Int32s,
    is_lower: Bools,
) -> None:  # fmt: skip
    """Give an item the number of its key, and mark it if its value is not the highest there."""
    number[i] = number_of_key[key[i]]
    is_lower[i] = values[i] != highest[key[i]]
