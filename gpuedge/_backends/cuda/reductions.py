"""cupyx's `lobpcg`, with column sums and maxima that use the whole GPU.

CuPy gives all the columns of a tall, thin block to one thread block. On an H200 that was three
quarters of the solver's time at ten million edges. The solver's code is kept as it is, but runs
with its own copy of its module's names, so no other caller of CuPy or cupyx sees a change.
"""

from __future__ import annotations

from collections.abc import Callable
from types import FunctionType, SimpleNamespace
from typing import Any

from gpuedge._backends.generic.blocks import reduce_columns
from gpuedge._backends.structures import Array


def with_folded_reductions(lobpcg: Any) -> Callable[..., Any]:
    """Return a copy of cupyx's function, or the function itself if it is not as expected."""
    names = getattr(lobpcg, "__globals__", {})
    if "_b_orthonormalize" not in names:
        return lobpcg
    cupy = names["cupy"]

    class TallBlock(cupy.ndarray):  # type: ignore[name-defined]
        def max(self, axis: int) -> Array:
            return reduce(self.view(cupy.ndarray), "max", axis)

    def reduce(X: Array, method: str, axis: int) -> Array:
        return reduce_columns(X, method) if axis == 0 else getattr(X, method)(axis)

    def orthonormalize(B: Any, X: Array, *arguments: Any, **options: Any) -> Any:
        return names["_b_orthonormalize"](B, X.view(TallBlock), *arguments, **options)

    own_cupy = SimpleNamespace(**vars(cupy))
    own_cupy.sum = lambda X, axis: reduce(X, "sum", axis)
    own_names = names | {"cupy": own_cupy, "_b_orthonormalize": orthonormalize}
    return FunctionType(lobpcg.__code__, own_names, argdefs=lobpcg.__defaults__)
