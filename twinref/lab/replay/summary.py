"""The figures that sum up a run, and the expectations that they must meet."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import dropwhile, groupby
from statistics import fmean
from typing import NamedTuple

from twinref.config.scenario.model import Expectations
from twinref.core.video.quality import worst_mean
from twinref.lab.freezes import freezes
from twinref.lab.replay.frames import FrameResult, Run

Summary = dict[str, float]


class Measure(NamedTuple):
    label: str
    unit: str
    digits: int

    def text(self, value: float) -> str:
        return f"{value:.{self.digits}f} {self.unit}".strip()

    @property
    def heading(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label


MEASURES = {
    "bitrate_kbps": Measure("Payload", "kb/s", 1),
    "udp_kbps": Measure("UDP", "kb/s", 1),
    "loss_percent": Measure("Loss", "%", 1),
    "mean_psnr": Measure("Mean PSNR", "dB", 2),
    "worst_psnr": Measure("Worst 5%", "dB", 2),
    "clean_psnr": Measure("Without loss", "dB", 2),
    "mean_ssim": Measure("Mean SSIM", "", 4),
    "freezes": Measure("Freezes", "", 0),
    "longest_freeze": Measure("Longest freeze", "s", 2),
    "recovery_time": Measure("Recovery time", "s", 2),
    "late_frames": Measure("Late frames", "", 0),
}
_UPPER_LIMITS = ("longest_freeze", "recovery_time")


def summarise(run: Run) -> Summary:
    """A value for each of `MEASURES`."""
    frames, fps, seconds = run.frames, float(run.clip.format.fps), run.clip.seconds
    scores = [frame.seen.psnr for frame in frames]
    frozen = freezes([frame.seen.fresh for frame in frames], fps)
    return {
        "bitrate_kbps": sum(frame.sent.size for frame in frames) * 8e-3 / seconds,
        "udp_kbps": run.traffic.bytes * 8e-3 / seconds,
        "loss_percent": 100 * run.traffic.dropped / max(run.traffic.media_packets, 1),
        "mean_psnr": fmean(scores),
        "worst_psnr": worst_mean(scores),
        "clean_psnr": fmean(frame.sent.clean_psnr for frame in frames),
        "mean_ssim": fmean(frame.seen.ssim for frame in frames),
        "freezes": len(frozen),
        "longest_freeze": max(frozen, default=0.0),
        "recovery_time": recovery_frames(frames) / fps,
        "late_frames": sum(frame.seen.late for frame in frames),
    }


def recovery_frames(frames: Sequence[FrameResult]) -> int:
    """The longest run of degraded pictures, less the burst of loss that began it."""
    runs = groupby(frames, lambda frame: frame.degraded)
    lengths = (len(list(dropwhile(lambda frame: frame.packets_missing, run))) for degraded, run in runs if degraded)
    return max(lengths, default=0)


@dataclass(frozen=True)
class Check:
    run: str
    measure: str
    limit: float
    value: float
    passed: bool

    def __str__(self) -> str:
        measure, bound = MEASURES[self.measure], "at most" if self.measure in _UPPER_LIMITS else "at least"
        return (
            f"{'passed' if self.passed else 'FAILED'}: {self.run}: {self.measure} is {measure.text(self.value)}, "
            f"expected {bound} {measure.text(self.limit)}"
        )


def check(run: str, summary: Mapping[str, float], expect: Expectations) -> list[Check]:
    checks = []
    for measure, limit in expect:
        if limit is not None:
            value = round(summary[measure], 9)
            checks.append(
                Check(run, measure, limit, value, value <= limit if measure in _UPPER_LIMITS else value >= limit)
            )
    return checks
