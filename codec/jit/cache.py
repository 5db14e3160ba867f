"""Where compiled kernels are kept: one object file for each module, named by a hash of all that went into it."""

import hashlib
import os
import stat
import sys
import tempfile
from functools import cache
from pathlib import Path

import llvmlite
import llvmlite.binding as llvm
from platformdirs import user_cache_path

from twinref.core.codec.jit.layout import CHECKED
from twinref.core.codec.jit.sources import has_kernels, imported_modules, source


@cache
def processor() -> tuple[str, str]:
    """The CPU model and features to compile for, with numba's own overrides."""
    name = os.environ.get("NUMBA_CPU_NAME")
    features = "" if name else llvm.get_host_cpu_features().flatten()
    return name or llvm.get_host_cpu_name(), os.environ.get("NUMBA_CPU_FEATURES", features)


@cache
def target_machine() -> llvm.TargetMachine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(name, features, opt=3, reloc=relocation, codemodel="jitdefault", jit=True)


@cache
def _file_name(module: str) -> str:
    sources = [
        source(name) for name in sorted(imported_modules(module) | imported_modules("twinref.core.codec.jit.compiler"))
    ]
    digest = hashlib.sha256(repr((sources, processor(), llvmlite.__version__, sys.platform, CHECKED)).encode())
    return f"{module}-{digest.hexdigest()[:20]}.o"


def _preferred_folder() -> Path:
    return Path(os.environ.get("TWINREF_CACHE") or user_cache_path("twinref"))


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True, mode=0o755)
    except OSError:
        return False
    return os.access(folder, os.W_OK)


def _is_private(folder: Path) -> bool:
    status = folder.lstat()
    return stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o022


@cache
def writable_folder() -> Path:
    if _is_writable(_preferred_folder()):
        return _preferred_folder()
    if hasattr(os, "getuid"):
        fallback = Path(tempfile.gettempdir(), f"twinref-{os.getuid()}")
        # What lies here gets executed, so a folder that someone else prepared will not do.
        if _is_writable(fallback) and _is_private(fallback):
            return fallback
    return Path(tempfile.mkdtemp(prefix="twinref-"))


def object_path(module: str) -> Path:
    """Where the module's object file is or belongs. A read-only cache that was filled ahead is used too."""
    ahead = _preferred_folder() / _file_name(module)
    return ahead if os.access(ahead, os.R_OK) else writable_folder() / _file_name(module)


def missing_modules(modules: list[str]) -> list[str]:
    """Which of these modules, and of those that they import, still need compiling. The largest come first."""
    needed = {name for module in modules for name in imported_modules(module) if has_kernels(name)}
    return sorted((name for name in needed if not object_path(name).is_file()), key=lambda name: -len(source(name)))
