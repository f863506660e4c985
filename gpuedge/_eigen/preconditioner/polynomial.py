"""Polynomials in a walk's Laplacian: an approximate inverse, and a filter.

No factorisation is needed, as the spectrum lies within (0, 2], and its lower end is not tiny.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from gpuedge._backends.structures import Array
from gpuedge._eigen.blocks import Space
from gpuedge._operators.walk import DIAGONAL, WalkOperator

DEGREE = 6
"""At this, the dense work of a LOBPCG step costs about as much as its products."""
MOST_GAIN = 1e4
MOST_DEGREE = 64
"""A filter gains at most the first on any eigenvector. By then, a lower cutoff would do better."""
GOLDEN_RATIO = (1 + 5**0.5) / 2

Shifted: TypeAlias = Callable[[float, Array, Array | None], Array]
"""Takes a shift, a block X and perhaps another to overwrite, and returns ``(A - shift) X``."""


def on_edges(L: WalkOperator) -> Shifted:
    """Return the products with ``L = 2 I - Cᵀ C``."""
    products = L.backend.products
    [(factor, C)] = L.low_rank_terms
    diagonal = L.diagonal_part

    def shifted(shift: float, X: Array, out: Array | None) -> Array:
        return products.spread(C, products.collect(C, X), factor, diagonal - shift, X, out)

    return shifted


def on_vertices(L: WalkOperator) -> Shifted:
    """Return the products with ``2 I - C Cᵀ``, which has the graph's own pattern."""
    backend = L.backend
    [(_, C)] = L.low_rank_terms
    edges = C.edges
    off = backend.elimination.vertex_matrix(edges, -C.at_source * C.at_target).off
    diagonal = backend.xp.full(edges.n_vertices, DIAGONAL)
    for end, values in zip(edges.ends, (C.at_source, C.at_target), strict=True):
        diagonal -= backend.indexing.sum_by(end, values * values, edges.n_vertices)
    return lambda shift, X, out: backend.products.multiply(off, diagonal - shift, X, out)


def chebyshev_solve(space: Space, shifted: Shifted, R: Array) -> Array:
    """Overwrite a block R with about ``A⁻¹ R``, by Richardson's iteration.

    Its steps ``X ← X + (R - A X) / r`` leave the least error if the r are Chebyshev's nodes. So few
    steps resolve the spectrum only down to about ``2 / DEGREE²``, which is therefore taken as its
    lower end. Below that the polynomial is still positive, and still rises.
    """
    low = DIAGONAL / DEGREE**2
    angles = np.pi * (np.arange(DEGREE + 1) + 1 / 2) / (DEGREE + 1)
    first, *nodes = (DIAGONAL + low) / 2 + (DIAGONAL - low) / 2 * np.cos(angles)
    # X is held as `scale` times Z, which spares a pass over it in each step.
    Z = R
    scale = 1 / first
    spare = None
    for node in nodes:
        product = shifted(node, Z, spare)
        spare = None if Z is R else Z
        Z = space.add(product, -1 / scale, R, out=product)
        scale /= -node
    return space.backend.xp.multiply(Z, scale, out=R)


def chebyshev_filter(shifted: Shifted, X: Array, cutoff: float) -> Array:
    """Magnify what a block has below the `cutoff`, by up to `MOST_GAIN`. X is overwritten.

    This is Chebyshev's polynomial for the interval above that, but for a number, as the product of
    its factors. Taking those by the golden ratio spreads them evenly, so that rounding stays small.
    """
    centre = (DIAGONAL + cutoff) / 2
    radius = (DIAGONAL - cutoff) / 2
    degree = min(math.ceil(math.acosh(MOST_GAIN) / math.acosh(centre / radius)), MOST_DEGREE)
    order = np.argsort(np.argsort(np.arange(degree) * GOLDEN_RATIO % 1))
    spare = None
    for node in centre + radius * np.cos(np.pi * (order + 1 / 2) / degree):
        product = shifted(node, X, spare)
        spare = X
        X = product
    return X
