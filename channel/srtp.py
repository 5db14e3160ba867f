"""SRTP with a pre-shared key: AES_CM_128_HMAC_SHA1_80 (RFC 3711)."""

import base64
from pathlib import Path

import pylibsrtp
from aiortc.rtp import is_rtcp

from channel.text import read_text
from video.errors import InputError

KEY_BYTES = 30  # a 16-byte master key and a 14-byte salt
TAG_BYTES = 10
MAX_PROTECTED_MTU = 1350  # pylibsrtp refuses packets not much longer
_REPLAY_WINDOW = 16_384  # resends may be seconds old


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
        self._outbound = _session(key, pylibsrtp.Policy.SSRC_ANY_OUTBOUND)
        self._inbound = _session(key, pylibsrtp.Policy.SSRC_ANY_INBOUND)

    def protect(self, data: bytes) -> bytes:
        return self._outbound.protect_rtcp(data) if is_rtcp(data) else self._outbound.protect(data)

    def unprotect(self, data: bytes) -> bytes | None:
        """None for a packet that is forged, damaged or replayed."""
        try:
            return self._inbound.unprotect_rtcp(data) if is_rtcp(data) else self._inbound.unprotect(data)
        except (pylibsrtp.Error, ValueError):
            return None


def _session(key: bytes, direction: int) -> pylibsrtp.Session:
    policy = pylibsrtp.Policy(key=key, ssrc_type=direction)
    policy.allow_repeat_tx = True  # a resend has the same payload, so reusing its keystream reveals nothing
    policy.window_size = _REPLAY_WINDOW
    return pylibsrtp.Session(policy)
