"""The best move of each unit, for Numba."""

from __future__ import annotations

import numpy as np
from numpy import uint32 as u32
from numpy import uint64 as u64

from gpuedge._backends.kernels.jit import kernel
from gpuedge._backends.structures import LEAST_REMAINDER, Array


@kernel
def tally(
    start: int, stop: int, out_indptr: Array, out_edges: Array, in_indptr: Array, in_edges: Array,
    labels: Array, alike: float, through: float, table: Array,
) -> None:  # fmt: skip
    """Fill each vertex's row of the (N, 2k) table: for an edge that leaves, then enters."""
    k = u32(table.shape[1] // 2)
    for v in range(start, stop):
        for column in range(table.shape[1]):
            table[v, column] = 0
        for entry in range(u64(out_indptr[v]), u64(out_indptr[v + 1])):
            cluster = u32(labels[u32(out_edges[entry])])
            table[v, cluster] += alike
            table[v, cluster + k] += through
        for entry in range(u64(in_indptr[v]), u64(in_indptr[v + 1])):
            cluster = u32(labels[u32(in_edges[entry])])
            table[v, cluster] += through
            table[v, cluster + k] += alike


@kernel
def best_moves(
    start: int, stop: int, source: Array, target: Array, nu: Array, table: Array, indptr: Array,
    members: Array, unit_volume: Array, unit_size: Array, unit_cost: Array, self_attraction: Array,
    active: Array, labels: Array, volume: Array, ratio: Array, price: Array, attraction: Array,
    joining: Array, destination: Array, change: Array,
) -> None:  # fmt: skip
    """Try each active unit in every cluster, by the formulas of `Moves.best_moves`.

    `indptr` and `members` list each unit's edges. If they are empty, the units are single edges.
    `attraction` and `joining`, (k,), are scratch.
    """
    k = u64(len(volume))
    grouped = len(indptr) > 0
    for i in range(start, stop):
        unit = np.int64(active[i])
        first = indptr[unit] if grouped else unit
        last = indptr[unit + 1] if grouped else unit + 1
        for j in range(k):
            attraction[j] = 0.0
        for entry in range(first, last):
            p = members[entry] if grouped else entry
            s = u32(source[p])
            t = u32(target[p])
            for j in range(k):
                attraction[j] += nu[s] * table[s, j] + nu[t] * table[t, j + k]

        f = unit_volume[unit]
        size = unit_size[unit]
        cost = unit_cost[unit]
        own = labels[unit]
        for j in range(k):
            in_ncost = (cost - 2 * attraction[j] - f * ratio[j]) / (volume[j] + f)
            joining[j] = in_ncost + size * price[j]
        joining[own] = np.inf
        best = 0
        least = joining[0]
        for other in range(1, len(joining)):
            best = other if joining[other] < least else best
            least = joining[other] if joining[other] < least else least

        leaving = 2 * (attraction[own] - self_attraction[unit]) - cost + f * ratio[own]
        remainder = max(volume[own] - f, LEAST_REMAINDER * f)
        destination[i] = best
        change[i] = least + (leaving / remainder - size * price[own])
