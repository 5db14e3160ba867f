"""Tells our frame tags from another sender's header extension that has the same id and length.

An SDP says what an id means, but most streams come without one. Only our tags count frames in step with the timestamps.
"""

from twinref.core.channel.rtp.extension import FrameTag
from twinref.core.channel.rtp.packet import MIN_TICKS, timestamp_step

MAX_REORDERING = 17  # frames, by H.264's and H.265's largest picture buffer


def keeps_time(tag: FrameTag, frames: int, ticks: int) -> bool:
    """Whether the tag's frame can lie that many frames and ticks after another of its stream."""
    if not tag.live:
        return abs(ticks - frames * tag.ticks) <= abs(frames) + 1  # the interval is rounded
    # A live source may pause or hurry, but it does not send many frames in no time.
    return abs(frames) <= MAX_REORDERING or ticks / frames >= tag.ticks / 8


class TagCheck:
    """For one sender. Two frames whose tags agree settle it, so that later damage to a header cannot."""

    def __init__(self) -> None:
        self.is_proven = False
        self.contradictions = 0
        self._latest: tuple[FrameTag, int] | None = None

    def add(self, tag: FrameTag, timestamp: int) -> None:
        if self.is_proven:
            return
        latest, self._latest = self._latest, (tag, timestamp)
        if latest and latest[1] != timestamp:
            frames, ticks = tag.index - latest[0].index, timestamp_step(latest[1], timestamp)
            is_alike = (tag.ticks, tag.live) == (latest[0].ticks, latest[0].live) and tag.ticks >= MIN_TICKS
            self.is_proven = is_alike and frames != 0 and keeps_time(tag, frames, ticks)
            self.contradictions = 0 if self.is_proven else self.contradictions + 1

    def believed(self, tag: FrameTag, timestamp: int) -> FrameTag | None:
        """For a reader that cannot wait for proof: the tag, unless something speaks against it."""
        self.add(tag, timestamp)
        return None if self.contradictions else tag
