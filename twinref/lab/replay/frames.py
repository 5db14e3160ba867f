"""Measures each frame of a run against the source. Nothing here feeds back into a picture."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

from twinref.core.channel.link.trace import Entry
from twinref.core.receiver.picture import ReceivedPicture
from twinref.core.sender.core import SentFrame
from twinref.core.video.convert import resize
from twinref.core.video.frame import Frame
from twinref.core.video.quality import psnr, ssim
from twinref.core.video.reference import Reference
from twinref.lab.replay.plan import Clip

RECOVERED_DB = 1.0
"""A picture this close to its loss-free PSNR has recovered."""


@dataclass(frozen=True)
class Sent:
    size: int
    """Payload bytes."""
    packets: int
    keyframe: bool
    qp: int
    clean_psnr: float
    """What the frame would score without any loss."""


@dataclass(frozen=True)
class Seen:
    outcome: str
    """As the receiver names it, or `missing` where it had no stream to show a picture of."""
    method: str | None
    packets: int
    """Those that had arrived when the picture was due."""
    exact: bool
    late: bool
    delay: float | None
    psnr: float
    ssim: float
    checksum: str
    """CRC-32 of the picture's three planes."""

    @property
    def fresh(self) -> bool:
        """Whether anything of this frame reached the viewer."""
        return self.outcome not in ("concealed", "missing")


@dataclass(frozen=True)
class FrameResult:
    index: int
    sent: Sent
    seen: Seen

    @property
    def packets_missing(self) -> int:
        return max(0, self.sent.packets - self.seen.packets)

    @property
    def degraded(self) -> bool:
        return self.seen.psnr < self.sent.clean_psnr - RECOVERED_DB


class _Judge:
    def __init__(self, clip: Clip) -> None:
        self.clip = clip
        self._reference = Reference(clip.open())

    def _original(self, index: int) -> Frame:
        frame = self._reference.frame(index)
        assert frame is not None  # the reference loops
        return frame


class SentLog(_Judge):
    def __init__(self, clip: Clip) -> None:
        super().__init__(clip)
        self.frames: list[Sent] = []

    def add(self, sent: SentFrame) -> None:
        clean = psnr(self._original(sent.index), sent.recon)
        self.frames.append(Sent(sent.size, sent.packets, sent.keyframe, sent.qp, clean))


class SeenLog(_Judge):
    """Holds one entry for every source frame. Without a new picture the viewer keeps the last, or sees grey."""

    def __init__(self, clip: Clip, on_frame: Callable[[Frame], None] | None = None) -> None:
        super().__init__(clip)
        self.frames: list[Seen] = []
        self._on_frame = on_frame
        self._screen = Frame.grey(clip.format.width, clip.format.height)

    @property
    def complete(self) -> bool:
        return len(self.frames) >= self.clip.frames

    def add(self, picture: ReceivedPicture) -> None:
        if not len(self.frames) <= picture.index < self.clip.frames:
            return
        self.fill(picture.index)
        if frame := picture.frame:
            if frame.y.shape != self._screen.y.shape:  # a flipped bit can change the size
                frame = resize(frame, self._screen.width, self._screen.height)
            self._screen = Frame(*(plane.copy() for plane in frame.planes))
        self.frames.append(
            replace(
                self._look(),
                outcome=picture.outcome if picture.frame else "missing",
                method=picture.method,
                packets=picture.packets,
                exact=picture.exact,
                late=picture.late,
                delay=picture.delay,
            )
        )

    def fill(self, end: int) -> None:
        while len(self.frames) < end:
            self.frames.append(self._look())

    def _look(self) -> Seen:
        original, screen = self._original(len(self.frames)), self._screen
        if self._on_frame:
            self._on_frame(screen)
        checksum = f"{zlib.crc32(screen.tobytes()):08x}"
        return Seen("missing", None, 0, False, False, None, psnr(original, screen), ssim(original, screen), checksum)


@dataclass
class Traffic:
    """What the sender put into the relay."""

    bytes: int = 0
    """UDP payload, with RTP headers, RTCP and resends."""
    media_packets: int = 0
    dropped: int = 0

    def add(self, entry: Entry) -> None:
        if not entry.reverse:
            self.bytes += entry.size
            self.media_packets += not entry.side
            self.dropped += not entry.side and entry.fate.outcome != "forwarded"


@dataclass(frozen=True)
class Run:
    clip: Clip
    frames: list[FrameResult]
    traffic: Traffic

    @classmethod
    def of(cls, sent: list[Sent], seen: SeenLog, traffic: Traffic) -> Self:
        seen.fill(seen.clip.frames)
        pairs = enumerate(zip(sent, seen.frames, strict=True))
        return cls(seen.clip, [FrameResult(index, *pair) for index, pair in pairs], traffic)
