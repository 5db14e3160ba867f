"""A frame as packet parity sees it: its NAL units in a row, each behind a start code and the frame's serial.

These bytes are never sent. Both ends make them, the receiver from the pieces that arrived.
"""

from collections.abc import Iterable
from typing import Self

from twinref.core.codec.settings import PACKET_OVERHEAD

SERIALS = 128
PREFIX_BYTES = 4
_START_CODE = b"\0\0\1"
_PARITY_OVERHEAD = 40  # The SEI and parity headers, less the SEI's size field, with room for emulation prevention.
_SPAN_STEP = 32  # so that the span divides into lines


def packet_span(mtu: int) -> int:
    """How many of a frame's bytes one parity packet makes up for. No fragment holds more."""
    room = mtu - PACKET_OVERHEAD - _PARITY_OVERHEAD - (mtu // 255 + 1)
    return max(room // _SPAN_STEP, 1) * _SPAN_STEP


def prefix(serial: int) -> bytes:
    return _START_CODE + bytes([SERIALS | serial % SERIALS])


def join_units(nals: Iterable[bytes], serial: int) -> bytes:
    return prefix(serial).join([b"", *nals])


def split_units(data: bytes) -> list[tuple[int, bytes]]:
    """The serial and bytes of each NAL unit of some whole frames. Empty unless that is what `data` holds."""
    before, *records = (record.rstrip(b"\0") for record in data.split(_START_CODE))
    if before or any(len(record) < 2 or record[0] < SERIALS for record in records):
        return []
    return [(record[0] - SERIALS, record[1:]) for record in records]


class Piece(bytes):
    """A NAL unit as it came out of a packet, which also knows its place in the frame."""

    offset: int | None = None
    """Of its first byte, or of the prefix before that. None where the packet did not say."""
    ends_frame = False
    begins_unit = True

    @classmethod
    def at(cls, data: bytes, offset: int | None, ends_frame: bool) -> Self:
        piece = cls(data)
        piece.offset, piece.ends_frame = offset, ends_frame
        return piece

    @property
    def body(self) -> bytes:
        """Its share of the NAL unit."""
        return self

    @property
    def size(self) -> int:
        return PREFIX_BYTES * self.begins_unit + len(self.body)


class Fragment(Piece):
    """Part of a NAL unit. Its bytes are the RTP payload, whose NAL unit type decoders ignore."""

    sequence = 0
    header = b""
    ends_unit = False

    @property
    def body(self) -> bytes:
        rest = self[len(self.header) + 1 :]
        return self.header + rest if self.begins_unit else rest
