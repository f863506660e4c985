"""The paper's second procedure: ``L = diag(Φ 1) - Ψ ⊙ Φ`` for the user's own Φ."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np

from gpuedge._backends.backend import Backend
from gpuedge._backends.placement import device_of, on_gpu
from gpuedge._backends.structures import Array, Csr, DiagonallyDominant
from gpuedge._errors import InputError
from gpuedge._operators.flow import FlowOperator
from gpuedge._operators.method import Method
from gpuedge._operators.network import Network

SYMMETRY_TOL = 1e-10
"""Φ may differ from its transpose by this share of its largest entry."""


class PairOperator:
    """``F^-½ L F^-½`` for an explicit L, `unscaled`. It offers what `FlowOperator` offers."""

    signed_weights: Array
    """``Ψ_PRE ⊙ Φ``, entry by entry. Only `build` sets it: a submatrix has no use for it."""

    def __init__(
        self, network: Network, method: Method, unscaled: DiagonallyDominant, normalized: bool
    ) -> None:
        backend = network.backend
        self.network = network
        self.method = method
        self.unscaled = unscaled
        self.normalized = normalized
        self.backend = backend
        self.team = network.team
        self.size = network.size
        self.total = network.size
        self.mass = network.volume if normalized else backend.xp.ones(self.size)
        off = unscaled.off
        self.diagonal_part = (unscaled.excess + backend.elimination.absolute_sums(off)) / self.mass
        self._rows = backend.indexing.entry_rows(off.indptr)
        scale = self.mass**-0.5
        self._off = off._replace(data=off.data * (scale[self._rows] * scale[off.indices]))

    @classmethod
    def build(cls, network: Network, method: Method, Phi: Csr, normalized: bool) -> PairOperator:
        """Give each weight of Φ its sign from ``Ψ = sgn(BᵀB)``."""
        backend = network.backend
        xp = backend.xp
        source, target = network.edges.ends
        p = backend.indexing.entry_rows(Phi.indptr)
        q = Phi.indices
        alike = (source[p] == source[q]) | (target[p] == target[q])
        attraction = xp.where(alike, method.alike, method.through)
        # In a mixture, what the methods cancel off the diagonal remains on it.
        excess = backend.indexing.sum_by(
            p, Phi.data * (method.total - abs(attraction)), network.size
        )
        off = Phi._replace(data=-attraction * Phi.data)
        operator = cls(
            network, method, DiagonallyDominant(off, xp.maximum(excess, 0.0)), normalized
        )
        operator.signed_weights = xp.where(alike, Phi.data, -Phi.data)
        return operator

    def links(self, labels: Array, k: int) -> np.ndarray:
        """Return Cut, Links⁺ and Links⁻ under Φ, (3, k). Label -1 is in no cluster."""
        backend = self.backend
        xp = backend.xp
        weight = self.signed_weights
        own = labels[self._rows]
        inside = own == labels[self._off.indices]
        cut = xp.where(inside, 0.0, abs(weight))
        plus = xp.where(inside, xp.maximum(weight, 0.0), 0.0)
        minus = xp.where(inside, xp.maximum(-weight, 0.0), 0.0)
        sums = [backend.indexing.sum_by(own + 1, term, k + 1)[1:] for term in (cut, plus, minus)]
        return backend.to_host(xp.stack(sums))

    def diagonal(self) -> Array:
        """Return the diagonal entries."""
        return self.diagonal_part

    def apply(self, X: Array, out: Array | None = None) -> Array:
        """Return the product with a (size, b) block. `out` may be X."""
        given = self.backend.xp.copy(X) if out is X else X
        return self.backend.products.multiply(self._off, self.diagonal_part, given, out)

    def release(self) -> None:
        """Do nothing: the matrix cannot be rebuilt."""

    def subset(self, rows: Array) -> PairOperator:
        """Return the principal submatrix on ascending `rows`."""
        absolute_sums = self.backend.elimination.absolute_sums
        off = principal_submatrix(self.backend, self.unscaled.off, rows)
        # The diagonal stays as it was, so the entries that are left out become excess.
        left_out = absolute_sums(self.unscaled.off)[rows] - absolute_sums(off)
        excess = self.unscaled.excess[rows] + self.backend.xp.maximum(left_out, 0.0)
        network = self.network.subset(rows)
        return PairOperator(network, self.method, DiagonallyDominant(off, excess), self.normalized)

    def assemble(self) -> Csr:
        """Return the explicit matrix."""
        return self.backend.elimination.with_diagonal(self._off, self.diagonal_part)


Operator: TypeAlias = FlowOperator | PairOperator


def principal_submatrix(backend: Backend, A: Csr, rows: Array) -> Csr:
    """Return the rows and columns `rows` of a square matrix."""
    indexing = backend.indexing
    new_index = backend.xp.full(A.n_rows, -1, "int32")
    new_index[rows] = backend.xp.arange(len(rows), dtype="int32")
    row, position = indexing.entries_of(A.indptr, rows)
    inside = indexing.where(new_index[A.indices[position]] >= 0)
    indptr = indexing.offsets(indexing.count_by(row[inside], len(rows)))
    position = position[inside]
    return Csr(indptr, new_index[A.indices[position]], A.data[position])


def check_pair_weights(backend: Backend, Phi: Any, s: Array, t: Array) -> Csr:
    """Hold Φ to the paper's definition: symmetric, non-negative, only on edges that touch.

    `s` and `t` are the ends of the M edges. Φ is (M, M), dense or sparse, on any device.
    """
    xp = backend.xp
    m = len(s)
    p, q, values = _nonzero_entries(backend, Phi, m)

    def refuse(faulty: Array, rows: Array, columns: Array, cause: str) -> None:
        if bool(faulty.any()):
            first = int(faulty.argmax())
            raise InputError(f"pair_weights[{int(rows[first])}, {int(columns[first])}] {cause}")

    refuse(~xp.isfinite(values) | (values < 0), p, q, "must be finite and not negative")
    refuse(p == q, p, q, "must be zero: it is on the diagonal")
    touch = (s[p] == s[q]) | (s[p] == t[q]) | (t[p] == s[q]) | (t[p] == t[q])
    refuse(~touch, p, q, "must be zero: these edges share no vertex")
    skew = backend.elimination.coalesce(
        xp.concatenate([p, q]), xp.concatenate([q, p]), xp.concatenate([values, -values]), m
    ).off
    uneven = abs(skew.data) > SYMMETRY_TOL * (float(values.max()) if len(values) else 0.0)
    rows = backend.indexing.entry_rows(skew.indptr)
    refuse(uneven, rows, skew.indices, "differs from its mirror: it is not symmetric")
    return backend.elimination.coalesce(p, q, values, m).off


def _nonzero_entries(backend: Backend, Phi: Any, m: int) -> tuple[Array, Array, Array]:
    is_sparse = hasattr(Phi, "tocoo")
    if not is_sparse and not on_gpu(Phi):
        Phi = np.asarray(Phi)
    if tuple(Phi.shape) != (m, m):
        raise InputError(f"pair_weights must have shape ({m}, {m}), one row per edge: {Phi.shape}")
    with device_of(Phi):
        if is_sparse:
            triplets = Phi.tocoo()
            rows = triplets.row
            columns = triplets.col
            values = triplets.data
        else:
            rows, columns = Phi.nonzero()
            values = Phi[rows, columns]
    values = backend.asarray(values, "float64")
    nonzero = values != 0
    rows = backend.asarray(rows, "int32")[nonzero]
    columns = backend.asarray(columns, "int32")[nonzero]
    return rows, columns, values[nonzero]
