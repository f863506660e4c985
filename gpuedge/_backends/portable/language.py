"""What a portable kernel may use, beside Numba's scalar subset of Python.

A kernel is a function of one item, or of one `Lane`. The annotations of its other parameters are
its signature: integers, floats, arrays, and named tuples of those. It sees an array as a bare
pointer, with no length, no checks and no negative indices.

Items run in any order, and must give the same result in all. So what several of them update is an
integer, changed by an atomic operation, and random numbers are hashes of an item's number.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from typing import Annotated, Any, NamedTuple, TypeAlias, TypeVar, get_type_hints

import numpy as np
from numba import from_dtype, types
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable
from numpy import uint64

F = TypeVar("F", bound=Callable[..., Any])

Bools: TypeAlias = Annotated[Any, "bool"]
Int32s: TypeAlias = Annotated[Any, "int32"]
Int64s: TypeAlias = Annotated[Any, "int64"]
Floats: TypeAlias = Annotated[Any, "float64"]

int64: Any = np.int64
"""Widens an int32 that is passed on, as a function is compiled anew for each type of argument."""

SCRATCH = 64
"""The values in an array that is private to one call."""

KERNELS: dict[str, Callable[..., None]] = {}
"""All that have been imported, by name."""


class Lane(NamedTuple):
    """One of the `n_lanes` workers of a `team`, in one `round`."""

    team: int
    number: int
    n_lanes: int
    round: int


def portable(function: F) -> F:
    """Mark a function that kernels call. It is compiled for whichever device asks."""
    options = {"error_model": "numpy", "forceinline": True, "no_cfunc_wrapper": True}
    register_jitable(**options)(function)
    return function


def kernel(function: F) -> F:
    """Mark a function that is launched."""
    assert function.__name__ not in KERNELS, "its compiled code is stored by its name"
    KERNELS[function.__name__] = function
    return portable(function)


# Signatures


def _annotations(owner: Any) -> list[Any]:
    hints = get_type_hints(owner, include_extras=True)
    return [hint for name, hint in hints.items() if name != "return"]


def _numba_type(hint: Any) -> Any:
    if hint in (int, float):
        return from_dtype(np.dtype(hint))
    if hasattr(hint, "_fields"):
        return types.BaseTuple.from_types([*map(_numba_type, _annotations(hint))], hint)
    [dtype] = hint.__metadata__
    # Numba cannot store a boolean through a pointer.
    return types.CPointer(types.uint8 if dtype == "bool" else from_dtype(np.dtype(dtype)))


def parameters_of(kernel: Callable[..., None]) -> Any:
    """Return Numba's type for the tuple of all a kernel's arguments but the first."""
    return types.Tuple([_numba_type(hint) for hint in _annotations(kernel)[1:]])


@cache
def has_rounds(kernel: Callable[..., None]) -> bool:
    """Tell whether a kernel takes a `Lane`, and not an item."""
    return _annotations(kernel)[0] is Lane


@cache
def _flat_parameters(kernel: Callable[..., None]) -> list[Any]:
    """List `int`, `float` or an array's type, for each argument with the tuples spread out."""

    def spread(hint: Any) -> list[Any]:
        if hasattr(hint, "_fields"):
            return [kind for field in _annotations(hint) for kind in spread(field)]
        return [hint if hint in (int, float) else np.dtype(*hint.__metadata__)]

    return [kind for hint in _annotations(kernel)[1:] for kind in spread(hint)]


def flat_arguments(kernel: Callable[..., None], arguments: tuple[Any, ...]) -> list[Any]:
    """Spread out the tuples, and check the arrays: a kernel would misread a wrong one."""
    flat = _spread(arguments)
    for place, (kind, value) in enumerate(zip(_flat_parameters(kernel), flat, strict=True)):
        if kind is int or kind is float:
            flat[place] = kind(value)
        elif value.dtype != kind or not value.flags.c_contiguous:
            raise TypeError(f"argument {place} of {kernel.__name__} must be C-ordered {kind}")
    return flat


def _spread(values: tuple[Any, ...]) -> list[Any]:
    flat = []
    for value in values:
        if isinstance(value, tuple):
            flat += _spread(value)
        else:
            flat.append(value)
    return flat


# Operations


# Numba remembers only the latest function that emits an intrinsic's code, whichever device it was
# for. So each `emit` below is made once, outside the function that Numba calls to type it.


def _atomic(update: Callable[[Any, Any, Any], Any]) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, i, value = arguments
        return update(builder, builder.gep(array, [i]), value)

    @intrinsic
    def atomic(_: Any, array: Any, i: Any, value: Any) -> Any:
        return array.dtype(array, types.int64, array.dtype), emit

    return atomic


def _read_and_write(operation: str, builder: Any, place: Any, value: Any) -> Any:
    return builder.atomic_rmw(operation, place, value, "monotonic")


def _write_if_zero(builder: Any, place: Any, value: Any) -> Any:
    found = builder.cmpxchg(place, value.type(0), value, "monotonic", "monotonic")
    return builder.extract_value(found, 0)


# Each takes (array, i, value), updates the integer array[i], and returns what was there.
atomic_add = _atomic(partial(_read_and_write, "add"))
atomic_max = _atomic(partial(_read_and_write, "max"))
atomic_swap = _atomic(partial(_read_and_write, "xchg"))
atomic_claim = _atomic(_write_if_zero)


def _scratch(dtype: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_data_type(dtype), SCRATCH)

    @intrinsic
    def scratch(_: Any) -> Any:
        return types.CPointer(dtype)(), emit

    return scratch


# Each returns `SCRATCH` unset values, which last until the calling function returns.
scratch_ints = _scratch(types.int32)
scratch_floats = _scratch(types.float64)


@portable
def hashed(a: int, b: int) -> int:
    """Hash two integers to 53 bits. The last two multipliers are those of SplitMix64."""
    x = (uint64(a) * uint64(0x9E3779B97F4A7C15)) ^ (uint64(b) * uint64(0xD1B54A32D192ED03))
    x = (x ^ (x >> uint64(32))) * uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> uint64(29))) * uint64(0x94D049BB133111EB)
    return int64(x >> uint64(11))


@portable
def uniform(seed: int, i: int) -> float:
    """Return item i's draw from a seed's stream on [0, 1)."""
    return hashed(seed, i) * 2.0**-53


@portable
def own_part(lane: Lane, n: int) -> range:
    """Return the lane's share of n items."""
    each = 1 if n <= lane.n_lanes else (n + lane.n_lanes - 1) // lane.n_lanes
    return range(lane.number * each, min((lane.number + 1) * each, n))
