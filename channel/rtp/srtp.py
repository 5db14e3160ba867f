"""SRTP with a pre-shared key: AES_CM_128_HMAC_SHA1_80 (RFC 3711)."""

import base64
from contextlib import suppress
from pathlib import Path

import pylibsrtp
from aiortc.rtp import RtcpPacket, RtcpSrPacket, is_rtcp

from twinref.core.channel.rtp.packet import SEQUENCE_SPAN, MediaPacket
from twinref.core.channel.text import read_text
from twinref.core.video.errors import InputError

KEY_BYTES = 30  # a 16-byte master key and a 14-byte salt
TAG_BYTES = 10
MAX_PROTECTED_MTU = 1350  # pylibsrtp refuses packets not much longer
_REPLAY_WINDOW = 16_384  # resends may be seconds old
_SAFE_STRIDE = SEQUENCE_SPAN // 4


def read_key(path: Path) -> bytes:
    text = "".join(read_text(path).split())
    try:
        key = bytes.fromhex(text) if len(text) == 2 * KEY_BYTES else base64.b64decode(text, validate=True)
    except ValueError:
        key = b""
    if len(key) != KEY_BYTES:
        raise InputError(f"{path} is not {KEY_BYTES} bytes in base64 or hex: make one with `openssl rand -base64 30`")
    return key


class Srtp:
    """Both directions of one end. They can share a key because their SSRCs differ."""

    def __init__(self, key: bytes) -> None:
        self._key = key
        self._reported: dict[int, int] = {}
        self._outbound = _session(key, pylibsrtp.Policy.SSRC_ANY_OUTBOUND)
        self._inbound = _session(key, pylibsrtp.Policy.SSRC_ANY_INBOUND)

    def protect(self, data: bytes) -> bytes:
        return self._outbound.protect_rtcp(data) if is_rtcp(data) else self._outbound.protect(data)

    def unprotect(self, data: bytes) -> bytes | None:
        """None for a packet that is forged, damaged or replayed."""
        try:
            if not is_rtcp(data):
                return self._inbound.unprotect(data)
            plain = self._inbound.unprotect_rtcp(data)
            messages = RtcpPacket.parse(plain)
        except (pylibsrtp.Error, ValueError):
            return None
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
            maker = _session(self._key, pylibsrtp.Policy.SSRC_ANY_OUTBOUND)
            for index in range((packets - 1) % _SAFE_STRIDE, packets, _SAFE_STRIDE):
                stepping_stone = maker.protect(bytes(MediaPacket(ssrc, index % SEQUENCE_SPAN, 0, False, b"")))
                with suppress(pylibsrtp.Error):  # the session is past this one already
                    self._inbound.unprotect(stepping_stone)
        self._reported[ssrc] = packets


def _session(key: bytes, direction: int) -> pylibsrtp.Session:
    policy = pylibsrtp.Policy(key=key, ssrc_type=direction)
    policy.allow_repeat_tx = True  # a resend has the same payload, so reusing its keystream reveals nothing
    policy.window_size = _REPLAY_WINDOW
    return pylibsrtp.Session(policy)
