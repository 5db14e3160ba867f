"""Operations that exist only inside kernels. Each becomes generic LLVM IR, so none is tied to one processor."""

from typing import TYPE_CHECKING, Any, TypeVar

from twinref.core.codec.jit.layout import Lanes, Ptr, Struct, Table

T = TypeVar("T")
S = TypeVar("S", bound=Struct)

if TYPE_CHECKING:
    Vector = Any
else:

    class Vector:
        """Lanes of one scalar type. Operators work lane by lane and wrap; a number stands for itself in every lane."""


def _kernel_only() -> Any:
    raise TypeError("this operation exists only inside a kernel")


def local(element: type[T], count: int) -> Ptr[T]:
    """Uninitialised stack memory."""
    return _kernel_only()


def view(pointer: Ptr[Any] | Table, element: type[T]) -> Ptr[T]:
    """The same address, as another element type. The 8-byte fields of a struct must not be reached this way."""
    return _kernel_only()


def assign(target: S, source: S) -> None:
    """Copies a whole struct."""
    _kernel_only()


def load(pointer: Ptr[Any] | Table, lanes: int) -> Vector:
    return _kernel_only()


def store(pointer: Ptr[Any], vector: Vector) -> None:
    _kernel_only()


def splat(value: float, element: type, lanes: int) -> Vector:
    return _kernel_only()


def convert(vector: Vector, element: type) -> Vector:
    """Converts each lane's value: widens by its sign, narrows by dropping high bits."""
    return _kernel_only()


def reinterpret(vector: Vector, element: type) -> Vector:
    return _kernel_only()


def shuffle(first: Vector, second: Vector, lanes: Lanes) -> Vector:
    return _kernel_only()


def join(first: Vector, second: Vector) -> Vector:
    return _kernel_only()


def select(mask: Vector, chosen: Vector, other: Vector) -> Vector:
    return _kernel_only()


def minimum(first: Vector, second: Vector) -> Vector:
    return _kernel_only()


def maximum(first: Vector, second: Vector) -> Vector:
    return _kernel_only()


def add_saturated(first: Vector, second: Vector) -> Vector:
    """A sum that stops at the limits of the lanes' type."""
    return _kernel_only()


def subtract_saturated(first: Vector, second: Vector) -> Vector:
    return _kernel_only()


def absolute(vector: Vector) -> Vector:
    return _kernel_only()


def total(vector: Vector) -> Any:
    """The sum of the lanes, computed in their own width."""
    return _kernel_only()


def mask_bits(mask: Vector) -> int:
    """Bit i is set where lane i of a comparison holds."""
    return _kernel_only()


def bit_length(value: int) -> int:
    return _kernel_only()


def choose(condition: int, chosen: int, other: int) -> int:
    """`chosen if condition else other` without a branch, for conditions that cannot be predicted."""
    return _kernel_only()


def unlikely(condition: int) -> bool:
    """The condition, with the hint that it seldom holds."""
    return _kernel_only()


def trailing_zeros(value: int) -> int:
    return _kernel_only()


def swap_bytes(value: int) -> int:
    """The eight bytes in reverse order."""
    return _kernel_only()


def prefetch(pointer: Ptr[Any]) -> None:
    """Asks for a cache line that will be read soon. The address need not be valid."""
    _kernel_only()


def bit_count(value: int) -> int:
    return _kernel_only()


def fetch_add(counter: Ptr[int], amount: int) -> int:
    """Adds atomically and returns the old value."""
    return _kernel_only()


def acquire(counter: Ptr[int]) -> int:
    """Reads a value that another thread has `release`d, and sees all that it wrote before."""
    return _kernel_only()


def release(counter: Ptr[int], value: int) -> None:
    _kernel_only()


def yield_processor() -> None:
    _kernel_only()
