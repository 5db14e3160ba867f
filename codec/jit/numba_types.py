"""numba's types for pointers, structs and vectors, and the one way in which operations on them are declared."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.core.datamodel import models, register_default
from numba.core.imputils import lower_builtin, lower_constant
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.core.typing.typeof import typeof_impl

from twinref.core.codec.jit.layout import (
    CHECKED,
    Array,
    Lanes,
    Layout,
    Pointer,
    Record,
    Scalar,
    Struct,
    StructPointer,
    Table,
)

I1, I8, I32, I64 = (ir.IntType(bits) for bits in (1, 8, 32, 64))
ADDRESS = I8.as_pointer()
POINTER = ir.LiteralStructType([ADDRESS] * 3) if CHECKED else ADDRESS
MASK = np.dtype(bool)

# The result type of an operation, and a function from the IR builder and the arguments to the result.
Typed = tuple[Any, Callable[..., Any]] | None


class PointerType(types.Type):
    def __init__(self, element: Layout) -> None:
        self.element = element
        super().__init__(f"Ptr[{element}]")


class StructType(types.Type):
    def __init__(self, struct: type[Struct]) -> None:
        self.struct = struct
        super().__init__(f"{struct.__module__}.{struct.__name__}")


class VectorType(types.Type):
    def __init__(self, dtype: np.dtype[Any], lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        self.llvm = ir.VectorType(llvm_scalar(dtype), lanes)
        super().__init__(f"{dtype}x{lanes}")


class StaticType(types.Dummy):
    """An argument that is known when compiling: an element type or a lane pattern."""

    def __init__(self, value: Any) -> None:
        self.value = value
        super().__init__(f"static({value})")


def llvm_scalar(dtype: np.dtype[Any]) -> ir.Type:
    if dtype.kind == "f":
        return ir.FloatType() if dtype.itemsize == 4 else ir.DoubleType()
    return I1 if dtype == MASK else ir.IntType(dtype.itemsize * 8)


def value_type(layout: Layout | None) -> Any:
    """The type that a kernel gets when it reads memory of this layout."""
    match layout:
        case Scalar(dtype):
            return types.float64 if dtype.kind == "f" else types.int64
        case Pointer(element) | Array(element):
            return PointerType(element)
        case Record(struct) | StructPointer(struct):
            return StructType(struct)
    return types.none


def is_number(numba_type: Any) -> bool:
    return isinstance(numba_type, types.Integer | types.Boolean | types.Float)


def widest(numba_type: Any) -> Any:
    if not is_number(numba_type):
        return numba_type
    return types.float64 if isinstance(numba_type, types.Float) else types.int64


def narrow(builder: ir.IRBuilder, number: ir.Value, dtype: np.dtype[Any]) -> ir.Value:
    """A 64-bit integer or a double as a value of `dtype`."""
    if dtype.kind != "f":
        return builder.trunc(number, llvm_scalar(dtype))
    return (builder.sitofp if number.type == I64 else builder.fptrunc)(number, llvm_scalar(dtype))


def widen(builder: ir.IRBuilder, number: ir.Value, dtype: np.dtype[Any]) -> ir.Value:
    if dtype.kind == "f":
        return builder.fpext(number, ir.DoubleType())
    return (builder.sext if dtype.kind == "i" else builder.zext)(number, I64)


def call(builder: ir.IRBuilder, name: str, result: ir.Type, *arguments: ir.Value) -> ir.Value:
    function = builder.module.globals.get(name)
    if function is None:
        function = ir.Function(builder.module, ir.FunctionType(result, [value.type for value in arguments]), name)
        function.attributes.add("nounwind")
    return builder.call(function, arguments)


def numba_function(key: Any, rule: Callable[..., Typed], *classes: Any) -> Any:
    """Makes `key` callable in kernels. The rule maps argument types to the result type and its code."""

    def generic(_: Any, arguments: Any, keywords: Any) -> Any:
        fits = not classes or (len(classes) == len(arguments) and all(map(isinstance, arguments, classes)))
        typed = rule(*arguments) if fits and not keywords else None
        return signature(typed[0], *arguments) if typed else None

    @lower_builtin(key, *(classes or [types.VarArg(types.Any)]))
    def lower(context: Any, builder: ir.IRBuilder, call_signature: Any, values: Any) -> Any:
        typed = rule(*call_signature.args)
        assert typed
        pairs = zip(values, call_signature.args, strict=True)
        result = typed[1](builder, *(context.cast(builder, value, given, widest(given)) for value, given in pairs))
        return context.get_dummy_value() if typed[0] == types.none else result

    members = {"key": staticmethod(key), "generic": generic, "prefer_literal": True}
    return types.Function(type("Template", (AbstractTemplate,), members))


def implements(key: Any, *classes: Any) -> Callable[[Callable[..., Typed]], Callable[..., Typed]]:
    def register(rule: Callable[..., Typed]) -> Callable[..., Typed]:
        infer_global(key, numba_function(key, rule, *classes))
        return rule

    return register


def _model(numba_class: Any, llvm_type: Callable[[Any], ir.Type]) -> None:
    register_default(numba_class)(lambda manager, given: models.PrimitiveModel(manager, given, llvm_type(given)))


_model(PointerType, lambda _: POINTER)
_model(StructType, lambda _: ADDRESS)
_model(StaticType, lambda _: ADDRESS)
_model(VectorType, lambda vector: vector.llvm)
typeof_impl.register(Table)(lambda table, _: PointerType(table.element))
typeof_impl.register(Scalar)(lambda scalar, _: StaticType(scalar))
typeof_impl.register(Lanes)(lambda lanes, _: StaticType(lanes.indices))
lower_constant(StaticType)(lambda context, *_: context.get_dummy_value())

_typeof_class = typeof_impl.dispatch(type)
typeof_impl.register(type)(
    lambda given, context: StaticType(Record(given)) if issubclass(given, Struct) else _typeof_class(given, context)
)
