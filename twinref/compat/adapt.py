"""The ways in which an adapter extends a class or module. Today's calls go through unchanged."""

from collections.abc import Callable
from functools import wraps
from inspect import signature
from operator import attrgetter
from typing import Any


def add(owner: type, **members: Any) -> None:
    for name, member in members.items():
        setattr(owner, name, member)


def view(path: str) -> property:
    """A read-only member that is found under another name, which may have dots."""
    return property(attrgetter(path))


def rename_arguments(owner: object, name: str, **new_by_old: str) -> None:
    today = getattr(owner, name)

    @wraps(today)
    def call(*arguments: Any, **keywords: Any) -> Any:
        renamed = {new: keywords.pop(old) for old, new in new_by_old.items() if old in keywords}
        return today(*arguments, **keywords | renamed)

    old_by_new, shape = {new: old for old, new in new_by_old.items()}, signature(today)
    parameters = [each.replace(name=old_by_new.get(each.name, each.name)) for each in shape.parameters.values()]
    vars(call)["__signature__"] = shape.replace(parameters=parameters)
    setattr(owner, name, call)


def rename_fields(owner: type, **new_by_old: str) -> None:
    """As arguments of the class and as its members."""
    for name in ("__new__", "_replace") if issubclass(owner, tuple) else ("__init__",):
        rename_arguments(owner, name, **new_by_old)
    for old, new in new_by_old.items():
        setattr(owner, old, view(new).setter(lambda self, value, new=new: setattr(self, new, value)))  # type: ignore[misc]


def released(owner: object, name: str) -> Callable[[Callable[..., Any]], None]:
    """Decorates a function that takes today's function, and then the released arguments.

    It gets the calls that fit those, and returns `NotImplemented` where their types show that they are today's.
    """
    today = getattr(owner, name)

    def install(translate: Callable[..., Any]) -> None:
        shape = signature(translate)
        shape = shape.replace(parameters=list(shape.parameters.values())[1:])

        @wraps(today)
        def call(*arguments: Any, **keywords: Any) -> Any:
            try:
                shape.bind(*arguments, **keywords)
            except TypeError:
                return today(*arguments, **keywords)
            result = translate(today, *arguments, **keywords)
            return today(*arguments, **keywords) if result is NotImplemented else result

        vars(call)["__signature__"] = shape
        setattr(owner, name, call)

    return install
