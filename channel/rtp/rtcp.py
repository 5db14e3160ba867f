"""The RTCP that sender and receiver exchange, on the port of the media (RFC 5761)."""

from collections.abc import Iterable
from itertools import groupby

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
