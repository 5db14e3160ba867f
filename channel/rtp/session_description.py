"""Reads what a receiver needs from an SDP file (RFC 8866), as FFmpeg, cameras and people write them."""

import base64
import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from twinref.core.channel.rtp.identify import H264, H265
from twinref.core.channel.rtp.packet import MPEG_TS_PAYLOAD_TYPE
from twinref.core.channel.rtp.srtp import KEY_BYTES
from twinref.core.channel.text import read_text
from twinref.core.video.errors import InputError

MPEG_TS = "mpegts"
_CODECS = {"H264": H264, "H265": H265, "HEVC": H265, "MP2T": MPEG_TS}
_STATIC_NAMES = {26: "JPEG", 31: "H261", 32: "MPV", MPEG_TS_PAYLOAD_TYPE: "MP2T", 34: "H263"}
_SET_FIELDS = ("sprop-parameter-sets", "sprop-vps", "sprop-sps", "sprop-pps")
_SUITES = {"AES_CM_128_HMAC_SHA1_80": False, "AES_CM_128_HMAC_SHA1_32": True}  # whether the tag is short
_MAX_FILE_BYTES = 1 << 20
_LINE = re.compile(r"^[ \t]*([a-z])[ \t]*=[ \t]*(.*?)[ \t]*$", re.MULTILINE | re.IGNORECASE)
_NUMBER = "[0-9]{1,5}(?![0-9])"


class DescribedPayload(NamedTuple):
    codec: str
    parameter_sets: tuple[bytes, ...] = ()


@dataclass(frozen=True)
class SessionDescription:
    host: str | None
    port: int
    formats: dict[int, DescribedPayload]
    """By payload type."""
    encrypted: bool = False
    key: bytes | None = None
    short_tag: bool = False


def read_sdp(path: Path) -> SessionDescription:
    text = read_text(path, _MAX_FILE_BYTES)
    try:
        return parse_sdp(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def parse_sdp(text: str) -> SessionDescription:
    """Describes the first video section that can be played."""
    sections: list[list[str]] = [[]]
    for kind, value in _LINE.findall(text):
        if kind.lower() == "m":
            sections.append([])
        sections[-1].append(f"{kind.lower()}={value}")
    session, *media = sections
    videos = [section for section in media if section[0].lower().startswith("m=video")]
    if not videos:
        raise InputError("it describes no video: it has no m=video line" if session or media else "it is not an SDP")
    refusals = []
    for section in videos:
        try:
            return _describe("\n".join(section + session))
        except InputError as error:
            refusals.append(error)
    raise refusals[0]


def _find(pattern: str, text: str) -> re.Match[str] | None:
    return re.search(f"^{pattern}", text, re.MULTILINE | re.IGNORECASE)


def _describe(text: str) -> SessionDescription:
    """`text` has the section's lines before the session's, so that they take precedence."""
    media = _find(rf"m=video[ \t]+({_NUMBER})(?:/[0-9]+)?[ \t]+(\S+)((?:[ \t]+{_NUMBER})+)$", text)
    if not media or int(media[1]) > 65535:
        raise InputError(f"{text.splitlines()[0][:60]!r} is not like m=video 5004 RTP/AVP 96")
    if "TLS" in media[2].upper() or "TCP" in media[2].upper():
        raise InputError(f"the transport is {media[2]:.30}, and twinref receives RTP/AVP and RTP/SAVP over UDP")
    names = {kind: _codec_name(kind, text) for kind in map(int, media[3].split())}
    formats = {kind: _format(kind, _CODECS[name], text) for kind, name in names.items() if name in _CODECS}
    if not formats:
        kind, name = next(iter(names.items()))
        if name is None:
            raise InputError(f"payload type {kind} has no codec: add a line such as a=rtpmap:{kind} H264/90000")
        raise InputError(f"the video is {name:.30}, and twinref plays H264, H265 and MP2T (FFmpeg: -c:v libx264)")
    host = _find(r"c=IN[ \t]+IP[46][ \t]+([^/\s]+)", text)
    return SessionDescription(host and host[1], int(media[1]), formats, "SAVP" in media[2].upper(), *_key(text))


def _codec_name(kind: int, text: str) -> str | None:
    line = _find(rf"a=rtpmap:[ \t]*{kind}[ \t]+([^/\s]+)", text)
    return line[1].upper().replace("H.26", "H26") if line else _STATIC_NAMES.get(kind)


def _format(kind: int, codec: str, text: str) -> DescribedPayload:
    lines = re.findall(rf"^a=fmtp:[ \t]*{kind}[ \t]+(.*)", text, re.MULTILINE | re.IGNORECASE)
    pairs = (field.partition("=") for field in ";".join(lines).split(";"))
    fields = {name.strip().lower(): value.strip(' \t"') for name, _, value in pairs}
    if fields.get("packetization-mode") == "2" or fields.get("sprop-max-don-diff", "0") != "0":
        raise InputError("the packets are interleaved, which twinref does not undo: have the sender keep their order")
    encoded = (part for name in _SET_FIELDS for part in fields.get(name, "").split(","))
    sets = (nal.rstrip(b"\0") for part in encoded for nal in _base64(part, "a parameter set").split(b"\0\0\1"))
    return DescribedPayload(codec, tuple(filter(None, sets)))


def _key(text: str) -> tuple[bytes | None, bool]:
    offers = re.findall(r"^a=crypto:\S+[ \t]+(\S+)[ \t]+inline:([^|;\s]+)", text, re.MULTILINE | re.IGNORECASE)
    for suite, encoded in offers:
        if suite.upper() in _SUITES:
            if len(key := _base64(encoded, "the SRTP key")) != KEY_BYTES:
                raise InputError(f"the SRTP key has {len(key)} bytes and must have {KEY_BYTES}")
            return key, _SUITES[suite.upper()]
    if offers:
        raise InputError(f"the SRTP suite is {offers[0][0]:.40}, and twinref has {' and '.join(_SUITES)}")
    return None, False


def _base64(text: str, what: str) -> bytes:
    """Cameras leave out the padding, and GStreamer's caps escape it."""
    digits = text.replace("\\", "").strip().rstrip("=")
    try:
        return base64.b64decode(digits + "=" * (-len(digits) % 4), validate=True)
    except ValueError:
        raise InputError(f"{what} is not valid base64") from None
