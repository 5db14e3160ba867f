"""Getting every kernel ready before the clock starts."""

from pathlib import Path

_ENTRY_MODULES = ["twinref.core.codec.encoder", "twinref.core.codec.decoder"]


def is_compiled(*extra_modules: str) -> bool:
    """False where `load` will have to compile first, which is worth telling the user."""
    from twinref.core.codec.jit.cache import missing_modules

    return not missing_modules([*_ENTRY_MODULES, *extra_modules])


def load(*extra_modules: str) -> None:
    """Loads the codec's kernels and those of other modules, compiling any that are not in the cache."""
    from twinref.core.codec.jit import loader

    loader.load([*_ENTRY_MODULES, *extra_modules])


def cache_folder() -> Path:
    """$TWINREF_CACHE, else the user's cache folder, else a private temporary one."""
    from twinref.core.codec.jit.cache import writable_folder

    return writable_folder()
