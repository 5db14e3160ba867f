"""The summary of a run, and the score of several runs of one contender."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Self

import numpy as np

from twinref.core.video.quality import worst_mean
from twinref.lab.confidence import Estimate, paired
from twinref.lab.frames import RunResult
from twinref.lab.measures import MEASURES

Summary = dict[str, float | None]
"""A value for each measure, or None where the run does not show it."""

_SCORED = ("mean_psnr", "mean_ssim", "freezes", "longest_freeze")


def summarise(run: RunResult, keys: Iterable[str] = MEASURES) -> Summary:
    return {key: MEASURES[key].of(run) for key in keys}


@dataclass(frozen=True)
class Score:
    bitrate: float
    """Bits a second, with side information, parity and resends."""
    runs: list[dict[str, float]]
    """The measures that every run shows, with a clock or without."""
    seconds: float
    """Of each run."""
    worst: float
    """The mean PSNR of the worst 5% of all runs' frames."""
    worst_run: int
    worst_frame: int
    control: int
    """What set the rate: a stock encoder's quantiser, or the target of twinref's rate control."""
    vmaf: float | None = None

    @classmethod
    def of(cls, runs: Sequence[RunResult], bitrate: float, control: int) -> Self:
        psnrs = np.array([run.psnrs for run in runs])
        summaries = [
            {key: value for key, value in summarise(run, _SCORED).items() if value is not None} for run in runs
        ]
        worst_run, worst_frame = divmod(int(psnrs.argmin()), psnrs.shape[1])
        return cls(bitrate, summaries, runs[0].clip.seconds, worst_mean(psnrs.ravel()), worst_run, worst_frame, control)

    def by_run(self, key: str) -> list[float]:
        return [run[key] for run in self.runs]

    @property
    def run_means(self) -> list[float]:
        return self.by_run("mean_psnr")

    @property
    def mean(self) -> float:
        return fmean(self.run_means)

    @property
    def ssim(self) -> float:
        return fmean(self.by_run("mean_ssim"))

    @property
    def freezes_per_minute(self) -> float:
        return fmean(self.by_run("freezes")) * 60 / self.seconds

    @property
    def longest_freeze(self) -> float:
        return max(self.by_run("longest_freeze"))

    def gain_over(self, other: "Score") -> Estimate:
        """In mean PSNR. Both must have met the same patterns."""
        return paired(self.run_means, other.run_means)


def interpolate(low: Score, high: Score, bitrate: float) -> Score:
    """The score between two, linear in the logarithm of the rate. Its worst frame is that of the nearer."""
    share = math.log(bitrate / low.bitrate) / math.log(high.bitrate / low.bitrate)

    def between(a: float, b: float) -> float:
        return a + share * (b - a)

    runs = [{key: between(a[key], b[key]) for key in a} for a, b in zip(low.runs, high.runs, strict=True)]
    vmaf = None if low.vmaf is None or high.vmaf is None else between(low.vmaf, high.vmaf)
    nearer = low if share < 0.5 else high
    return replace(nearer, bitrate=bitrate, runs=runs, worst=between(low.worst, high.worst), vmaf=vmaf)
