"""LLVM code for pointers, struct fields, tables and atomics."""

import hashlib
import operator
from typing import Any

from llvmlite import ir
from llvmlite.ir import IRBuilder as Builder
from numba.core import cgutils, types
from numba.core.imputils import lower_constant, lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr

from twinref.core.codec.jit import ops
from twinref.core.codec.jit.layout import CHECKED, Array, Layout, Pointer, Record, Scalar, Table, dtype_of
from twinref.core.codec.jit.loader import YIELD_SYMBOL
from twinref.core.codec.jit.numba_types import (
    ADDRESS,
    I1,
    I8,
    I32,
    I64,
    POINTER,
    PointerType,
    StaticType,
    StructType,
    Typed,
    VectorType,
    call,
    implements,
    llvm_scalar,
    narrow,
    value_type,
    widen,
    widest,
)

VECTOR_ALIGNMENT = 32
_ELEMENTS = "elements"


def _advance(builder: Builder, address: ir.Value, offset: ir.Value) -> ir.Value:
    return builder.gep(address, [offset])


def _pointer(builder: Builder, address: ir.Value, size: int) -> ir.Value:
    if not CHECKED:
        return address
    return cgutils.pack_struct(builder, [address, address, _advance(builder, address, I64(size))])


def _moved(builder: Builder, pointer: ir.Value, count: ir.Value, element: Layout) -> ir.Value:
    offset = builder.mul(count, I64(dtype_of(element).itemsize))
    if not CHECKED:
        return _advance(builder, pointer, offset)
    return builder.insert_value(pointer, _advance(builder, builder.extract_value(pointer, 0), offset), 0)


def _access(builder: Builder, pointer: ir.Value, size: int) -> ir.Value:
    """The address of `size` bytes that are about to be read or written."""
    if not CHECKED:
        return pointer
    address, start, end = (builder.extract_value(pointer, index) for index in range(3))
    before = builder.icmp_unsigned("<", address, start)
    after = builder.icmp_unsigned(">", _advance(builder, address, I64(size)), end)
    with builder.if_then(builder.or_(before, after), likely=False):
        call(builder, "llvm.trap", ir.VoidType())
    return address


def _element(builder: Builder, pointer: ir.Value, index: ir.Value, element: Layout) -> ir.Value:
    return _access(builder, _moved(builder, pointer, index, element), dtype_of(element).itemsize)


def _typed(builder: Builder, address: ir.Value, llvm_type: ir.Type) -> ir.Value:
    return builder.bitcast(address, llvm_type.as_pointer())


def _tagged(builder: Builder, access: ir.Instruction, region: str) -> ir.Instruction:
    """Tells LLVM that accesses to different regions never overlap.

    Each 8-byte field of a struct is a region, and all else is one. Otherwise storing any sample would make a kernel
    load every stride, pointer and counter again.
    """
    add = builder.module.add_metadata
    node = add([region, add(["twinref"]), I64(0)])
    access.set_metadata("tbaa", add([node, node, I64(0)]))
    return access


def _read(builder: Builder, address: ir.Value, layout: Layout, region: str = _ELEMENTS) -> ir.Value:
    match layout:
        case Scalar(dtype):
            number = builder.load(_typed(builder, address, llvm_scalar(dtype)), align=1)
            return widen(builder, _tagged(builder, number, region), dtype)
        case Array():
            return _pointer(builder, address, dtype_of(layout).itemsize)
        case Record():
            return address
    pointer = builder.load(_typed(builder, address, POINTER if isinstance(layout, Pointer) else ADDRESS))
    return _tagged(builder, pointer, region)


def _write(builder: Builder, value: ir.Value, address: ir.Value, layout: Layout, region: str = _ELEMENTS) -> None:
    if isinstance(layout, Scalar):
        value = narrow(builder, value, layout.dtype)
    _tagged(builder, builder.store(value, _typed(builder, address, value.type), align=1), region)


@implements(operator.getitem, PointerType, types.Integer)
@implements(operator.getitem, PointerType, types.Boolean)
def _getitem(pointer: PointerType, _: Any) -> Typed:
    element = pointer.element
    return value_type(element), lambda b, base, index: _read(b, _element(b, base, index, element), element)


@implements(operator.setitem, PointerType, types.Integer, types.Type)
def _setitem(pointer: PointerType, *_: Any) -> Typed:
    element = pointer.element
    return types.none, lambda b, base, index, value: _write(b, value, _element(b, base, index, element), element)


@implements(operator.add, PointerType, types.Integer)
@implements(operator.iadd, PointerType, types.Integer)
def _add(pointer: PointerType, _: Any) -> Typed:
    return pointer, lambda b, base, count: _moved(b, base, count, pointer.element)


@implements(operator.sub, PointerType, types.Integer)
def _subtract(pointer: PointerType, _: Any) -> Typed:
    return pointer, lambda b, base, count: _moved(b, base, b.neg(count), pointer.element)


@infer_getattr
class _Fields(AttributeTemplate):
    key = StructType

    def generic_resolve(self, owner: StructType, name: str) -> Any:
        return value_type(owner.struct.fields[name]) if name in owner.struct.fields else None


def _field(builder: Builder, owner: StructType, address: ir.Value, name: str) -> tuple[ir.Value, Layout, str]:
    layout = owner.struct.fields[name]
    region = f"{owner.name}.{name}" if dtype_of(layout).itemsize >= 8 else _ELEMENTS
    return _advance(builder, address, I64(owner.struct.offset_of(name))), layout, region


@lower_getattr_generic(StructType)
def _get_field(context: Any, builder: Builder, owner: StructType, address: ir.Value, name: str) -> ir.Value:
    return _read(builder, *_field(builder, owner, address, name))


@lower_setattr_generic(StructType)
def _set_field(context: Any, builder: Builder, signature: Any, values: Any, name: str) -> None:
    owner, given = signature.args
    value = context.cast(builder, values[1], given, widest(given))
    _write(builder, value, *_field(builder, owner, values[0], name))


@lower_constant(PointerType)
def _table(context: Any, builder: Builder, _: PointerType, table: Table) -> ir.Value:
    data = table.values.tobytes()
    name = "table." + hashlib.sha256(data).hexdigest()[:16]
    constant = builder.module.globals.get(name)
    if constant is None:
        constant = cgutils.global_constant(builder.module, name, cgutils.make_bytearray(data), "linkonce_odr")
        constant.align = VECTOR_ALIGNMENT
    return _pointer(builder, builder.bitcast(constant, ADDRESS), len(data))


@implements(ops.local, StaticType, types.IntegerLiteral)
def _local(element: StaticType, count: Any) -> Typed:
    size = dtype_of(element.value).itemsize * count.literal_value

    def emit(builder: Builder, *_: Any) -> ir.Value:
        with builder.goto_entry_block():
            memory = builder.alloca(ir.ArrayType(I8, size))
            memory.align = VECTOR_ALIGNMENT
        return _pointer(builder, builder.bitcast(memory, ADDRESS), size)

    return PointerType(element.value), emit


@implements(ops.view, PointerType, StaticType)
def _view(_: PointerType, element: StaticType) -> Typed:
    return PointerType(element.value), lambda b, pointer, _: pointer


@implements(ops.assign, StructType, StructType)
def _assign(target: StructType, source: StructType) -> Typed:
    size = I64(target.struct.dtype.itemsize)
    if target != source:
        return None
    return types.none, lambda b, to, origin: call(b, "llvm.memcpy.p0.p0.i64", ir.VoidType(), to, origin, size, I1(0))


def _vector_at(builder: Builder, pointer: ir.Value, vector: VectorType) -> ir.Value:
    return _typed(builder, _access(builder, pointer, vector.dtype.itemsize * vector.lanes), vector.llvm)


@implements(ops.load, PointerType, types.IntegerLiteral)
def _load(pointer: PointerType, lanes: Any) -> Typed:
    vector = VectorType(dtype_of(pointer.element).base, lanes.literal_value)
    return vector, lambda b, base, _: _tagged(b, b.load(_vector_at(b, base, vector), align=1), _ELEMENTS)


@implements(ops.store, PointerType, VectorType)
def _store(pointer: PointerType, vector: VectorType) -> Typed:
    if dtype_of(pointer.element).base != vector.dtype:
        return None
    return types.none, lambda b, base, value: _tagged(
        b, b.store(value, _vector_at(b, base, vector), align=1), _ELEMENTS
    )


@implements(ops.prefetch, PointerType)
def _prefetch(_: Any) -> Typed:
    def emit(builder: Builder, pointer: ir.Value) -> None:
        address = builder.extract_value(pointer, 0) if CHECKED else pointer
        for_reading, every_level, data_cache = I32(0), I32(3), I32(1)
        call(builder, "llvm.prefetch.p0", ir.VoidType(), address, for_reading, every_level, data_cache)

    return types.none, emit


def _counter(builder: Builder, pointer: ir.Value) -> ir.Value:
    return _typed(builder, _access(builder, pointer, 8), I64)


@implements(ops.fetch_add, PointerType, types.Integer)
def _fetch_add(*_: Any) -> Typed:
    return types.int64, lambda b, pointer, amount: b.atomic_rmw("add", _counter(b, pointer), amount, "seq_cst")


@implements(ops.acquire, PointerType)
def _acquire(_: Any) -> Typed:
    return types.int64, lambda b, pointer: b.load_atomic(_counter(b, pointer), "acquire", 8)


@implements(ops.release, PointerType, types.Integer)
def _release(*_: Any) -> Typed:
    return types.none, lambda b, pointer, value: b.store_atomic(value, _counter(b, pointer), "release", 8)


@implements(ops.yield_processor)
def _yield() -> Typed:
    return types.none, lambda b: call(b, YIELD_SYMBOL, I32)
