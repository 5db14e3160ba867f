"""Bit fields for headers, which are few and short enough for Python."""

from collections.abc import Callable
from typing import TypeVar

from twinref.core.codec.errors import StreamError

T = TypeVar("T")

_LONGEST_HEADER = 1024
_USUAL_HEADER = 32  # bytes. The rest is taken in only when needed, since a long integer is slow.
_MOST_REMEMBERED = 64

# What runs of bits meant, by their length and value
Remembered = dict[int, dict[int, T]]


class BitReader:
    def __init__(self, data: bytes) -> None:
        start, self._data = data[:_USUAL_HEADER], data
        self._size = self._left = 8 * len(start)
        self._rest = int.from_bytes(start)

    @property
    def position(self) -> int:
        return self._size - self._left

    def _take_all(self) -> bool:
        """Whether there was more."""
        more = self._data[self._size // 8 : _LONGEST_HEADER]
        self._rest = self._rest << 8 * len(more) | int.from_bytes(more)
        self._size, self._left = self._size + 8 * len(more), self._left + 8 * len(more)
        return bool(more)

    def bits(self, count: int) -> int:
        while count > self._left:
            if not self._take_all():
                raise StreamError("a header is cut short")
        self._left -= count
        value = self._rest >> self._left
        self._rest ^= value << self._left
        return value

    def flag(self) -> bool:
        return bool(self.bits(1))

    def unsigned(self, name: str = "a header field", highest: int = 2**32) -> int:
        if not self._rest:
            self._take_all()
        value = self.bits(2 * (self._left - self._rest.bit_length()) + 1) - 1
        if value > highest:
            raise StreamError(f"{name} is above {highest}")
        return value

    def recall(self, remembered: Remembered[T], read: Callable[..., T], *arguments: object) -> T:
        """`read(self, *arguments)`, unless the same bits were read before with this `remembered`."""
        for length, meanings in tuple(remembered.items()):
            if length <= self._left and (meaning := meanings.get(self._rest >> (self._left - length))) is not None:
                self.bits(length)
                return meaning
        rest, left = self._rest, self._left
        start, meaning = self.position, read(self, *arguments)
        if (length := self.position - start) <= left:
            if len(remembered) + len(remembered.get(length, ())) >= _MOST_REMEMBERED:
                remembered.clear()
            remembered.setdefault(length, {})[rest >> (left - length)] = meaning
        return meaning

    def signed(self, name: str = "a header field", largest: int = 2**31) -> int:
        code = self.unsigned(name, 2 * largest)
        return (code + 1) // 2 if code & 1 else -(code // 2)

    def has_more(self) -> bool:
        """Whether anything comes before the stop bit."""
        self._take_all()
        return self._rest.bit_count() > 1


class BitWriter:
    def __init__(self) -> None:
        self.value = self.length = 0

    def bits(self, count: int, value: int) -> None:
        self.value = self.value << count | value
        self.length += count

    def flags(self, *values: int) -> None:
        for value in values:
            self.bits(1, value)

    def unsigned(self, *values: int) -> None:
        for value in values:
            self.bits(2 * (value + 1).bit_length() - 1, value + 1)

    def signed(self, *values: int) -> None:
        self.unsigned(*(2 * value - 1 if value > 0 else -2 * value for value in values))

    def finish(self) -> bytes:
        """The bytes, with rbsp_trailing_bits."""
        self.bits(1, 1)
        self.bits(-self.length % 8, 0)
        return self.value.to_bytes(self.length // 8)
