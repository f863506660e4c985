"""k-means assignment, the cost of clusters, and the best move of each unit."""

from __future__ import annotations

import numpy as np
from numpy import uint32 as u32
from numpy import uint64 as u64

from gpuedge._backends.kernels.jit import kernel
from gpuedge._backends.structures import LEAST_REMAINDER, Array

# The columns of `counts`, and of `sums`, in `pair_sums`
OUT = 0
IN = 1
CUT = 0
ALIKE = 1
THROUGH = 2


@kernel
def nearest(
    X: Array, scores: Array, bias: Array, least: Array, labels: Array, totals: Array
) -> float:
    """Label the n rows of X by least score plus bias, and return the sum of those least values.

    `scores` is (k, n), so that the inner loop runs over rows, and vectorises. `least` is scratch.
    Each row is added to its cluster's row of `totals`, whose last column counts them.
    """
    n, d = X.shape
    for i in range(n):
        least[i] = scores[0, i] + bias[0]
        labels[i] = 0
    for cluster in range(1, len(bias)):
        offset = bias[cluster]
        label = np.int32(cluster)
        for i in range(n):
            score = scores[cluster, i] + offset
            labels[i] = label if score < least[i] else labels[i]
            least[i] = score if score < least[i] else least[i]
    total = 0.0
    for i in range(n):
        own = u32(labels[i])
        for j in range(d):
            totals[own, j] += X[i, j]
        totals[own, d] += 1
        total += least[i]
    return total


@kernel
def pair_sums(
    start: int, stop: int, out_indptr: Array, out_edges: Array, in_indptr: Array, in_edges: Array,
    labels: Array, nu: Array, sigma: Array, counts: Array, sums: Array,
) -> None:  # fmt: skip
    """Add each vertex's part in Cut, Links⁺ and Links⁻ to `sums`, (k, 3).

    `counts`, (k + 1, 2), is scratch that starts and ends as zeros. Its last row takes label -1.
    Only the clusters of a vertex's own edges are touched, so the time does not depend on k.
    """
    sides = ((OUT, out_indptr, out_edges), (IN, in_indptr, in_edges))
    for v in range(start, stop):
        for side, indptr, edges in sides:
            for entry in range(u64(indptr[v]), u64(indptr[v + 1])):
                counts[labels[u32(edges[entry])], side] += 1

        # A cluster's first edge at v adds all its pairs, and clears its counts.
        for _, indptr, edges in sides:
            for entry in range(u64(indptr[v]), u64(indptr[v + 1])):
                cluster = labels[u32(edges[entry])]
                n_out = counts[cluster, OUT]
                n_in = counts[cluster, IN]
                counts[cluster, OUT] = 0
                counts[cluster, IN] = 0
                if cluster >= 0 and n_out + n_in > 0:
                    sums[cluster, CUT] += nu[v] * (n_out + n_in) * (sigma[v] - n_out - n_in)
                    sums[cluster, ALIKE] += nu[v] * (n_out * (n_out - 1) + n_in * (n_in - 1))
                    sums[cluster, THROUGH] += nu[v] * 2 * n_out * n_in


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
    members: Array, unit_volume: Array, unit_cost: Array, self_attraction: Array, active: Array,
    labels: Array, volume: Array, ratio: Array, price: Array, attraction: Array, joining: Array,
    destination: Array, change: Array,
) -> None:  # fmt: skip
    """Try each active unit in every cluster, by the formulas of `Labels.best_moves`.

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
        cost = unit_cost[unit]
        own = labels[unit]
        for j in range(k):
            joining[j] = (cost - 2 * attraction[j] - f * ratio[j]) / (volume[j] + f) + f * price[j]
        joining[own] = np.inf
        best = 0
        least = joining[0]
        for other in range(1, len(joining)):
            best = other if joining[other] < least else best
            least = joining[other] if joining[other] < least else least

        leaving = 2 * (attraction[own] - self_attraction[unit]) - cost + f * ratio[own]
        remainder = max(volume[own] - f, LEAST_REMAINDER * f)
        destination[i] = best
        change[i] = least + (leaving / remainder - f * price[own])
