"""Tells from their bytes what datagrams carry, since a dynamic payload type says nothing without an SDP."""

import re
from collections import Counter
from collections.abc import Sequence

from twinref.core.channel import mpegts
from twinref.core.channel.rtp.packet import MediaPacket
from twinref.core.channel.rtp.peek import has_rtp_version, is_rtcp

H264, H265 = "h264", "hevc"  # FFmpeg's names
CODEC_NAMES = {H264: "H.264", H265: "H.265", "mpeg2video": "MPEG-2 video", "mpeg4": "MPEG-4 Part 2"}
MPEG_4 = "MPEG-4 Part 2, FFmpeg's default for RTP"

_H264_UNITS = {1, 5, 6, 7, 8, 9, 10, 11, 12, 14, 15, 20}
_H264_STAP_A, _H264_FU_A = 24, 28
_H265_UNITS = {*range(10), *range(16, 22), *range(32, 41)}
_H265_AP, _H265_FU = 48, 49
_LEAST_AGREEMENT = 0.75  # one damaged or private unit among four must not hide the codec
_SRTCP_TRAILER = 14
_SAME_HEADERS = 3
# The usual start of an SPS: its header, profile, constraint flags, level, and an id of 0
_H264_SPS = rb"[\x27\x47\x67][\x42\x4d\x58\x64\x6e\x7a\xf4][\x00\x0c\x10\x40\x80\xc0\xe0][\x09-\x3e][\x80-\xff]"

_STATIC_VIDEO = {25: "CellB", 26: "JPEG", 28: "nv", 31: "H.261", 32: "MPEG-1 or MPEG-2 video", 34: "H.263"}
_LAST_STATIC_AUDIO = 23
# How the first packet of a keyframe begins, behind a payload descriptor of varying length
_PAYLOAD_MARKS = {
    MPEG_4: rb"\x00\x00\x01[\xb0\xb3\xb6]",
    "VP8": rb"[\x10\x90].{3,8}\x9d\x01\x2a",
    "VP9": rb".{2,24}\x49\x83\x42",
    "AV1": rb"[\x08\x18\x28\x38\x48\x58\x68\x78].{0,2}[\x08\x0a]\x00\x00",
    "JPEG": rb"\x00\x00\x00\x00[\x00\x01\x40\x41]\xff.{2,6}\x00\x00\x00[\x40\x80]",
    "AAC audio": rb"\x00[\x10\x20\x30\x40][\x01-\x3f]",
}
_DATAGRAM_MARKS = {
    "WebRTC's STUN or DTLS": rb"[\x00\x01].{3}\x21\x12\xa4\x42|\x16\xfe[\xfd\xff]",
    "an SRT handshake": rb"\x80\x00\x00\x00.{12}\x00\x00\x00[\x04\x05]",
    "JPEG pictures without RTP": rb"\xff\xd8\xff",
    "Matroska or WebM without RTP": rb"\x1a\x45\xdf\xa3|\x1f\x43\xb6\x75",
    "MP4 without RTP": rb".{4}(ftyp|moof)",
    "FLV without RTP": rb"FLV\x01",
    "Y4M without RTP": rb"YUV4MPEG2",
    "an MPEG program stream without RTP": rb"\x00\x00\x01\xba",
    "MPEG-2 or MPEG-4 video without RTP": rb"\x00\x00\x01[\xb0\xb3\xb6]",
}


def fits_h264(payload: bytes) -> bool:
    """Whether it can be an RFC 6184 payload in non-interleaved mode, or begin a byte stream."""
    payload = _after_start_code(payload)
    if len(payload) < 2 or payload[0] & 0x80:
        return False
    kind = payload[0] & 0x1F
    if kind == _H264_STAP_A:
        return _is_aggregate(payload, 1)
    if kind == _H264_FU_A:  # type 0 is a camera that fragments its start codes too
        return payload[1] & 0x1F in {0, *_H264_UNITS}
    return kind in _H264_UNITS


def fits_h265(payload: bytes) -> bool:
    """The same for RFC 7798, in the base layer."""
    payload = _after_start_code(payload)
    if len(payload) < 3 or payload[0] & 0x81 or not 1 <= payload[1] <= 7:
        return False
    kind = payload[0] >> 1
    if kind == _H265_AP:
        return _is_aggregate(payload, 2)
    return (payload[2] & 0x3F if kind == _H265_FU else kind) in _H265_UNITS


def guess_codec(payloads: Sequence[bytes]) -> str | None:
    """H264 or H265, if that is what most of the payloads can be and some of them can be nothing else."""
    fits = [(fits_h264(payload), fits_h265(payload)) for payload in payloads]
    for side, codec in enumerate((H264, H265)):
        is_usual = sum(fit[side] for fit in fits) >= _LEAST_AGREEMENT * len(fits)
        if is_usual and any(fit[side] and not fit[1 - side] for fit in fits):
            is_audio = codec == H264 and not any(map(_has_h264_picture, payloads))  # Opus repeats one first byte
            return None if is_audio else codec
    return None


def is_beyond_chance(payloads: Sequence[bytes]) -> bool:
    """One encrypted payload in five fits H.264, so a few that fit prove nothing. These signs do."""
    headers = Counter(payload[0] for payload in payloads if fits_h264(payload))
    is_repeated = max(headers.values(), default=0) >= _SAME_HEADERS
    return is_repeated or sum(map(fits_h265, payloads)) > 1 or any(map(_has_h264_structure, payloads))


def looks_encrypted(payloads: Sequence[bytes]) -> bool:
    """Every payload format but MPEG_4 has a header with few usual values. Ciphertext has none."""
    return len({payload[:1] for payload in payloads}) > 0.75 * len(payloads) > 2


def name_payload(payload: bytes) -> str | None:
    """The name of another codec or packetization, if this payload shows it."""
    if len(payload) > 5 and payload[0] & 0x9F == 25 and _is_aggregate(payload, 3):
        return "H.264 in interleaved mode (packetization-mode=2)"
    if 0 < int.from_bytes(payload[:4]) == len(payload) - 4 and (fits_h264(payload[4:]) or fits_h265(payload[4:])):
        return "NAL units behind their lengths, as in an MP4, which RTP must not have"
    return _first_mark(_PAYLOAD_MARKS, payload)


def name_datagram(data: bytes) -> str | None:
    """For one that is no media packet."""
    if name := _first_mark(_DATAGRAM_MARKS, data):
        return name
    if has_rtp_version(data) and len(data) > 12 and data[0] & 0x0F == 0:
        kind = data[1] & 0x7F
        if name := "audio" if kind <= _LAST_STATIC_AUDIO else _STATIC_VIDEO.get(kind):
            return f"RTP with {name} (payload type {kind})"
    return None


def is_plain_rtcp(data: bytes) -> bool:
    """Its messages fill it exactly, where SRTCP has a trailer."""
    while is_rtcp(data):
        data = data[4 * int.from_bytes(data[2:4]) + 4 :]
        if not data:
            return True
    return False


def is_srtcp(data: bytes) -> bool:
    """It ends in the flag for encryption, a packet count that is still small, and a tag."""
    return is_rtcp(data[:-_SRTCP_TRAILER]) and data[-_SRTCP_TRAILER:].startswith(b"\x80\0") and not is_plain_rtcp(data)


def is_plain_video(data: bytes) -> bool:
    """True of about one encrypted packet in five as well."""
    try:
        payload = MediaPacket.parse(data).payload
    except ValueError:
        payload = data
    return fits_h264(payload) or fits_h265(payload) or mpegts.begins(payload)


def _has_h264_picture(payload: bytes) -> bool:
    kind = int.from_bytes(_after_start_code(payload)[:1]) & 0x1F
    return kind in (1, 5, 7, _H264_STAP_A, _H264_FU_A) or b"\0\0\1" in payload[3:]


def _has_h264_structure(payload: bytes) -> bool:
    is_aggregate = fits_h264(payload) and payload[0] & 0x1F == _H264_STAP_A
    return is_aggregate or _after_start_code(payload) != payload or bool(re.match(_H264_SPS, payload, re.DOTALL))


def _after_start_code(payload: bytes) -> bytes:
    return payload.partition(b"\1")[2] if payload.startswith((b"\0\0\1", b"\0\0\0\1")) else payload


def _is_aggregate(payload: bytes, position: int) -> bool:
    while position + 2 < len(payload):
        position += 2 + int.from_bytes(payload[position : position + 2])
    return position <= len(payload) and not any(payload[position:])


def _first_mark(marks: dict[str, bytes], data: bytes) -> str | None:
    return next((name for name, mark in marks.items() if re.match(mark, data, re.DOTALL)), None)
