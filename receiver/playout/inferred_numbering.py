"""When another sender's frames lie in its stream, and at what rate they come."""

from collections import deque
from fractions import Fraction
from itertools import pairwise
from statistics import fmean, median_low

from twinref.core.channel.rtp.extension import MAX_TICKS
from twinref.core.channel.rtp.packet import CLOCK_RATE, MAX_FPS, MIN_TICKS, timestamp_step
from twinref.core.video.units import DEFAULT_FPS

_MEASURED_FRAMES = 16
_USUAL_RATES = [
    *(Fraction(rate) for rate in range(1, MAX_FPS + 1)),
    *(Fraction(1000 * rate, 1001) for rate in (15, 24, 30, 48, 60, 120)),
    *map(Fraction, ("1/10", "1/5", "1/4", "1/2", "5/2", "25/4", "15/2", "25/2")),
]


class InferredNumbering:
    """The timestamps may be uneven, reordered, all the same or absent."""

    def __init__(self) -> None:
        self.period = float(1 / DEFAULT_FPS)
        self.counts_frames = False
        """Timestamps rise from frame to frame, so that a step in them tells how many frames were lost."""
        self._timestamp: int | None = None
        self._time = 0.0
        self._ticks: deque[int] = deque(maxlen=_MEASURED_FRAMES)  # recent timestamps, unwrapped
        self._arrivals: deque[float] = deque(maxlen=_MEASURED_FRAMES)

    def accept(self, timestamp: int | None, now: float, lost: int) -> float:
        """Takes the next frame, which follows `lost` others, and returns its stream time."""
        step = 0 if timestamp is None or self._timestamp is None else timestamp_step(self._timestamp, timestamp)
        self._timestamp = timestamp
        self._ticks.append(self._ticks[-1] + step if self._ticks else 0)
        self._arrivals.append(now)
        if intervals := self._intervals():
            self.period = median_low(intervals) / CLOCK_RATE
            self.counts_frames = all(sooner < later for sooner, later in pairwise(self._ticks))
            is_plain = self.counts_frames and step <= MAX_TICKS
            self._time += step / CLOCK_RATE if is_plain else (lost + 1) * self.period
        else:
            self.counts_frames = False
            self._time += now - self._arrivals[-2] if len(self._arrivals) > 1 else 0
        return self._time

    def frames_until(self, timestamp: int | None) -> int | None:
        """From the newest frame to that one, where timestamps can tell."""
        if not self.counts_frames or timestamp is None or self._timestamp is None:
            return None
        return round(timestamp_step(self._timestamp, timestamp) / CLOCK_RATE / self.period)

    def frame_rate(self, stated: Fraction) -> Fraction:
        """What the timestamps show. The rate that the parameter sets state, or default to, settles what they leave."""
        intervals = self._intervals()
        if not intervals:
            return stated
        usual = median_low(intervals)
        regular = [interval for interval in intervals if interval < 1.5 * usual]  # the others span a missing frame
        measured, spread = CLOCK_RATE / fmean(regular), (max(regular) - min(regular)) / usual
        if abs(measured / stated - 1) <= spread:
            return stated
        nearest = min(_USUAL_RATES, key=lambda rate: abs(measured / rate - 1))
        return nearest if abs(measured / nearest - 1) <= spread + 0.01 else Fraction(measured).limit_denominator(100)

    def _intervals(self) -> list[int]:
        steps = (later - sooner for sooner, later in pairwise(sorted(self._ticks)))
        return [step for step in steps if MIN_TICKS <= step <= MAX_TICKS]
