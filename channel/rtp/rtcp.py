"""The RTCP that sender and receiver exchange, on the port of the media (RFC 5761)."""

import struct
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import NamedTuple, Self

from aiortc.rtp import (
    RTCP_PSFB_PLI,
    RTCP_RTPFB_NACK,
    RtcpByePacket,
    RtcpPsfbPacket,
    RtcpReceiverInfo,
    RtcpRrPacket,
    RtcpRtpfbPacket,
    RtcpSdesPacket,
    RtcpSenderInfo,
    RtcpSrPacket,
)

from twinref.core.channel.rtp.packet import SEQUENCE_SPAN, stream_id

_NTP_TO_UNIX = 2_208_988_800
_NTP_SECOND = 1 << 32
COMPACT_SECOND = 1 << 16
_HEADER = struct.Struct("!BBH")
_APP = 204
_PLAYOUT = struct.Struct("!I4sIIB3x")
_PLAYOUT_NAME = b"twin"


def messages(compound: bytes) -> Iterator[tuple[int, int, bytes]]:
    """The type, subtype and body of each message, as far as the datagram is well formed."""
    position = 0
    while position + _HEADER.size <= len(compound):
        first, kind, words = _HEADER.unpack_from(compound, position)
        start, position = position + _HEADER.size, position + _HEADER.size + 4 * words
        if first >> 6 != 2 or position > len(compound):
            return
        padding = compound[position - 1] if first & 0x20 else 0
        yield kind, first & 0x1F, compound[start : max(position - padding, start)]


def message(kind: int, subtype: int, body: bytes) -> bytes:
    return _HEADER.pack(0x80 | subtype, kind, len(body) // 4) + body


class PlayoutHint(NamedTuple):
    """The receiver's part of a latency budget. It travels as an APP message behind each sender report.

    The receiver answers with the waits that it really uses, and a `latency` of 0.
    """

    latency: float
    """The whole budget in seconds."""
    jitter: float
    lookahead: int

    def pack(self, ssrc: int) -> bytes:
        microseconds = round(self.latency * 1e6), round(self.jitter * 1e6)
        return message(_APP, 0, _PLAYOUT.pack(ssrc, _PLAYOUT_NAME, *microseconds, self.lookahead))

    @classmethod
    def find(cls, compound: bytes) -> Self | None:
        """The values are as they were sent: the receiver holds them to its own limits."""
        for kind, subtype, body in messages(compound):
            if (kind, subtype, len(body)) == (_APP, 0, _PLAYOUT.size) and body[4:8] == _PLAYOUT_NAME:
                _, _, latency, jitter, lookahead = _PLAYOUT.unpack(body)
                return cls(latency / 1e6, jitter / 1e6, lookahead)
        return None


def to_ntp(seconds: float) -> int:
    return (round(seconds * _NTP_SECOND) + _NTP_TO_UNIX * _NTP_SECOND) % (1 << 64)


def seconds_since(ntp: int, now: float) -> float:
    """Right across the wrap of NTP time in 2036."""
    return ((to_ntp(now) - ntp + (1 << 63)) % (1 << 64) - (1 << 63)) / _NTP_SECOND


def compact(ntp: int) -> int:
    """The middle 32 bits, by which a receiver report names the sender report that it answers."""
    return ntp >> 16 & 0xFFFFFFFF


def sender_report(ssrc: int, info: RtcpSenderInfo, goodbye: bool = False) -> bytes:
    return bytes(RtcpSrPacket(ssrc, info)) + _name(ssrc) + (bytes(RtcpByePacket([ssrc])) if goodbye else b"")


def receiver_report(ssrc: int, info: RtcpReceiverInfo, lost: Iterable[int] = (), picture_lost: bool = False) -> bytes:
    """A report, a NACK if `lost` (ascending, unwrapped) has sequence numbers, and a PLI if asked."""
    data = bytes(RtcpRrPacket(ssrc, [info])) + _name(ssrc)
    for _, lap in groupby(lost, key=lambda number: number // SEQUENCE_SPAN):  # aiortc cannot pack across the wrap
        data += bytes(RtcpRtpfbPacket(RTCP_RTPFB_NACK, ssrc, info.ssrc, [number % SEQUENCE_SPAN for number in lap]))
    if picture_lost:
        data += bytes(RtcpPsfbPacket(RTCP_PSFB_PLI, ssrc, info.ssrc))
    return data


def _name(ssrc: int) -> bytes:
    return bytes(RtcpSdesPacket.cname(ssrc, f"twinref-{stream_id(ssrc):08x}"))
