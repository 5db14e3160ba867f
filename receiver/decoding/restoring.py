"""Hands on each frame's NAL units, repaired and in order, to something that decodes them elsewhere.

Such a decoder cannot go back to a frame that parity restores late. So the frames behind a damaged one are held until
it is repaired, and then follow in a hurry: the picture pauses, where it would else be wrong until the next keyframe.
"""

import logging
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from statistics import median_low

from twinref.core.channel.rtp.packet import CLOCK_RATE, TIMESTAMP_SPAN, timestamp_step
from twinref.core.codec.coded_units import UNIT_TYPES, CodedUnit
from twinref.core.codec.errors import StreamError, UnsupportedStream
from twinref.core.codec.fec.format import REPAIR_WINDOW
from twinref.core.codec.fec.layout import Fragment, Piece
from twinref.core.codec.fec.packet_parity import MAX_WINDOW_FRAMES
from twinref.core.codec.fec.recovery import Recovery
from twinref.core.codec.settings import MAX_DELAY
from twinref.core.codec.side.messages import Codec, Kind, StreamInfo, is_side_information, read_messages
from twinref.core.receiver.decoding.arrivals import Arrival
from twinref.core.receiver.decoding.repair import Repairer
from twinref.core.video.units import DEFAULT_FPS

_FRAMES_AT_ONCE = 3  # A player's socket holds only about a hundred packets.
_KEYFRAME_PATIENCE = 2 * (MAX_DELAY + 1)  # frames for which parity may still cover what came before a keyframe
_MEASURED_FRAMES = 16

log = logging.getLogger(__name__)


class Restorer:
    """`wait` is the seconds past its deadline that a frame is held for, if parity or a resend may yet bring it."""

    def __init__(self, codec: Codec, on_unit: Callable[[CodedUnit], None], wait: float, resends: bool = False) -> None:
        self.info: StreamInfo | None = None
        self.is_intact = False
        """Every frame since a keyframe has been handed on whole."""
        self.kinds: set[int] = set()
        """The types of the NAL units so far."""
        self._types, self._on_unit, self._wait, self._resends = UNIT_TYPES[codec], on_unit, wait, resends
        self._recovery = Recovery()
        self._arrivals: dict[int, Arrival] = {}  # only of a stream with parity of version 1
        self._repairer = Repairer()
        self._has_slice_parity = False
        self._timestamps: dict[int, int] = {}
        self._recent: deque[int] = deque(maxlen=_MEASURED_FRAMES)  # timestamps that were handed on
        self._whole: set[int] = set()  # by their packets
        self._entry_points: set[int] = set()
        self._next: int | None = None
        self._due = self._horizon = -1
        self._given_up_at: int | None = None
        self._stated_offset: int | None = None  # from the times that frames state to those of their packets

    @property
    def lookahead(self) -> int:
        return max(self._recovery.lookahead, self.info.lookahead if self.info else 0)

    def stamp(self, index: int, timestamp: int) -> None:
        if self._next is None or index >= self._next:
            self._timestamps.setdefault(index, timestamp)

    def add(self, index: int, items: list[bytes]) -> None:
        self._recovery.add(index, items)
        ends_frame = False
        for item in items:
            ends_frame |= isinstance(item, Piece) and item.ends_frame
            self._note(index, item)
        # Parity covers its own frame too, so it is tried once the frame has ended or the next has begun.
        horizon = index if ends_frame else index - 1
        if horizon > self._horizon or index <= self._horizon:
            self._horizon = max(horizon, self._horizon)
            self._recover()
            self._release()

    def at_deadline(self, index: int, whole: bool) -> None:
        """`whole` says that none of the frame's packets is missing."""
        if self._next is None:
            self._next = index
        if whole and index >= self._next:
            self._whole.add(index)
        self._due, self._horizon = index, max(index, self._horizon)
        self._recover()
        self._release()

    def finish(self) -> None:
        self._wait = 0
        while self._next is not None and self._next <= self._due:
            self._release()

    def has(self, index: int) -> bool:
        """Whether all of the frame is at hand."""
        repaired = index in self._arrivals and self._arrivals[index].is_repaired
        return repaired or self._recovery.is_whole(index) or index in self._whole

    def _note(self, index: int, item: bytes) -> None:
        header = item.header if isinstance(item, Fragment) else item
        if not header:
            return
        self.kinds.add(self._types.of(header))
        if self._types.is_entry_point([header]) and (self._next is None or index >= self._next):
            self._entry_points.add(index)
        if isinstance(item, Fragment):
            return
        with suppress(StreamError, UnsupportedStream):
            for kind, data in read_messages(item):
                self._has_slice_parity |= kind == Kind.PARITY
                if kind == Kind.STREAM:
                    self._describe(StreamInfo.parse(data))
            if self.info and self.info.adaptive and not self._recovery.has_parity:
                self._arrivals.setdefault(index, Arrival()).add(item)

    def _describe(self, info: StreamInfo) -> None:
        if info != self.info and info.moved:
            log.error("other players cannot decode --separation move, so nothing is forwarded: send with copy")
        elif info != self.info and info.descriptions > 1:
            log.warning("other players take one description, so only the even frames are forwarded")
        self.info = info

    def _recover(self) -> None:
        for index, nals in self._recovery.recover(self._horizon).items():
            for nal in nals:
                self._note(index, nal)
        if self._has_slice_parity and self._next is not None and self._next <= self._due and not self.has(self._next):
            self._repairer.repair(self._arrivals, self._next, max(self._arrivals, default=0))

    def _release(self) -> None:
        if self._next is None:
            return
        # A limit on whole frames only: those that were given up have few packets.
        budget = _FRAMES_AT_ONCE
        while budget and (self.has(self._next) or self._is_past_hope(self._next)):
            budget -= self.has(self._next)
            self._hand_on(self._next)
            self._next += 1

    def _is_past_hope(self, index: int) -> bool:
        if index > self._due:
            return False
        may_come = self._resends or self._recovery.has_parity or self._has_slice_parity
        # Behind a frame that was given up the pictures are wrong anyway, and only a fresh start is worth a pause.
        is_spoilt = self._given_up_at is not None and index - self._given_up_at < MAX_WINDOW_FRAMES
        if not may_come or (is_spoilt and index not in self._entry_points):
            return True
        is_superseded = any(one > index and self.has(one) for one in self._entry_points)
        if is_superseded and self._horizon - index >= _KEYFRAME_PATIENCE:
            return True
        return self._due - index >= min(self._wait * CLOCK_RATE / self._period(), MAX_WINDOW_FRAMES)

    def _period(self) -> int:
        if len(self._recent) > 1:
            times = sorted(timestamp_step(self._recent[0], timestamp) for timestamp in self._recent)
            if steps := [later - sooner for sooner, later in pairwise(times) if later > sooner]:
                return median_low(steps)
        return round(CLOCK_RATE / DEFAULT_FPS)

    def _hand_on(self, index: int) -> None:
        nals, is_whole = self._recovery.nals(index), self.has(index)
        if (arrival := self._arrivals.get(index)) and arrival.is_repaired:
            nals = [*(nal for nal in nals if not self._types.is_slice(nal)), *arrival.whole_slices]
        if not is_whole:
            is_recent = self._given_up_at is not None and index - self._given_up_at < MAX_WINDOW_FRAMES
            self.is_intact, self._given_up_at = False, self._given_up_at if is_recent else index
        elif index in self._entry_points:
            self.is_intact, self._given_up_at = True, None
        timestamp = self._timestamp(index, nals)
        self._recent.append(timestamp)
        self._forget(index)
        info = self.info or StreamInfo()
        plain = [bytes(nal) for nal in nals if self._types.can_travel(nal) and not is_side_information(nal)]
        if plain and not info.moved and index % info.descriptions == 0:
            self._on_unit(CodedUnit(plain, timestamp))

    def _timestamp(self, index: int, nals: list[bytes]) -> int:
        """The one that the frame states, else that of its packets, else a guess from the frames before it."""
        with suppress(StreamError, UnsupportedStream):
            for kind, data in (message for nal in nals for message in read_messages(nal)):
                if kind == Kind.TIME and len(data) == 4:
                    stated = int.from_bytes(data)
                    if self._stated_offset is None:
                        self._stated_offset = self._timestamps.get(index, 0) - stated
                    return (stated + self._stated_offset) % TIMESTAMP_SPAN
        if index in self._timestamps:
            return self._timestamps[index]
        return (self._recent[-1] + self._period()) % TIMESTAMP_SPAN if self._recent else 0

    def _forget(self, index: int) -> None:
        self._timestamps.pop(index, None)
        self._whole.discard(index - REPAIR_WINDOW)
        self._entry_points.discard(index)
        self._arrivals.pop(index - REPAIR_WINDOW, None)
