"""Compiles modules of kernels to object files.

numba types and lowers each function. Left to itself it would then optimise every callee again inside each
caller, which for a whole codec takes many minutes; here each module is linked and optimised once.
"""

import importlib
from dataclasses import dataclass
from functools import cache
from typing import Any

import llvmlite.binding as llvm
from filelock import FileLock, Timeout
from llvmlite import ir
from numba.core import cgutils, compiler, types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.typing.typeof import typeof_impl

import twinref.core.codec.jit.numba_memory
import twinref.core.codec.jit.numba_vector  # noqa: F401  Importing these two declares the operations to numba.
from twinref.core.codec.jit.cache import object_path, target_machine
from twinref.core.codec.jit.kernel import Inline, Kernel
from twinref.core.codec.jit.layout import CHECKED
from twinref.core.codec.jit.numba_types import POINTER, Typed, call, numba_function, value_type, widest


class _Unoptimised(JITCodeLibrary):
    """Collects a function's IR and stops there."""

    def add_llvm_module(self, module: llvm.ModuleRef) -> None:
        self._final_module.link_in(module)

    def finalize(self) -> None:
        for library in dict.fromkeys(self._linking_libraries):
            self._final_module.link_in(library._get_module_for_linking(), preserve=True)
        self._finalized = True


@dataclass
class _Lowered:
    symbol: str
    result: Any
    module: llvm.ModuleRef


_helpers: dict[str, _Lowered] = {}


def _llvm_type(numba_type: Any) -> ir.Type:
    return ir.VoidType() if numba_type == types.none else cpu_target.target_context.get_value_type(numba_type)


def _words(llvm_type: ir.Type) -> list[ir.Type]:
    """A checked pointer crosses a call as its three words, as ctypes passes it."""
    return list(llvm_type.elements) if CHECKED and llvm_type == POINTER else [llvm_type]


def _entry_point(symbol: str, compiled: Any) -> llvm.ModuleRef:
    """A function with the C calling convention around one with numba's."""
    context, signature = compiled.target_context, compiled.signature
    module = context.create_module(symbol)
    parameters = [_words(_llvm_type(given)) for given in signature.args]
    prototype = ir.FunctionType(_llvm_type(signature.return_type), [word for words in parameters for word in words])
    function = ir.Function(module, prototype, symbol)
    function.attributes.add("nounwind")
    builder = ir.IRBuilder(function.append_basic_block())
    incoming = iter(function.args)
    groups = [[next(incoming) for _ in words] for words in parameters]
    values = [group[0] if len(group) == 1 else cgutils.pack_struct(builder, group) for group in groups]
    inner = context.declare_function(module, compiled.fndesc)
    _, result = context.call_conv.call_function(builder, inner, signature.return_type, signature.args, values)
    if signature.return_type == types.none:
        builder.ret_void()
    else:
        builder.ret(result)
    return llvm.parse_assembly(str(module))


def _lower(function: Inline, symbol: str, arguments: tuple[Any, ...], result: Any) -> _Lowered:
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.no_rewrites = True
    flags.forceinline, flags.nrt, flags.error_model = True, False, "numpy"
    typing, target = cpu_target.typing_context, cpu_target.target_context
    library = _Unoptimised(target.codegen(), symbol)
    compiled = compiler.compile_extra(typing, target, function.function, arguments, result, flags, {}, library)
    library.finalize()
    module = library._final_module
    module.link_in(_entry_point(symbol, compiled))
    if not isinstance(function, Kernel):
        module.get_function(symbol).add_function_attribute("alwaysinline")
    return _Lowered(symbol, compiled.signature.return_type, module)


@cache
def _specialise(helper: Inline, arguments: tuple[Any, ...]) -> _Lowered:
    lowered = _lower(helper, f"{helper.symbol}.{len(_helpers)}.{id(arguments)}", arguments, None)
    _helpers[lowered.symbol] = lowered
    return lowered


def _signature(function: Kernel) -> tuple[tuple[Any, ...], Any]:
    return tuple(map(value_type, function.parameters)), value_type(function.result)


@cache
def _callable_type(function: Inline) -> Any:
    def rule(*given: Any) -> Typed:
        arguments = tuple(map(widest, given))
        if isinstance(function, Kernel):
            symbol, (expected, result) = function.symbol, _signature(function)
            if arguments != expected:
                return None
        else:
            lowered = _specialise(function, arguments)
            symbol, result = lowered.symbol, lowered.result

        def emit(builder: ir.IRBuilder, *values: ir.Value) -> ir.Value:
            words = []
            for value in values:
                split = len(_words(value.type)) > 1
                words += [builder.extract_value(value, index) for index in range(3)] if split else [value]
            return call(builder, symbol, _llvm_type(result), *words)

        return types.unliteral(result), emit

    return numba_function(function, rule)


typeof_impl.register(Inline)(lambda function, _: _callable_type(function))


def compile_module(name: str, machine: llvm.TargetMachine | None = None) -> bytes:
    """The machine may be any 64-bit little-endian one, since numba's code for kernels assumes no more."""
    machine = machine or target_machine()
    functions = vars(importlib.import_module(name)).values()
    kernels = [function for function in functions if isinstance(function, Kernel) and function.module == name]
    linked, *others = (_lower(function, function.symbol, *_signature(function)).module for function in kernels)
    for module in others:
        linked.link_in(module)
    while wanted := [f.name for f in linked.functions if f.is_declaration and f.name in _helpers]:
        for symbol in wanted:
            linked.link_in(_helpers[symbol].module, preserve=True)
    exported = {function.symbol for function in kernels}
    for value in (*linked.functions, *linked.global_variables):
        if not value.is_declaration and value.name not in exported:
            value.linkage = "internal"
    linked.triple, linked.data_layout = machine.triple, str(machine.target_data)
    linked.verify()
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_vectorization = tuning.slp_vectorization = False  # Kernels say where they want vectors.
    passes = llvm.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(linked, passes)
    return bytes(machine.emit_object(linked))


def main(modules: list[str]) -> None:
    """Several compilers share one list: each takes the modules that no other has locked."""
    for name in modules:
        path = object_path(name)
        try:
            with FileLock(path.with_name(f"{name}.lock"), blocking=False), global_compiler_lock:
                if not path.is_file():
                    partial = path.with_suffix(".partial")
                    partial.write_bytes(compile_module(name))
                    partial.replace(path)
        except Timeout:
            continue
