"""Bit fields for headers, which are few and short enough for Python."""

from twinref.core.codec.errors import StreamError

_LONGEST_HEADER = 1024


class BitReader:
    def __init__(self, data: bytes) -> None:
        data = data[:_LONGEST_HEADER]
        self._size = self._left = 8 * len(data)
        self._rest = int.from_bytes(data)

    @property
    def position(self) -> int:
        return self._size - self._left

    def bits(self, count: int) -> int:
        if count > self._left:
            raise StreamError("a header is cut short")
        self._left -= count
        value = self._rest >> self._left
        self._rest ^= value << self._left
        return value

    def flag(self) -> bool:
        return bool(self.bits(1))

    def unsigned(self, name: str = "a header field", highest: int = 2**32) -> int:
        value = self.bits(2 * (self._left - self._rest.bit_length()) + 1) - 1
        if value > highest:
            raise StreamError(f"{name} is above {highest}")
        return value

    def signed(self, name: str = "a header field", largest: int = 2**31) -> int:
        code = self.unsigned(name, 2 * largest)
        return (code + 1) // 2 if code & 1 else -(code // 2)

    def has_more(self) -> bool:
        """Whether anything comes before the stop bit."""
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
