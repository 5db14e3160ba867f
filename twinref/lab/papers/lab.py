"""Collects the experiments that the papers order, and runs each only once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from twinref.core.channel.link.pattern import Pattern
from twinref.core.codec.settings import CodingSettings
from twinref.core.receiver.concealment.base import Concealment
from twinref.lab.compare.link import draw_patterns, read_patterns
from twinref.lab.confidence import Estimate, estimate
from twinref.lab.jobs import Job, run_jobs
from twinref.lab.journal import Result
from twinref.lab.papers import trials
from twinref.lab.papers.clips import Clip, Shelf

WHOLE_CLIP = 300
FULL_RUNS = 10

Trial = Callable[[Pattern, str | Concealment, trials.Encoded], Result]


@dataclass
class Measurement:
    """One stream under some loss patterns. It has figures once the lab has run."""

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
    def interval(self) -> Estimate:
        return estimate(self.by_frame().mean(axis=1).tolist())

    def psnr_of_lost(self, and_next: int = 0) -> float:
        """Over the frames that were lost, and that many after each."""
        values = self.by_frame()
        lost = np.array([[pattern.lost(index) for index in range(values.shape[1])] for pattern in self.patterns])
        chosen = [np.convolve(row, np.ones(and_next + 1))[: len(row)] > 0 for row in lost]
        return float(values[np.array(chosen)].mean()) if lost.any() else float("nan")


def lose_frame(index: int, clip: Clip) -> Pattern:
    """In a clip too short for it, an earlier frame is lost."""
    lost = index if index < clip.frames - 5 else clip.frames // 3
    return Pattern(bytes(frame == lost for frame in range(clip.frames)))


class Lab:
    def __init__(self, shelf: Shelf, full: bool, most_frames: int | None, bursty: Path | None, seed: int) -> None:
        self.full = full
        self._shelf, self._most_frames, self._seed = shelf, most_frames or WHOLE_CLIP, seed
        self._bursty = bursty and read_patterns(bursty, WHOLE_CLIP, FULL_RUNS)
        self._orders: dict[tuple[Clip, CodingSettings], list[tuple[Measurement, list[partial[Result]]]]] = {}

    @property
    def is_idle(self) -> bool:
        return not self._orders

    def clip(
        self, name: str, size: str, frames: int = WHOLE_CLIP, quick: int = WHOLE_CLIP, step: int = 1
    ) -> Clip | None:
        """The paper used `frames` of it. Unless the run is a full one, no more than `quick` are."""
        return self._shelf.find(name, size, min(frames, self._most_frames, frames if self.full else quick), step)

    def patterns(self, loss: float, burst: float | None, length: int, quick: int) -> Sequence[Pattern]:
        return draw_patterns(loss, burst, length, FULL_RUNS if self.full else quick, self._seed)

    def bursty(self, clip: Clip, quick: int = FULL_RUNS) -> Sequence[Pattern]:
        """5% in bursts of 2, or the user's own patterns. Fewer are the first of the same ten."""
        ten = self._bursty or self.patterns(0.05, 2, clip.frames, FULL_RUNS)
        return ten if self.full else ten[:quick]

    def order(
        self,
        clip: Clip,
        coding: dict[str, Any],
        patterns: Sequence[Pattern] = (),
        conceal: str | Concealment = "copy",
        trial: Trial = trials.losing_frames,
    ) -> Measurement:
        measurement = Measurement(patterns)
        calls = [partial(trials.without_loss), *(partial(trial, pattern, conceal) for pattern in patterns)]
        self._orders.setdefault((clip, CodingSettings(**coding)), []).append((measurement, calls))
        return measurement

    def run(self, journal: Path, workers: int | None, scheduler: str | None) -> None:
        streams = sorted(self._orders, key=lambda stream: repr(stream[0]))  # so that a worker seldom rereads a clip
        jobs = [
            Job(partial(trials.encode, *stream), [call for _, calls in self._orders[stream] for call in calls])
            for stream in streams
        ]
        finished = run_jobs(jobs, journal, workers=workers, scheduler=scheduler, title="Reproducing")
        for stream, results in zip(streams, map(iter, finished), strict=True):
            for measurement, calls in self._orders[stream]:
                measurement.results = [next(results) for _ in calls]
