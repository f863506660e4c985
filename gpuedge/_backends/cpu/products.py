"""Sparse products on the CPU."""

from __future__ import annotations

from itertools import groupby

import numpy as np

from gpuedge._backends.cpu.launching import NO_ROWS, NO_VALUES, Launching, flat
from gpuedge._backends.kernels import products
from gpuedge._backends.structures import Array, Coupling, Csr, Sweep


class Products(Launching):
    """Each product as one pass of gathers."""

    def multiply(self, A: Csr, diagonal: Array, X: Array, out: Array | None = None) -> Array:
        out = np.empty_like(X) if out is None else out
        self._launch(products.multiply, len(X), len(A.idx) + len(X), *A, diagonal, NO_ROWS, X, out)
        return out

    def substitute(self, sweep: Sweep, X: Array) -> None:
        A, scale, rows, levels = sweep
        arguments = (*A, NO_VALUES if scale is None else scale, rows, X, X)
        # Levels too small to share out run as one call, row after row.
        for large, run in groupby(levels, lambda level: self._shared(level[2])):
            if not large:
                first, *_, last = (bound for level in run for bound in level[:2])
                products.multiply(first, last, *arguments)
                continue
            for lo, hi, entries in run:
                self.map(
                    lambda span: products.multiply(*span, *arguments),
                    self._spans(hi - lo, entries, lo),
                )

    def collect(self, C: Coupling, X: Array) -> Array:
        V = np.empty((C.edges.n_vertices, X.shape[1]))
        self._launch(products.collect, len(V), 2 * len(X), *flat(C.edges)[2:], *C[1:], X, V)
        return V

    def spread(
        self,
        C: Coupling,
        V: Array,
        factor: float,
        diagonal: Array,
        X: Array,
        out: Array | None = None,
    ) -> Array:
        out = np.empty_like(X) if out is None else out
        arguments = (*C.edges[:2], *C[1:], V, float(factor), diagonal, X, out)
        self._launch(products.spread, len(X), 2 * len(X), *arguments)
        return out

    def lift(self, C: Coupling, V: Array, tilt: Array, values: Array) -> Array:
        return self.lift_panels(C, [V], tilt, [values])

    def lift_panels(self, C: Coupling, V: list[Array], tilt: Array, values: list[Array]) -> Array:
        out, first = self.block(len(tilt), sum(map(len, values))), 0
        for v, x in zip(V, values, strict=True):
            self._launch(
                products.lift,
                len(out),
                len(out),
                *C.edges[:2],
                *C[1:],
                v,
                tilt,
                x[None],
                first,
                out,
            )
            first += len(x)
        return out

    def collect_lifted(
        self, onto: Coupling, C: Coupling, V: Array, tilt: Array, values: Array
    ) -> Array:
        out = self.block(len(V), len(values))
        arguments = (*flat(C.edges), *onto[1:], *C[1:], V, tilt, values[None], out)
        self._launch(products.collect_lifted, len(V), 2 * len(tilt), *arguments)
        return out
