"""RTP media packets, and arithmetic on their wrapping counters."""

from dataclasses import dataclass
from typing import Any, Self

from aiortc.rtp import HeaderExtensionsMap, RtpPacket, pack_header_extensions, unpack_header_extensions

from twinref.core.channel.rtp.extension import EXTENSION_ID, FrameTag

PAYLOAD_TYPE = 96
H265_PAYLOAD_TYPE = 97
MPEG_TS_PAYLOAD_TYPE = 33
CLOCK_RATE = 90_000
HEADER_BYTES = 24  # the fixed header and the frame tag
MAX_DATAGRAM = 65_507
MAX_FPS = 240
MIN_TICKS = CLOCK_RATE // MAX_FPS

SEQUENCE_SPAN = 1 << 16
TIMESTAMP_SPAN = 1 << 32


def sequence_step(start: int, end: int) -> int:
    """How far `end` is ahead of `start`, the short way round the wrap."""
    return (end - start + SEQUENCE_SPAN // 2) % SEQUENCE_SPAN - SEQUENCE_SPAN // 2


def timestamp_step(start: int, end: int) -> int:
    return (end - start + TIMESTAMP_SPAN // 2) % TIMESTAMP_SPAN - TIMESTAMP_SPAN // 2


def stream_id(ssrc: int) -> int:
    """What the SSRCs of a stream's two descriptions have in common."""
    return ssrc & ~1


class _FrameTagMap(HeaderExtensionsMap):
    """Makes aiortc keep a FrameTag, or None, in `RtpPacket.extensions`."""

    def get(self, extension_profile: int, extension_value: bytes) -> Any:
        value = dict(unpack_header_extensions(extension_profile, extension_value)).get(EXTENSION_ID, b"")
        return FrameTag.parse(value)

    def set(self, values: Any) -> tuple[int, bytes]:
        return pack_header_extensions([(EXTENSION_ID, bytes(values))] if isinstance(values, FrameTag) else [])


_TAG_MAP = _FrameTagMap()


@dataclass(frozen=True, slots=True)
class MediaPacket:
    ssrc: int
    sequence: int
    timestamp: int
    marker: bool
    payload: bytes
    tag: FrameTag | None = None
    """None from senders other than ours."""
    payload_type: int = PAYLOAD_TYPE

    @property
    def resent(self) -> bool:
        return self.tag is not None and self.tag.resent

    def __bytes__(self) -> bytes:
        header = self.payload_type, self.marker, self.sequence, self.timestamp, self.ssrc
        packet: Any = RtpPacket(*header, self.payload)
        packet.extensions = self.tag
        return packet.serialize(_TAG_MAP)

    @classmethod
    def parse(cls, data: bytes) -> Self:
        """Raises ValueError unless it is RTP with a payload type that H.264, H.265 or MPEG-TS can have."""
        packet = RtpPacket.parse(data, _TAG_MAP)
        # RFC 3551 gives the lower ones to other codecs.
        if packet.payload_type < 35 and packet.payload_type != MPEG_TS_PAYLOAD_TYPE:
            raise ValueError(f"payload type {packet.payload_type} is not H.264")
        tag: object = packet.extensions
        return cls(
            packet.ssrc,
            packet.sequence_number,
            packet.timestamp,
            bool(packet.marker),
            packet.payload,
            tag if isinstance(tag, FrameTag) else None,
            packet.payload_type,
        )
