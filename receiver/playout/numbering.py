"""Which source frame a packet of our own sender belongs to, and when in the stream that frame lies."""

from collections import OrderedDict

from twinref.core.channel.rtp.extension import FrameTag
from twinref.core.channel.rtp.packet import CLOCK_RATE, MIN_TICKS, TIMESTAMP_SPAN, MediaPacket, timestamp_step
from twinref.core.channel.rtp.tag_check import MAX_REORDERING, keeps_time

_REMEMBERED_FRAMES = 1024
_REPORT_TOLERANCE = 10.0  # seconds between a report's timestamp and that of a packet sent with it


class Numbering:
    """Packets name their frame. The name must agree with the timestamp.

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
