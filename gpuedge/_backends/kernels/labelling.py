"""k-means assignment, cluster costs and single moves."""

from __future__ import annotations

import numpy as np
from numpy import uint32 as u32
from numpy import uint64 as u64

from gpuedge._backends.kernels.jit import kernel
from gpuedge._backends.structures import Array


@kernel
def nearest(
    X: Array, scores: Array, bias: Array, least: Array, labels: Array, totals: Array
) -> float:
    """Label rows by least score (K, n) plus bias; add them, and a 1, to their `totals`.

    Fills `least`, and returns its sum. The inner loop runs over rows, so it vectorises.
    """
    d = X.shape[1]
    for i in range(len(X)):
        least[i], labels[i] = scores[0, i] + bias[0], 0
    for c in range(1, len(bias)):
        offset, label = bias[c], np.int32(c)
        for i in range(len(X)):
            score = scores[c, i] + offset
            labels[i] = label if score < least[i] else labels[i]
            least[i] = score if score < least[i] else least[i]
    total = 0.0
    for i in range(len(X)):
        row = u32(labels[i])
        for j in range(d):
            totals[row, j] += X[i, j]
        totals[row, d] += 1
        total += least[i]
    return total


@kernel
def pair_sums(
    lo: int, hi: int, out_ptr: Array, out_edges: Array, in_ptr: Array, in_edges: Array,
    labels: Array, nu: Array, sigma: Array, counts: Array, sums: Array,
) -> None:  # fmt: skip
    """Count each vertex's edges by cluster, then let every edge add its own pairs.

    `counts` starts and ends as zeros, with a last row for label -1.
    """
    for v in range(lo, hi):
        for step in range(3):
            for side in range(2):
                ptr, members = (in_ptr, in_edges) if side else (out_ptr, out_edges)
                for e in range(u64(ptr[v]), u64(ptr[v + 1])):
                    c = labels[u32(members[e])]
                    if step != 1:
                        counts[c, side] += 1 - step
                    elif c >= 0:
                        same, other = counts[c, side], counts[c, 1 - side]
                        sums[c, 0] += nu[v] * (sigma[v] - same - other)
                        sums[c, 1] += nu[v] * (same - 1)
                        sums[c, 2] += nu[v] * other


@kernel
def tally(
    lo: int, hi: int, out_ptr: Array, out_edges: Array, in_ptr: Array, in_edges: Array,
    labels: Array, alike: float, through: float, table: Array,
) -> None:  # fmt: skip
    """Fill each vertex's row of the table."""
    k = u32(table.shape[1] // 2)
    for v in range(lo, hi):
        for c in range(table.shape[1]):
            table[v, c] = 0
        for e in range(u64(out_ptr[v]), u64(out_ptr[v + 1])):
            own = u32(labels[u32(out_edges[e])])
            table[v, own] += alike
            table[v, own + k] += through
        for e in range(u64(in_ptr[v]), u64(in_ptr[v + 1])):
            own = u32(labels[u32(in_edges[e])])
            table[v, own] += through
            table[v, own + k] += alike


@kernel
def best_moves(
    lo: int, hi: int, source: Array, target: Array, nu: Array, table: Array, ptr: Array,
    members: Array, unit_volume: Array, unit_cost: Array, inner: Array, active: Array,
    labels: Array, volume: Array, ratio: Array, price: Array, best: Array, change: Array,
) -> None:  # fmt: skip
    """Try each active unit in every cluster. With no `ptr`, units are single edges."""
    k = u64(len(volume))
    pull, join = np.empty(len(volume)), np.empty(len(volume))
    for i in range(lo, hi):
        u = np.int64(active[i])
        start, stop = (ptr[u], ptr[u + 1]) if len(ptr) else (u, u + 1)
        for c in range(k):
            pull[c] = 0.0
        for e in range(start, stop):
            p = members[e] if len(ptr) else e
            s, t = u32(source[p]), u32(target[p])
            for c in range(k):
                pull[c] += nu[s] * table[s, c] + nu[t] * table[t, c + k]
        f, cost, own = unit_volume[u], unit_cost[u], labels[u]
        for c in range(k):
            join[c] = (cost - 2 * pull[c] - f * ratio[c]) / (volume[c] + f) + f * price[c]
        join[own] = np.inf
        choice, least = 0, join[0]
        for other in range(1, len(join)):
            choice, least = (other, join[other]) if join[other] < least else (choice, least)
        leave = 2 * (pull[own] - inner[u]) - cost + f * ratio[own]
        best[i] = choice
        change[i] = least + (leave / max(volume[own] - f, 1e-9 * f) - f * price[own])
