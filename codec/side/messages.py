"""Our messages, and the user-data SEI NAL unit that carries them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Literal, NamedTuple, Self

from twinref.core.codec.errors import StreamError, UnsupportedStream
from twinref.core.codec.nal import SEI, make_nal, nal_payload
from twinref.core.codec.settings import MAX_DELAY
from twinref.core.video.frame import VideoFormat

FORMAT_VERSION = 1
PACKET_PARITY_VERSION = 2  # It holds one thing, and a receiver that knows only version 1 must not misread it.

Codec = Literal["h264", "hevc"]

_USER_DATA = 5
_UUID_BYTES = 16
# A whole UUID on every frame would cost 6% of a 64 kb/s stream, so all but its first bytes carry data.
_TAG = b"\xb2\x48"
_END = 0
_FILLER = b"\x55"
_SEI_HEADERS: dict[Codec, bytes] = {"h264": b"\x06", "hevc": b"\x4e\x01"}
_OURS = re.compile(rb"(?:\x06|\x4e\x01)\x05(?P<size>\xff*[^\xff])" + _TAG + rb"(?P<version>.)", re.DOTALL)


class Kind(IntEnum):
    THUMBNAIL = 0  # a small intra picture of the frame that is the stream's lookahead before this one
    STREAM = 1
    NEXT_MOTION = 2  # the first-hypothesis motion of the frame after this one
    RECOVERY = 3  # vectors that rebuild the frame before this one from its two neighbours
    PROTECTED = 4  # a second copy of the periodic macroblocks of the frame before this one
    PARITY = 5
    SKETCH = 6  # a coarse version of the frame that is the stream's lookahead before this one
    TIME = 7  # when a copied frame is shown, where that cannot be told from its neighbours


class Message(NamedTuple):
    kind: int
    data: bytes


def varint(value: int) -> bytes:
    """Seven bits a byte, low bits first."""
    return bytes([value]) if value < 0x80 else bytes([value & 0x7F | 0x80]) + varint(value >> 7)


def read_varint(data: bytes, position: int) -> tuple[int, int]:
    """The value and the position after it."""
    value = 0
    for index, byte in enumerate(data[position : position + 4]):
        value |= (byte & 0x7F) << (7 * index)
        if byte < 0x80:
            return value, position + index + 1
    raise StreamError("side information is cut short")


def user_data(version: int, data: bytes, codec: Codec = "h264") -> bytes:
    body = _TAG + bytes([version]) + data
    if len(body) < _UUID_BYTES:
        body = (body + bytes([_END])).ljust(_UUID_BYTES, _FILLER)
    full, rest = divmod(len(body), 255)
    escaped = make_nal(SEI, bytes([_USER_DATA, *[255] * full, rest]) + body + b"\x80", priority=0)[1:]
    return _SEI_HEADERS[codec] + escaped


def read_user_data(nal: bytes) -> tuple[int, bytes] | None:
    """The version and data of our own SEI; None for any other NAL unit."""
    if not (found := _OURS.match(nal)):
        return None
    size = found["size"]
    body = nal_payload(nal[found.end("size") - 1 :])[:-1]
    if len(body) < _UUID_BYTES:
        return None
    if len(body) != sum(size):
        raise StreamError("side information is cut short")
    return body[len(_TAG)], body[len(_TAG) + 1 :]


def is_side_information(nal: bytes) -> bool:
    return _OURS.match(nal) is not None


def is_packet_parity(nal: bytes) -> bool:
    found = _OURS.match(nal)
    return found is not None and found["version"][0] == PACKET_PARITY_VERSION


def side_nal(messages: Iterable[Message], codec: Codec = "h264") -> bytes:
    return user_data(FORMAT_VERSION, b"".join(varint(len(data) << 3 | kind) + data for kind, data in messages), codec)


def read_messages(nal: bytes) -> list[Message]:
    """Empty for anything but our own SEI, and for packet parity."""
    if is_packet_parity(nal) or not (ours := read_user_data(nal)):
        return []
    version, body = ours
    if version != FORMAT_VERSION:
        raise UnsupportedStream(f"version {version} of twinref's side information")
    messages, position = [], 0
    while position < len(body) and body[position] != _END:
        head, start = read_varint(body, position)
        position = start + (head >> 3)
        if position > len(body):
            raise StreamError("side information is cut short")
        messages.append(Message(head & 7, body[start:position]))
    return messages


@dataclass(frozen=True)
class StreamInfo:
    """What a receiver needs to know of the scheme. It is repeated with the parameter sets."""

    lookahead: int = 0  # frames to wait for side information
    descriptions: int = 1
    separated: bool = False
    moved: bool = False  # the slices lack their first-hypothesis vectors
    adaptive: bool = False

    def whole_format(self, described: VideoFormat) -> VideoFormat:
        """Each description's parameter sets give its own frame rate."""
        return replace(described, fps=described.fps * self.descriptions)

    def message(self) -> Message:
        flags = self.separated | self.moved << 1 | self.adaptive << 2
        return Message(Kind.STREAM, bytes([self.lookahead, self.descriptions, flags]))

    @classmethod
    def parse(cls, data: bytes) -> Self:
        if len(data) < 3 or data[0] > MAX_DELAY or data[1] not in (1, 2):
            raise StreamError("the stream's description of itself is corrupt")
        return cls(data[0], data[1], bool(data[2] & 1), bool(data[2] & 2), bool(data[2] & 4))
