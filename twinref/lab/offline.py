"""One run without a clock, as `twinref encode` and `twinref decode --lose` make it."""

from collections.abc import Iterable
from dataclasses import dataclass

from twinref.config.stored import Unit, encode_frames, pictures
from twinref.core.codec.encoder import Encoder
from twinref.core.codec.nal import annexb
from twinref.core.codec.settings import CodingSettings
from twinref.core.receiver.concealment.base import Concealment
from twinref.core.video.quality import psnr
from twinref.lab.clip import Clip
from twinref.lab.frames import OnFrame, RunResult, SentRecord, score_frames


@dataclass(frozen=True)
class EncodedClip:
    clip: Clip
    units: list[Unit]
    frames: list[SentRecord]

    @property
    def bitrate(self) -> float:
        return self.clip.bitrate(sum(frame.size for frame in self.frames))

    def play(
        self, arriving: Iterable[Unit], conceal: str | Concealment, full: bool = False, on_frame: OnFrame | None = None
    ) -> RunResult:
        """`arriving` is what is left of each of its units."""
        shown = score_frames(self.clip.read(), pictures(arriving, self.clip.format, conceal), full, on_frame)
        return RunResult.paired(self.clip, self.frames, shown)


def encode(clip: Clip, coding: CodingSettings) -> EncodedClip:
    units, frames = [], []
    for frame, unit in encode_frames(Encoder(clip.format, coding), clip.read()):
        units.append(unit.nals)
        frames.append(SentRecord(len(annexb(unit.nals)), 1, unit.keyframe, unit.qp, psnr(unit.recon, frame)))
    return EncodedClip(clip, units, frames)
