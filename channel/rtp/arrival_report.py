"""RFC 8888's congestion control feedback: which packets arrived, and when."""

import math
import struct
from typing import NamedTuple, Self

from aiortc.rtp import RTCP_RTPFB

from twinref.core.channel.rtp import rtcp

ARRIVAL_FORMAT = 11
ARRIVAL_INTERVAL = 0.05
"""Seconds from one report of twinref's receiver to the next."""

_BLOCK = struct.Struct("!IHH")
_RECEIVED, _OFFSET_MASK, _OVER_RANGE = 0x8000, 0x1FFF, 0x1FFE
_OFFSET_SECOND = 1024


class ArrivalReport(NamedTuple):
    reporter: int
    ssrc: int
    begin: int
    """The sequence number of the first packet."""
    ages: tuple[float | None, ...]
    """For each packet, the seconds from its arrival to `stamp`: None if it is missing, infinite if not known."""
    stamp: int
    """The receiver's clock, as the middle 32 bits of NTP time."""

    def pack(self) -> bytes:
        words = [
            0 if age is None else _RECEIVED | round(min(max(age, 0) * _OFFSET_SECOND, _OVER_RANGE)) for age in self.ages
        ]
        block = _BLOCK.pack(self.ssrc, self.begin, len(words)) + struct.pack(f"!{len(words)}H", *words)
        body = self.reporter.to_bytes(4) + block + bytes(-len(block) % 4) + self.stamp.to_bytes(4)
        return rtcp.message(RTCP_RTPFB, ARRIVAL_FORMAT, body)

    @classmethod
    def find(cls, compound: bytes) -> list[Self]:
        """A report for each stream that the datagram tells of. Raises ValueError if one is cut short."""
        reports = []
        for kind, subtype, body in rtcp.messages(compound):
            if (kind, subtype) != (RTCP_RTPFB, ARRIVAL_FORMAT):
                continue
            reporter, stamp, blocks = int.from_bytes(body[:4]), int.from_bytes(body[-4:]), body[4:-4]
            position = 0
            while position < len(blocks):
                try:
                    ssrc, begin, count = _BLOCK.unpack_from(blocks, position)
                    words = struct.unpack_from(f"!{count}H", blocks, position + _BLOCK.size)
                except struct.error:
                    raise ValueError("an arrival report is cut short") from None
                reports.append(cls(reporter, ssrc, begin, tuple(map(_age, words)), stamp))
                position += _BLOCK.size + 2 * (count + count % 2)
        return reports


def _age(word: int) -> float | None:
    if not word & _RECEIVED:
        return None
    offset = word & _OFFSET_MASK
    return math.inf if offset >= _OVER_RANGE else offset / _OFFSET_SECOND
