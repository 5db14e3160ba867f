"""Stock encoders as contenders, measured at an exact bitrate by interpolating between two quantisers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count, pairwise
from typing import ClassVar

import av

from twinref.core.channel.link.conditions import IP_UDP_HEADER_BYTES
from twinref.core.channel.link.pattern import Pattern
from twinref.lab.clip import Clip
from twinref.lab.contenders.base import Contender, Encoding, Setting
from twinref.lab.contenders.stock import METHOD_REVISION, RTP_HEADER_BYTES, Stock, StockFrame
from twinref.lab.frames import OnFrame, RunResult, SentRecord, ShownRecord, score_frames
from twinref.lab.link import LossyLink
from twinref.lab.summary import Score, interpolate

STOCK_PERIODS = (5, 10, 15, 30, 60)

_LOG_RATE_STEP = 0.7  # between neighbouring quantisers

Arrivals = list[list[bool]]
"""For each frame, which of its packets the decoder gets."""


def contenders(link: LossyLink) -> list[Contender]:
    found = []
    for name in ("x264", "VP8", "VP9"):
        refreshes = (False, True) if name == "x264" else (False,)
        stocks = (Stock(name, period, refresh) for refresh in refreshes for period in STOCK_PERIODS)
        found.append(Contender(name, "stock", list(map(StockSetting, stocks))))
    ceiling = [Stock("x264", period, whole=True) for period in (60, 300)] if link.mtu else [Stock("x264")]
    return [*found, Contender("x264 without loss", "ceiling", list(map(StockSetting, ceiling)))]


def unprotected(packets: Sequence[int], pattern: Pattern) -> Arrivals:
    position = count()
    return [[not pattern.lost(next(position)) for _ in range(number)] for number in packets]


class Unprotected:
    """A stream sent as it is. Subclasses add parity or resends."""

    @property
    def overhead(self) -> float:
        return 0.0

    def describe(self, stock: Stock) -> str:
        return str(stock)

    def arrivals(self, packets: Sequence[int], pattern: Pattern) -> Arrivals:
        """Given the number of packets of each frame."""
        return unprotected(packets, pattern)

    def encoding(self, stock: Stock, clip: Clip, quantiser: int, link: LossyLink) -> "StockEncoding":
        return StockEncoding(stock, self, clip, quantiser, link)


@dataclass(frozen=True)
class StockSetting(Setting):
    stock: Stock
    protection: Unprotected | None = None

    revision: ClassVar[str | None] = f"{METHOD_REVISION} {av.__version__}"

    def __str__(self) -> str:
        return (self.protection or Unprotected()).describe(self.stock)

    def encode(self, clip: Clip, control: int, link: LossyLink) -> "StockEncoding":
        return (self.protection or Unprotected()).encoding(self.stock, clip, control, link)

    def measure(self, clip: Clip, bitrate: int, link: LossyLink, full: bool, vmaf: bool = False) -> Score | None:
        """If even the finest quantiser is below the rate, this is that one's own score."""
        quantisers = self.stock.quantisers
        tried: dict[int, StockEncoding] = {}
        too_large, fits = -1, len(quantisers)
        step = len(quantisers) // 2
        while fits - too_large > 1:
            tried[step] = self.encode(clip, quantisers[step], link)
            excess = math.log(tried[step].bitrate / bitrate)
            too_large, fits = (step, fits) if excess > 0 else (too_large, step)
            step = min(max(step + round(excess / _LOG_RATE_STEP), too_large + 1), fits - 1)
        if fits not in tried:
            return None
        below = tried[fits].score(full, vmaf)
        return interpolate(below, tried[too_large].score(full, vmaf), bitrate) if too_large in tried else below


class StockEncoding(Encoding):
    """FFmpeg decodes whatever arrives, and conceals in its own way."""

    def __init__(self, stock: Stock, protection: Unprotected, clip: Clip, quantiser: int, link: LossyLink) -> None:
        super().__init__(clip, quantiser, link)
        self.stock, self.protection = stock, protection
        self.stream = stock.stream(clip, quantiser, link.mtu)
        self.header_bytes = IP_UDP_HEADER_BYTES + RTP_HEADER_BYTES if link.mtu else 0
        self._scored: dict[tuple[int, bool, tuple[bytes, ...]], list[ShownRecord]] = {}

    @property
    def bitrate(self) -> float:
        sizes = (len(packet) + self.header_bytes for frame in self.stream for packet in frame.packets)
        return self.clip.bitrate(sum(sizes)) * (1 + self.protection.overhead)

    def arriving(self, number: int) -> list[bytes]:
        """What the decoder gets of each frame in that run."""
        arrived = self.protection.arrivals([len(frame.packets) for frame in self.stream], self.link.patterns[number])
        return list(map(StockFrame.arriving, self.stream, arrived))

    def run(self, number: int, full: bool = False, on_frame: OnFrame | None = None) -> RunResult:
        arriving = self.arriving(number)
        # A keyframe that arrives whole starts afresh, so runs share the scores of the stretches that arrive alike.
        # That fails with slices, because FFmpeg conceals them with state from before the keyframe.
        restarts = [at for at, frame in enumerate(self.stream) if frame.keyframe and arriving[at] == frame.data]
        shown = []
        for start, end in pairwise(sorted({0, len(arriving), *([] if self.stream[0].sliced else restarts)})):
            key = start, full, tuple(arriving[start:end])
            if on_frame or key not in self._scored:
                pictures = self.stock.decode(arriving[start:end], self.clip.format)
                self._scored[key] = score_frames(self.clip.read(start), pictures, full, on_frame)
            shown += self._scored[key]
        return self.result(self.stream, shown)

    def result(self, stream: Sequence[StockFrame], shown: Sequence[ShownRecord]) -> RunResult:
        sent = (SentRecord(len(frame.data), len(frame.packets), frame.keyframe, self.control) for frame in stream)
        return RunResult.paired(self.clip, sent, shown)
