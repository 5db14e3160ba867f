"""Describes the public names of a checkout, or checks today's code against such a description.

PYTHONPATH=CHECKOUT python -P tests/released.py describe CHECKOUT > tests/fixtures/released-names.txt
python -P tests/released.py check tests/fixtures/released-names.txt
"""

import ast
import inspect
import math
import sys
import textwrap
from importlib import import_module
from pathlib import Path

PACKAGES = ("channel", "codec", "receiver", "sender", "twinref", "video")
HEADER = """\
# Each released module, then its names, each with its members or its flags.
# tests/released.py wrote this. Kernels are not listed. A default that is not a plain value stands as `...`."""


def is_ours(owner):
    return owner.__module__.partition(".")[0] in PACKAGES


def stores(tree, kind):
    return (node for node in ast.walk(tree) if isinstance(node, kind) and isinstance(node.ctx, ast.Store))


def members(owner):
    """Those of our own classes, with the ones that are only annotated or only set on an instance."""
    names = set()
    for base in filter(is_ours, owner.__mro__ if inspect.isclass(owner) else ()):
        names |= {*vars(base), *inspect.get_annotations(base)}
        source = ast.parse(textwrap.dedent(inspect.getsource(base)))
        names |= {node.attr for node in stores(source, ast.Attribute) if getattr(node.value, "id", "") == "self"}
    return {name for name in names if not name.startswith(("_", "model_"))}


def flags(module, name):
    """Of the function that is a command."""
    if module.__name__ != f"twinref.cli.{name}" or name not in sys.modules["twinref.cli"].COMMANDS:
        return []
    arguments = sys.modules["twinref.cli"].app[name].assemble_argument_collection()
    return sorted({flag for argument in arguments if argument.show for flag in argument.names if flag[0] == "-"})


def parameters(function):
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:  # such as an exception without an `__init__` of its own
        return None

    def plain(value):
        is_plain = type(value) in (int, float, str, bool, type(None)) and value not in (-math.inf, math.inf)
        return value if is_plain or value is inspect.Parameter.empty else ...

    return [one.replace(annotation=one.empty, default=plain(one.default)) for one in found if one.name[0] != "_"]


def text(value):
    is_function = inspect.isroutine(value) or inspect.isclass(value) or hasattr(value, "cache_info")
    found = parameters(value) if is_function and callable(value) else None
    return "" if found is None else str(inspect.Signature(found)).replace("Ellipsis", "...")


def defined_in(path):
    for node in ast.parse(path.read_text(encoding="utf-8")).body:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            yield from (each.id for target in targets for each in stores(target, ast.Name))


def describe(checkout):
    yield HEADER
    for path in sorted(path for package in PACKAGES for path in (checkout / package).rglob("*.py")):
        if path.stem == "__main__":
            continue
        module = import_module(".".join(path.relative_to(checkout).with_suffix("").parts).removesuffix(".__init__"))
        yield module.__name__
        for name in dict.fromkeys([*defined_in(path), *getattr(module, "__all__", [])]):
            value = getattr(module, name)
            if name.startswith("_") or name == "log" or ".jit." in type(value).__module__:
                continue
            entries = [name + text(value), *flags(module, name)]
            entries += [each + text(getattr(value, each, None)) for each in sorted(members(value))]
            yield " " + "; ".join(entries)


def differences(released, value):
    """How a call that the released parameters allow could fail or mean something else."""
    then = parameters(eval(f"lambda {released[1:-1]}: None"))
    if not callable(value):
        return ["is not callable"]
    now = parameters(value) or []
    today, found = {one.name: (place, one) for place, one in enumerate(now)}, []
    for place, old in enumerate(then):
        new_place, new = today.pop(old.name, (None, None))
        if new is None:
            found.append(f"lacks {old.name}")
        elif old.kind <= old.POSITIONAL_OR_KEYWORD and (new_place != place or new.kind == new.KEYWORD_ONLY):
            found.append(f"moved {old.name}")
        elif old.default is not old.empty and new.default != old.default:
            found.append(f"changed the default of {old.name}")
    needed = (one for _, one in today.values() if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD))
    return found + [f"needs {one.name}" for one in needed if one.default is one.empty]


def check(description):
    for line in description.read_text(encoding="utf-8").splitlines():
        if line[0] not in "# ":
            module_name, module = line, import_module(line)
        elif line[0] == " ":
            head, *entries = line.strip().split("; ")
            name = head.partition("(")[0]
            owner = getattr(module, name, None)
            yield from check_entry(f"{module_name}:", module, head, ())
            known = {*members(owner), *flags(module, name)}
            for entry in entries:
                yield from check_entry(f"{module_name}:{name}.", owner, entry, known)


def check_entry(prefix, owner, entry, known):
    name, bracket, rest = entry.partition("(")
    if not (name in known or hasattr(owner, name)):
        yield f"{prefix}{name} is missing"
    elif bracket:
        yield from (f"{prefix}{name} {each}" for each in differences(bracket + rest, getattr(owner, name)))


if __name__ == "__main__":
    print(*{"describe": describe, "check": check}[sys.argv[1]](Path(sys.argv[2])), sep="\n")
