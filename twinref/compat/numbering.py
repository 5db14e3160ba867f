"""`receiver.numbering` as released, when it also numbered the frames of other senders."""

from collections import OrderedDict, deque
from itertools import pairwise
from statistics import median_low

from twinref.compat.adapt import add
from twinref.core.channel.rtp.extension import MAX_TICKS
from twinref.core.channel.rtp.packet import CLOCK_RATE, MIN_TICKS, MediaPacket, sequence_step, timestamp_step
from twinref.core.receiver.playout import numbering
from twinref.core.receiver.playout.numbering import Numbering

_REMEMBERED_FRAMES = 256

add(Numbering, counts_frames=True)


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
    newest = packets[-1]
    if newest.tag:
        return numbering.find_numbering(packets, reported_timestamp)
    offsets = sorted({timestamp_step(newest.timestamp, other.timestamp) for other in packets[-8:]})
    intervals = [later - sooner for sooner, later in pairwise(offsets) if MIN_TICKS <= later - sooner <= MAX_TICKS]
    if not intervals:
        return None
    recent = (one for one in packets if -10 * CLOCK_RATE < timestamp_step(newest.timestamp, one.timestamp) <= 0)
    related = (one for one in recent if one.ssrc == newest.ssrc)
    return InferredNumbering(min(related, key=lambda one: sequence_step(newest.sequence, one.sequence)), min(intervals))
