"""Random numbers inside a kernel."""

from __future__ import annotations

from numpy import uint32 as u32

from gpuedge._backends.hashing import (
    FIRST_MULTIPLIER,
    FIRST_SHIFT,
    LATER_SHIFT,
    SECOND_MULTIPLIER,
)
from gpuedge._backends.kernels.jit import inline
from gpuedge._backends.structures import Array


@inline
def scramble(x: Array) -> Array:
    """`hashing.scramble`, for one value. Numba widens every product, so it is cut back."""
    x = u32(x)
    x = u32((x ^ (x >> u32(FIRST_SHIFT))) * u32(FIRST_MULTIPLIER))
    x = u32((x ^ (x >> u32(LATER_SHIFT))) * u32(SECOND_MULTIPLIER))
    return u32(x ^ (x >> u32(LATER_SHIFT)))
