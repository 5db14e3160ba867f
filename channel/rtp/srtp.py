"""SRTP with a pre-shared key: AES_CM_128_HMAC_SHA1_80 (RFC 3711)."""

import base64
from contextlib import suppress
from enum import Enum, auto
from pathlib import Path

import pylibsrtp
from aiortc.rtp import RtcpPacket, RtcpSrPacket, is_rtcp

from twinref.core.channel.rtp.identify import is_plain_rtcp, is_plain_video
from twinref.core.channel.rtp.packet import SEQUENCE_SPAN, MediaPacket
from twinref.core.channel.text import content_lines, read_text
from twinref.core.video.errors import InputError

KEY_BYTES = 30  # a 16-byte master key and a 14-byte salt
TAG_BYTES = 10
MAX_PROTECTED_MTU = 1350  # pylibsrtp refuses packets not much longer
_REPLAY_WINDOW = 16_384  # resends may be seconds old
_SAFE_STRIDE = SEQUENCE_SPAN // 4
_MAX_KEY_FILE_BYTES = 1 << 20
_PROFILE = pylibsrtp.Policy.SRTP_PROFILE_AES128_CM_SHA1_80
_SHORT_TAG_PROFILE = pylibsrtp.Policy.SRTP_PROFILE_AES128_CM_SHA1_32


class Rejection(Enum):
    REPLAYED = auto()
    """Its sequence number has been accepted before, or is too old to tell."""
    PLAIN = auto()
    """It is not encrypted, so the other end has no key."""
    FAILED = auto()
    """It is damaged or forged, or was protected with another key."""


def read_key(path: Path) -> bytes:
    text = "".join("".join(line.split()) for _, line in content_lines(read_text(path, _MAX_KEY_FILE_BYTES)))
    text = text.strip("\"'").removeprefix("inline:")
    try:
        key = bytes.fromhex(text) if len(text) == 2 * KEY_BYTES else base64.b64decode(text, validate=True)
    except ValueError:
        key = b""
    if len(key) != KEY_BYTES:
        raise InputError(f"{path} is not {KEY_BYTES} bytes in base64 or hex: make one with `openssl rand -base64 30`")
    return key


class Srtp:
    """Both directions of one end. They can share a key because their SSRCs differ.

    `short_tag` chooses AES_CM_128_HMAC_SHA1_32, which another sender's SDP may ask for.
    """

    def __init__(self, key: bytes, short_tag: bool = False) -> None:
        self._key, self._short_tag = key, short_tag
        self._reported: dict[int, int] = {}
        self._outbound = self._session(pylibsrtp.Policy.SSRC_ANY_OUTBOUND)
        self._inbound = self._session(pylibsrtp.Policy.SSRC_ANY_INBOUND)

    def protect(self, data: bytes) -> bytes:
        return self._outbound.protect_rtcp(data) if is_rtcp(data) else self._outbound.protect(data)

    def unprotect(self, data: bytes) -> bytes | None:
        """None for a packet that is forged, damaged or replayed."""
        opened = self.open(data)
        return None if isinstance(opened, Rejection) else opened

    def open(self, data: bytes) -> bytes | Rejection:
        """The plain packet, or why there is none."""
        try:
            if not is_rtcp(data):
                return self._inbound.unprotect(data)
            plain = self._inbound.unprotect_rtcp(data)
            messages = RtcpPacket.parse(plain)
        except (pylibsrtp.Error, ValueError) as error:
            if "replay" in str(error):  # pylibsrtp gives libsrtp's status only as text
                return Rejection.REPLAYED
            return Rejection.PLAIN if is_plain_rtcp(data) or is_plain_video(data) else Rejection.FAILED
        for message in messages:
            if isinstance(message, RtcpSrPacket):
                self._catch_up(message.ssrc, message.sender_info.packet_count)
        return plain

    def _catch_up(self, ssrc: int, packets: int) -> None:
        """After a late join or a long outage, learns how often the sequence number has wrapped.

        The count of wraps is part of the nonce but is never sent. A sender report implies it, since our sequence
        numbers start low. pylibsrtp cannot set it, so the session is walked there with packets made on the spot.
        """
        if packets - self._reported.get(ssrc, 0) > _SAFE_STRIDE:
            maker = self._session(pylibsrtp.Policy.SSRC_ANY_OUTBOUND)
            for index in range((packets - 1) % _SAFE_STRIDE, packets, _SAFE_STRIDE):
                stepping_stone = maker.protect(bytes(MediaPacket(ssrc, index % SEQUENCE_SPAN, 0, False, b"")))
                with suppress(pylibsrtp.Error):  # the session is past this one already
                    self._inbound.unprotect(stepping_stone)
        self._reported[ssrc] = packets

    def _session(self, direction: int) -> pylibsrtp.Session:
        profile = _SHORT_TAG_PROFILE if self._short_tag else _PROFILE
        policy = pylibsrtp.Policy(key=self._key, ssrc_type=direction, srtp_profile=profile)
        policy.allow_repeat_tx = True  # a resend has the same payload, so reusing its keystream reveals nothing
        policy.window_size = _REPLAY_WINDOW
        return pylibsrtp.Session(policy)
