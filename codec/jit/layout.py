"""Memory as kernels see it: scalars, pointers, structs and constant tables."""

import ctypes
import os
import struct as packing
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Generic, Protocol, Self, TypeVar, get_args, get_origin

import numpy as np
from numpy.typing import ArrayLike, NDArray

# With numba's bounds checking on, a pointer carries its limits and an access outside them kills the process.
CHECKED = os.environ.get("NUMBA_BOUNDSCHECK", "0") not in ("", "0")

CACHE_LINE = 64  # bytes

# numpy's C interface puts an array's address first after the object header. Its Python one takes ten times as long.
_DATA_FIELD = object.__basicsize__
_word_at = ctypes.c_size_t.from_address

T = TypeVar("T")

# `Ptr[Annotated[S, BY_ADDRESS]]` is a run of struct addresses rather than of structs.
BY_ADDRESS = "by address"


@dataclass(frozen=True)
class Scalar:
    """How a number is stored. Once loaded, every integer is 64 bits wide and every float a double."""

    dtype: np.dtype[Any]

    def __call__(self) -> None:
        """Makes an instance acceptable to `typing` as a type argument."""


if TYPE_CHECKING:
    u8 = int
    i8 = int
    u16 = int
    i16 = int
    i32 = int
    i64 = int
    f32 = float
else:
    u8, i8, u16, i16, i32, i64, f32 = (Scalar(np.dtype(code)) for code in ("u1", "i1", "u2", "i2", "i4", "i8", "f4"))


if TYPE_CHECKING:

    class Ptr(Protocol[T]):
        """A protocol, so that Python callers may pass the numpy arrays that become pointers."""

        def __getitem__(self, index: int, /) -> T: ...
        def __setitem__(self, index: int, value: T, /) -> None: ...
        def __add__(self, count: int, /) -> Self: ...
        def __sub__(self, count: int, /) -> Self: ...

else:

    class Ptr(Generic[T]):
        """The address of a run of T. As a struct field, `Annotated[Ptr[T], n]` embeds n of them instead."""


@dataclass(frozen=True)
class Pointer:
    element: "Layout"

    @cached_property
    def _dtype(self) -> np.dtype[Any]:
        return dtype_of(self.element).base

    def words(self, array: NDArray[Any]) -> tuple[int, ...]:
        """The address of an array's first element and, when checked, the limits of the buffer that holds it."""
        if not isinstance(array, np.ndarray):
            raise TypeError(f"a kernel needs an array, not {type(array).__name__}")
        if not array.flags.c_contiguous or (array.dtype is not self._dtype and array.dtype != self._dtype):
            raise TypeError(f"a kernel needs a contiguous array of {self._dtype}, not {array.dtype} {array.strides}")
        address = _word_at(id(array) + _DATA_FIELD).value
        if not CHECKED:
            return (address,)
        owner = array.base if isinstance(array.base, np.ndarray) else array
        return address, owner.ctypes.data, owner.ctypes.data + owner.nbytes


@dataclass(frozen=True)
class Array:
    element: "Layout"
    length: int


@dataclass(frozen=True)
class Record:
    struct: type["Struct"]


@dataclass(frozen=True)
class StructPointer:
    struct: type["Struct"]


Layout = Scalar | Pointer | Array | Record | StructPointer


def layout_of(annotation: Any, *, embedded: bool = False) -> Layout:
    if isinstance(annotation, Scalar):
        return annotation
    if annotation in (int, bool, float):
        return Scalar(np.dtype("f8" if annotation is float else "i8"))
    if get_origin(annotation) is Annotated:
        element, *lengths = get_args(annotation)
        if lengths == [BY_ADDRESS]:
            return StructPointer(element)
        for _ in lengths:
            (element,) = get_args(element)
        layout = layout_of(element, embedded=True)
        for length in reversed(lengths):
            layout = Array(layout, length)
        return layout
    if get_origin(annotation) is Ptr:
        return Pointer(layout_of(get_args(annotation)[0], embedded=True))
    return Record(annotation) if embedded else StructPointer(annotation)


def dtype_of(layout: Layout) -> np.dtype[Any]:
    match layout:
        case Scalar(dtype):
            return dtype
        case Array(element, length):
            inner = dtype_of(element)
            return np.dtype((inner.base, (length, *inner.shape)))
        case Record(struct):
            return struct.dtype
        case Pointer() if CHECKED:
            return np.dtype((np.uintp, (3,)))
    return np.dtype(np.uintp)


class Struct:
    """Named fields in C layout, shared by Python and kernels. A field that is itself a Struct refers to one.

    From Python, assign a numpy array to a pointer field (it is kept alive) and read embedded arrays with `array`.
    """

    dtype: ClassVar[np.dtype[np.void]]
    fields: ClassVar[dict[str, Layout]]
    _setters: ClassVar[dict[str, Any]]
    _storage: ClassVar[type[ctypes.Array[ctypes.c_int64]]]

    def __init_subclass__(cls) -> None:
        cls.fields = {name: layout_of(annotation) for name, annotation in cls.__annotations__.items()}
        cls.dtype = np.dtype([(name, dtype_of(layout)) for name, layout in cls.fields.items()], align=True)
        cls._storage = ctypes.c_int64 * -(-cls.dtype.itemsize // 8)
        for name, layout in cls.fields.items():
            setattr(cls, name, _accessor(name, layout, cls.offset_of(name)))
        cls._setters = {name: getattr(cls, name).fset for name in cls.fields}

    @classmethod
    def offset_of(cls, name: str) -> int:
        offsets: Any = cls.dtype.fields
        return int(offsets[name][1])

    def __init__(self, **values: Any) -> None:
        self._memory = self._storage()
        self.location = self._as_parameter_ = ctypes.addressof(self._memory)  # The second name is for ctypes.
        self._targets: dict[str, Any] = {}
        for name, value in values.items():
            self._setters[name](self, value)

    def update(self, **values: Any) -> None:
        for name, value in values.items():
            self._setters[name](self, value)

    def array(self, name: str) -> NDArray[Any]:
        """The numpy array behind an embedded array or a pointer field."""
        array: NDArray[Any] = getattr(self, name)
        return array


def _accessor(name: str, layout: Layout, offset: int) -> property:
    dtype = dtype_of(layout)
    if isinstance(layout, Array):

        def embedded(self: Struct) -> NDArray[Any]:
            if name not in self._targets:
                self._targets[name] = np.frombuffer(memoryview(self._memory), dtype, 1, offset)[0]
            return self._targets[name]

        return property(embedded, lambda self, value: embedded(self).__setitem__(..., value))
    packer = packing.Struct(dtype.base.char * (dtype.itemsize // dtype.base.itemsize))
    pack = packer.pack_into
    if isinstance(layout, Scalar):
        return property(
            lambda self: packer.unpack_from(self._memory, offset)[0],
            lambda self, value: pack(self._memory, offset, value),
        )

    words = layout.words if isinstance(layout, Pointer) else lambda target: (target.location,)

    def point(self: Struct, target: Any) -> None:
        if self._targets.get(name) is not target:
            pack(self._memory, offset, *words(target))
            self._targets[name] = target

    return property(lambda self: self._targets[name], point)


class Table:
    """Constants that are compiled into the kernels that name them. Python can index them too."""

    def __init__(self, scalar: Any, values: ArrayLike) -> None:
        self.values = np.array(values, scalar.dtype)
        self.element: Layout = scalar
        for length in reversed(self.values.shape[1:]):
            self.element = Array(self.element, length)

    def __getitem__(self, index: int) -> Any:
        return self.values[index].tolist()


class Lanes:
    """Which input lane each output lane of a `shuffle` takes."""

    def __init__(self, indices: ArrayLike) -> None:
        self.indices = tuple(np.ravel(indices).tolist())
