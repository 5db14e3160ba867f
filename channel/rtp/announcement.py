"""What our sender says of its stream behind each report, so that frames get a picture even if all are lost."""

import struct
from fractions import Fraction
from typing import NamedTuple, Self

from twinref.core.channel.rtp import rtcp
from twinref.core.channel.rtp.packet import MAX_FPS
from twinref.core.video.errors import InputError
from twinref.core.video.frame import VideoFormat
from twinref.core.video.units import check_size

_APP, _SUBTYPE, _NAME = 204, 1, b"twin"
_BODY = struct.Struct("!I4sIHHIIB3x")
_FEEDBACK, _MAY_PAUSE = 1, 2
_MIN_FPS = Fraction(1, 11)


class Announcement(NamedTuple):
    frames: int
    """How many frames were sent before this report."""
    format: VideoFormat
    """Only its size and frame rate travel."""
    feedback: bool = False
    """The sender listens for feedback."""
    may_pause: bool = False
    """The sender cannot repeat a picture while its source stalls, so silence need not mean loss."""

    def pack(self, ssrc: int) -> bytes:
        fps = self.format.fps.limit_denominator(1 << 20)
        flags = self.feedback * _FEEDBACK | self.may_pause * _MAY_PAUSE
        values = self.frames, self.format.width, self.format.height, fps.numerator, fps.denominator, flags
        return rtcp.message(_APP, _SUBTYPE, _BODY.pack(ssrc, _NAME, *values))

    @classmethod
    def find(cls, compound: bytes) -> Self | None:
        """None if the datagram has none, or one with values that no stream can have."""
        for kind, subtype, body in rtcp.messages(compound):
            if (kind, subtype, len(body)) == (_APP, _SUBTYPE, _BODY.size) and body[4:8] == _NAME:
                _, _, frames, width, height, numerator, denominator, flags = _BODY.unpack(body)
                try:
                    format = VideoFormat(*check_size(width, height), Fraction(numerator, denominator))
                except (InputError, ZeroDivisionError):
                    return None
                if _MIN_FPS <= format.fps <= MAX_FPS and not (width | height) & 1:
                    return cls(frames, format, bool(flags & _FEEDBACK), bool(flags & _MAY_PAUSE))
        return None
