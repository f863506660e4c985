"""The assignment of k-means, for Numba."""

from __future__ import annotations

import numpy as np
from numpy import uint32 as u32

from gpuedge._backends.kernels.jit import kernel
from gpuedge._backends.structures import Array


@kernel
def nearest(
    X: Array, scores: Array, bias: Array, least: Array, labels: Array, totals: Array
) -> None:
    """Label the n rows of X by least score plus bias.

    `scores` is (k, n), so that the inner loop runs over rows, and vectorises. `least` is scratch.
    Each row is added to its cluster's row of `totals`, whose last column counts them,
    unless `totals` is empty.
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
    for i in range(n if len(totals) else 0):
        own = u32(labels[i])
        for j in range(d):
            totals[own, j] += X[i, j]
        totals[own, d] += 1
