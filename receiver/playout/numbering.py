"""Which source frame a packet belongs to, and when in the stream that frame lies."""

from collections import OrderedDict, deque
from fractions import Fraction
from itertools import pairwise
from statistics import fmean, median_low

from twinref.core.channel.rtp.extension import MAX_TICKS, FrameTag
from twinref.core.channel.rtp.packet import CLOCK_RATE, MAX_FPS, MIN_TICKS, TIMESTAMP_SPAN, MediaPacket, timestamp_step
from twinref.core.channel.rtp.tag_check import MAX_REORDERING, keeps_time
from twinref.core.video.units import DEFAULT_FPS

_REMEMBERED_FRAMES = 1024
_REPORT_TOLERANCE = 10.0  # seconds between a report's timestamp and that of a packet sent with it
_MEASURED_FRAMES = 16
_USUAL_RATES = [
    *(Fraction(rate) for rate in range(1, MAX_FPS + 1)),
    *(Fraction(1000 * rate, 1001) for rate in (15, 24, 30, 48, 60, 120)),
    *map(Fraction, ("1/10", "1/5", "1/4", "1/2", "5/2", "25/4", "15/2", "25/2")),
]


class Numbering:
    """For our own sender, whose packets name their frame. The name must agree with the timestamp.

    A `provisional` numbering was made from a sender report, and its timestamp is only near that of the frame.
    """

    def __init__(self, timestamp: int, index: int, ticks: int, provisional: bool = False) -> None:
        self.ticks = ticks
        self.newest = index
        self.is_live = False
        """Frames carry the times at which they were captured, which are not evenly spaced."""
        self._timestamp, self._provisional = timestamp, provisional
        self._time = 0.0
        self._stamps: OrderedDict[int, tuple[int, float]] = OrderedDict()  # of live frames, with their stream times
        self._is_reordered = False

    @property
    def period(self) -> float:
        return self.ticks / CLOCK_RATE

    def time_of(self, index: int) -> float:
        """Seconds on the sender's clock, from an arbitrary start."""
        known, _, time = self._nearest(index)
        return time + (index - known) * self.period

    def timestamp_of(self, index: int) -> int:
        known, timestamp, _ = self._nearest(index)
        return (timestamp + (index - known) * self.ticks) % TIMESTAMP_SPAN

    def time_at(self, timestamp: int) -> float:
        return self._time + timestamp_step(self._timestamp, timestamp) / CLOCK_RATE

    def index_at(self, timestamp: int) -> int:
        return self.newest + round(timestamp_step(self._timestamp, timestamp) / self.ticks)

    def locate(self, packet: MediaPacket) -> int | None:
        """None if the packet cannot be part of this stream."""
        tag = packet.tag
        if tag is None or tag.ticks != self.ticks or tag.description != packet.ssrc & 1:
            return None
        return tag.index if self._agrees(tag, packet.timestamp) else None

    def accept(self, packet: MediaPacket, index: int) -> None:
        self.is_live = packet.tag is not None and packet.tag.live
        time = self.time_at(packet.timestamp)
        if index > self.newest or self._provisional:
            self._is_reordered |= self.is_live and time < self._time and not self._provisional
            steady = self._time + (index - self.newest) * self.period
            # B-frames are stamped in display order, but they are due in the order in which they were sent.
            self._time = steady if self._is_reordered and time < steady + MAX_REORDERING * self.period else time
            self.newest, self._timestamp, self._provisional = index, packet.timestamp, False
        if self.is_live and index not in self._stamps:
            by_order = self._is_reordered or index == self.newest
            self._stamps[index] = packet.timestamp, self.time_of(index) if by_order else time
            if len(self._stamps) > _REMEMBERED_FRAMES:
                self._stamps.popitem(last=False)

    def _agrees(self, tag: FrameTag, timestamp: int) -> bool:
        frames, step = tag.index - self.newest, timestamp_step(self._timestamp, timestamp)
        if self._provisional:
            return tag.live or abs(step - frames * self.ticks) < _REPORT_TOLERANCE * CLOCK_RATE
        if tag.live and tag.index in self._stamps:
            return timestamp == self._stamps[tag.index][0]
        return keeps_time(tag, frames, step)

    def _nearest(self, index: int) -> tuple[int, int, float]:
        """The first frame from this one on whose timestamp is known, or else the newest."""
        later = range(index, self.newest) if self._stamps else ()
        known = next((one for one in later if one in self._stamps), None)
        return (self.newest, self._timestamp, self._time) if known is None else (known, *self._stamps[known])


def find_numbering(packets: list[MediaPacket], reported_timestamp: int | None) -> Numbering | None:
    """A numbering on which the newest packet and some other evidence agree. One packet alone is never enough."""
    newest, earlier = packets[-1], packets[-8:-1]
    if newest.tag is None or newest.tag.ticks < MIN_TICKS:
        return None
    numbering = Numbering(newest.timestamp, newest.tag.index, newest.tag.ticks)
    reported = reported_timestamp is not None and abs(numbering.time_at(reported_timestamp)) < _REPORT_TOLERANCE
    seconded = any(other != newest and numbering.locate(other) is not None for other in earlier)
    return numbering if (reported or seconded) and numbering.locate(newest) is not None else None


class InferredNumbering:
    """For other senders, whose timestamps may be uneven, reordered, all the same or absent."""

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
        has_step = timestamp is not None and self._timestamp is not None
        step = timestamp_step(self._timestamp or 0, timestamp or 0) if has_step else 0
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
