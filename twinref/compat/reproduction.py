"""The released forms in `twinref.reproduction`."""

from fractions import Fraction
from pathlib import Path
from typing import Any

from twinref.compat.adapt import add, released, rename_arguments, view
from twinref.core.codec.nal import annexb
from twinref.core.video.frame import Frame, VideoFormat
from twinref.lab.clip import Clip
from twinref.lab.confidence import Estimate
from twinref.lab.frames import SentRecord
from twinref.lab.offline import EncodedClip
from twinref.lab.papers import clips, findings, tsai
from twinref.lab.papers.papers import PAPERS
from twinref.lab.papers.plan import MeasurementPlan

for _paper in PAPERS.values():
    for _experiment in _paper.experiments:
        rename_arguments(_experiment, "__init__", lab="plan")
rename_arguments(tsai, "measure", lab="plan")
rename_arguments(tsai, "clips", lab="plan")
rename_arguments(MeasurementPlan, "__init__", shelf="folder")
add(MeasurementPlan, order=MeasurementPlan.measure)
add(Clip, path=view("name"))
add(EncodedClip, psnr=property(lambda self: [round(frame.clean_psnr, 3) for frame in self.frames]))


def read_frames(clip: Clip) -> list[Frame]:
    return list(clip.read())


@released(Clip, "__init__")
def _clip(today: Any, self: Clip, path: Path, size: str, frames: int, step: int = 1) -> None:
    format = VideoFormat(*clips.SIZES[size], Fraction(clips.FRAME_RATE, step))
    today(self, path, *clips.raw_format(path, size), format, frames, step=step)


@released(EncodedClip, "__init__")
def _encoded(today: Any, self: EncodedClip, clip: Clip, units: list[list[bytes]], psnr: list[Any]) -> Any:
    if all(isinstance(each, SentRecord) for each in psnr):
        return NotImplemented
    sizes = (len(annexb(unit)) for unit in units)
    return today(self, clip, units, [SentRecord(size, 1, False, 0, db) for size, db in zip(sizes, psnr, strict=True)])


@released(findings.Finding, "__new__")
def _finding(today: Any, cls: type, claim: str, published: str, ours: str, rates: str, holds: Any) -> Any:
    verdict = holds if isinstance(holds, str) else "reproduced" if holds else "not reproduced"
    return today(cls, claim, published, ours, rates, verdict)


@released(findings, "gain")
def _gain(today: Any, claim: str, published: float, ours: Any, kbps: str, remark: str = "") -> Any:
    return today(claim, published, ours if isinstance(ours, Estimate) else Estimate(ours, None, 1), kbps, remark)
