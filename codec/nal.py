"""NAL units and the Annex B byte stream. A NAL unit is `bytes` without a start code."""

import re
from collections.abc import Iterable, Iterator
from typing import BinaryIO

from twinref.core.codec.errors import StreamError

SLICE, IDR_SLICE, SEI, SPS, PPS, DELIMITER = 1, 5, 6, 7, 8, 9
DATA_PARTITIONS = (2, 3, 4)

MAX_FRAME_BYTES = 32 * 2**20
_START_CODE = b"\0\0\1"
_READ_SIZE = 2**18
_NEEDS_ESCAPE = re.compile(b"\0\0(?=[\0-\3])")


class Truncated(bytes):
    """The start of a NAL unit whose end was lost."""


def nal_type(nal: bytes) -> int:
    return nal[0] & 0x1F if nal else 0


def is_slice(nal: bytes) -> bool:
    return SLICE <= nal_type(nal) <= IDR_SLICE


def make_nal(kind: int, payload: bytes, priority: int = 3) -> bytes:
    return bytes([priority << 5 | kind]) + _NEEDS_ESCAPE.sub(b"\0\0\3", payload)


def nal_payload(nal: bytes) -> bytes:
    return nal[1:].replace(b"\0\0\3", b"\0\0")


def annexb(nals: Iterable[bytes]) -> bytes:
    """One access unit. Its first NAL unit and parameter sets get the four-byte start code (B.1.2)."""
    return b"".join(
        (b"\0" if index == 0 or nal_type(nal) in (SPS, PPS) else b"") + _START_CODE + nal
        for index, nal in enumerate(nals)
    )


def read_nals(file: BinaryIO) -> Iterator[bytes]:
    pending, started = b"", False
    while True:
        chunk = file.read(_READ_SIZE)
        pieces = (pending + chunk).split(_START_CODE)
        pending = pieces.pop() if chunk else b""
        if pieces and not started:
            if pieces.pop(0).strip(b"\0"):
                break
            started = True
        if len(pending) > MAX_FRAME_BYTES:
            if not started:
                break
            raise StreamError(f"a NAL unit is longer than the limit of {MAX_FRAME_BYTES >> 20} MiB")
        yield from filter(None, (piece.rstrip(b"\0") for piece in pieces))
        if not chunk:
            return
    raise StreamError("this is not a raw H.264 stream: extract one with `ffmpeg -i FILE -c:v copy OUT.264`")


def read_access_units(file: BinaryIO) -> Iterator[list[bytes]]:
    """The NAL units of each frame, split as in 7.4.1.2.3 without decoding any of them."""
    unit: list[bytes] = []
    has_slice, size = False, 0
    for nal in read_nals(file):
        starts_picture = is_slice(nal) and nal[1:2] >= b"\x80"  # first_mb_in_slice is 0
        if has_slice and (starts_picture or SEI <= nal_type(nal) <= DELIMITER):
            yield unit
            unit, has_slice, size = [], False, 0
        unit.append(nal)
        has_slice |= is_slice(nal)
        size += len(nal)
        if size > MAX_FRAME_BYTES:
            raise StreamError(f"a frame is longer than the limit of {MAX_FRAME_BYTES >> 20} MiB")
    if has_slice:
        yield unit
