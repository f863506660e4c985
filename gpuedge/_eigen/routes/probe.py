"""Finding where on the graph the lowest eigenvectors live.

A few random vectors, the *probe*, are filtered so that only the bottom of the spectrum is left in
them. The squared length of an edge's row, its *weight*, then estimates the share that those
eigenvectors have on that edge.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gpuedge._backends.structures import TINY, Array, BlockMap
from gpuedge._caching import cached_property
from gpuedge._eigen.blocks import Space
from gpuedge._operators.pairs import Operator

FILTER_DEGREE = 12
DAMPED_FROM = 0.12
"""The filter damps all above this share of the spectrum's top. At that degree, it gains 10⁴."""
LANCZOS_STEPS = 8
TOP_MARGIN = 1.1
"""Lanczos estimates the top from below, and the filter would magnify whatever lay above it."""
BREAKDOWN = 1e-4
"""A Lanczos vector this short means that the estimate is as good as exact."""


class Probe:
    """Makes filtered random blocks of `width` columns, a new one each time.

    The filter is a polynomial in ``B (L - θ)``, where B is the preconditioner. By Sylvester's law
    of inertia, that product has as many negative eigenvalues as L has below θ. Its others are of
    order one, however widely L's own are spread, so a low degree tells the two kinds apart.
    """

    def __init__(self, L: Operator, precondition: BlockMap, width: int, seed: int) -> None:
        self._L = L
        self._precondition = precondition
        self._width = width
        self._seed = seed
        self._space = Space(L.backend, L.team, L.size)

    def smoothed(self, known: Sequence[Array], n_steps: int) -> Array:
        """Return ``Bⁿ`` times noise, apart from the orthonormal blocks `known`. It needs no θ."""
        Z = self._space.deflate(self._noise(self._width), known)
        for _ in range(n_steps):
            Z = self._space.deflate(self._precondition(Z), known)
        return Z

    def filtered(self, theta: float, known: Sequence[Array]) -> Array:
        """Return a block in which what lies below θ, and apart from `known`, is magnified.

        This is Chebyshev's recurrence ``T_next = 2 t T - T_previous``, for the operator
        ``t = (centre - B (L - θ)) / radius``, which maps the damped interval onto [-1, 1]. Each
        term is scaled so as to enter the next with a factor of 1, which spares a pass.
        """
        space = self._space
        top = self._top_of_spectrum
        bottom = DAMPED_FROM * top
        centre = (top + bottom) / 2
        radius = (top - bottom) / 2
        Z = self.smoothed(known, 1)
        previous = Z
        for step in range(FILTER_DEGREE):
            W = self._L.apply(Z)
            W = self._precondition(space.add(W, -theta, Z, out=W))
            space.add(Z, -1 / centre, W, out=W)
            if step:  # the first step is T_1 = t T_0, with no factor of 2
                space.add(W, -((radius / centre) ** 2) / (2 if step == 1 else 4), previous, out=W)
            previous = Z
            Z = space.deflate(W, known)
        # A step gains at most θ over the shift, so Z is finite, but its squares might not be.
        Z /= max(self._L.team.max(abs(Z.ravel())), TINY)
        return Z

    def _noise(self, width: int) -> Array:
        self._seed += 1
        return self._space.random(width, self._seed)

    @cached_property
    def _top_of_spectrum(self) -> float:
        """Bound the eigenvalues of ``B L`` by Lanczos. It is symmetric in L's inner product."""
        space = self._space
        v = self._precondition(self._noise(1))
        previous = v
        alphas: list[float] = []
        betas = [0.0]
        for step in range(LANCZOS_STEPS):
            Lv = self._L.apply(v)
            length = float(np.sqrt(max(space.dots(v, Lv).item(), 0)))
            if length <= (BREAKDOWN if step else 0):  # the first vector can have any scale
                break
            if step:
                betas.append(length)
            v = v / length
            Lv = Lv / length
            w = self._precondition(Lv.copy())
            alphas.append(space.dots(w, Lv).item())
            w = w - alphas[-1] * v - betas[-1] * previous
            previous = v
            v = w
        lower_triangle = np.diag(alphas) + np.diag(betas[1:], -1)
        return TOP_MARGIN * float(np.linalg.eigvalsh(lower_triangle).max(initial=1.0))


def row_weights(L: Operator, Z: Array) -> Array:
    """Return the squared length of each row of an (L.size, b) block."""
    backend = L.backend
    row_dots = backend.blocks.row_dots
    return backend.tasks.build_vector(lambda rows: row_dots(Z[rows], Z[rows]), len(Z))


def heaviest_rows(L: Operator, Z: Array, count: int) -> Array:
    """Return this process's part of the team's `count` rows of greatest weight, ascending."""
    xp = L.backend.xp
    weights = row_weights(L, Z)
    # Every process nominates its own heaviest, and all rank the nominees alike.
    if len(weights):
        nominees = xp.argpartition(-weights, min(count, len(weights) - 1))[:count]
    else:
        nominees = xp.empty(0, "int64")
    winners = xp.argsort(-L.team.concatenate(weights[nominees]), kind="stable")[:count]
    winners = winners - L.team.offset(len(nominees))
    own = winners[(winners >= 0) & (winners < len(nominees))]
    return xp.sort(nominees[own]).astype("int32")
