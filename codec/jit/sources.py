"""The source files that go into a module's kernels, found without running them."""

import ast
from collections.abc import Iterator
from functools import cache
from importlib.machinery import ModuleSpec
from importlib.util import find_spec, resolve_name
from pathlib import Path
from pkgutil import get_importer


@cache
def _spec(module: str) -> ModuleSpec | None:
    parent = module.rpartition(".")[0]
    if not parent:
        return find_spec(module)
    package = _spec(parent)
    finders = map(get_importer, (package and package.submodule_search_locations) or ())
    return next((spec for finder in finders if finder and (spec := finder.find_spec(module))), None)


@cache
def source(module: str) -> str:
    spec = _spec(module)
    if not spec:
        raise ImportError(f"kernels must be defined in an importable file, and {module} is not one")
    return Path(spec.origin).read_text(encoding="utf-8") if spec.origin else ""


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    """Those that run on import. A kernel cannot see what a function imports."""
    for child in ast.iter_child_nodes(node):
        if not isinstance(child, ast.FunctionDef | ast.AsyncFunctionDef | ast.expr):
            yield child
            yield from _statements(child)


@cache
def _direct_imports(module: str) -> frozenset[str]:
    tree, spec = ast.parse(source(module)), _spec(module)
    roots = {"twinref", module.partition(".")[0]}
    names: set[str] = set()
    for node in _statements(tree):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), spec.parent if spec else None)
            if base.partition(".")[0] in roots:
                names |= {name if _spec(name := f"{base}.{alias.name}") else base for alias in node.names}
    return frozenset(name for name in names if name.partition(".")[0] in roots and _spec(name))


@cache
def imported_modules(module: str) -> frozenset[str]:
    """The module and all that it imports from twinref or from its own package, directly or not."""
    found, waiting = {module}, [module]
    while waiting:
        new = _direct_imports(waiting.pop()) - found
        found |= new
        waiting += new
    return frozenset(found)


def has_kernels(module: str) -> bool:
    return "\n@kernel\n" in source(module)
