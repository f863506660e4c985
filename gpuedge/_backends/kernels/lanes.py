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
LINE = 8
"""Values in a cache line. Lanes are held as two lines' worth."""

_I32 = ir.IntType(32)
_HALF = ir.VectorType(ir.DoubleType(), LINE)
_PAIR = ir.ArrayType(_HALF, 2)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _PAIR)


def _broadcast(builder: Any, scalar: Any) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, LINE), None)
    first = builder.insert_element(empty, scalar, _I32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_I32, LINE), None))


def _locate(context: Any, builder: Any, signature: Any, arguments: Any) -> list[tuple[Any, Any]]:
    """Return each half's address, from ``block[row, column]`` on, and its lanes inside the row."""
    block = context.make_array(signature.args[0])(context, builder, arguments[0])
    row, column = (
        context.cast(builder, arguments[i], signature.args[i], types.int64) for i in (1, 2)
    )
    width = builder.extract_value(block.shape, 1)
    first = builder.gep(block.data, [builder.add(builder.mul(row, width), column)])
    left = builder.trunc(builder.sub(width, column), _I32)
    # Even a wholly masked load fetches its cache line, so an unused half points at the first.
    step = builder.select(builder.icmp_signed(">", left, _I32(LINE)), _I32(LINE), _I32(0))
    left, halves = _broadcast(builder, left), []
    for half, address in enumerate((first, builder.gep(first, [step]))):
        lanes = ir.Constant(left.type, list(range(half * LINE, (half + 1) * LINE)))
        mask = builder.icmp_signed("<", lanes, left)
        halves.append((builder.bitcast(address, _HALF.as_pointer()), mask))
    return halves


def _call(builder: Any, name: str, result: Any, arguments: list[Any]) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _is_block(block: Any) -> bool:
    return bool(block.ndim == 2 and block.layout == "C" and block.dtype == types.float64)


@intrinsic
def zero(typing: Any) -> Any:
    """Return lanes of zeros."""
    return _lanes(), lambda *_: ir.Constant(_PAIR, None)


@intrinsic
def load(typing: Any, block: Any, row: Any, column: Any) -> Any:
    """Return ``block[row, column:column + LANES]``, padded with zeros."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        name, padding = f"llvm.masked.load.v{LINE}f64.p0", ir.Constant(_HALF, None)
        halves = [
            _call(builder, name, _HALF, [address, _I32(8), mask, padding])
            for address, mask in _locate(context, builder, signature, arguments)
        ]
        return cgutils.pack_array(builder, halves)

    return (_lanes(block, row, column), emit) if _is_block(block) else None


@intrinsic
def store(typing: Any, block: Any, row: Any, column: Any, value: Any) -> Any:
    """Set ``block[row, column:column + LANES]``, as far as the row goes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        name = f"llvm.masked.store.v{LINE}f64.p0"
        for half, (address, mask) in enumerate(_locate(context, builder, signature, arguments)):
            values = builder.extract_value(arguments[3], half)
            _call(builder, name, ir.VoidType(), [values, address, _I32(8), mask])
        return context.get_dummy_value()

    return (types.none(block, row, column, value), emit) if _is_block(block) else None


@intrinsic
def fma(typing: Any, a: Any, x: Any, y: Any) -> Any:
    """Return ``a * x + y``, where `a` is a number or lanes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        factor, *rest = arguments
        if a != _lanes:
            factor = cgutils.pack_array(builder, [_broadcast(builder, factor)] * 2)
        operands = zip(*(cgutils.unpack_tuple(builder, v) for v in (factor, *rest)), strict=True)
        halves = [_call(builder, f"llvm.fmuladd.v{LINE}f64", _HALF, [*o]) for o in operands]
        return cgutils.pack_array(builder, halves)

    return _lanes(_lanes if a == _lanes else types.float64, x, y), emit


@intrinsic
def prefetch(typing: Any, block: Any, row: Any, column: Any) -> Any:
    """Ask the cache for what `load` will read."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for address, _ in _locate(context, builder, signature, arguments):
            read = [builder.bitcast(address, cgutils.voidptr_t), _I32(0), _I32(3), _I32(1)]
            _call(builder, "llvm.prefetch.p0", ir.VoidType(), read)
        return context.get_dummy_value()

    return (types.none(block, row, column), emit) if _is_block(block) else None
