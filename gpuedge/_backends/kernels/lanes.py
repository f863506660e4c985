"""A short vector of float64 for Numba.

Blocks are 1 to a few hundred columns wide, typically 20. LLVM's own vectoriser leaves most
of so short a loop to scalar code, and keeps the running sum in memory. Here a row's
columns are loaded `LANES` at a time, masked at the row's end, and summed in registers.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 16

_I32 = ir.IntType(32)
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_ZERO = ir.Constant(_VECTOR, None)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _broadcast(builder: Any, scalar: Any) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, LANES), None)
    first = builder.insert_element(empty, scalar, _I32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_I32, LANES), None))


def _locate(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[Any, Any]:
    """Return the address of ``block[row, column]`` and the mask of lanes inside the row."""
    block = context.make_array(signature.args[0])(context, builder, arguments[0])
    row, column = (
        context.cast(builder, arguments[i], signature.args[i], types.int64) for i in (1, 2)
    )
    width = builder.extract_value(block.shape, 1)
    address = builder.gep(block.data, [builder.add(builder.mul(row, width), column)])
    left = _broadcast(builder, builder.trunc(builder.sub(width, column), _I32))
    mask = builder.icmp_signed("<", ir.Constant(left.type, list(range(LANES))), left)
    return builder.bitcast(address, _VECTOR.as_pointer()), mask


def _call(builder: Any, name: str, result: Any, arguments: list[Any]) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _is_block(block: Any) -> bool:
    return bool(block.ndim == 2 and block.layout == "C" and block.dtype == types.float64)


@intrinsic
def zero(typing: Any) -> Any:
    """Return lanes of zeros."""
    return _lanes(), lambda *_: _ZERO


@intrinsic
def load(typing: Any, block: Any, row: Any, column: Any) -> Any:
    """Return ``block[row, column:column + LANES]``, padded with zeros."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, mask = _locate(context, builder, signature, arguments)
        name = f"llvm.masked.load.v{LANES}f64.p0"
        return _call(builder, name, _VECTOR, [address, _I32(8), mask, _ZERO])

    return (_lanes(block, row, column), emit) if _is_block(block) else None


@intrinsic
def store(typing: Any, block: Any, row: Any, column: Any, value: Any) -> Any:
    """Set ``block[row, column:column + LANES]``, as far as the row goes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, mask = _locate(context, builder, signature, arguments)
        name = f"llvm.masked.store.v{LANES}f64.p0"
        _call(builder, name, ir.VoidType(), [arguments[3], address, _I32(8), mask])
        return context.get_dummy_value()

    return (types.none(block, row, column, value), emit) if _is_block(block) else None


@intrinsic
def fma(typing: Any, a: Any, x: Any, y: Any) -> Any:
    """Return ``a * x + y``, where `a` is a number or lanes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        factor = arguments[0] if a == _lanes else _broadcast(builder, arguments[0])
        return _call(builder, f"llvm.fmuladd.v{LANES}f64", _VECTOR, [factor, *arguments[1:]])

    return _lanes(_lanes if a == _lanes else types.float64, x, y), emit
