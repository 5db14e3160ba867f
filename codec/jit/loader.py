"""Loads cached object code, compiling what is missing in other processes. numba itself is not imported here."""

import ctypes
import os
import subprocess
import sys
import threading
from functools import cache

import llvmlite.binding as llvm
from filelock import FileLock

from twinref.core.codec.jit import numba_interface
from twinref.core.codec.jit.cache import (
    missing_modules,
    object_path,
    target_machine,
    writable_folder,
)
from twinref.core.codec.jit.sources import has_kernels, imported_modules

YIELD_SYMBOL = "twinref.yield"
MAX_COMPILERS = 4

_lock = threading.RLock()
_loaded: set[str] = set()


@cache
def _engine() -> llvm.ExecutionEngine:
    if sys.platform == "win32":
        give_way = ctypes.windll.kernel32.SwitchToThread
    else:
        give_way = ctypes.CDLL(None).sched_yield
    llvm.add_symbol(YIELD_SYMBOL, ctypes.cast(give_way, ctypes.c_void_p).value)
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())


def _compile(modules: list[str]) -> None:
    # Other processes use all cores, and take the compiler's few hundred megabytes with them when they end.
    environment = os.environ | {"TWINREF_CACHE": str(writable_folder()), "PYTHONPATH": os.pathsep.join(sys.path)}
    count = min(len(modules), os.cpu_count() or 1, MAX_COMPILERS)
    command = [sys.executable, "-P", "-m", numba_interface.__name__, *modules]
    compilers = [
        subprocess.Popen(command, env=environment, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True)
        for _ in range(count)
    ]
    try:
        outputs = [compiler.communicate()[0] for compiler in compilers]
    finally:
        for compiler in compilers:
            compiler.kill()
    for compiler, output in zip(compilers, outputs, strict=True):
        if compiler.returncode == numba_interface.INCOMPATIBLE:
            raise OSError(output.strip())
    if any(compiler.returncode for compiler in compilers):
        raise OSError(f"could not compile the kernels into {writable_folder()}")


def load(modules: list[str]) -> None:
    with _lock:
        modules = [module for module in modules if module not in _loaded]
        if not modules:
            return
        if missing_modules(modules):
            with FileLock(writable_folder() / "compile.lock"):
                if missing := missing_modules(modules):
                    _compile(missing)
        needed = {name for module in modules for name in imported_modules(module)} - _loaded
        for name in filter(has_kernels, sorted(needed)):
            _engine().add_object_file(llvm.ObjectFileRef.from_data(object_path(name).read_bytes()))
        _engine().finalize_object()
        _loaded.update(needed)


def address_of(module: str, symbol: str) -> int:
    with _lock:
        load([module])
        return int(_engine().get_function_address(symbol))
