"""The compiling process: `python -m twinref.core.codec.jit.numba_interface MODULE...`.

The compiler builds on parts of numba that are not public. This checks them first, so that a numba which has changed
them gives one clear line and not a traceback from deep inside it.
"""

import inspect
import sys
from importlib import import_module
from pkgutil import resolve_name

INCOMPATIBLE = 3  # the exit status, with the reason on standard output

# Each name, and the leading parameters of those that the compiler calls by position or overrides
EXPECTED = {
    "numba.core.cgutils:global_constant": "builder_or_module name value linkage",
    "numba.core.cgutils:make_bytearray": "",
    "numba.core.cgutils:pack_struct": "builder values",
    "numba.core.codegen:JITCodeLibrary.add_llvm_module": "self ll_module",
    "numba.core.codegen:JITCodeLibrary.finalize": "self",
    "numba.core.codegen:JITCodeLibrary._get_module_for_linking": "self",
    "numba.core.compiler:compile_extra": "typingctx targetctx func args return_type flags locals library",
    "numba.core.compiler:Flags.error_model": "",
    "numba.core.compiler:Flags.forceinline": "",
    "numba.core.compiler:Flags.no_cfunc_wrapper": "",
    "numba.core.compiler:Flags.no_compile": "",
    "numba.core.compiler:Flags.no_cpython_wrapper": "",
    "numba.core.compiler:Flags.no_rewrites": "",
    "numba.core.compiler:Flags.nrt": "",
    "numba.core.compiler_lock:global_compiler_lock": "",
    "numba.core.datamodel:models.PrimitiveModel": "dmm fe_type be_type",
    "numba.core.datamodel:register_default": "",
    "numba.core.imputils:lower_builtin": "",
    "numba.core.imputils:lower_constant": "",
    "numba.core.imputils:lower_getattr_generic": "",
    "numba.core.imputils:lower_setattr_generic": "",
    "numba.core.registry:cpu_target": "",
    "numba.core.typing.templates:AbstractTemplate": "",
    "numba.core.typing.templates:AttributeTemplate": "",
    "numba.core.typing.templates:infer_getattr": "",
    "numba.core.typing.templates:infer_global": "",
    "numba.core.typing.typeof:typeof_impl.register": "",
    "llvmlite.binding:create_pass_builder": "",
    "llvmlite.binding:create_pipeline_tuning_options": "",
}


def first_difference() -> str | None:
    for name, parameters in EXPECTED.items():
        wanted = parameters.split()
        try:
            found = resolve_name(name)
        except (ImportError, AttributeError) as error:
            return f"{name.replace(':', '.')} cannot be had ({error})"
        if wanted and list(inspect.signature(found).parameters)[: len(wanted)] != wanted:
            return f"{name.replace(':', '.')} takes other parameters"
    return None


def _installed(package: str) -> str:
    try:
        return f"{package} {import_module(package).__version__}"
    except (ImportError, AttributeError):
        return f"the installed {package}"


def main(modules: list[str]) -> int:
    difference = first_difference()
    if difference is None:
        try:
            import_module("twinref.core.codec.jit.compiler").main(modules)
            return 0
        except (AttributeError, TypeError, ImportError) as error:
            # A fault in a kernel is one of numba's own errors, and keeps its traceback.
            if not _arose_in_compiler(error):
                raise
            difference = f"{type(error).__name__}: {error}"
    print(
        f"{_installed('numba')} with {_installed('llvmlite')} differs from what twinref compiles its codec with: "
        f"{difference}. Install the versions in twinref's constraints.txt"
    )
    return INCOMPATIBLE


def _arose_in_compiler(error: Exception) -> bool:
    trace = error.__traceback__
    while trace and trace.tb_next:
        trace = trace.tb_next
    module = trace.tb_frame.f_globals.get("__name__", "") if trace else ""
    return str(module).startswith(("numba.", "llvmlite.", "twinref.core.codec.jit.compiler", f"{__package__}.numba_"))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
