"""Finding where on the graph the lowest eigenvectors live.

A few random vectors are filtered so that only the bottom of the spectrum is left. The
squared length of an edge's row, its heat, then estimates the share that those
eigenvectors have there.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gpuedge._backends.structures import Array
from gpuedge._eigen.blocks import Space
from gpuedge._eigen.stars import BlockMap
from gpuedge._operators.pairs import Operator

DEGREE = 12
"""Gains about 10^4 for eigenvalues below the threshold over those well above it."""


class Probe:
    """Polynomial filters in ``B (L - θ)``, with B a preconditioner.

    That product has as many negative eigenvalues as L has below θ, and its others are of
    order one, however widely L's own are spread.
    """

    def __init__(self, L: Operator, precondition: BlockMap, width: int, seed: int) -> None:
        self.L, self._precondition, self._width, self._seed = L, precondition, width, seed
        self.space = Space(L.backend, L.team, L.size)

    def _noise(self, width: int) -> Array:
        self._seed += 1
        return self.space.random(width, self._seed)

    def deflate(self, Z: Array, known: Sequence[Array]) -> Array:
        """Remove from Z, in place, what lies in some orthonormal blocks."""
        for X in known:
            overlap = self.L.backend.asarray(self.space.gram([X], Z))

            def project(r: slice, X: Array = X, overlap: Array = overlap) -> None:
                Z[r] -= X[r] @ overlap

            self.space.each(project, X.shape[1])
        return Z

    @cached_property
    def _top(self) -> float:
        """Estimate the largest eigenvalue of ``B L`` by Lanczos, in L's inner product."""
        space, v = self.space, self._precondition(self._noise(1))
        alphas: list[float] = []
        before, betas = v, [0.0]
        for _ in range(8):
            Lv = self.L.apply(v)
            length = float(np.sqrt(max(space.dots(v, Lv)[0], 0)))
            if alphas:
                betas.append(length)
            if length <= (1e-4 if alphas else 0):
                break
            v, Lv = v / length, Lv / length
            w = self._precondition(Lv.copy())
            alphas.append(float(space.dots(w, Lv)[0]))
            before, v = v, w - alphas[-1] * v - betas[-1] * before
        T = np.diag(alphas) + np.diag(betas[1 : len(alphas)], -1)
        return 1.1 * float(np.linalg.eigvalsh(T).max(initial=1.0))

    def smoothed(self, known: Sequence[Array], steps: int = 3) -> Array:
        """Apply the preconditioner a few times: all that can be done before θ is known."""
        Z = self.deflate(self._noise(self._width), known)
        for _ in range(steps):
            Z = self.deflate(self._precondition(Z), known)
        return Z

    def filtered(self, theta: float, known: Sequence[Array]) -> Array:
        """Magnify what lies below θ and apart from the `known` orthonormal blocks."""
        low, high = 0.12 * self._top, self._top
        centre, radius = (high + low) / 2, (high - low) / 2
        Z = self.deflate(self._precondition(self.deflate(self._noise(self._width), known)), known)
        before, carry = Z, 0.0
        for step in range(DEGREE):
            # Chebyshev's recurrence, rescaled at each step so that nothing overflows.
            W = self.space.add(LZ := self.L.apply(Z), np.array([-theta]), Z, LZ)
            W = self._precondition(W)
            shrink = 1 / max(float(np.sqrt(self.space.dots(Z, Z).sum())), 1e-300)
            gain = (2 if step else 1) * shrink / radius
            mix = np.kron([[gain * centre], [-gain], [-carry * shrink]], np.eye(self._width))
            before, Z = Z, self.deflate(self.space.combine([Z, W, before], mix, W), known)
            carry = shrink
        return Z

    def heat(self, Z: Array) -> Array:
        """Return each row's squared length."""
        return self.L.backend.compute(lambda r: self.L.backend.squared_lengths(Z[r]), len(Z))

    def hottest(self, Z: Array, count: int) -> Array:
        """Return this process's share of the team's `count` hottest rows, ascending."""
        xp, team, heat = self.L.backend.xp, self.L.team, self.heat(Z)
        best = xp.argpartition(-heat, min(count, len(heat) - 1))[:count] if len(heat) else heat[:0]
        winners = xp.argsort(-team.join(heat[best]), kind="stable")[:count] - team.before(len(best))
        return xp.sort(best[winners[(winners >= 0) & (winners < len(best))]]).astype("int32")
