"""The two kinds of compiled function."""

import ctypes
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar, cast

from twinref.core.codec.jit.layout import CHECKED, Layout, Pointer, Scalar, layout_of

F = TypeVar("F", bound=Callable[..., Any])


class Inline:
    """A helper that is typed by its arguments and copied into each kernel that calls it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.module = function.__module__
        self.symbol = f"{self.module}.{function.__name__}"
        self.__doc__ = function.__doc__

    def __call__(self, *arguments: Any) -> Any:
        """Helpers on plain numbers are useful from Python too."""
        return self.function(*arguments)


class Kernel(Inline):
    """A function with one signature, its annotations, compiled once. It releases the GIL when Python calls it."""

    @cached_property
    def parameters(self) -> list[Layout]:
        return [layout_of(hint) for name, hint in self.function.__annotations__.items() if name != "return"]

    @cached_property
    def result(self) -> Layout | None:
        hint = self.function.__annotations__["return"]
        return None if hint is None else layout_of(hint)

    @cached_property
    def _native(self) -> Callable[..., Any]:
        from twinref.core.codec.jit.loader import address_of  # Only a process that runs kernels pays for LLVM.

        arguments = [c_type for layout in self.parameters for c_type in _c_types(layout)]
        result = _c_types(self.result)[0] if self.result else None
        return ctypes.CFUNCTYPE(result, *arguments)(address_of(self.module, self.symbol))

    @cached_property
    def _pointers(self) -> list[tuple[int, Pointer]]:
        """The last first, since a checked one becomes three words. ctypes passes numbers and structs itself."""
        return [(place, layout) for place, layout in enumerate(self.parameters) if isinstance(layout, Pointer)][::-1]

    def __call__(self, *arguments: Any) -> Any:
        if len(arguments) != len(self.parameters):
            raise TypeError(f"{self.symbol} takes {len(self.parameters)} arguments, not {len(arguments)}")
        words = list(arguments)
        for place, layout in self._pointers:
            words[place : place + 1] = layout.words(arguments[place])
        return self._native(*words)


def _c_types(layout: Layout) -> list[Any]:
    if isinstance(layout, Scalar):
        return [ctypes.c_double if layout.dtype.kind == "f" else ctypes.c_int64]
    return [ctypes.c_void_p] * (3 if CHECKED and isinstance(layout, Pointer) else 1)


def kernel(function: F) -> F:
    return cast(F, Kernel(function))


def inline(function: F) -> F:
    return cast(F, Inline(function))
