"""Packet parity as it is sent: an SEI NAL unit with some rows, and a header that says what they cover.

Each frame's bytes (`layout`) are padded to whole lines, which are numbered through the stream. A row is a random
linear combination of the latest lines.
"""

import struct
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twinref.core.codec.errors import StreamError
from twinref.core.codec.fec.galois import combinations
from twinref.core.codec.fec.layout import SERIALS
from twinref.core.codec.side.messages import (
    PACKET_PARITY_VERSION,
    Codec,
    read_user_data,
    read_varint,
    user_data,
    varint,
)

MAX_WINDOW_FRAMES = 120
MAX_WINDOW_LINES = 4095  # The factors repeat after this many.
MAX_FRAME_ROWS = 256
MAX_WIDTH = (1 << 14) - 1
LINE_NUMBERS = 1 << 16
MAX_SIZES_BYTES = 15

_HEAD = struct.Struct("!BBHHHBB")
_DELAY_SHIFT = 14
# Rows over nearly empty lines are mostly zeros, which emulation prevention would lengthen by half.
_WHITENED = bytes(value ^ 0xAA for value in range(256))


class Window(NamedTuple):
    end: int  # the number of the line after its last, modulo LINE_NUMBERS
    lines: int
    frames: int  # how far back it reaches, counting the parity's own frame


class PacketParity(NamedTuple):
    serial: int
    width: int  # of a line and of a row
    delay: int  # frames that the sender expects a receiver to wait for parity
    window: Window
    sizes: tuple[int, ...]  # in bytes, of its own frame and some before it, latest first
    first_row: int = 0
    rows: bytes = b""

    @property
    def row_count(self) -> int:
        return len(self.rows) // self.width

    def combine(self, lines: NDArray[np.uint8], count: int) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
        """The factors that `count` rows give the lines of the window, and what they sum those lines to."""
        return combinations(self.serial * MAX_FRAME_ROWS + self.first_row, self.window.end - len(lines), lines, count)

    def to_nal(self, codec: Codec = "h264") -> bytes:
        shape = self.delay << _DELAY_SHIFT | self.width
        head = _HEAD.pack(self.serial, self.first_row, shape, *self.window, len(self.sizes))
        data = b"".join([head, *map(varint, self.sizes), self.rows.translate(_WHITENED)])
        return user_data(PACKET_PARITY_VERSION, data, codec)

    @classmethod
    def from_nal(cls, nal: bytes) -> "PacketParity":
        _, data = read_user_data(nal) or (0, b"")
        if len(data) < _HEAD.size:
            raise StreamError("parity is cut short")
        serial, first_row, shape, end, lines, frames, size_count = _HEAD.unpack_from(data)
        sizes, position = [], _HEAD.size
        for _ in range(size_count):
            size, position = read_varint(data, position)
            sizes.append(size)
        width, rows = shape & MAX_WIDTH, data[position:].translate(_WHITENED)
        has_window = 0 < lines <= MAX_WINDOW_LINES and 0 < frames <= MAX_WINDOW_FRAMES
        has_rows = width and rows and not len(rows) % width and first_row + len(rows) // width <= MAX_FRAME_ROWS
        if not (has_window and has_rows and serial < SERIALS and all(sizes)):
            raise StreamError("parity is corrupt")
        return cls(serial, width, shape >> _DELAY_SHIFT, Window(end, lines, frames), tuple(sizes), first_row, rows)
