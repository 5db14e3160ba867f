"""Collects the measurements that the papers need, and runs each only once."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from twinref.core.channel.link.pattern import Pattern
from twinref.core.codec.settings import CodingSettings
from twinref.core.receiver.concealment.base import Concealment
from twinref.lab.clip import Clip
from twinref.lab.confidence import Estimate, estimate
from twinref.lab.jobs import Job, run_jobs
from twinref.lab.journal import Result
from twinref.lab.link import draw_patterns, read_patterns
from twinref.lab.offline import EncodedClip, encode
from twinref.lab.papers import trials
from twinref.lab.papers.clips import ClipFolder

WHOLE_CLIP = 300
FULL_RUNS = 10

LossTrial = Callable[[Pattern, str | Concealment, EncodedClip], Result]


@dataclass
class Measurement:
    """One stream under some loss patterns. It has figures once the plan has run."""

    patterns: Sequence[Pattern]
    results: list[Result] = field(default_factory=list)
    """The loss-free one, then one for each pattern."""

    @property
    def kbps(self) -> float:
        return float(self.results[0]["kbps"])

    @property
    def side_kbps(self) -> float:
        """The part of the rate that is side information."""
        return float(self.results[0]["side_kbps"])

    @property
    def loss_free_psnr(self) -> float:
        return float(np.mean(self.results[0]["psnr"]))

    def by_frame(self, measure: str = "psnr") -> NDArray[np.float64]:
        """A row for each pattern."""
        return np.array([result[measure] for result in self.results[1:]])

    @property
    def psnr(self) -> float:
        return float(self.by_frame().mean())

    @property
    def run_means(self) -> list[float]:
        return [float(mean) for mean in self.by_frame().mean(axis=1)]

    @property
    def interval(self) -> Estimate:
        return estimate(self.run_means)

    def errors_from_loss(self, frames: int) -> list[NDArray[np.float64]]:
        """For each pattern of a `drift` trial, the squared errors of this many frames from its first loss on."""
        runs = zip(self.patterns, self.by_frame("mse"), strict=True)
        return [errors[pattern.losses.index(1) :][:frames] for pattern, errors in runs]

    def psnr_of_lost(self, and_next: int = 0) -> float:
        """Over the frames that were lost, and that many after each."""
        runs = self.lost_by_run(and_next)
        return float(np.concatenate(runs).mean()) if runs else float("nan")

    def lost_by_run(self, and_next: int = 0) -> list[NDArray[np.float64]]:
        """The PSNR of those frames, for each pattern that loses any."""
        runs = []
        for pattern, values in zip(self.patterns, self.by_frame(), strict=True):
            lost = [pattern.lost(index) for index in range(len(values))]
            if any(lost):
                runs.append(values[np.convolve(lost, np.ones(and_next + 1))[: len(lost)] > 0])
        return runs


def run_means(measurements: Iterable[Measurement]) -> list[float]:
    """Those of several conditions in a row, to be paired with another method's under the same conditions."""
    return [mean for measurement in measurements for mean in measurement.run_means]


def lose_frame(index: int, clip: Clip) -> Pattern:
    """In a clip too short for it, an earlier frame is lost."""
    lost = index if index < clip.frames - 5 else clip.frames // 3
    return Pattern(bytes(frame == lost for frame in range(clip.frames)))


class MeasurementPlan:
    def __init__(self, folder: ClipFolder, full: bool, most_frames: int | None, bursty: Path | None, seed: int) -> None:
        self.full = full
        self._folder, self._most_frames, self._seed = folder, most_frames or WHOLE_CLIP, seed
        self._bursty = bursty and read_patterns(bursty, WHOLE_CLIP, FULL_RUNS)
        self._wanted: dict[tuple[Clip, CodingSettings], list[tuple[Measurement, list[partial[Result]]]]] = {}

    @property
    def is_idle(self) -> bool:
        return not self._wanted

    def clip(
        self, name: str, size: str, frames: int = WHOLE_CLIP, quick: int = WHOLE_CLIP, step: int = 1
    ) -> Clip | None:
        """The paper used `frames` of it. Unless the run is a full one, no more than `quick` are."""
        return self._folder.find(name, size, min(frames, self._most_frames, frames if self.full else quick), step)

    def patterns(self, loss: float, burst: float | None, length: int, quick: int) -> Sequence[Pattern]:
        return draw_patterns(loss, burst, length, FULL_RUNS if self.full else quick, self._seed)

    def bursty(self, clip: Clip, quick: int = FULL_RUNS) -> Sequence[Pattern]:
        """5% in bursts of 2, or the user's own patterns. Fewer are the first of the same ten."""
        ten = self._bursty or self.patterns(0.05, 2, clip.frames, FULL_RUNS)
        return ten if self.full else ten[:quick]

    def measure(
        self,
        clip: Clip,
        coding: dict[str, Any],
        patterns: Sequence[Pattern] = (),
        conceal: str | Concealment = "copy",
        trial: LossTrial = trials.losing_frames,
    ) -> Measurement:
        measurement = Measurement(patterns)
        calls = [partial(trials.without_loss), *(partial(trial, pattern, conceal) for pattern in patterns)]
        self._wanted.setdefault((clip, CodingSettings(**coding)), []).append((measurement, calls))
        return measurement

    def run(self, journal: Path, workers: int | None, scheduler: str | None) -> None:
        streams = sorted(self._wanted, key=lambda stream: repr(stream[0]))  # so that a worker seldom rereads a clip
        jobs = [
            Job(partial(encode, *stream), [call for _, calls in self._wanted[stream] for call in calls])
            for stream in streams
        ]
        finished = run_jobs(jobs, journal, workers=workers, scheduler=scheduler, title="Reproducing")
        for stream, results in zip(streams, map(iter, finished), strict=True):
            for measurement, calls in self._wanted[stream]:
                measurement.results = [next(results) for _ in calls]
