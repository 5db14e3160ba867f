"""What a viewer saw, in figures."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import NamedTuple

import numpy as np

from twinref.core.video.frame import Frame
from twinref.core.video.quality import psnr, ssim, worst_mean
from twinref.lab.freezes import freezes

Viewer = Callable[[Frame], None]


class Seen(NamedTuple):
    picture: Frame
    fresh: bool
    """False when no data of this frame went into the picture."""


class FrameScore(NamedTuple):
    psnr: float
    ssim: float
    fresh: bool


def score_frames(originals: Iterable[Frame], seen: Iterable[Seen], with_ssim: bool) -> list[FrameScore]:
    """SSIM costs as much as decoding, so a search leaves it out."""
    return [
        FrameScore(psnr(original, picture), ssim(original, picture) if with_ssim else math.nan, fresh)
        for (picture, fresh), original in zip(seen, originals, strict=False)
    ]


@dataclass(frozen=True)
class Score:
    bitrate: float
    """Bits a second, with side information, parity and resends."""
    run_means: list[float]
    worst: float
    """The mean PSNR of the worst 5% of all frames."""
    ssim: float
    freezes_per_minute: float
    longest_freeze: float
    worst_run: int
    worst_frame: int
    quantiser: int | None = None
    """That of the stock stream nearest in rate."""
    target: int | None = None
    """The rate that twinref's rate control was given."""

    @property
    def mean(self) -> float:
        return fmean(self.run_means)

    @classmethod
    def of(cls, runs: Sequence[Sequence[FrameScore]], bitrate: float, fps: float) -> "Score":
        psnrs, ssims, fresh = np.array(runs).transpose(2, 0, 1)
        frozen = [length for run in fresh for length in freezes(run.tolist(), fps)]
        worst_run, worst_frame = divmod(int(psnrs.argmin()), psnrs.shape[1])
        return cls(
            bitrate,
            psnrs.mean(axis=1).tolist(),
            worst_mean(psnrs.ravel()),
            float(ssims.mean()),
            len(frozen) * 60 * fps / psnrs.size,
            max(frozen, default=0.0),
            worst_run,
            worst_frame,
        )


def interpolate(low: Score, high: Score, bitrate: float) -> Score:
    """The score between two, linear in the logarithm of the rate."""
    share = math.log(bitrate / low.bitrate) / math.log(high.bitrate / low.bitrate)

    def between(a: float, b: float) -> float:
        return a + share * (b - a)

    return replace(
        low if share < 0.5 else high,
        bitrate=bitrate,
        run_means=list(map(between, low.run_means, high.run_means)),
        worst=between(low.worst, high.worst),
        ssim=between(low.ssim, high.ssim),
    )
