"""The paper's second procedure: ``L = diag(Φ 1) - Ψ ⊙ Φ`` for the user's own Φ."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np

from gpuedge._backends.base import Backend
from gpuedge._backends.placement import device_of, on_gpu
from gpuedge._backends.structures import Array, Csr, Dominant
from gpuedge._errors import InputError
from gpuedge._operators.flow import FlowOperator
from gpuedge._operators.method import Method
from gpuedge._operators.network import Network


class PairOperator:
    """``F^-½ L F^-½`` for an explicit L. It offers what `FlowOperator` offers."""

    signed: Array
    """``Ψ_PRE ⊙ Φ``, entry by entry."""

    def __init__(self, network: Network, method: Method, L: Dominant, normalized: bool) -> None:
        self.network, self.method, self.L, self.normalized = network, method, L, normalized
        self.backend, self.team = network.backend, network.team
        self.size = self.total = network.size
        self.mass = network.volume if normalized else self.backend.xp.ones(self.size)
        self.outer = (L.excess + self.backend.absolute_sums(L.off)) / self.mass
        scale, self._rows = self.mass**-0.5, self.backend.owners(L.off.ptr)
        self._off = L.off._replace(val=L.off.val * (scale[self._rows] * scale[L.off.idx]))

    @classmethod
    def build(cls, network: Network, method: Method, Phi: Csr, normalized: bool) -> PairOperator:
        """Give each weight of Φ its sign from ``Ψ = sgn(BᵀB)``."""
        backend, (s, t) = network.backend, network.edges[:2]
        p, q = backend.owners(Phi.ptr), Phi.idx
        alike = (s[p] == s[q]) | (t[p] == t[q])
        attraction = backend.xp.where(alike, method.alike, method.through)
        excess = backend.sum_by(p, Phi.val * (method.total - abs(attraction)), network.size)
        off = Phi._replace(val=-attraction * Phi.val)
        operator = cls(network, method, Dominant(off, backend.xp.maximum(excess, 0.0)), normalized)
        operator.signed = backend.xp.where(alike, Phi.val, -Phi.val)
        return operator

    def links(self, labels: Array, k: int) -> np.ndarray:
        """Return Cut, Links⁺ and Links⁻ under Φ, (3, k)."""
        own, w, xp = labels[self._rows], self.signed, self.backend.xp
        inside = own == labels[self.L.off.idx]
        terms = (abs(w) * ~inside, xp.maximum(w, 0.0) * inside, xp.maximum(-w, 0.0) * inside)
        return self.backend.to_host(
            xp.stack([self.backend.sum_by(own + 1, t, k + 1)[1:] for t in terms])
        )

    def diagonal(self) -> Array:
        """Return the diagonal entries."""
        return self.outer

    def apply(self, X: Array, out: Array | None = None) -> Array:
        """Return ``L @ X`` for an (M, b) block. `out` may be X."""
        given = X.copy() if id(out) == id(X) else X
        return self.backend.multiply(self._off, self.outer, given, out)

    def release(self) -> None:
        """Do nothing: the matrix cannot be rebuilt."""

    def subset(self, rows: Array) -> PairOperator:
        """Return the principal submatrix on ascending `rows`."""
        off = principal(self.backend, self.L.off, rows)
        lost = self.backend.absolute_sums(self.L.off)[rows] - self.backend.absolute_sums(off)
        L = Dominant(off, self.L.excess[rows] + self.backend.xp.maximum(lost, 0.0))
        return PairOperator(self.network.subset(rows), self.method, L, self.normalized)

    def assemble(self) -> Csr:
        """Return the explicit matrix."""
        own, join = self.backend.xp.arange(self.size, dtype="int32"), self.backend.xp.concatenate
        rows, cols = join([self._rows, own]), join([self._off.idx, own])
        return self.backend.coalesce(rows, cols, join([self._off.val, self.outer]), self.size).off


Operator: TypeAlias = FlowOperator | PairOperator


def principal(backend: Backend, A: Csr, rows: Array) -> Csr:
    """Return the rows and columns `rows` of a square matrix."""
    place = backend.xp.full(A.n_rows, -1, "int32")
    place[rows] = backend.xp.arange(len(rows), dtype="int32")
    which, entries = backend.expand(A.ptr, rows)
    inside = backend.where(place[A.idx[entries]] >= 0)
    ptr, entries = backend.offsets(backend.count_by(which[inside], len(rows))), entries[inside]
    return Csr(ptr, place[A.idx[entries]], A.val[entries])


def check_pair_weights(backend: Backend, Phi: Any, s: Array, t: Array) -> Csr:
    """Hold Φ to the paper's definition: symmetric, non-negative, only on edges that touch."""
    m, xp = len(s), backend.xp
    if not hasattr(Phi, "tocoo") and not on_gpu(Phi):
        Phi = np.asarray(Phi)
    if tuple(Phi.shape) != (m, m):
        raise InputError(f"pair_weights must have shape ({m}, {m}), one row per edge: {Phi.shape}")
    with device_of(Phi):
        if hasattr(Phi, "tocoo"):
            Phi = Phi.tocoo()
            p, q, values = Phi.row, Phi.col, Phi.data
        else:
            p, q = Phi.nonzero()
            values = Phi[p, q]
    p, q = backend.asarray(p, "int32"), backend.asarray(q, "int32")
    values = backend.asarray(values, "float64")
    p, q, values = (column[values != 0] for column in (p, q, values))
    touch = (s[p] == s[q]) | (s[p] == t[q]) | (t[p] == s[q]) | (t[p] == t[q])
    join = xp.concatenate
    skew = backend.coalesce(join([p, q]), join([q, p]), join([values, -values]), m).off
    uneven = abs(skew.val) > 1e-10 * (float(values.max()) if len(values) else 0.0)
    for faulty, rows, cols, cause in (
        (~xp.isfinite(values) | (values < 0), p, q, "must be finite and not negative"),
        (p == q, p, q, "must be zero: it is on the diagonal"),
        (~touch, p, q, "must be zero: these edges share no vertex"),
        (
            uneven,
            backend.owners(skew.ptr),
            skew.idx,
            "differs from its mirror: it is not symmetric",
        ),
    ):
        if len(at := backend.where(faulty)):
            raise InputError(f"pair_weights[{int(rows[at[0]])}, {int(cols[at[0]])}] {cause}")
    return backend.coalesce(p, q, values, m).off
