"""Which source frame a packet belongs to, and when in the stream that frame lies."""

from collections import OrderedDict, deque
from itertools import pairwise
from statistics import median_low

from twinref.core.channel.rtp.extension import MAX_TICKS
from twinref.core.channel.rtp.packet import CLOCK_RATE, MAX_FPS, MediaPacket, sequence_step, timestamp_step

MIN_TICKS = CLOCK_RATE // MAX_FPS
_REMEMBERED_FRAMES = 256


class Numbering:
    """For our own sender, whose packets name their frame. The name must agree with the timestamp."""

    counts_frames = True

    def __init__(self, timestamp: int, index: int, ticks: int) -> None:
        self.ticks = ticks
        self.newest = index
        self._timestamp = timestamp
        self._time = 0.0

    @property
    def period(self) -> float:
        return self.ticks / CLOCK_RATE

    def time_of(self, index: int) -> float:
        """Seconds on the sender's clock, from an arbitrary start."""
        return self._time + (index - self.newest) * self.period

    def time_at(self, timestamp: int) -> float:
        return self._time + timestamp_step(self._timestamp, timestamp) / CLOCK_RATE

    def index_at(self, timestamp: int) -> int:
        return self.newest + round(timestamp_step(self._timestamp, timestamp) / self.ticks)

    def locate(self, packet: MediaPacket) -> int | None:
        """None if the packet cannot be part of this stream."""
        tag = packet.tag
        if tag is None or tag.ticks != self.ticks or tag.description != packet.ssrc & 1:
            return None
        frames = tag.index - self.newest
        error = timestamp_step(self._timestamp, packet.timestamp) - frames * self.ticks
        return tag.index if abs(error) <= abs(frames) + 1 else None  # ticks are rounded

    def accept(self, packet: MediaPacket, index: int) -> None:
        if index > self.newest:
            self._time = max(self.time_at(packet.timestamp), self._time)
            self.newest, self._timestamp = index, packet.timestamp


class InferredNumbering(Numbering):
    """For other senders: a frame is a timestamp, and only a gap in sequence numbers can hide frames."""

    counts_frames = False

    def __init__(self, first: MediaPacket, ticks: int) -> None:
        super().__init__(first.timestamp, 0, ticks)
        self._ssrc, self._sequence = first.ssrc, first.sequence
        self._indexes = OrderedDict({first.timestamp: 0})
        self._intervals = deque([ticks], maxlen=15)

    def locate(self, packet: MediaPacket) -> int | None:
        if packet.ssrc != self._ssrc or packet.tag is not None:
            return None
        if packet.timestamp in self._indexes:
            return self._indexes[packet.timestamp]
        index, step = self.index_at(packet.timestamp), sequence_step(self._sequence, packet.sequence)
        if step <= 0 or abs(index - self.newest) > _REMEMBERED_FRAMES:
            return index
        return min(max(index, self.newest + 1), self.newest + step)

    def accept(self, packet: MediaPacket, index: int) -> None:
        interval = timestamp_step(self._timestamp, packet.timestamp)
        if sequence_step(self._sequence, packet.sequence) == 1 and MIN_TICKS <= interval <= MAX_TICKS:
            self._intervals.append(interval)
            self.ticks = median_low(self._intervals)
        if index > self.newest or sequence_step(self._sequence, packet.sequence) > 0:
            self._sequence = packet.sequence
        self._indexes[packet.timestamp] = index
        if len(self._indexes) > _REMEMBERED_FRAMES:
            self._indexes.popitem(last=False)
        super().accept(packet, index)


def find_numbering(packets: list[MediaPacket], reported_timestamp: int | None) -> Numbering | None:
    """A numbering on which the newest packet and some other evidence agree. One packet alone is never enough."""
    newest, earlier = packets[-1], packets[-8:-1]
    if newest.tag:
        if newest.tag.ticks < MIN_TICKS:
            return None
        numbering = Numbering(newest.timestamp, newest.tag.index, newest.tag.ticks)
        reported = reported_timestamp is not None and abs(numbering.time_at(reported_timestamp)) < 10
        seconded = any(other != newest and numbering.locate(other) is not None for other in earlier)
        return numbering if (reported or seconded) and numbering.locate(newest) is not None else None
    offsets = sorted({timestamp_step(newest.timestamp, other.timestamp) for other in (*earlier, newest)})
    intervals = [later - sooner for sooner, later in pairwise(offsets) if MIN_TICKS <= later - sooner <= MAX_TICKS]
    if not intervals:
        return None
    related = (
        p
        for p in packets
        if p.ssrc == newest.ssrc and -10 * CLOCK_RATE < timestamp_step(newest.timestamp, p.timestamp) <= 0
    )
    return InferredNumbering(min(related, key=lambda p: sequence_step(newest.sequence, p.sequence)), min(intervals))
