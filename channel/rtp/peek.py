"""Tells kinds of datagram apart by their first bytes. Any UDP traffic may come, so nothing here raises."""

from functools import lru_cache

from twinref.core.channel.rtp.extension import FrameTag, frame_number

TIMESTAMP = slice(4, 8)
_EXTENSION = slice(12, 24)
_TAG = slice(17, 24)


def has_rtp_version(data: bytes) -> bool:
    return len(data) >= 8 and data[0] >> 6 == 2


def is_rtcp(data: bytes) -> bool:
    """One of RFC 5761's packet types, with a length that fits."""
    return has_rtp_version(data) and 192 <= data[1] <= 223 and 4 * int.from_bytes(data[2:4]) + 4 <= len(data)


def frame_tag(data: bytes) -> FrameTag | None:
    """None unless this is laid out as a media packet of twinref's sender."""
    return _tag_of(data[:2] + data[_EXTENSION])


@lru_cache(1024)  # the packets of a frame share these bytes, and parsing them costs as much as all else in a relay
def _tag_of(outline: bytes) -> FrameTag | None:
    header = outline[:2].ljust(_EXTENSION.start, b"\0") + outline[2:]
    return None if frame_number(header) is None else FrameTag.parse(header[_TAG])
