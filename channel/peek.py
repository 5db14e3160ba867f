"""Tells kinds of datagram apart by their first bytes. Any UDP traffic may come, so nothing here raises."""

from channel.extension import FrameTag, frame_number

TIMESTAMP = slice(4, 8)
_TAG = slice(17, 24)


def has_rtp_version(data: bytes) -> bool:
    return len(data) >= 8 and data[0] >> 6 == 2


def is_rtcp(data: bytes) -> bool:
    """One of RFC 5761's packet types, with a length that fits."""
    return has_rtp_version(data) and 192 <= data[1] <= 223 and 4 * int.from_bytes(data[2:4]) + 4 <= len(data)


def frame_tag(data: bytes) -> FrameTag | None:
    """None unless this is a media packet of twinref's sender."""
    return None if frame_number(data) is None else FrameTag.parse(data[_TAG])
