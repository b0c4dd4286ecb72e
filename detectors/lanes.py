"""Vectors of 16 floats for kernels, which LLVM maps onto whatever registers the machine has.

A frame is a few dozen samples, and a loop that the compiler vectorises by itself spends most of so
short a run in its scalar remainder. Lanes add, subtract and multiply with the usual operators.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir  # type: ignore[import-untyped]
from numba import extending, types
from numba.core import cgutils

LANES = 16

_numba: Any = extending
_helpers: Any = cgutils
_intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = _numba.intrinsic
_I32 = ir.IntType(32)
_BITS = ir.VectorType(_I32, LANES)


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"lanes({dtype})")


def _model(manager: Any, lanes: _Lanes) -> Any:
    vector = ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), LANES)
    return _numba.models.PrimitiveModel(manager, lanes, vector)


_numba.register_model(_Lanes)(_model)


@_intrinsic
def load(_: Any, row: Any, at: Any, count: Any) -> Any:
    """row[at : at + count], cut or padded with zeros to the lanes. Bounds are not checked."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, whole, mask = _place(context, builder, signature, values)
        vector = context.get_value_type(signature.return_type)
        out = _helpers.alloca_once(builder, vector)
        with builder.if_else(whole, likely=True) as (plain, masked):
            with plain:
                builder.store(builder.load(pointer, align=1), out)
            with masked:
                name = f"llvm.masked.load.v{LANES}f{row.dtype.bitwidth}.p0"
                loaded = _call(builder, name, vector, pointer, _I32(1), mask, vector(None))
                builder.store(loaded, out)
        return builder.load(out)

    return (_Lanes(row.dtype)(row, types.intp, types.intp), emit) if _is_row(row) else None


@_intrinsic
def store(_: Any, row: Any, at: Any, count: Any, lanes: Any) -> Any:
    """row[at : at + count] = lanes, as far as the shorter goes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer, whole, mask = _place(context, builder, signature, values)
        with builder.if_else(whole, likely=True) as (plain, masked):
            with plain:
                builder.store(values[3], pointer, align=1)
            with masked:
                name = f"llvm.masked.store.v{LANES}f{row.dtype.bitwidth}.p0"
                _call(builder, name, ir.VoidType(), values[3], pointer, _I32(1), mask)

    fits = _is_row(row) and row.mutable and lanes == _Lanes(row.dtype)
    return (types.void(row, types.intp, types.intp, lanes), emit) if fits else None


@_intrinsic
def fill(_: Any, value: Any) -> Any:
    """This float in every lane."""
    return _Lanes(value)(value), lambda _, builder, __, values: _repeated(builder, values[0])


@_intrinsic
def widen(_: Any, lanes: Any) -> Any:
    """Convert the lanes to float64."""
    wide = ir.VectorType(ir.DoubleType(), LANES)
    return _Lanes(types.float64)(lanes), lambda _, builder, __, values: builder.fpext(
        values[0], wide
    )


@_intrinsic
def higher(_: Any, one: Any, other: Any) -> Any:
    """The maximum in each lane, of numbers that are not NaN."""

    return one(one, other), lambda _, builder, __, values: _higher(builder, *values)


@_intrinsic
def highest(_: Any, lanes: Any) -> Any:
    """The maximum of the lanes, none of which is NaN."""
    return lanes.dtype(lanes), lambda _, builder, __, values: _folded(builder, _higher, values[0])


@_intrinsic
def larger(_: Any, peaks: Any, lanes: Any) -> Any:
    """max(peaks, |lanes|) in float32, where NaN is the largest of all."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sizes = builder.and_(builder.bitcast(values[1], _BITS), _BITS([0x7FFFFFFF] * LANES))
        return _larger(builder, values[0], builder.bitcast(sizes, values[0].type))

    return peaks(peaks, lanes), emit


@_intrinsic
def largest(_: Any, peaks: Any) -> Any:
    """Return the largest of the lanes that `larger` gave."""
    return peaks.dtype(peaks), lambda _, builder, __, values: _folded(builder, _larger, values[0])


@_intrinsic
def total(_: Any, lanes: Any) -> Any:
    """The sum, in the same order on every machine."""
    add = ir.IRBuilder.fadd
    return lanes.dtype(lanes), lambda _, builder, __, values: _folded(builder, add, values[0])


def _is_row(row: Any) -> bool:
    return isinstance(row, types.Array) and (row.ndim, row.layout) == (1, "C")


def _place(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any, Any]:
    """The address, whether all the lanes are in use, and which are."""
    row, at, count = values[:3]
    data = context.make_array(signature.args[0])(context, builder, row).data
    vector = context.get_value_type(_Lanes(signature.args[0].dtype))
    counts = _repeated(builder, builder.trunc(count, _I32))
    return (
        builder.bitcast(builder.gep(data, [at]), vector.as_pointer()),
        builder.icmp_signed(">=", count, count.type(LANES)),
        builder.icmp_signed("<", _BITS(list(range(LANES))), counts),
    )


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(_helpers.get_or_insert_function(builder.module, kind, name), values)


def _repeated(builder: Any, value: Any) -> Any:
    one = builder.insert_element(ir.VectorType(value.type, LANES)(None), value, _I32(0))
    return builder.shuffle_vector(one, one, _BITS(None))


def _higher(builder: Any, one: Any, other: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", one, other), one, other)


def _larger(builder: Any, one: Any, other: Any) -> Any:
    # Floats that are not negative sort as their bits do.
    bits = [builder.bitcast(v, ir.VectorType(_I32, v.type.count)) for v in (one, other)]
    return builder.bitcast(builder.select(builder.icmp_signed(">", *bits), *bits), one.type)


def _folded(builder: Any, join: Callable[..., Any], vector: Any) -> Any:
    while half := vector.type.count // 2:
        picks = (ir.VectorType(_I32, half)(list(range(at, at + half))) for at in (0, half))
        vector = join(builder, *(builder.shuffle_vector(vector, vector, pick) for pick in picks))
    return builder.extract_element(vector, _I32(0))


def _define(instruction: str, *operators: Any) -> None:
    @_intrinsic
    def apply(_: Any, one: Any, other: Any) -> Any:
        return one(one, other), lambda _, builder, __, both: getattr(builder, instruction)(*both)

    def choose(one, other):  # type: ignore[no-untyped-def]  # Numba compares the two signatures
        fits = isinstance(one, _Lanes) and one == other
        return (lambda one, other: apply(one, other)) if fits else None

    for each in operators:
        _numba.overload(each)(choose)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub)
_define("fmul", operator.mul)
