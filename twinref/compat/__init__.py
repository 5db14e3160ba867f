"""Keeps released import names working. twinref itself imports nothing by an old name.

An old module name gives the very module that has the new name, so nothing is loaded twice. Where arguments or
members have changed, importing the old name also loads an adapter from this folder, which adds the released ones.
"""

import sys
from collections.abc import Sequence
from functools import cache
from importlib import import_module
from importlib.abc import Loader
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import find_spec
from pkgutil import resolve_name
from types import ModuleType

from twinref.compat.table import ADAPTERS, MODULES, NAMES


def install() -> None:
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())


def alias(old: str) -> None:
    """Makes `import old` give the module that took its place."""
    sys.modules[old] = import_module(_new_name(old))
    if old in ADAPTERS:
        import_module(f"{__name__}.{ADAPTERS[old]}")


def _new_name(old: str) -> str:
    """A module that the table does not list moved with its package."""
    parent, _, child = old.rpartition(".")
    return MODULES.get(old) or (f"{_new_name(parent)}.{child}" if parent else old)


@cache
def _old_names() -> dict[str, str]:
    """By their new names, the modules that have lost a name or a submodule."""
    olds = {key.partition(":")[0] for key in NAMES} | {key.rpartition(".")[0] for key in MODULES}
    return {_new_name(old): old for old in olds - {"", "twinref"}}


def _offer_old_names(module: ModuleType, old: str) -> None:
    def find(name: str) -> object:
        parts = NAMES.get(f"{old}:*", "").split()
        if name == "__all__":  # for `import *`
            names = [*vars(module), *(name for part in parts for name in vars(import_module(part)))]
            names += [key.removeprefix(f"{old}:") for key in NAMES if key.startswith(f"{old}:")]
            return [name for name in names if name[0] not in "_*"]
        if target := NAMES.get(f"{old}:{name}"):
            return resolve_name(target)
        if f"{old}.{name}" in MODULES:
            return import_module(f"{old}.{name}")
        for part in parts if not name.startswith("__") else ():
            if name in vars(import_module(part)):
                return resolve_name(f"{part}:{name}")
        raise AttributeError(f"module {old!r} has no attribute {name!r}")

    vars(module)["__getattr__"] = find


class _AliasLoader(Loader):
    def exec_module(self, module: ModuleType) -> None:
        alias(module.__name__)


class _OldNamesLoader(SourceFileLoader):
    """A module offers its old names however it was reached, since `from receiver import core` may import nothing."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _offer_old_names(module, _old_names()[module.__name__])


class _Finder:
    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        top, dot, _ = name.partition(".")
        # A user's own `video` or `sender` package is left alone.
        if not dot or not getattr(sys.modules.get(top), "__name__", "").startswith("twinref"):
            return None
        if (new := _new_name(name)) != name:
            found = find_spec(new)
            return found and ModuleSpec(name, _AliasLoader(), origin=found.origin)
        spec = PathFinder.find_spec(name, path) if name in _old_names() else None
        if spec and spec.origin:
            spec.loader = _OldNamesLoader(name, spec.origin)
        return spec
