"""Per-frame results: what was sent, and what was shown against the source. Nothing here feeds back into a picture."""

import math
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

from twinref.api import Picture
from twinref.core.channel.link.conditions import IP_UDP_HEADER_BYTES
from twinref.core.channel.link.timeline import Timeline
from twinref.core.channel.link.trace import Entry
from twinref.core.receiver.picture import ReceivedPicture
from twinref.core.sender.core import SentFrame
from twinref.core.video.convert import resize
from twinref.core.video.frame import Frame
from twinref.core.video.quality import psnr, ssim
from twinref.lab.clip import Clip

RECOVERED_DB = 1.0
"""A picture this close to its loss-free PSNR has recovered."""

OnFrame = Callable[[Frame], None]
"""Is given the picture on screen at each source frame's turn."""


@dataclass(frozen=True)
class SentRecord:
    size: int
    """Payload bytes."""
    packets: int
    keyframe: bool
    qp: int
    clean_psnr: float = math.nan
    """What the frame would score without any loss."""


@dataclass(frozen=True)
class ShownRecord:
    outcome: str
    """As the receiver names it, or `missing` where it gave no picture and the last one stayed on screen."""
    method: str | None = None
    packets: int = 0
    """Those that had arrived when the picture was due. Like the next three, it is known only on a clock."""
    exact: bool = False
    late: bool = False
    delay: float | None = None
    psnr: float = math.nan
    ssim: float = math.nan
    checksum: str = ""
    """CRC-32 of the picture's three planes."""

    @property
    def fresh(self) -> bool:
        """Whether anything of this frame reached the viewer."""
        return self.outcome not in ("concealed", "missing")


@dataclass(frozen=True)
class FrameResult:
    index: int
    sent: SentRecord
    seen: ShownRecord

    @property
    def packets_missing(self) -> int:
        return max(0, self.sent.packets - self.seen.packets)

    @property
    def degraded(self) -> bool:
        return self.seen.psnr < self.sent.clean_psnr - RECOVERED_DB


def score_picture(original: Frame, picture: Picture, full: bool) -> ShownRecord:
    """SSIM and the checksum cost as much as decoding, so only a `full` score has them."""
    frame, outcome, method = picture
    if not full:
        return ShownRecord(outcome, method, psnr=psnr(original, frame))
    checksum = f"{zlib.crc32(frame.tobytes()):08x}"
    return ShownRecord(outcome, method, psnr=psnr(original, frame), ssim=ssim(original, frame), checksum=checksum)


def score_frames(
    originals: Iterable[Frame], pictures: Iterable[Picture], full: bool, on_frame: OnFrame | None = None
) -> list[ShownRecord]:
    records = []
    for picture, original in zip(pictures, originals, strict=False):
        if on_frame:
            on_frame(picture.frame)
        records.append(score_picture(original, picture, full))
    return records


class SentLog:
    """Takes a sender's frames, in order."""

    def __init__(self, clip: Clip) -> None:
        self.clip = clip
        self.frames: list[SentRecord] = []
        self._originals = clip.read()

    def add(self, sent: SentFrame) -> None:
        clean = psnr(next(self._originals), sent.recon)
        self.frames.append(SentRecord(sent.size, sent.packets, sent.keyframe, sent.qp, clean))


class ShownLog:
    """Holds one record for every source frame. Without a new picture the viewer keeps the last, or sees grey."""

    def __init__(self, clip: Clip, on_frame: OnFrame | None = None, full: bool = True) -> None:
        self.clip = clip
        self.frames: list[ShownRecord] = []
        self._originals, self._on_frame, self._full = clip.read(), on_frame, full
        self._screen = Frame.grey(clip.format.width, clip.format.height)

    @property
    def complete(self) -> bool:
        return len(self.frames) >= self.clip.frames

    def add(self, picture: ReceivedPicture) -> None:
        if not len(self.frames) <= picture.index < self.clip.frames:
            return
        self.fill(picture.index)
        if picture.frame:
            frame = resize(picture.frame, self._screen.width, self._screen.height)  # a flipped bit can change the size
            self._screen = frame.copy()
        record = self._score(picture.outcome if picture.frame else "missing", picture.method)
        self.frames.append(
            replace(record, packets=picture.packets, exact=picture.exact, late=picture.late, delay=picture.delay)
        )

    def fill(self, end: int) -> None:
        while len(self.frames) < end:
            self.frames.append(self._score("missing", None))

    def _score(self, outcome: str, method: str | None) -> ShownRecord:
        return score_frames(self._originals, [Picture(self._screen, outcome, method)], self._full, self._on_frame)[0]


class QueuedPacket(NamedTuple):
    time: float
    wait: float
    """Its delay beyond the link's fixed one."""
    size: int
    """With the link's overhead."""


@dataclass
class Traffic:
    """What the sender put into the relay."""

    bytes: int = 0
    """UDP payload, with RTP headers, RTCP and resends."""
    media_packets: int = 0
    dropped: int = 0
    datagrams: int = 0
    timeline: Timeline | None = None
    queued: list[QueuedPacket] = field(default_factory=list)
    """Those that came through a bottleneck of that timeline."""

    @property
    def wire_bytes(self) -> int:
        return self.bytes + IP_UDP_HEADER_BYTES * self.datagrams

    def add(self, entry: Entry) -> None:
        if entry.reverse:
            return
        forwarded = entry.fate.outcome == "forwarded"
        self.bytes += entry.size
        self.datagrams += 1
        self.media_packets += not entry.side
        self.dropped += not (entry.side or forwarded)
        if forwarded and self.timeline:
            link = self.timeline.stage(self.timeline.locate(entry.time)[0]).directions[0]
            if link.rate or link.mahimahi:
                wait = max(entry.fate.delay - link.delay, 0.0)
                self.queued.append(QueuedPacket(entry.time, wait, entry.size + link.overhead))


@dataclass(frozen=True)
class RunResult:
    """One pass of a clip over a link."""

    clip: Clip
    frames: list[FrameResult]
    traffic: Traffic = field(default_factory=Traffic)
    """Empty for a run without a relay."""

    @classmethod
    def of(cls, sent: list[SentRecord], seen: ShownLog, traffic: Traffic) -> Self:
        seen.fill(seen.clip.frames)
        return replace(cls.paired(seen.clip, sent, seen.frames), traffic=traffic)

    @classmethod
    def paired(cls, clip: Clip, sent: Iterable[SentRecord], shown: Iterable[ShownRecord]) -> Self:
        return cls(clip, [FrameResult(index, *pair) for index, pair in enumerate(zip(sent, shown, strict=True))])

    @property
    def psnrs(self) -> list[float]:
        return [frame.seen.psnr for frame in self.frames]
