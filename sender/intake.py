"""Decides when each frame of a live source is coded, and which ones are passed over so that no backlog builds."""

from collections import deque
from dataclasses import dataclass
from statistics import fmean
from typing import Generic, Literal, NamedTuple, TypeVar

from twinref.core.channel.rtp.extension import MAX_LIVE_LATENESS

T = TypeVar("T")

READ_AHEAD = 4

_INTERVALS, _LEAST_INTERVALS = 8, 3
# These are in frame intervals.
_REAL_TIME_INTERVAL, _LONGEST_INTERVAL = 0.8, 2.5  # The cap keeps one stall from making a file look real-time.
_LEAST_PATIENCE, _MOST_PATIENCE = 1, 3
_TOO_EARLY = 0.75


class Turn(NamedTuple, Generic[T]):
    frame: T | None
    """None where the last picture is to be repeated."""
    captured: float
    reason: Literal["skipped", "starved"] = "skipped"


@dataclass
class _Waiting(Generic[T]):
    frame: T | None
    arrived: float


class Intake(Generic[T]):
    """A source that delivers in real time has each frame coded on arrival. One that runs ahead is paced like a file.

    The two look alike while a writer catches up with a sender that has just started, so up to `capacity` frames are
    read ahead to see whether they end. Repeats stand in for frames that are late or passed over, so that frames keep
    the source's numbers. A `self_paced` source, such as a camera, is real-time and has no numbers to keep. Without
    `shed`, every frame is coded and none is repeated.
    """

    def __init__(self, period: float, capacity: int, *, self_paced: bool = False, shed: bool = True) -> None:
        self.latency: float | None = None
        self._period, self._capacity, self._self_paced, self._shed = period, capacity, self_paced, shed
        self._queue: deque[_Waiting[T]] = deque()
        self._intervals: deque[float] = deque(maxlen=_INTERVALS)
        self._slot: float | None = None  # when the next frame would come from a steady source
        self._captured = 0.0
        self._repeats_ahead = 0
        self._has_begun = False

    def __len__(self) -> int:
        return len(self._queue)

    @property
    def is_real_time(self) -> bool:
        is_known = len(self._intervals) >= _LEAST_INTERVALS
        return self._self_paced or (is_known and fmean(self._intervals) >= _REAL_TIME_INTERVAL)

    @property
    def has_room(self) -> bool:
        return len(self._queue) < self._capacity or (self._shed and self.is_real_time)

    @property
    def newest(self) -> T | None:
        return self._queue[-1].frame if self._queue else None

    def add(self, frame: T, now: float, took: float | None) -> None:
        """`took` is how long the source needed for this frame, without the time that it was held back."""
        if took is not None:
            self._intervals.append(min(took / self._period, _LONGEST_INTERVAL))
        self._queue.append(_Waiting(frame, now))
        if not (self._shed and self.is_real_time):
            if len(self._queue) >= self._capacity and self._has_begun:
                self._capacity = READ_AHEAD
        elif self._self_paced and self._slot is None:
            self._queue = deque([self._queue[-1]])
        else:
            self._pass_over_oldest()

    def start(self, now: float) -> None:
        self._slot = self._captured = now

    def next_due(self) -> float | None:
        """When `take` has a turn, unless a frame comes sooner."""
        if self._slot is None:
            return None
        if self._queue:
            return self._captured if self.is_real_time else self._slot
        return self._slot + MAX_LIVE_LATENESS * self._period if self._shed and self._has_begun else None

    def take(self, now: float) -> Turn[T] | None:
        if self._slot is None:
            return None
        self._drop_replaced(self._slot)
        if (due := self.next_due()) is None or now < due:
            return None
        latest = self._slot + MAX_LIVE_LATENESS * self._period
        if not self._queue or (self._shed and self._has_begun and self._queue[0].arrived > latest):
            self._repeats_ahead += not self._self_paced
            self._slot, self._captured = self._slot + self._period, max(latest, self._captured)
            return Turn(None, self._captured, "starved")
        waiting = self._queue.popleft()
        self._captured = max(waiting.arrived, due, self._captured)
        slot = self._slot if self._repeats_ahead else min(self._slot, self._captured)
        self._slot = max(slot, self._captured - MAX_LIVE_LATENESS * self._period) + self._period
        is_stale = self._has_begun and self._queue and now - waiting.arrived > self._patience()
        self._has_begun = True
        return Turn(None if is_stale and self._shed and self.is_real_time else waiting.frame, self._captured)

    def _pass_over_oldest(self) -> None:
        """Their turns stay, for repeats. The stream's first frame is kept, since there is nothing yet to repeat."""
        first = 0 if self._has_begun else 1
        for place in reversed(range(first, len(self._queue) - READ_AHEAD)):
            if self._queue[place].frame is None:
                break
            self._queue[place].frame = None

    def _patience(self) -> float:
        frames = self.latency / self._period - 1 if self.latency else _MOST_PATIENCE
        return self._period * min(max(frames, _LEAST_PATIENCE), _MOST_PATIENCE)

    def _drop_replaced(self, slot: float) -> None:
        """A source that catches up after a stall brings the frames that repeats have stood in for."""
        while self._repeats_ahead and self._queue:
            lead = slot + (len(self._queue) - 1) * self._period - self._queue[-1].arrived
            if lead <= _TOO_EARLY * self._period:
                return
            self._queue.popleft()
            self._repeats_ahead -= 1
