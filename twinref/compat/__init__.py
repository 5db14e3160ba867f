"""Keeps released import names working. twinref itself imports nothing by an old name.

An old module name gives the very module that has the new name, so nothing is loaded twice.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import find_spec
from pkgutil import resolve_name
from types import ModuleType

from twinref.compat.table import MODULES, NAMES

_WITH_OLD_NAMES = {key.partition(":")[0] for key in NAMES}


def install() -> None:
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())


def alias(old: str) -> None:
    """Makes `import old` give the module that took its place."""
    module = sys.modules[old] = import_module(_new_name(old))
    _offer_old_names(module, old)


def _new_name(old: str) -> str:
    """A module that the table does not list moved with its package."""
    parent, _, child = old.rpartition(".")
    return MODULES.get(old) or (f"{_new_name(parent)}.{child}" if parent else old)


def _offer_old_names(module: ModuleType, old: str) -> None:
    earlier = vars(module).get("__getattr__")

    def find(name: str) -> object:
        if target := NAMES.get(f"{old}:{name}") or MODULES.get(f"{old}.{name}"):
            return resolve_name(target if ":" in target else f"{target}:")
        for part in NAMES.get(f"{old}:*", "").split() if not name.startswith("__") else ():
            if name in vars(import_module(part)):
                return resolve_name(f"{part}:{name}")
        if earlier:
            return earlier(name)
        raise AttributeError(f"module {old!r} has no attribute {name!r}")

    vars(module)["__getattr__"] = find


class _AliasLoader(Loader):
    def exec_module(self, module: ModuleType) -> None:
        alias(module.__name__)


class _OldNamesLoader(SourceFileLoader):
    """For a module that kept its name while some of its contents did not."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _offer_old_names(module, module.__name__)


class _Finder:
    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        top, dot, _ = name.partition(".")
        # A user's own `video` or `sender` package is left alone.
        if not dot or not getattr(sys.modules.get(top), "__name__", "").startswith("twinref"):
            return None
        if (new := _new_name(name)) != name:
            found = find_spec(new)
            return found and ModuleSpec(name, _AliasLoader(), origin=found.origin)
        spec = PathFinder.find_spec(name, path) if name in _WITH_OLD_NAMES else None
        if spec and spec.origin:
            spec.loader = _OldNamesLoader(name, spec.origin)
        return spec
