"""Eigenvectors as the user gets them: one row per input edge, with fixed signs."""

from __future__ import annotations

from gpuedge._backends.base import Backend
from gpuedge._backends.structures import Array
from gpuedge._eigen.vectors import Vectors, take_rows


def full_block(backend: Backend, vectors: Vectors, index: Array | None) -> Array:
    """Return (n_edges, K), with each column's largest entry positive."""
    with backend.active():
        xp, Y = backend.xp, take_rows(backend, vectors, slice(None))
        Y *= xp.where(Y.max(axis=0) >= -Y.min(axis=0) * (1 - 1e-9), 1.0, -1.0)
        if index is not None:
            Y = Y[xp.maximum(index, 0)]
            Y *= (index >= 0)[:, None]
        return Y
