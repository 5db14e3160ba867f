"""Gives datagrams that come without RTP, as MPEG-TS or a byte stream, the header that they lack."""

import zlib
from typing import NamedTuple

from twinref.core.channel import mpegts
from twinref.core.channel.rtp import identify
from twinref.core.channel.rtp.packet import SEQUENCE_SPAN, MediaPacket
from twinref.core.channel.rtp.peek import has_rtp_version
from twinref.core.receiver.playout.unpacking import BARE_BYTE_STREAM, BARE_MPEG_TS

_MAX_SENDERS = 8
_START_CODES = b"\0\0\1", b"\0\0\0\1"
_SSRC = slice(8, 12)


class _Latest(NamedTuple):
    payload_type: int
    sequence: int
    ssrc: bytes | None
    """If it could also be RTP."""


class BareSenders:
    """A datagram from the middle of a frame can look like anything, so each origin's first one speaks for the rest."""

    def __init__(self) -> None:
        self._by_origin: dict[object, _Latest] = {}

    def wrap(self, data: bytes, origin: object) -> MediaPacket | None:
        latest = self._by_origin.pop(origin, None)
        ssrc = data[_SSRC] if has_rtp_version(data) else None
        kind = latest.payload_type if latest else None if ssrc else _opened_by(data)
        if kind is None or (latest and ssrc and ssrc == latest.ssrc):  # two in a row are RTP after all
            return None
        sequence = (latest.sequence + 1) % SEQUENCE_SPAN if latest else 0
        self._by_origin[origin] = _Latest(kind, sequence, ssrc)
        if len(self._by_origin) > _MAX_SENDERS:
            del self._by_origin[next(iter(self._by_origin))]
        return MediaPacket(zlib.crc32(repr(origin).encode()), sequence, 0, False, data, None, kind)


def _opened_by(data: bytes) -> int | None:
    """A pipe into a socket cuts its stream anywhere."""
    starts = range(min(len(data) - 3 * mpegts.PACKET_BYTES, mpegts.PACKET_BYTES))
    if mpegts.begins(data) or any(mpegts.begins(data[start:]) for start in starts if data[start] == mpegts.SYNC):
        return BARE_MPEG_TS
    if data.startswith(_START_CODES):
        return BARE_BYTE_STREAM if identify.fits_h264(data) or identify.fits_h265(data) else None
    has_sets = any(b"\0\0\0\1" + header in data for header in (b"\x67", b"\x27", b"\x40\x01"))
    return BARE_BYTE_STREAM if has_sets and not identify.name_datagram(data) else None
