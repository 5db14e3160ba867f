"""A stock encoder with its protection, measured at an exact bitrate by interpolating between two quantisers."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from random import Random

from twinref.core.codec.settings import MAX_DELAY
from twinref.core.receiver.playout.clock import DEFAULT_JITTER
from twinref.core.video.frame import Frame
from twinref.core.video.source import open_source
from twinref.lab.compare.feedback import Call, Feedback
from twinref.lab.compare.link import Link
from twinref.lab.compare.parity import BlockCode, StreamingCode, unprotected
from twinref.lab.compare.score import FrameScore, Score, Seen, Viewer, interpolate, score_frames
from twinref.lab.compare.stock import LIBRARIES, CodedFrame, Stock

METHOD_REVISION = 1
"""Raise it when a change here alters peers' figures, so that stored ones are measured again."""

_LOG_RATE_STEP = 0.7


@dataclass(frozen=True)
class Peer:
    stock: Stock
    protection: StreamingCode | BlockCode | Feedback | None = None

    def __str__(self) -> str:
        if isinstance(self.protection, Feedback):
            return str(self.protection)
        return f"{self.stock}, {self.protection}" if self.protection else str(self.stock)

    def measure(self, clip: Path, bitrate: int, link: Link, with_ssim: bool) -> Score | None:
        """None if the coarsest quantiser is above the rate. If the finest is below it, that one's own score."""
        quantisers = LIBRARIES[self.stock.name].quantisers
        takes: dict[int, Take] = {}
        too_large, fits = -1, len(quantisers)
        step = len(quantisers) // 2
        while fits - too_large > 1:
            takes[step] = self.take(clip, quantisers[step], link)
            excess = math.log(takes[step].bitrate / bitrate)
            too_large, fits = (step, fits) if excess > 0 else (too_large, step)
            step = min(max(step + round(excess / _LOG_RATE_STEP), too_large + 1), fits - 1)
        if fits not in takes:
            return None
        below = takes[fits].score(with_ssim)
        return interpolate(below, takes[too_large].score(with_ssim), bitrate) if too_large in takes else below

    def watch(self, clip: Path, link: Link, score: Score, run: int, viewer: Viewer) -> float:
        """Shows one run of the real stream nearest to an interpolated score, and returns that stream's rate."""
        assert score.quantiser is not None
        take = self.take(clip, score.quantiser, link)
        for seen in take.pictures(run):
            viewer(seen.picture)
        return take.bitrate

    def take(self, clip: Path, quantiser: int, link: Link) -> "Take":
        return (_TwoWay if isinstance(self.protection, Feedback) else _OneWay)(self, clip, quantiser, link)


class Take:
    """A peer at one quantiser."""

    bitrate: float

    def __init__(self, peer: Peer, clip: Path, quantiser: int, link: Link) -> None:
        self.stock, self.quantiser, self.link = peer.stock, quantiser, link
        self.source = open_source(clip)
        self.fps = float(self.source.format.fps)
        self.stream = peer.stock.stream(clip, quantiser, link.mtu)

    def pictures(self, run: int) -> Iterator[Seen]:
        raise NotImplementedError

    def score(self, with_ssim: bool) -> Score:
        runs = [self._score_run(run, with_ssim) for run in range(len(self.link.patterns))]
        return replace(Score.of(runs, self.bitrate, self.fps), quantiser=self.quantiser)

    def _score_run(self, run: int, with_ssim: bool) -> list[FrameScore]:
        return score_frames(self.source, self.pictures(run), with_ssim)

    def _rate(self, size: float) -> float:
        return size * 8 * self.fps / len(self.stream)


class _OneWay(Take):
    def __init__(self, peer: Peer, clip: Path, quantiser: int, link: Link) -> None:
        super().__init__(peer, clip, quantiser, link)
        self._parity = peer.protection if isinstance(peer.protection, StreamingCode | BlockCode) else None
        self._scored: dict[tuple[int, tuple[bytes, ...]], list[FrameScore]] = {}
        overhead = self._parity.overhead if self._parity else 0
        self.bitrate = self._rate(sum(len(frame.data) for frame in self.stream)) * (1 + overhead)

    def pictures(self, run: int) -> Iterator[Seen]:
        return self.stock.decode(self._arriving(run), self.source.format)

    def _arriving(self, run: int) -> list[bytes]:
        arrivals = self._parity.arrivals if self._parity else unprotected
        arrived = arrivals([len(frame.packets) for frame in self.stream], self.link.patterns[run])
        return list(map(CodedFrame.arriving, self.stream, arrived))

    def _score_run(self, run: int, with_ssim: bool) -> list[FrameScore]:
        """A keyframe that arrives whole starts afresh, so runs share the scores of stretches that arrive alike."""
        if self.stream[0].sliced:  # FFmpeg's concealment of slices draws on state from before a keyframe.
            return super()._score_run(run, with_ssim)
        arriving = self._arriving(run)
        restarts = [at for at, frame in enumerate(self.stream) if frame.keyframe and arriving[at] == frame.data]
        scores = []
        for start, end in pairwise(sorted({0, *restarts, len(arriving)})):
            key = start, tuple(arriving[start:end])
            if key not in self._scored:
                seen = self.stock.decode(arriving[start:end], self.source.format)
                self._scored[key] = score_frames(self.source.frames(start), seen, with_ssim)
            scores += self._scored[key]
        return scores


class _TwoWay(Take):
    def __init__(self, peer: Peer, clip: Path, quantiser: int, link: Link) -> None:
        super().__init__(peer, clip, quantiser, link)
        assert isinstance(peer.protection, Feedback) and link.round_trip
        restart = partial(self.stock.encode, clip, quantiser, link.mtu)
        self._calls = []
        for run, pattern in enumerate(link.patterns):
            call = Call(peer.protection, pattern, link.round_trip * self.fps, Random(run))
            call.run(len(self.stream), lambda start: restart(start) if start else iter(self.stream))
            self._calls.append(call)
        self.bitrate = self._rate(sum(call.size for call in self._calls) / len(self._calls))

    def pictures(self, run: int) -> Iterator[Seen]:
        call, format = self._calls[run], self.source.format
        decoded = self.stock.decode((frame.data for frame in call.sent), format)
        picture, shown = Frame.grey(format.width, format.height), -1
        for newest in call.on_screen(MAX_DELAY + DEFAULT_JITTER * self.fps):
            for _ in range(newest - shown):
                picture = next(decoded).picture
            yield Seen(picture, newest > shown)
            shown = newest
