"""The RTP header extension that ties a packet to its source frame."""

import struct
from dataclasses import dataclass
from typing import Self

EXTENSION_ID = 1
EXTENSION_URI = "urn:x-twinref:rtp-hdrext:frame:1"
MAX_TICKS = (1 << 20) - 1
# In frame intervals. The sender repeats the last picture rather than wait longer for a live source's frame.
MAX_LIVE_LATENESS = 1.5
MAX_OFFSET = (1 << 24) - 1

_TAG_BYTES, _OFFSET_BYTES = 7, 3
_SECOND_DESCRIPTION, _RESENT, _REPEATED, _LIVE = 1 << 23, 1 << 22, 1 << 21, 1 << 20
# RFC 8285 one-byte form: profile, length in words, then the one element's id and length.
_BLOCK_STARTS = [
    struct.pack("!HHB", 0xBEDE, size // 4 + 1, EXTENSION_ID << 4 | size - 1)
    for size in (_TAG_BYTES, _TAG_BYTES + _OFFSET_BYTES)
]


@dataclass(frozen=True, slots=True)
class FrameTag:
    index: int
    """The source frame number."""
    ticks: int
    """The frame interval in 90 kHz ticks."""
    description: int = 0
    resent: bool = False
    repeated: bool = False
    """The sender skipped this source frame and repeats the picture before it."""
    live: bool = False
    """The timestamp is the time at which the frame reached the sender, so timestamps are not evenly spaced."""
    offset: int | None = None
    """Where the payload lies in its frame's bytes, for parity. The tag is three bytes shorter without it."""

    def __bytes__(self) -> bytes:
        flags = self.description * _SECOND_DESCRIPTION | self.resent * _RESENT | self.repeated * _REPEATED
        flags |= self.live * _LIVE
        offset = b"" if self.offset is None else min(self.offset, MAX_OFFSET).to_bytes(_OFFSET_BYTES)
        return self.index.to_bytes(4) + (flags | self.ticks).to_bytes(3) + offset

    @classmethod
    def parse(cls, value: bytes) -> Self | None:
        """None for a value of another length. One of this length may still be another sender's: see `TagCheck`."""
        if len(value) not in (_TAG_BYTES, _TAG_BYTES + _OFFSET_BYTES):
            return None
        bits = int.from_bytes(value[4:_TAG_BYTES])
        return cls(
            index=int.from_bytes(value[:4]),
            ticks=bits & MAX_TICKS,
            description=int(bool(bits & _SECOND_DESCRIPTION)),
            resent=bool(bits & _RESENT),
            repeated=bool(bits & _REPEATED),
            live=bool(bits & _LIVE),
            offset=int.from_bytes(value[_TAG_BYTES:]) if len(value) > _TAG_BYTES else None,
        )


def frame_number(datagram: bytes) -> int | None:
    """The source frame number of a packet as our sender lays it out, without parsing the rest."""
    if datagram[12:17] not in _BLOCK_STARTS or len(datagram) < 24 or datagram[0] != 0x90 or 192 <= datagram[1] <= 223:
        return None
    return int.from_bytes(datagram[17:21])
