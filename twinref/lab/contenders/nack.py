"""A stock encoder with NACK and PLI, as WebRTC uses them: the picture waits rather than shows damage.

Times are in frame intervals at the receiver, where frame k arrives at time k.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from random import Random
from statistics import fmean

from twinref.api import Picture
from twinref.core.channel.link.pattern import Pattern
from twinref.core.codec.settings import MAX_DELAY
from twinref.core.receiver.playout.clock import DEFAULT_JITTER
from twinref.core.video.frame import Frame
from twinref.lab.clip import Clip
from twinref.lab.contenders.base import Contender
from twinref.lab.contenders.peers import StockEncoding, StockSetting, Unprotected
from twinref.lab.contenders.stock import LIBRARIES, Stock, StockFrame
from twinref.lab.frames import OnFrame, RunResult, score_frames
from twinref.lab.link import LossyLink


def contenders(link: LossyLink) -> list[Contender]:
    # A receiver that waits for whole frames gains nothing from slices.
    stocks = [Stock(name, whole=name == "x264" and bool(link.mtu)) for name in LIBRARIES if link.round_trip]
    return [Contender(f"{stock.name} + NACK", "stock", [StockSetting(stock, Nack())], two_way=True) for stock in stocks]


@dataclass(frozen=True)
class Nack(Unprotected):
    nacks: int = 3
    """Requests for one packet before the receiver asks for a keyframe instead."""

    def describe(self, stock: Stock) -> str:
        return f"{self.nacks} NACKs, then PLI"

    def encoding(self, stock: Stock, clip: Clip, quantiser: int, link: LossyLink) -> StockEncoding:
        return _WithResends(stock, self, clip, quantiser, link)


@dataclass
class NackSession:
    """One run. Requests and resends are lost independently, at the pattern's own rate."""

    feedback: Nack
    pattern: Pattern
    round_trip: float
    random: Random
    header_bytes: int = field(default=0, kw_only=True)
    sent: list[StockFrame] = field(default_factory=list)
    size: int = 0
    """Bytes sent, with resends."""
    _whole_at: list[float] = field(default_factory=list)
    _last_keyframe: int = 0
    _keyframe_due: float = math.inf

    def run(self, frames: int, encode_from: Callable[[int], Iterator[StockFrame]]) -> None:
        """`encode_from(k)` starts with a keyframe at frame k."""
        encoder, position = encode_from(0), 0
        unnoticed: list[tuple[int, int]] = []
        for now in range(frames):
            if self._keyframe_due <= now:
                encoder, self._last_keyframe, self._keyframe_due = encode_from(now), now, math.inf
            self.sent.append(frame := next(encoder))
            self._whole_at.append(now)
            for packet in frame.packets:
                self.size += (size := len(packet) + self.header_bytes)
                if self.pattern.lost(position):
                    unnoticed.append((now, size))
                else:  # Only a later packet reveals a gap.
                    for index, lost_size in unnoticed:
                        self._whole_at[index] = max(self._whole_at[index], self._recover(index, lost_size, now))
                    unnoticed.clear()
                position += 1
        for index, _ in unnoticed:
            self._whole_at[index] = math.inf

    def on_screen(self, delay: float) -> Iterator[int]:
        """For each frame's turn, the newest frame that can be decoded by then, or -1."""
        newest, waiting, ready = -1, list[tuple[int, float]](), 0.0
        for index, (frame, whole_at) in enumerate(zip(self.sent, self._whole_at, strict=True)):
            ready = whole_at if frame.keyframe else max(ready, whole_at)
            waiting.append((index, ready))
            newest = max((number for number, time in waiting if time <= index + delay), default=newest)
            waiting = [(number, time) for number, time in waiting if number > newest and time < math.inf]
            yield newest

    def _recover(self, index: int, size: int, now: float) -> float:
        """When a lost packet arrives after all."""
        for _ in range(self.feedback.nacks):
            now += self.round_trip
            if self._gets_through():
                self.size += size
                if self._gets_through():
                    return now
        if index >= self._last_keyframe:
            now += self.round_trip
            while not self._gets_through():
                now += self.round_trip
            self._keyframe_due = min(self._keyframe_due, now)
        return math.inf

    def _gets_through(self) -> bool:
        return self.random.random() >= self.pattern.rate


class _WithResends(StockEncoding):
    def __init__(self, stock: Stock, nack: Nack, clip: Clip, quantiser: int, link: LossyLink) -> None:
        super().__init__(stock, nack, clip, quantiser, link)
        self._fps = float(clip.format.fps)
        round_trip = (link.round_trip or 0) * self._fps
        restart = partial(stock.encode, clip, quantiser, link.mtu)
        self._sessions = []
        for number, pattern in enumerate(link.patterns):
            session = NackSession(nack, pattern, round_trip, Random(number), header_bytes=self.header_bytes)
            session.run(clip.frames, lambda start: restart(start) if start else iter(self.stream))
            self._sessions.append(session)

    @property
    def bitrate(self) -> float:
        return self.clip.bitrate(fmean(session.size for session in self._sessions))

    def run(self, number: int, full: bool = False, on_frame: OnFrame | None = None) -> RunResult:
        session = self._sessions[number]
        return self.result(session.sent, score_frames(self.clip.read(), self._pictures(session), full, on_frame))

    def _pictures(self, session: NackSession) -> Iterator[Picture]:
        format = self.clip.format
        decoded = self.stock.decode((frame.data for frame in session.sent), format)
        frame, shown = Frame.grey(format.width, format.height), -1
        for newest in session.on_screen(MAX_DELAY + DEFAULT_JITTER * self._fps):
            for _ in range(newest - shown):
                frame = next(decoded).frame
            yield Picture(frame, "decoded" if newest > shown else "missing", None)
            shown = newest
