"""Sliding-window parity as it is sent.

Each protected item becomes a record, cut into symbols that are numbered through the stream. A frame's parity
rows are random linear combinations of the latest symbols, so any n rows that arrive can stand in for any n
symbols that did not.
"""

import zlib
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twinref.core.codec.errors import StreamError
from twinref.core.codec.fec.galois import combinations, padded
from twinref.core.codec.side.messages import read_varint, varint

REPAIR_WINDOW = 48  # frames
POSITIONS = 1 << 12  # Symbol numbers wrap here.
MAX_SPAN = POSITIONS // 2 - 1
MAX_SYMBOL_SIZE = 1 << 15
MAX_ROWS = 256  # in one frame
RECORD_OVERHEAD = 8  # at most: length, serial and checksum
_CHECK_BYTES = 3

Layout = tuple[tuple[int, int], ...]  # the symbol count and fingerprint of each of a frame's records


def fingerprint(item: bytes) -> int:
    return zlib.crc32(item) & 0xFFFF


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(4)[:_CHECK_BYTES]


def symbol_count(item: bytes, size: int) -> int:
    return -(-(len(varint(len(item))) + 1 + len(item) + _CHECK_BYTES) // size)


def to_symbols(item: bytes, serial: int, size: int) -> NDArray[np.uint8]:
    record = varint(len(item)) + bytes([serial]) + item
    record += _checksum(record)
    count = symbol_count(item, size)
    symbols = np.zeros((count, padded(size)), np.uint8)
    symbols[:, :size] = np.frombuffer(record.ljust(count * size, b"\0"), np.uint8).reshape(count, size)
    return symbols


def read_record(data: bytes) -> tuple[bytes, int, int] | None:
    """The item that `data` starts with, its serial and the record's length; None where no valid one does."""
    try:
        length, start = read_varint(data, 0)
    except StreamError:
        return None
    end = start + 1 + length
    if not length or data[end : end + _CHECK_BYTES] != _checksum(data[:end]):
        return None
    return data[start + 1 : end], data[start], end + _CHECK_BYTES


class Parity(NamedTuple):
    serial: int  # the frame's number, modulo 256
    end: int  # the position after the frame's last symbol, modulo POSITIONS
    span: int  # how many symbols before `end` the rows cover
    size: int  # of a symbol
    rows: bytes
    first_row: int = 0
    layouts: tuple[Layout, ...] = ()  # of this frame and those before it, where a frame can arrive in part

    @property
    def row_count(self) -> int:
        return len(self.rows) // self.size

    def equations(self, window: NDArray[np.uint8], count: int) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
        """The factors of `count` rows, and what they sum these `span` symbols to."""
        factors, sums = combinations(self.serial * MAX_ROWS + self.first_row, self.end - self.span, window, count)
        return factors, sums[:, : self.size]

    def to_bytes(self) -> bytes:
        extended = bool(self.first_row or self.layouts)
        head = (self.serial << 24 | self.end << 12 | self.span << 1 | extended).to_bytes(4) + varint(self.size)
        if extended:
            head += bytes([self.first_row, len(self.layouts)])
            for layout in self.layouts:
                head += varint(len(layout)) + b"".join(varint(count) + mark.to_bytes(2) for count, mark in layout)
        return head + self.rows

    @classmethod
    def parse(cls, data: bytes) -> "Parity":
        size, position = read_varint(data, 4)
        head = int.from_bytes(data[:4])
        first_row, layouts = 0, []
        if head & 1:
            first_row, frames = data[position : position + 2].ljust(2, b"\xff")
            position += 2
            for _ in range(frames):
                records, position = read_varint(data, position)
                layout = []
                for _ in range(records):
                    count, position = read_varint(data, position)
                    layout.append((count, int.from_bytes(data[position : position + 2])))
                    position += 2
                layouts.append(tuple(layout))
        rows = data[position:]
        if not 0 < size <= MAX_SYMBOL_SIZE or position > len(data) or len(rows) % size or len(rows) > MAX_ROWS * size:
            raise StreamError("parity is corrupt")
        return cls(head >> 24, head >> 12 & 0xFFF, head >> 1 & MAX_SPAN, size, rows, first_row, tuple(layouts))
