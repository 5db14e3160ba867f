"""LLVM code for vector arithmetic and bit counting."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from llvmlite.ir import IRBuilder as Builder
from numba.core import types

from twinref.core.codec.jit import ops
from twinref.core.codec.jit.numba_types import (
    I1,
    I32,
    I64,
    MASK,
    StaticType,
    Typed,
    VectorType,
    call,
    implements,
    narrow,
    widen,
)

LaneOperation = Callable[[Builder, VectorType, ir.Value, ir.Value], ir.Value]


def _suffix(vector: VectorType) -> str:
    return f"v{vector.lanes}{'f' if vector.dtype.kind == 'f' else 'i'}{vector.dtype.itemsize * 8}"


def _pick(builder: Builder, first: ir.Value, second: ir.Value, indices: Sequence[int]) -> ir.Value:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(I32, len(indices)), list(indices)))


def _in_every_lane(builder: Builder, value: ir.Value, vector: VectorType) -> ir.Value:
    if isinstance(value.type, ir.VectorType):
        return value
    first = builder.insert_element(vector.llvm(ir.Undefined), narrow(builder, value, vector.dtype), I32(0))
    return _pick(builder, first, first, [0] * vector.lanes)


def _lanewise(keys: list[Any], operation: LaneOperation, *, compares: bool = False) -> None:
    def rule(first: Any, second: Any) -> Typed:
        vector = first if isinstance(first, VectorType) else second
        if isinstance(second, VectorType) and second != vector:
            return None
        result = VectorType(MASK, vector.lanes) if compares else vector
        return result, lambda b, *values: operation(b, vector, *(_in_every_lane(b, v, vector) for v in values))

    for key in keys:
        for classes in ((VectorType, VectorType), (VectorType, types.Number), (types.Number, VectorType)):
            implements(key, *classes)(rule)


def _instruction(signed: str, unsigned: str, floating: str) -> LaneOperation:
    names = {"i": signed, "u": unsigned, "b": unsigned, "f": floating}
    return lambda builder, vector, first, second: getattr(builder, names[vector.dtype.kind])(first, second)


def _comparison(symbol: str) -> LaneOperation:
    names = {"i": "icmp_signed", "u": "icmp_unsigned", "f": "fcmp_ordered"}
    return lambda builder, vector, first, second: getattr(builder, names[vector.dtype.kind])(symbol, first, second)


def _extreme(symbol: str) -> LaneOperation:
    return lambda b, vector, first, second: b.select(_comparison(symbol)(b, vector, first, second), first, second)


def _saturated(name: str) -> LaneOperation:
    def operation(builder: Builder, vector: VectorType, first: ir.Value, second: ir.Value) -> ir.Value:
        sign = "s" if vector.dtype.kind == "i" else "u"
        return call(builder, f"llvm.{sign}{name}.sat.{_suffix(vector)}", vector.llvm, first, second)

    return operation


_lanewise([operator.add, operator.iadd], _instruction("add", "add", "fadd"))
_lanewise([operator.sub, operator.isub], _instruction("sub", "sub", "fsub"))
_lanewise([operator.mul], _instruction("mul", "mul", "fmul"))
_lanewise([operator.lshift], _instruction("shl", "shl", ""))
_lanewise([operator.rshift], _instruction("ashr", "lshr", ""))
_lanewise([operator.and_], _instruction("and_", "and_", ""))
_lanewise([operator.or_, operator.ior], _instruction("or_", "or_", ""))
_lanewise([operator.xor, operator.ixor], _instruction("xor", "xor", ""))
_lanewise([operator.lt], _comparison("<"), compares=True)
_lanewise([operator.gt], _comparison(">"), compares=True)
_lanewise([operator.le], _comparison("<="), compares=True)
_lanewise([operator.ge], _comparison(">="), compares=True)
_lanewise([operator.eq], _comparison("=="), compares=True)
_lanewise([operator.ne], _comparison("!="), compares=True)
_lanewise([ops.add_saturated], _saturated("add"))
_lanewise([ops.subtract_saturated], _saturated("sub"))
_lanewise([ops.minimum], _extreme("<"))
_lanewise([ops.maximum], _extreme(">"))


@implements(ops.splat, types.Number, StaticType, types.IntegerLiteral)
def _splat(_: Any, element: StaticType, lanes: Any) -> Typed:
    vector = VectorType(element.value.dtype, lanes.literal_value)
    return vector, lambda b, value, *_: _in_every_lane(b, value, vector)


@implements(ops.convert, VectorType, StaticType)
def _convert(source: VectorType, element: StaticType) -> Typed:
    target = VectorType(element.value.dtype, source.lanes)
    if "f" in (source.dtype.kind, target.dtype.kind):
        name = "fptosi" if source.dtype.kind == "f" else "sitofp" if source.dtype.kind == "i" else "uitofp"
    elif source.llvm.element.width >= target.llvm.element.width:
        name = "trunc"
    else:
        name = "sext" if source.dtype.kind == "i" else "zext"
    return target, lambda b, value, _: getattr(b, name)(value, target.llvm)


@implements(ops.reinterpret, VectorType, StaticType)
def _reinterpret(source: VectorType, element: StaticType) -> Typed:
    dtype = element.value.dtype
    target = VectorType(dtype, source.lanes * source.dtype.itemsize // dtype.itemsize)
    return target, lambda b, value, _: b.bitcast(value, target.llvm)


@implements(ops.shuffle, VectorType, VectorType, StaticType)
def _shuffle(vector: VectorType, _: VectorType, lanes: StaticType) -> Typed:
    return VectorType(vector.dtype, len(lanes.value)), lambda b, first, second, _: _pick(b, first, second, lanes.value)


@implements(ops.join, VectorType, VectorType)
def _join(vector: VectorType, _: VectorType) -> Typed:
    lanes = 2 * vector.lanes
    return VectorType(vector.dtype, lanes), lambda b, first, second: _pick(b, first, second, range(lanes))


@implements(ops.select, VectorType, VectorType, VectorType)
@implements(ops.select, VectorType, VectorType, types.Number)
def _select(_: VectorType, vector: VectorType, other: Any) -> Typed:
    return vector, lambda b, mask, chosen, rest: b.select(mask, chosen, _in_every_lane(b, rest, vector))


@implements(ops.absolute, VectorType)
def _absolute(vector: VectorType) -> Typed:
    if vector.dtype.kind == "f":
        return vector, lambda b, value: call(b, f"llvm.fabs.{_suffix(vector)}", vector.llvm, value)
    return vector, lambda b, value: call(b, f"llvm.abs.{_suffix(vector)}", vector.llvm, value, I1(0))


@implements(ops.total, VectorType)
def _total(vector: VectorType) -> Typed:
    def add_floats(builder: Builder, value: ir.Value) -> ir.Value:
        # Halving in a fixed order is fast and rounds the same on every processor.
        while (half := value.type.count // 2) > 0:
            halves = (_pick(builder, value, value, range(start, start + half)) for start in (0, half))
            value = builder.fadd(*halves)
        return widen(builder, builder.extract_element(value, I32(0)), vector.dtype)

    if vector.dtype.kind == "f":
        return types.float64, add_floats
    name = f"llvm.vector.reduce.add.{_suffix(vector)}"
    return types.int64, lambda b, value: widen(b, call(b, name, vector.llvm.element, value), vector.dtype)


@implements(ops.mask_bits, VectorType)
def _mask_bits(mask: VectorType) -> Typed:
    return types.int64, lambda b, value: b.zext(b.bitcast(value, ir.IntType(mask.lanes)), I64)


@implements(ops.bit_length, types.Integer)
def _bit_length(_: Any) -> Typed:
    return types.int64, lambda b, value: b.sub(I64(64), b.ctlz(value, I1(0)))


@implements(ops.choose, types.Type, types.Integer, types.Integer)
def _choose(*_: Any) -> Typed:
    def emit(builder: Builder, condition: ir.Value, chosen: ir.Value, other: ir.Value) -> ir.Value:
        result = builder.select(builder.icmp_signed("!=", condition, I64(0)), chosen, other)
        result.set_metadata("unpredictable", builder.module.add_metadata([]))
        return result

    return types.int64, emit


@implements(ops.unlikely, types.Type)
def _unlikely(_: Any) -> Typed:
    return types.boolean, lambda b, value: call(b, "llvm.expect.i1", I1, b.icmp_signed("!=", value, I64(0)), I1(0))


@implements(ops.trailing_zeros, types.Integer)
def _trailing_zeros(_: Any) -> Typed:
    return types.int64, lambda b, value: b.cttz(value, I1(0))


@implements(ops.swap_bytes, types.Integer)
def _swap_bytes(_: Any) -> Typed:
    return types.int64, lambda b, value: b.bswap(value)


@implements(ops.bit_count, types.Integer)
def _bit_count(_: Any) -> Typed:
    return types.int64, lambda b, value: b.ctpop(value)
