"""One sender's path through the channel: its clock, its loss chains and its two links."""

from collections import Counter
from dataclasses import dataclass, field
from random import Random

from twinref.core.channel.link.conditions import NO_LOSS, Conditions
from twinref.core.channel.link.loss import GOOD
from twinref.core.channel.link.model import Link, RandomState
from twinref.core.channel.link.pattern import Pattern
from twinref.core.channel.link.timeline import Timeline
from twinref.core.channel.link.trace import LOST, OVERFLOW, Fate
from twinref.core.channel.rtp.packet import CLOCK_RATE, timestamp_step
from twinref.core.channel.rtp.peek import TIMESTAMP, frame_tag, has_rtp_version, is_rtcp
from twinref.core.channel.rtp.tag_check import TagCheck

START_SLACK = 1.0
"""A stream that begins this soon after its timeline begins at zero on it."""
MAX_DRIFT = 5.0
"""Timestamps further than this from the arrival clock belong to a restarted sender."""


@dataclass
class PacketCounts:
    """What happened in one direction, over all flows."""

    packets: Counter[str] = field(default_factory=Counter)
    impaired: Counter[str] = field(default_factory=Counter)
    bursts: Counter[int] = field(default_factory=Counter)
    """Finished runs of dropped media packets, by length."""
    bytes: int = 0
    unsent: int = 0
    """Forwarded, but the socket would not take them."""


class _Cursor:
    """A place in a pattern. Another pattern starts from its own beginning."""

    def __init__(self, start: int = 0) -> None:
        self._pattern: Pattern | None = None
        self._start = self._index = start

    def next(self, pattern: Pattern) -> bool:
        if pattern is not self._pattern:
            if pattern != self._pattern:
                self._index = self._start
            self._pattern = pattern
        self._index += 1
        return pattern.lost(self._index - 1)


class _Lane:
    """Packets that share random state. Lanes never disturb each other's draws."""

    def __init__(self, seed: str, cursor: _Cursor, side: bool = False) -> None:
        self.side = side
        self.dice = RandomState(f"{seed} link")
        self.state = GOOD
        self.burst = 0
        self.frame: int | None = None
        self.frame_lost = False
        self._cursor = cursor
        self._random = Random(f"{seed} loss").random

    def draw(self, conditions: Conditions) -> bool:
        lost = self._step(conditions)
        if not conditions.duplicate_before_loss:
            return lost
        # In netem a loss takes only one of two copies, and a second copy meets the loss model again.
        doubled = self.dice.duplicates(conditions)
        self.dice.has_copy = doubled and not lost and not self._step(conditions)
        return lost and not doubled

    def _step(self, conditions: Conditions) -> bool:
        loss = conditions.loss
        if loss is NO_LOSS or isinstance(loss, Pattern):
            self.state = GOOD
            return isinstance(loss, Pattern) and self._cursor.next(loss)
        lost, self.state = loss.step(self.state if self.state < len(loss.state_loss) else GOOD, self._random)
        return lost


class Flow:
    """RTCP and resends come at times that differ from run to run, so they stay out of the media's lanes."""

    def __init__(
        self, number: int, seed: int, timeline: Timeline, epoch: float, tallies: tuple[PacketCounts, PacketCounts]
    ) -> None:
        self.number = number
        self.last_heard = epoch
        self.to_drop = 0
        self._tallies = tallies
        name, shared = f"{seed} {number}", _Cursor()
        self._descriptions = (_Lane(f"{name} media 0", shared), _Lane(f"{name} media 1", shared))
        self._resends = _Lane(f"{name} resends", _Cursor(Random(name).getrandbits(32)), side=True)
        self._reports = _Lane(f"{name} reports", _Cursor(), side=True)
        self._replies = _Lane(f"{name} reverse", _Cursor())
        self._links = (Link(), Link())
        self._last_departure = [epoch, epoch]
        self._replayed: Counter[tuple[bool, bool]] = Counter()
        self._tags = TagCheck()
        self._frames = -1
        self._frame_timestamp = b""
        self.restart(timeline, epoch)

    def restart(self, timeline: Timeline, epoch: float) -> None:
        """Follows another timeline from its start. The random state carries on."""
        self._timeline = timeline
        self._steady = timeline.stages[0].directions if len(timeline.stages) == 1 and not timeline.period else None
        self._epoch = epoch
        self._stages_begun = 0
        self._timestamp: int | None = None
        self._ticks = 0
        self._position = 0.0

    @property
    def in_bad_state(self) -> bool:
        return any(lane.state != GOOD or lane.burst for lane in self._descriptions)

    def position(self, now: float) -> float:
        return max(0.0, now - self._epoch)

    def judge(self, data: bytes, now: float, reverse: bool, room: bool) -> tuple[Fate, bool]:
        """The packet's fate, and whether it is RTCP or a resend. Without `room` the relay can hold no more."""
        self.last_heard = now
        tag = None if reverse else frame_tag(data)
        if tag and not self._tags.is_proven:
            self._count_frame(data)  # in case the tags turn out to be another sender's
            tag = self._tags.believed(tag, int.from_bytes(data[TIMESTAMP]))
        if tag and not tag.resent:
            frame: int | None = tag.index
            lane, position = self._descriptions[tag.description], self._media_position(data, now)
        else:
            (lane, frame), position = self._classify(data, reverse, resend=tag is not None), self.position(now)
        if self._steady:
            count, conditions = 0, self._steady[reverse]
        else:
            count, position = self._timeline.locate(position)
            conditions = self._timeline.stage(count).directions[reverse]
        is_media = not (reverse or lane.side)
        if is_media and count > self._stages_begun:
            self._stages_begun = count
            self.to_drop += self._timeline.stage(count).drop

        lost = self._loses(lane, frame, conditions, is_media)
        cut = tag is not None and tag.description == conditions.cut_description
        if lost or cut or (conditions.outages and conditions.in_outage(position)):
            fate = LOST
        elif conditions.trace:
            fate = conditions.trace.fate(self.number, reverse, lane.side, self._replayed[reverse, lane.side])
            self._replayed[reverse, lane.side] += 1
        else:
            fate = self._links[reverse].carry(len(data), now, conditions, lane.dice)
        if not room and fate.delay:
            fate = OVERFLOW
        self._count(fate, len(data), now, reverse, lane)
        return fate, lane.side

    def _classify(self, data: bytes, reverse: bool, resend: bool) -> tuple[_Lane, int | None]:
        """The lane of any packet but our own media, and its frame number if it is another sender's RTP."""
        if reverse or resend:
            return self._replies if reverse else self._resends, None
        if not has_rtp_version(data):
            return self._descriptions[0], None
        if is_rtcp(data):
            return self._reports, None
        return self._descriptions[0], self._count_frame(data)

    def _count_frame(self, data: bytes) -> int:
        if data[TIMESTAMP] != self._frame_timestamp:
            self._frames, self._frame_timestamp = self._frames + 1, data[TIMESTAMP]
        return self._frames

    def _media_position(self, data: bytes, now: float) -> float:
        """By timestamp, so that a frame meets the same phase live as on a virtual clock."""
        timestamp, by_arrival = int.from_bytes(data[TIMESTAMP]), now - self._epoch
        if timestamp == self._timestamp and by_arrival - self._position < MAX_DRIFT:
            return self._position
        if self._timestamp is None:
            self._ticks = 0 if by_arrival < START_SLACK else round(by_arrival * CLOCK_RATE)
        else:
            self._ticks += timestamp_step(self._timestamp, timestamp)
        if abs(self._ticks / CLOCK_RATE - by_arrival) > MAX_DRIFT:
            self._ticks = round(by_arrival * CLOCK_RATE)
        self._timestamp, self._position = timestamp, max(0.0, self._ticks / CLOCK_RATE)
        self._epoch = now - self._position
        return self._position

    def _loses(self, lane: _Lane, frame: int | None, conditions: Conditions, is_media: bool) -> bool:
        if not is_media:
            # A pattern names media packets; the sender's reports are none of them.
            return not (lane is self._reports and isinstance(conditions.loss, Pattern)) and lane.draw(conditions)
        if not conditions.per_frame or frame is None or frame != lane.frame:
            lane.frame, lane.frame_lost = frame, lane.draw(conditions)
            if self.to_drop:
                self.to_drop, lane.frame_lost = self.to_drop - 1, True
        return lane.frame_lost or frame in conditions.lose_frames

    def _count(self, fate: Fate, size: int, now: float, reverse: bool, lane: _Lane) -> None:
        tally = self._tallies[reverse]
        tally.packets[fate.outcome] += 1
        if fate.outcome != "forwarded":
            lane.burst += not lane.side
            return
        tally.bytes += size
        if lane.burst:
            tally.bursts[lane.burst] += 1
            lane.burst = 0
        if now + fate.delay < self._last_departure[reverse]:
            tally.impaired["reordered"] += 1
        else:
            self._last_departure[reverse] = now + fate.delay
        if fate.copy_delay is not None:
            tally.impaired["duplicated"] += 1
        if fate.flipped_bit is not None:
            tally.impaired["corrupted"] += 1
